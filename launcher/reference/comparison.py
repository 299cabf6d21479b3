"""The peers' answer beside a central solver's and a convex lower bound."""

import math
from collections.abc import Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from launcher.cases.model.grid import Grid
from launcher.reference import central, relaxation
from launcher.reference.central import Optimum
from launcher.reference.gap import cost_gap
from launcher.reference.relaxation import Bound
from launcher.run.result import Result, Verdict

Element = Literal["bus", "generator", "storage"]
_COMPARED: list[tuple[Element, str, str, list[str]]] = [
    ("generator", "generators", "row", ["p_mw", "q_mvar"]),
    ("storage", "storage", "row", ["energy_mwh"]),
    ("bus", "buses", "bus", ["vm_pu", "va_deg", "price_p", "price_q"]),
]
"""Each kind of element, with its table, the column that numbers it, and the columns to compare."""


class PeersAnswer(Struct, frozen=True):
    method: str
    status: Verdict
    reason: str | None
    cost: float | None
    rounds: int


class Central(Struct, frozen=True):
    solver: str
    status: Literal["solved", "failed"]
    reason: str | None
    cost: float | None


class Difference(Struct, frozen=True, omit_defaults=True):
    """The peers' value minus the central solver's, where they differ most."""

    amount: float
    element: Element
    id: int
    period: str | None = None


class Comparison(Struct, frozen=True, kw_only=True):
    """Also the JSON document that `peeropf compare --json` prints."""

    format: Literal[1] = 1
    case: str
    hours: float | None = None
    """Of a horizon. The costs are then over all of it, and not per hour."""
    peers: PeersAnswer
    central: Central
    bound: Bound
    cost_gap: float | None
    """The peers' cost minus the central solver's, as a share of the latter."""
    bound_gap: float | None
    """The same for the lower bound. No answer can be cheaper than the peers' by more."""
    differences: dict[str, Difference]
    """By the column of the result. Empty unless both have an answer."""


def compare(grid: Grid, result: Result) -> Comparison:
    optimum, bound = central.solve(grid), relaxation.lower_bound(grid)
    if optimum.solved:
        theirs = Central("Ipopt", "solved", None, optimum.cost)
    else:
        theirs = Central("Ipopt", "failed", optimum.message, None)
    cost = result.total_cost if grid.periods else result.cost
    differences: dict[str, Difference] = {}
    if optimum.solved and cost is not None:
        for pair in zip(result.periods or [result], optimum.periods or [optimum], strict=True):
            for column, found in _differences(*pair):
                if abs(found.amount) >= abs(differences.setdefault(column, found).amount):
                    differences[column] = replace(found, period=pair[0].period)
    return Comparison(
        case=grid.name,
        hours=math.fsum(period.hours for period in grid.periods) or None,
        peers=PeersAnswer(result.method, result.status, result.reason, cost, result.rounds),
        central=theirs,
        bound=bound,
        cost_gap=cost_gap(cost, theirs.cost),
        bound_gap=cost_gap(cost, bound.cost),
        differences=differences,
    )


def _differences(result: Result, optimum: Optimum) -> Iterable[tuple[str, Difference]]:
    for element, table, key, columns in _COMPARED:
        theirs = {getattr(row, key): row for row in getattr(optimum, table)}
        ours = {getattr(row, key): row for row in getattr(result, table)}
        for column in columns:
            shared = (number for number in ours if number in theirs)
            if apart := {n: getattr(ours[n], column) - getattr(theirs[n], column) for n in shared}:
                worst = max(apart, key=lambda number: abs(apart[number]))
                yield column, Difference(apart[worst], element, worst)
