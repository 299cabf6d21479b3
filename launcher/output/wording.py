"""What the terminal's summary, the report and the live page say of a result, in the same words."""

import math
from collections import defaultdict

from msgspec.structs import replace

from bus_node.config.tables import fixed_injection
from bus_node.operator.status_text import hidden
from bus_node.testbed.faults import FATES
from bus_node.text import printable
from launcher.cases.case import Labels
from launcher.cases.grid import Grid
from launcher.common.text import buses_named, counted, fixed, listed, shortened
from launcher.output import security
from launcher.output.tables import outputs_over_time, store_rows, units_of
from launcher.output.time_axis import short_name
from launcher.run.faults import EVENTS
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import FaultEvent, Result, cost_gap, every_state, limit_name

MOST_IDS = 10
MOST_CAUSES = 3
SAME_COST = 1e-4
"""Two runs that end at the same optimum may differ by this share of its cost."""
VERDICTS = {
    "solved": "Solved",
    "not_converged": "Not solved: did not converge",
    "infeasible": "Not solved: infeasible",
    "unreachable": "Not solved: a bus was unreachable",
}
_HAPPENINGS = {
    "trip": "lines at {} tripped",
    "close": "lines at {} closed",
    "cut": "link between {} cut",
    "restore": "link between {} restored",
    "crash": "{} crashed",
    "restart": "{} restarted",
    "partition": "{} cut off",
    "heal": "{} rejoined",
}


def facts(result: Result, grid: Grid | None) -> dict[str, str]:
    """Say all that can be said of a result beside its tables, each fact under its label."""
    solved, in_turn = sum(x.solved for x in result.periods), result.periods and not result.hours
    measures = (_measure(*each) for each in result.measures.items())
    areas = f", {counted(len(result.areas), 'area')}" if result.areas else ""
    setting = f"method {result.method}, mode {result.mode}, runtime {result.runtime}{areas}"
    mended = f"branch rows {listed(result.mended_lines)}, where altered copies had parted the ends"
    found = {
        "Reason": result.reason,
        "Cost": "" if result.whole_cost is None else cost(result),
        "Steps": _steps(result),
        "Security": _security(result),
        "Outages": grid and _causes(result, grid),
        "Periods": f"{solved} of {len(result.periods)} solved" if result.periods else "",
        "AC check": "" if in_turn else ac_check(result),
        "Hidden": hiding(result),
        "Loads": true_loads(result, grid.labels if grid else Labels()),
        "Exchange": _exchange(result),
        "Storage": _storage(result),
        "Bills": _bills(result),
        "Power": grid and _power(result, grid),
        "Shed": shed(result),
        "Open": grid and _open(result, grid),
        "Binding": grid and _binding(result, grid),
        "Measures": ", ".join(measures),
        "Faults": _faults(result),
        "Mended": mended if result.mended_lines else "",
        "Run": f"{effort(result)}; {setting}",
    }
    return {label: fact for label, fact in found.items() if fact}


def _measure(name: str, value: float) -> str:
    unit = " p.u." if name.endswith("_pu") else " MVA" * (name == "degree_of_feasibility")
    return f"{name.removesuffix('_pu').replace('_', ' ')} {value:.3g}{unit}"


def cost(result: Result) -> str:
    whole = result.hours is not None and result.total_cost is not None
    if (value := result.total_cost if whole else result.cost) is None:
        return "unknown"
    span = f"over {result.hours:g} h" if whole else "per hour"
    amount = _figure(result, value, f" {span}", f"h generated {span}" if whole else " generated")
    if result.total_cost is not None and any(each.shed for each in result.outages):
        amount += f", or {fixed(result.total_cost, 2)} with all that is shed after outages"
    return amount + ("" if result.solved else " (not verified)")


def _figure(result: Result, cost: float, per_money: str = "", per_power: str = "") -> str:
    """Write a cost with what follows it. Where losses are made least, it is a power."""
    is_power = result.objective == "losses"
    return units_of(result).p(cost) + per_power if is_power else fixed(cost, 2) + per_money


def when(state: Result) -> str:
    """Name a state at the end of a phrase. A plain run's needs no name."""
    period = f" in period {short_name(state.period)}" if state.period else ""
    return period + (f" after {state.outage}" if state.outage else "")


def _steps(result: Result) -> str:
    """Say what it costs that taps and shifts must stand on their steps."""
    if (extra := result.step_cost) is None or not result.solved:
        return ""
    free, share = result.stepless_cost or 0.0, cost_gap(result.whole_cost, result.stepless_cost)
    if extra <= 0:
        return "the steps of taps and shifts cost nothing"
    amount = _figure(result, extra) + ("" if share is None else f" ({share:.3%})")
    return f"the steps of taps and shifts add {amount} to the {_figure(result, free)} without them"


