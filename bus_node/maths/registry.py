"""The methods by name, and what each asks of its surroundings. Nothing else knows their names."""

import re
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pkgutil import resolve_name

from bus_node.errors import InputError
from bus_node.maths.method import BusMethod
from bus_node.maths.model import BusModel, BusProblem
from bus_node.maths.settings import RunSettings


@dataclass(frozen=True)
class Traits:
    class_name: str
    """As `module:Class`. It is imported on demand, so that a bus loads one method only."""
    runs_async: bool
    runs_clusters: bool
    """Whether many buses can share one agent, and its one history."""
    has_exact_areas: bool = False
    needs_neighbour_bands: bool = False
    own_table: str | None = None
    """The table within `[run]` that holds its own settings."""
    over_states: bool = False
    """Such a method is given a bus in all its states, and any other is given the only one."""


METHODS: dict[str, Traits] = {
    "lines": Traits(
        "bus_node.maths.lines.method:LinesMethod",
        runs_async=True,
        runs_clusters=True,
        has_exact_areas=True,
        over_states=True,
    ),
    "paper": Traits(
        "bus_node.maths.paper.method:PaperMethod",
        runs_async=False,
        runs_clusters=False,
        needs_neighbour_bands=True,
        own_table="paper",
    ),
}
OWN = Traits("bus_node.maths.own.method:OwnMethod", runs_async=True, runs_clusters=True)
"""Of every method that is named `module:Class`."""
NAMES = f"one of {', '.join(METHODS)}, or module:Class"


def is_method(name: object) -> bool:
    return isinstance(name, str) and (name in METHODS or bool(re.fullmatch(r"[^:\s]+:\S+", name)))


def method_traits(method: str) -> Traits:
    return METHODS.get(method, OWN)


def cone_solver(run: RunSettings) -> str | None:
    """The module through which these settings use CVXPY, if they do."""
    conic = run.method == "paper" and run.paper.solver != "daqp"
    return "bus_node.maths.paper.cones" if conic else None


def require_solver(run: RunSettings) -> None:
    if cone_solver(run) and run.paper.solver == "ecos" and find_spec("ecos") is None:
        raise InputError(
            "the solver ecos is not installed, since it has no wheel for this Python or processor:"
            " use --solver clarabel, or `pip install ecos` with a C compiler"
        )


def class_of(run: RunSettings) -> str:
    """The class that runs these settings at a bus, as `module:Class`."""
    return method_traits(run.method).class_name


_class_named = cache(resolve_name)


def make_method(bus: BusModel | BusProblem, run: RunSettings) -> BusMethod:
    require_solver(run)
    method: BusMethod = _class_named(class_of(run))(bus, run)
    return method
