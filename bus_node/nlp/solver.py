"""Where a service's tasks are solved. The first loads CasADi, so a lone bus never does."""

import threading
from importlib.util import find_spec
from typing import TYPE_CHECKING

from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError
from bus_node.maths.registry import method_traits
from bus_node.maths.task import Outcome, Task

if TYPE_CHECKING:
    from bus_node.nlp.area import AreaProblem

_ONE_AT_A_TIME = threading.Lock()
"""Ipopt lets other threads run, but its linear solver admits only one."""


def require_ipopt(config: ServiceConfig) -> None:
    if config.is_exact and (lacking := [x for x in ("casadi", "scipy") if not find_spec(x)]):
        raise InputError(
            f"{config.label} is solved by Ipopt, which needs {' and '.join(lacking)}: "
            "install that with pip, build the image with --build-arg SOLVER=ipopt, or use sweeps"
        )


class AreaSolver:
    """Each answer is the start of the next. The same tasks in the same order give the same bits."""

    def __init__(self) -> None:
        self.halted = False
        """Another thread may set this, to end all solving within an iteration."""
        self.iterations = 0
        """Of Ipopt, in all."""
        self._problems: dict[int, AreaProblem] = {}
        """By the first bus of each cluster."""

    def solve(self, task: Task) -> Outcome:
        from bus_node.nlp.area import AreaProblem
        from bus_node.nlp.own import OwnProblem

        first = task.buses[0].number
        kind = OwnProblem if method_traits(task.settings.method).is_for_areas else AreaProblem
        problem = self._problems.pop(first, None) or kind(self._iterated)
        for bus in () if problem.buses is task.buses else task.buses:
            self._problems.pop(bus.number, None)
        try:
            with _ONE_AT_A_TIME:
                outcome = problem.solve(task)
        except (RuntimeError, MemoryError) as error:  # CasADi raises no other kind.
            why = str(error).strip().rpartition("\n")[2] or "out of memory"
            return Outcome([], {}, f"Ipopt failed: {why}")
        self._problems[first] = problem
        return outcome

    def _iterated(self) -> bool:
        """Whether to halt."""
        self.iterations += 1
        return self.halted