def _security(result: Result) -> str:
    """Say what it costs to survive the outages. Of several periods it tells the dearest."""
    if not (secured := [each for each in every_state(result) if each.outages]):
        return ""
    dearest = max(secured, key=lambda x: (x.solved, x.security_cost or 0.0))
    said = counted(len(dearest.outages), "outage")
    if result.skipped_outages:
        said += f" ({len(result.skipped_outages):,} left out)"
    if not dearest.solved:
        return f"not confirmed, against {said}"
    if (extra := dearest.security_cost) is None:
        return f"survives {said}; the plain optimum is not known"
    share, plain = cost_gap(dearest.total_cost, dearest.plain_cost), dearest.plain_cost or 0.0
    if abs(extra) <= SAME_COST * max(abs(plain), 1.0):
        return f"survives {said}, at no more than the plain optimum"
    amount = "up to " * bool(result.periods) + _figure(result, abs(extra), "/h")
    amount += "" if share is None else f" ({abs(share):,.{1 if abs(share) >= 0.001 else 2}%})"
    side, base = "over" if extra > 0 else "under", _figure(result, plain, "/h")
    return f"survives {said}, for {amount} {side} the plain optimum of {base}{when(dearest)}"


def _causes(result: Result, grid: Grid) -> str:
    """Name the outages that constrain the dispatch most, each with its dearest limit."""
    if not any(each.solved and each.outages for each in every_state(result)):
        return ""
    causes: dict[str | None, str] = {}
    for each in security.burdens(result, grid):
        why = [security.limits_named(each, grid, 1), "sheds load" * bool(each.state.shed)]
        name = printable(each.state.outage or "", 40)
        said = f"{name} ({'; '.join(filter(None, why))})" if any(why) else name
        causes.setdefault(each.state.outage, said)
    if not causes:
        return "none constrains the dispatch"
    verb = counted(len(causes), "constrains", "constrain")
    return f"{verb} the dispatch: {', '.join(shortened(causes.values(), MOST_CAUSES))}"


def after_outage(intact: Result, state: Result, grid: Grid) -> str:
    """Say in a sentence what the state after an outage is like."""
    if not state.solved:
        return f"Not solved: {state.reason}"
    found = security.burdens(replace(intact, outages=(state,)), grid)
    if state.shed:
        parts = [f"it sheds {shed(state)}"]
    elif found:
        parts = ["it constrains the dispatch"]
    else:
        loaded = sorted((x.loading, x.row) for x in state.branches if x.loading is not None)
        names = ((grid.labels.name("branch", n) or f"branch {n}", x) for x, n in loaded[-1:])
        parts = ["it does not constrain the dispatch", *(f"{n} is at {x:.0%}" for n, x in names)]
    parts += [f"{security.limits_named(x, grid, 1)} binds" for x in found if x.limits]
    return f"Outage of {printable(state.outage or '', 40)}: {'; '.join(parts)}."


def headline(result: Result) -> str:
    outcome = result.reason or f"{cost(result)}, in {counted(result.rounds, 'round')}"
    return f"{printable(result.case)}: {VERDICTS[result.status]}. {outcome}."


def caution(result: Result) -> str:
    return "" if result.solved or not result.buses else "The last state, which is NOT a solution:"


def ac_check(result: Result) -> str:
    mismatch, overrun = result.max_mismatch_pu, result.max_overrun_pu
    if mismatch is None or overrun is None:
        return "not made, as some buses have no answer" if result.buses else "nothing to check"
    outcome = "passed" if result.verified else "not passed"
    if not result.verified and max(mismatch, overrun) <= TOLERANCE_PU:
        outcome = f"within {TOLERANCE_PU:g} p.u., which alone does not make it the answer"
    return f"{outcome}: worst mismatch {mismatch:.2g} p.u., worst overrun {overrun:.2g} p.u."


def effort(result: Result) -> str:
    steps = "" if result.steps in (0, result.rounds) else f"{counted(result.steps, 'step')}, "
    spent = f"{counted(result.rounds, 'round')}, {steps}{counted(result.messages, 'message')}"
    spent += f" ({result.bytes / 1e6:.3g} MB)" if result.bytes else ""
    virtual = "" if result.virtual_seconds is None else f" ({result.virtual_seconds:.3g} s virtual)"
    return f"{spent}, {result.seconds:.1f} s{virtual}"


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
    """Say what a power flow finds at the true loads. Of several states it tells the worst."""
    flows = [(x, x.true_loads) for x in every_state(result) if x.true_loads is not None]
    if not flows:
        return ""
    said = "the answer serves the declared loads. At the true ones, a power flow"
    if failed := [period for period, flow in flows if not flow.converged]:
        return f"{said} finds no solution{when(failed[0])}"
    period, flow = max(flows, key=lambda each: abs(each[1].imbalance_mw or 0))
    mw, most = flow.imbalance_mw or 0.0, "up to " * (len(flows) > 1)
    side = "less" if mw < 0 else "more"
    said += f" needs {most}{units_of(result).p(abs(mw))} {side}{when(period)}"
    period, flow = max(flows, key=lambda each: each[1].max_overrun_pu or 0)
    if not flow.overruns:
        return f"{said}, and keeps all limits"
    names = listed(limit_name(limit, labels) for limit in flow.overruns)
    return f"{said}, and overruns by up to {flow.max_overrun_pu:.2g} p.u.{when(period)}: {names}"


