"""What the terminal summary and the report say of a result, in the same words."""

import math
from collections import defaultdict

from bus_node.operator.status_text import hidden, priced_at
from bus_node.testbed.faults import FATES
from bus_node.text import printable
from launcher.cases.model.labels import Labels
from launcher.common.text import buses_named, counted, fixed, listed
from launcher.output.batteries import schedules
from launcher.output.units import units_of
from launcher.run.faults import EVENTS
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import BranchRow, FaultEvent, GeneratorRow, Limit, Result, StorageRow

VERDICTS = {
    "solved": "Solved",
    "not_converged": "Not solved: did not converge",
    "infeasible": "Not solved: infeasible",
    "unreachable": "Not solved: a bus was unreachable",
}


def cost(result: Result) -> str:
    whole = result.total_cost is not None
    if (value := result.total_cost if whole else result.cost) is None:
        return "unknown"
    span = f"over {result.hours:g} h" if whole else "per hour"
    amount = f"{fixed(value, 2)} {span}"
    if result.objective == "losses":
        amount = units_of(result).p(value) + (f"h generated {span}" if whole else " generated")
    return amount + ("" if result.solved else " (not verified)")


def in_turn(result: Result) -> bool:
    """Whether its periods were solved one by one, so that it has no cost or check of its own."""
    return bool(result.periods) and result.hours is None


def storage(result: Result) -> str:
    if not (batteries := schedules(result)):
        return ""
    earned = fixed(math.fsum(each.earned for each in batteries), 2)
    its = "its bus" if len(batteries) == 1 else "their buses"
    return (
        f"{counted(len(batteries), 'battery', 'batteries')} earned {earned} at the prices of {its}"
    )


def headline(result: Result) -> str:
    outcome = (
        f"{cost(result)}, in {counted(result.rounds, 'round')}" if result.solved else result.reason
    )
    return f"{printable(result.case)}: {VERDICTS[result.status]}. {outcome}."


def ac_check(result: Result) -> str:
    if result.max_mismatch_pu is None or result.max_overrun_pu is None:
        return "not made, as some buses have no answer" if result.buses else "nothing to check"
    outcome = "passed" if result.verified else "not passed"
    if not result.verified and max(result.max_mismatch_pu, result.max_overrun_pu) <= TOLERANCE_PU:
        outcome = f"within {TOLERANCE_PU:g} p.u., which alone does not make it the answer"
    return (
        f"{outcome}: worst mismatch"
        f" {result.max_mismatch_pu:.2g} p.u., worst overrun {result.max_overrun_pu:.2g} p.u."
    )


def effort(result: Result) -> str:
    spent = f"{counted(result.rounds, 'round')}, {counted(result.messages, 'message')}"
    spent += f" ({result.bytes / 1e6:.3g} MB)" if result.bytes else ""
    virtual = "" if result.virtual_seconds is None else f" ({result.virtual_seconds:.3g} s virtual)"
    return f"{spent}, {result.seconds:.1f} s{virtual}"


def setting(result: Result) -> str:
    areas = f", {counted(len(result.areas), 'area')}" if result.areas else ""
    return f"method {result.method}, mode {result.mode}, runtime {result.runtime}{areas}"


def shed(result: Result) -> str:
    if not result.shed:
        return ""
    largest_first = sorted(result.shed, key=lambda row: -row.p_mw)
    where = buses_named(each.bus for each in largest_first)
    return f"{units_of(result).p(sum(row.p_mw for row in result.shed))}, at {where}"


def hiding(result: Result) -> str:
    if (own := result.privacy) is None:
        return ""
    what = hidden(own.cost_per_mwh, own.load_mw, own.epsilon)
    if own.seeded:
        what = f"nothing, since the noise came from a seed; otherwise {what}"
    else:
        what += f", by {counted(own.buses, 'bus', 'buses')}"
    if own.epsilon_spent is None:
        return what
    return f"{what}; at most, one cost or load has spent ε = {own.epsilon_spent:g}"


def true_loads(result: Result, labels: Labels) -> str:
    """Of several periods, it tells of the worst."""
    flows = [(x, x.true_loads) for x in result.periods or [result] if x.true_loads is not None]
    if not flows:
        return ""

    def when(period: Result) -> str:
        return f" in period {period.period}" if result.periods else ""

    said = "the answer serves the declared loads. At the true ones, a power flow"
    if failed := [period for period, flow in flows if not flow.converged]:
        return f"{said} finds no solution{when(failed[0])}"
    period, flow = max(flows, key=lambda each: abs(each[1].imbalance_mw or 0))
    mw, most = flow.imbalance_mw or 0.0, "up to " * len(result.periods[:1])
    said += (
        f" needs {most}{units_of(result).p(abs(mw))} {'less' if mw < 0 else 'more'}{when(period)}"
    )
    period, flow = max(flows, key=lambda each: each[1].max_overrun_pu or 0)
    if not flow.overruns:
        return f"{said}, and keeps all limits"
    names = listed(limit.named(labels) for limit in flow.overruns)
    return f"{said}, and overruns by up to {flow.max_overrun_pu:.2g} p.u.{when(period)}: {names}"


def periods(result: Result) -> str:
    solved = sum(period.solved for period in result.periods)
    return f"{solved} of {len(result.periods)} solved" if result.periods else ""


def injected(result: Result) -> str:
    """Empty if no fault struck."""
    faults = result.faults
    struck = [
        f"{n:,} {kind}" for kind in dict.fromkeys(FATES.values()) if (n := getattr(faults, kind))
    ]
    parts = [f"messages: {', '.join(struck)}"] if struck else []
    for kind, plural in EVENTS.items():
        parts += [counted(count, kind, plural)] if (count := getattr(faults, plural)) else []
    return "; ".join(parts)


def mended(result: Result) -> str:
    if not result.mended_lines:
        return ""
    return f"branch rows {listed(result.mended_lines)}, where altered copies had parted the ends"


def event(moment: FaultEvent) -> str:
    if switched := {"trip": "tripped", "close": "closed"}.get(moment.kind):
        return f"lines at {buses_named(moment.buses)} {switched}"
    if linked := {"cut": "cut", "restore": "restored"}.get(moment.kind):
        return f"link between {buses_named(moment.buses)} {linked}"
    happened = {"crash": "crashed", "restart": "restarted", "partition": "cut off"}
    return f"{buses_named(moment.buses)} {happened.get(moment.kind, 'rejoined')}"


def row(element: GeneratorRow | BranchRow | StorageRow) -> str:
    label = f" ({element.element} {element.index})" if element.element else ""
    return f"{element.row}{label}"


def measures(result: Result) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {x:.3g}" for name, x in result.measures.items())


def binding_at(result: Result, element: str) -> dict[object, str]:
    """The limits at which each element stands, by its number or row, or else its bus and row."""
    limits: dict[object, list[Limit]] = defaultdict(list)
    for limit in result.binding:
        if limit.element == element:
            limits[(limit.at[0], limit.id) if limit.at else limit.id].append(limit)
    return {number: " ".join(map(_with_price, own)) for number, own in limits.items()}


def limit_price(limit: Limit) -> str:
    """With its unit. It is empty if the price is unknown."""
    return "" if limit.price is None else priced_at(limit.limit, limit.price)


def _with_price(limit: Limit) -> str:
    return f"{limit.limit} ({limit_price(limit)})" if round(limit.price or 0.0, 2) else limit.limit
