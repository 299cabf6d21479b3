"""The methods by name, and what each asks of its surroundings. Nothing else knows their names."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Any

import msgspec

from bus_node.errors import InputError
from bus_node.maths.method import BusMethod
from bus_node.maths.model import BusModel, BusProblem
from bus_node.maths.own.interface import Algorithm, is_loaded, own_class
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
    is_for_areas: bool = False
    """Such a method always solves whole areas, and takes a lone bus for an area of one."""
    is_plugged_in: bool = False
    """Such a method is a user's class, or is written as one would be."""
    algorithm: str = ""
    """One of ours that is plugged in has its `module:Class` here."""


OWN = Traits(
    "bus_node.maths.own.method:OwnMethod", runs_async=True, runs_clusters=True, is_plugged_in=True
)
"""These are the traits of a user's `Method`."""
_FOR_AREAS = replace(
    OWN,
    class_name="bus_node.maths.own.ties:TieMethod",
    has_exact_areas=True,
    over_states=True,
    is_for_areas=True,
)
_NOT_LOADED = replace(_FOR_AREAS, is_for_areas=False)
"""A class may be of either kind until it is imported, and only an operator may allow that."""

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
    **{
        name.lower(): replace(_FOR_AREAS, algorithm=f"bus_node.maths.own.baselines:{name}")
        for name in ("ADMM", "ATC", "APP")
    },
}
NAMES = f"one of {', '.join(METHODS)}, file.py:Class or module:Class"


def is_method(name: object) -> bool:
    return isinstance(name, str) and (name in METHODS or bool(re.fullmatch(r"[^:\s]+:\S+", name)))


def is_own(method: str) -> bool:
    return method not in METHODS


def method_traits(method: str) -> Traits:
    if not is_own(method):
        return METHODS[method]
    with suppress(InputError):
        if is_loaded(method):
            return _FOR_AREAS if own_class(method).is_for_areas else OWN
    return _NOT_LOADED


def algorithm_of(method: str) -> type[Algorithm]:
    return own_class(method if is_own(method) else METHODS[method].algorithm)


def is_algorithm(method: str) -> bool:
    """Tell whether the method has a class of the public kinds, which needs no leave to be read."""
    return (traits := method_traits(method)).is_plugged_in and traits is not _NOT_LOADED


def options_of(method: str) -> Mapping[str, Any]:
    """Give a method's options with their defaults."""
    return algorithm_of(method).option_defaults if is_algorithm(method) else {}


def options_in_force(method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Put the given values, which may be text, in place of the defaults. Raises InputError."""
    options = dict(options_of(method))
    for key, value in given.items():
        if key not in options:
            known = f"its options are {', '.join(options)}" if options else "it has none"
            raise InputError(f"the method {method} has no option {key!r:.80}: {known}")
        default = options[key]
        kind: Any = type(default) if isinstance(default, bool | str) else float
        try:
            found: Any = msgspec.convert(
                float(value) if kind is float and isinstance(value, str) else value,
                kind,
                strict=False,
            )
        except ValueError:
            found = math.nan
        if isinstance(found, float) and not math.isfinite(found):
            wanted = {float: "a finite number", bool: "true or false"}.get(kind, "text")
            raise InputError(f"the option {key} of {method} must be {wanted}, not {value!r:.80}")
        is_whole = type(default) is int and found.is_integer() and abs(found) < 2**53
        options[key] = int(found) if is_whole else found
    return options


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
