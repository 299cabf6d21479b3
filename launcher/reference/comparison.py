"""The peers' answer beside a central solver's and a convex lower bound."""

import math
from collections.abc import Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from launcher.cases.model.case import Case
from launcher.cases.model.grid import Grid
from launcher.reference import central, relaxation
from launcher.reference.central import Optimum
from launcher.reference.gap import cost_gap
from launcher.reference.relaxation import Bound
from launcher.run.result import Result, Verdict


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
    element: Literal["bus", "generator", "storage"]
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


def compare(case: Case, grid: Grid, result: Result) -> Comparison:
    optimum, bound = central.solve(grid), relaxation.lower_bound(grid)
    if optimum.solved:
        theirs = Central(optimum.solver, "solved", None, optimum.cost)
    else:
        theirs = Central(optimum.solver, "failed", optimum.message, None)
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
    units = {unit.row: unit for unit in optimum.generators}
    states = {state.bus: state for state in optimum.buses}
    for column in ("p_mw", "q_mvar"):
        apart = {
            g.row: getattr(g, column) - getattr(units[g.row], column) for g in result.generators
        }
        if apart:
            row = max(apart, key=lambda key: abs(apart[key]))
            yield column, Difference(apart[row], "generator", row)
    stored = {each.row: each.energy_mwh for each in optimum.storage}
    if apart := {each.row: each.energy_mwh - stored[each.row] for each in result.storage}:
        row = max(apart, key=lambda key: abs(apart[key]))
        yield "energy_mwh", Difference(apart[row], "storage", row)
    for column in ("vm_pu", "va_deg", "price_p", "price_q"):
        own = (b for b in result.buses if b.bus in states)
        apart = {b.bus: getattr(b, column) - getattr(states[b.bus], column) for b in own}
        bus = max(apart, key=lambda key: abs(apart[key]))
        yield column, Difference(apart[bus], "bus", bus)
