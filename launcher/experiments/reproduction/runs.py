"""The runs behind the table and the figures, spread over the cores."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.common.pool import completed, usable_cores
from launcher.experiments.reproduction import published
from launcher.experiments.reproduction.published import Problem
from launcher.reference import central, relaxation
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.solve import solve_grid

OTHER_RHOS = (1e7, 1e8, 1e10)
"""For the figures of the small problems. These runs end at the early round."""


@dataclass(frozen=True)
class Measurements:
    """All that we measured on one problem."""

    problem: Problem
    sdp_bound: float | None
    optimum: float | None
    lines: Result
    by_rho: dict[float, Result]
    """Of the paper's method, the paper's own ρ first."""

    @property
    def paper(self) -> Result:
        return self.by_rho[self.problem.rho]


def early_round(last_round: int) -> int:
    return max(1, last_round * published.EARLY_ROUND // published.LAST_ROUND)


def run_all(
    problems: Sequence[Problem], last_round: int, show: Callable[[str], None]
) -> list[Measurements]:
    tasks: dict[str, Callable[[], Any]] = {}
    for problem in reversed(problems):  # The longest runs start first.
        grid = interpret(load_case(problem.name))
        for rho in _rhos(problem):
            rounds = last_round if rho == problem.rho else early_round(last_round)
            options = Options(runtime="simulate", method="paper", rho=rho, rounds=rounds)
            tasks[_name(problem, rho)] = partial(solve_grid, grid, options)
        tasks[_name(problem, "lines")] = partial(solve_grid, grid, Options(runtime="simulate"))
        tasks[_name(problem, "SDP")] = partial(relaxation.solve, grid, "SDP")
        tasks[_name(problem, "central")] = partial(central.solve, grid)

    done = {}
    with closing(completed(tasks, usable_cores())) as outcomes:
        for name, outcome in outcomes:
            done[name] = outcome
            show(f"{len(done)} of {len(tasks)} runs done, the last {name}")
    return [
        Measurements(
            problem=problem,
            sdp_bound=done[_name(problem, "SDP")].cost,
            optimum=best.cost if (best := done[_name(problem, "central")]).solved else None,
            lines=done[_name(problem, "lines")],
            by_rho={rho: done[_name(problem, rho)] for rho in _rhos(problem)},
        )
        for problem in problems
    ]


def _rhos(problem: Problem) -> tuple[float, ...]:
    return (problem.rho, *(OTHER_RHOS if problem in published.SMALL else ()))


def _name(problem: Problem, run: str | float) -> str:
    return f"{problem.name}, {run if isinstance(run, str) else f'rho {run:.0e}'}"
