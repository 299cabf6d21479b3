"""The peers' answer beside a central solver's and a convex lower bound, as JSON or as text."""

import math
from typing import Any, Literal

from msgspec import Struct

from bus_node.rows import Element
from launcher.cases.grid import Grid
from launcher.common.text import counted, fixed, text_table
from launcher.reference import central, relaxation
from launcher.reference.central import Optimum
from launcher.reference.relaxation import Bound
from launcher.run.result import Result, Verdict, cost_gap

_COMPARED: dict[str, tuple[Element, str, str]] = {
    "p_mw": ("generator", "generators", "real output, MW"),
    "q_mvar": ("generator", "generators", "reactive output, MVAr"),
    "energy_mwh": ("storage", "storage", "stored energy, MWh"),
    "tap": ("branch", "controls", "ratio"),
    "shift_deg": ("branch", "controls", "shift, degrees"),
    "p_from_mw": ("dc_line", "dc_lines", "DC flow, MW"),
    "vm_pu": ("bus", "buses", "voltage, p.u."),
    "va_deg": ("bus", "buses", "angle, degrees"),
    "price_p": ("bus", "buses", "price, per MWh"),
    "price_q": ("bus", "buses", "price, per MVArh"),
}
"""Each column that is compared, with its kind of element, its table and its name in words."""
_REMARKS = {
    "optimal": "",
    "inaccurate": "solved to reduced accuracy",
    "infeasible": "infeasible, which proves that the case is",
    "failed": "the solver failed",
}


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
    outage: str | None = None


class Comparison(Struct, frozen=True, kw_only=True):
    """This is also the JSON document that `peeropf compare --json` prints."""

    format: Literal[1] = 1
    case: str
    hours: float | None = None
    """The length of a horizon. The costs are then over all of it, and not per hour."""
    peers: PeersAnswer
    central: Central
    bound: Bound
    cost_gap: float | None
    """The peers' cost minus the central solver's, as a share of the latter."""
    bound_gap: float | None
    """The same for the lower bound. No answer can be cheaper than the peers' by more."""
    differences: dict[str, Difference]
    """They go by the result's column. There are none unless both solvers have an answer."""


def compare(grid: Grid, result: Result) -> Comparison:
    optimum, bound = central.solve(grid), relaxation.lower_bound(grid)
    theirs, cost = Central("Ipopt", "failed", optimum.message, None), result.whole_cost
    if optimum.solved:
        theirs = Central("Ipopt", "solved", None, optimum.cost)
    return Comparison(
        case=grid.name,
        hours=math.fsum(period.hours for period in grid.periods) or None,
        peers=PeersAnswer(result.method, result.status, result.reason, cost, result.rounds),
        central=theirs,
        bound=bound,
        cost_gap=cost_gap(cost, theirs.cost),
        bound_gap=cost_gap(cost, bound.cost),
        differences=_differences(result, optimum) if optimum.solved and cost is not None else {},
    )


def _differences(result: Result, optimum: Optimum) -> dict[str, Difference]:
    pairs = list(zip(result.states, optimum.states, strict=True))
    largest = {}
    for column, (element, table, _) in _COMPARED.items():
        found = []
        for ours, theirs in pairs:
            rows = _rows(theirs, table)
            for key, row in _rows(ours, table).items():
                if key in rows:
                    amount = getattr(row, column) - getattr(rows[key], column)
                    found.append(Difference(amount, element, key[-1], ours.period, ours.outage))
        if found:
            largest[column] = max(found, key=lambda each: abs(each.amount))
    return largest


def _rows(state: Result | Optimum, table: str) -> dict[Any, Any]:
    """Give the rows of a table, by keys that end in the number of their element."""
    if table == "controls":
        return central.controls_of(state)
    return {(x.bus if table == "buses" else x.row,): x for x in getattr(state, table)}


def as_text(comparison: Comparison) -> str:
    peers, theirs, bound = comparison.peers, comparison.central, comparison.bound
    outcome = peers.reason or f"solved in {counted(peers.rounds, 'round')}"
    answers = [
        (f"peers ({peers.method})", peers.cost, None, outcome),
        (f"central ({theirs.solver})", theirs.cost, comparison.cost_gap, theirs.reason or "solved"),
        (f"lower bound ({bound.kind})", bound.cost, comparison.bound_gap, _REMARKS[bound.status]),
    ]
    span = f"over {comparison.hours:g} h" if comparison.hours else "per hour"
    rows = [
        (name, fixed(cost, 2), "" if share is None else f"{share:+.1e}", remark)
        for name, cost, share, remark in answers
    ]
    costs = text_table(f"Cost of {comparison.case}", ("<", span, "peers' gap", "<"), rows)
    places = []
    for column, x in comparison.differences.items():
        when = "" if x.period is None else f", in period {x.period}"
        when += "" if x.outage is None else f", after the outage of {x.outage}"
        where = f"{x.element.replace('dc_', 'DC ')} {x.id}{when}"
        places.append((_COMPARED[column][2], f"{x.amount:+.2g}", where))
    title = "Largest differences, peers minus central"
    differences = text_table(title, ("<", "difference", "<at"), places)
    return "\n\n".join(filter(None, (costs, differences))) + "\n"
