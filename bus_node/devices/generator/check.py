"""The check of generators: their limits and costs in each state, and their moves in between."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from bus_node.devices.audit import DeviceAudit
from bus_node.devices.generator.table import Generator
from bus_node.rows import Element, GeneratorRow


def check(audits: Sequence[DeviceAudit]) -> None:
    units = [_units_of(audit) for audit in audits]
    for audit, own in zip(audits, units, strict=True):
        uses = Counter(row for _, row in own)
        for (number, row), unit in own.items():
            output = audit.outputs.get((number, row), 0j)
            cost = check_unit(audit, number, unit, output, "generator", name_bus=uses[row] > 1)
            if number in audit.answers:
                found = GeneratorRow(row, number, output.real, output.imag, cost)
                audit.tables["generators"].append(found)
            if audit.intact is not None:
                _check_move(audit.intact, audit, number, unit)
        audit.tables["generators"].sort(key=lambda each: each.row)

    for (before, earlier), (audit, own) in pairwise(zip(audits, units, strict=True)):
        for key, unit in earlier.items():
            if unit.ramp_mw_per_hour is not None and key in own:
                rise = (audit.outputs.get(key, 0j) - before.outputs.get(key, 0j)).real
                most = unit.ramp_mw_per_hour * before.hours
                overruns = {"ramp_up": rise - most, "ramp_down": -rise - most}
                audit.note("generator", unit.row, key[:1], overruns, name_buses=True)


def _check_move(intact: DeviceAudit, after: DeviceAudit, number: int, unit: Generator) -> None:
    """Enter how far a generator has left its output and its voltage of the intact grid."""
    key, at = (number, unit.row), (number,)
    rise = (after.outputs.get(key, 0j) - intact.outputs.get(key, 0j)).real
    most = unit.redispatch and unit.redispatch * (unit.p_max_mw - unit.p_min_mw)
    if unit.redispatch < 1:
        overruns = {"redispatch_up": rise - most, "redispatch_down": -rise - most}
        after.note("generator", unit.row, at, overruns, name_buses=True, is_listed=most > 0)
    if unit.hold_voltage:
        error = {"held_voltage": abs(abs(after.voltages[number]) - abs(intact.voltages[number]))}
        after.note("bus", number, at, error, are_powers=False, is_listed=False)


def check_unit(
    audit: DeviceAudit,
    number: int,
    unit: Generator,
    output: complex,
    element: Element,
    name_bus: bool,
) -> float:
    """Enter a generator or a battery's converter at the bus of that number, and give its cost."""
    p, q = output.real, output.imag
    audit.drawn[number] -= output
    cost = unit.cost.at(p) + unit.reactive_cost.at(q)
    if p < 0 and unit.sell_price_per_mwh is not None:
        cost += p * (unit.sell_price_per_mwh - (0, 0, *unit.cost.polynomial)[-2])
    audit.costs[number].append(cost)
    overruns = {
        "p_min": unit.p_min_mw - p,
        "p_max": p - unit.p_max_mw,
        "q_min": unit.q_min_mvar - q,
        "q_max": q - unit.q_max_mvar,
    }
    if (curve := unit.capability) is not None:
        along = (p - curve.p1_mw) / (curve.p2_mw - curve.p1_mw)
        lowest = curve.q1_min_mvar + along * (curve.q2_min_mvar - curve.q1_min_mvar)
        highest = curve.q1_max_mvar + along * (curve.q2_max_mvar - curve.q1_max_mvar)
        overruns["capability"] = max(lowest - q, q - highest)
    audit.note(element, unit.row, (number,), overruns, name_buses=name_bus)
    if unit.q_per_p is not None:
        error = {"power_factor": abs(q - unit.q_per_p * p)}
        audit.note(element, unit.row, (number,), error, name_buses=name_bus, is_listed=False)
    return cost


def _units_of(audit: DeviceAudit) -> dict[tuple[int, int], Generator]:
    """Find the generators by bus and row, without those that are a battery's converter."""
    return {
        (number, unit.row): unit
        for number, bus in audit.buses.items()
        for unit in bus.generators
        if not (bus.storage and any(battery.generator == unit.row for battery in bus.storage))
    }
