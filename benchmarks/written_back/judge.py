"""What pandapower's power flow and the user's own tables say of an answer.

It uses none of our reader's code, and takes only set-points from the result.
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
    net = _written_back(network, result)
    pp.runpp(net, numba=False, init="dc", max_iteration=30)
    # The slack takes up what every bus is off by.
    mw = 1e-4 * min(net.sn_mva, net.res_bus.p_mw.abs().sum()) * math.sqrt(len(net.bus))
    yield from _voltages(net, result)
    yield from _outputs(net, result, mw)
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


def _written_back(network: pp.pandapowerNet, result: peeropf.Result) -> pp.pandapowerNet:
    """What is not controllable is left as the user has it."""
    net, volts = copy.deepcopy(network), {row.bus: row.vm_pu for row in result.buses}
    if len(net.ext_grid) > 1:  # As in runopp, only one of them has a fixed angle.
        net.ext_grid["va_degree"] = net.ext_grid.bus.map({x.bus: x.va_deg for x in result.buses})
    for row in result.generators:
        table = net[row.element]
        if row.element != "xward" and _is_controllable(net, row.element, row.index):
            if row.element in ("gen", "ext_grid"):
                table.loc[row.index, "vm_pu"] = volts[table.bus[row.index]]
            if row.element != "ext_grid":
                table.loc[row.index, ["p_mw", "q_mvar", "scaling"]] = *_power(row), 1.0
    return net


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