def event(moment: FaultEvent) -> str:
    return _HAPPENINGS.get(moment.kind, "{}").format(buses_named(moment.buses))


def _faults(result: Result) -> str:
    faults = result.faults
    counts = {kind: getattr(faults, kind) for kind in FATES.values()}
    struck = [f"{count:,} {kind}" for kind, count in counts.items() if count]
    parts = [f"messages: {', '.join(struck)}"] if struck else []
    for kind, plural in EVENTS.items():
        parts += [counted(count, kind, plural)] if (count := getattr(faults, plural)) else []
    moments = (f"{event(each)} in round {each.round}" for each in faults.events)
    return "; ".join(parts + shortened(moments, MOST_IDS))


def _exchange(result: Result) -> str:
    outputs, connections = outputs_over_time(result.periods)
    if not (connections and result.hours):
        return ""
    hours = [each.hours or 0.0 for each in result.periods]
    given = [mw * h for name in connections for mw, h in zip(outputs[name], hours, strict=True)]
    bought, sold = (math.fsum(max(sign * mwh, 0.0) for mwh in given) for sign in (1, -1))
    shown, where = units_of(result).p, listed(sorted(connections))
    return f"{shown(bought)}h imported and {shown(sold)}h exported, at {where}"


def _storage(result: Result) -> str:
    if not (rows := store_rows(result)):
        return ""
    if (saving := result.store_saving) is None:
        return f"{counted(len(rows), 'store')}; what is saved is not known"
    saved, base = (_figure(result, x or 0.0, "", "h") for x in (saving, result.storeless_cost))
    who = counted(len(rows), "store saves", "stores save")
    return f"{who} {saved}, against {base} without storing"


def _bills(result: Result) -> str:
    if result.surplus is None or not result.periods:
        return ""
    paid = math.fsum(max(row.payment, 0.0) for row in result.settlement)
    got, left = fixed(paid - result.surplus, 2), fixed(abs(result.surplus), 2)
    outcome = f"falls {left} short" if round(result.surplus, 2) < 0 else f"leaves {left} over"
    return f"buses pay {fixed(paid, 2)} and are paid {got}, which {outcome}"


def _power(result: Result, grid: Grid) -> str:
    if result.cost is None:
        return ""
    generated = sum(g.p_mw for g in result.generators)
    load = sum(bus.load_mw for bus in grid.buses.values())
    noise = sum(each.p_mw - each.true_p_mw for each in result.declared)
    lost = sum(b.p_from_mw + b.p_to_mw for b in (*result.branches, *result.dc_lines))
    shown = units_of(result).p
    fixed_mw = sum(fixed_injection(bus.elements).real for bus in grid.buses.values())
    fed = f" and {shown(fixed_mw)} fixed" if fixed_mw else ""
    served = f"{shown(load + noise)} of {'declared ' if result.declared else ''}load"
    return f"{shown(generated)} generated{fed}, {served}, {shown(lost)} lost in lines"


def _open(result: Result, grid: Grid) -> str:
    direct = {x.row: grid.name_of(x) for x in grid.dc_lines if x.row in result.open_lines}
    rows = [row for row in result.open_lines if row not in direct]
    names = dict.fromkeys(grid.labels.name("branch", row) or row for row in rows)
    branches = ("" if grid.labels.branch else "branch rows ") + listed(names)
    return "; ".join([branches] * bool(rows) + list(direct.values()))


def _binding(result: Result, grid: Grid) -> str:
    groups = defaultdict(list)
    for limit in result.binding:
        name, _, owner = limit_name(limit, grid.labels).partition(" at bus ")[0].partition(" of ")
        element, _, number = owner.rpartition(" ")
        groups[name, element].append(number)
    parts = []
    for (name, element), ids in groups.items():
        several = element + ("es" if element.endswith(("s", "ch")) else "s")
        named = f"{element if len(ids) == 1 else several} {', '.join(ids)}"
        parts.append(f"{name} of " + (f"{len(ids)} {several}" if len(ids) > MOST_IDS else named))
    return "; ".join(parts)
