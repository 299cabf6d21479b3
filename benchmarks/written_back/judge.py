"""What pandapower's power flow and the user's own tables say of an answer.

`apply_to` writes the set-points. The judging uses none of our reader's code.
"""

import copy
import math
from collections.abc import Iterator

import pandapower as pp

import peeropf

VOLTS = 1e-4
"""In p.u. Powers and currents may be off by this share of the load or the base, as in our check."""
_DRAWING = ("load", "storage")


def faults(network: pp.pandapowerNet, result: peeropf.Result) -> Iterator[str]:
    try:
        result.apply_to(net := copy.deepcopy(network))
    except peeropf.InputError as error:
        yield str(error)
        return
    pp.runpp(net, numba=False, init="dc", max_iteration=30)
    # The slack takes up what every bus is off by.
    mw = 1e-4 * min(net.sn_mva, net.res_bus.p_mw.abs().sum()) * math.sqrt(len(net.bus))
    yield from _voltages(net, result)
    yield from _outputs(net, result, mw)
    yield from _dc_lines(net, result, mw)
    yield from _liberties(network, net, mw)
    for table in ("line", "trafo", "trafo3w"):
        limits = net[table].get("max_loading_percent", math.inf)
        for index, over in (net[f"res_{table}"].loading_percent - limits).items():
            if over > 0.05:
                yield f"{table} {index} is loaded {over:.3g}% beyond its limit"
    theirs, size = _cost(net, result), sum(abs(each.cost) for each in result.generators)
    if abs(theirs - result.cost) > 1e-8 * size:
        yield f"the cost is {result.cost}, but {theirs} by the network's tables"


def _power(row) -> tuple[float, float]:
    sign = -1 if row.element in _DRAWING else 1
    return sign * row.p_mw, sign * row.q_mvar


def _is_controllable(net: pp.pandapowerNet, table: str, index: int) -> bool:
    given = net[table].loc[index].get("controllable")
    return table == "gen" if given is None or given != given else bool(given)


def _liberties(before: pp.pandapowerNet, net: pp.pandapowerNet, mw: float) -> Iterator[str]:
    """Find what has changed, though the user did not leave it to be chosen."""
    for table in ("ext_grid", "gen", "sgen", "load", "storage", "line", "trafo", "dcline"):
        if not net[table].in_service.equals(before[table].in_service):
            yield f"other rows of {table} are in service"
            return
    for table, key in (("ext_grid", "vm_pu"), ("gen", "vm_pu"), ("gen", "p_mw")):
        moved = (net[table][key] - before[table][key]).abs() > (mw if key == "p_mw" else VOLTS)
        for index in net[table].index[moved]:
            if not _is_controllable(before, table, index):
                yield f"{table} {index} has another {key}"
    for table in ("trafo", "trafo3w"):
        for x in net[table].itertuples():
            moved = abs(x.tap_pos - before[table].tap_pos[x.Index]) > 0
            if moved and not (x.tap_min <= x.tap_pos <= x.tap_max and x.tap_pos % 1 == 0):
                yield f"{table} {x.Index} has no position {x.tap_pos}"


def _dc_lines(net: pp.pandapowerNet, result: peeropf.Result, mw: float) -> Iterator[str]:
    for row in result.dc_lines:
        cells, flow = net.dcline.loc[row.index], net.res_dcline.loc[row.index]
        for key in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"):
            if abs((ours := getattr(row, key)) - flow[key]) > mw:
                yield f"dcline {row.index} has {key} {ours}, but {flow[key]} in the power flow"
        given = {"p_mw": abs(cells.p_mw)} | {x: -flow[x] for x in ("q_from_mvar", "q_to_mvar")}
        for key, value in given.items():
            if value < cells.get(f"min_{key}", 0) - mw or value > cells[f"max_{key}"] + mw:
                yield f"dcline {row.index} has {key} {value}, outside its limits"


def _voltages(net: pp.pandapowerNet, result: peeropf.Result) -> Iterator[str]:
    ours = {row.bus: row for row in result.buses if row.bus in net.bus.index}
    theirs = net.res_bus.dropna(subset="vm_pu")
    if set(ours) != set(theirs.index):
        yield f"buses {set(ours) ^ set(theirs.index)} have a supply in only one of the two"
        return
    for index, row in ours.items():
        angle = math.radians(math.remainder(row.va_deg - theirs.va_degree[index], 360))
        if max(abs(row.vm_pu - theirs.vm_pu[index]), abs(angle)) > VOLTS:
            yield f"bus {index} is at {row.vm_pu}, but at {theirs.vm_pu[index]} in the power flow"
    for table in ("bus", "gen"):
        for end, sign in (("min", -1), ("max", 1)):
            live = net[table].in_service
            overruns = sign * (net[f"res_{table}"].vm_pu - net[table].get(f"{end}_vm_pu", math.nan))
            for index in overruns.index[live & (overruns > VOLTS)]:
                yield f"{table} {index} is beyond its {end}_vm_pu"


def _outputs(net: pp.pandapowerNet, result: peeropf.Result, mw: float) -> Iterator[str]:
    for row in (row for row in result.generators if row.element != "xward"):
        cells, name = net[row.element].loc[row.index], f"{row.element} {row.index}"
        if not cells.in_service:
            yield f"{name} runs, but is out of service"
        for key, ours in zip(("p_mw", "q_mvar"), _power(row), strict=True):
            theirs = net[f"res_{row.element}"][key][row.index]
            if abs(ours - theirs) > mw:
                yield f"{name} has {key} {ours}, but {theirs} in the power flow"
            low, high = (cells.get(f"{end}_{key}", math.nan) for end in ("min", "max"))
            if theirs < low - mw or theirs > high + mw:
                yield f"{name} has {key} {theirs}, outside {low} to {high}"


def _cost(net: pp.pandapowerNet, result: peeropf.Result) -> float:
    powers = {(row.element, row.index): _power(row) for row in result.generators}
    powers |= {("dcline", row.index): (row.p_from_mw, 0.0) for row in result.dc_lines}
    costs = []
    for each in net.poly_cost.itertuples():
        if (each.et, each.element) in powers:
            p, q = powers[each.et, each.element]
            costs.append(each.cp0_eur + each.cp1_eur_per_mw * p + each.cp2_eur_per_mw2 * p**2)
            costs.append(each.cq0_eur + each.cq1_eur_per_mvar * q + each.cq2_eur_per_mvar2 * q**2)
    for each in net.pwl_cost.itertuples():
        if (each.et, each.element) in powers:
            amount, slope = powers[each.et, each.element][each.power_type == "q"], each.points[0][2]
            costs.append(slope * amount)
            for start, _, steeper in each.points[1:]:
                costs.append((steeper - slope) * max(0.0, amount - start))
                slope = steeper
    return math.fsum(costs or [row.p_mw for row in result.generators])
