"""The launcher's own check of a horizon's ramps and batteries. It shares nothing with the buses."""

import math
from collections.abc import Iterator, Mapping, Sequence

from bus_node.config.tables import Storage
from bus_node.storage.report import BusResult, Charge
from launcher.cases.model.grid import Grid
from launcher.run.result import Limit

Answers = Sequence[Mapping[int, BusResult]]
"""For each period, by bus."""


def audit_devices(periods: Sequence[Grid], answers: Answers) -> list[list[Limit]]:
    """List the limits of each period. Those of energy are in per unit hours.

    A bus that lacks an answer in some period is passed over, and fails the AC check.
    """
    found, base = [list[Limit]() for _ in periods], periods[0].base_mva
    for number, bus in periods[0].buses.items():
        own = [each[number] for each in answers if number in each and each[number].bus]
        if len(own) < len(periods):
            continue
        for t, row, name, overrun in _ramps(periods, number, own):
            found[t].append(Limit("generator", row, name, overrun / base, (number,)))
        for battery in bus.storage:
            for t, name, overrun in _battery(periods, battery, own):
                if overrun != -math.inf:
                    found[t].append(Limit("storage", battery.row, name, overrun / base, (number,)))
    return found


def _ramps(
    periods: Sequence[Grid], number: int, own: Sequence[BusResult]
) -> Iterator[tuple[int, int, str, float]]:
    outputs = [{each.row: each.p_mw for each in result.generators} for result in own]
    for t, before in enumerate(periods[:-1], start=1):
        running = {each.row for each in periods[t].buses[number].generators}
        for each in before.buses[number].generators:
            if each.ramp_mw_per_hour is not None and each.row in running:
                rise = outputs[t].get(each.row, 0.0) - outputs[t - 1].get(each.row, 0.0)
                yield t, each.row, "ramp_up", rise - each.ramp_mw_per_hour * before.hours
                yield t, each.row, "ramp_down", -rise - each.ramp_mw_per_hour * before.hours


def _battery(
    periods: Sequence[Grid], battery: Storage, own: Sequence[BusResult]
) -> Iterator[tuple[int, str, float]]:
    """In MW or MWh. The energy is followed from the net powers alone."""
    energy = battery.energy_mwh
    missing = Charge(battery.row, 0, 0.0, 0.0, math.nan)
    for t, (period, result) in enumerate(zip(periods, own, strict=True)):
        now = next((each for each in result.storage if each.row == battery.row), missing)
        apparent = math.hypot(now.p_mw, now.q_mvar)
        current = apparent / (result.bus.vm_pu if result.bus else 1.0)
        given = now.p_mw + battery.p_loss_mw + battery.r_pu * current * current / period.base_mva
        energy += period.hours * battery.charge_efficiency * max(-given, 0.0)
        energy -= period.hours / battery.discharge_efficiency * max(given, 0.0)
        yield t, "energy_balance", abs(now.energy_mwh - energy)
        yield t, "charge_rating", -given - battery.charge_rating_mw
        yield t, "discharge_rating", given - battery.discharge_rating_mw
        yield t, "thermal_rating", apparent - battery.thermal_rating_mva
        yield t, "empty", battery.energy_min_mwh - energy
        yield t, "full", energy - battery.energy_rating_mwh
    if battery.final_energy == "keep":
        yield len(periods) - 1, "final_energy", battery.energy_mwh - energy
