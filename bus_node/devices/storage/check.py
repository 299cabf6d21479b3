"""The check of stores. It follows each one's energy from its net powers alone."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from bus_node.devices import Devices
from bus_node.devices.audit import DeviceAudit
from bus_node.devices.generator.check import check_unit
from bus_node.devices.generator.table import Generator
from bus_node.devices.storage.table import LOW_VOLTAGE_PU, Storage
from bus_node.rows import StorageRow


def check(audits: Sequence[DeviceAudit]) -> None:
    for number, bus in audits[0].buses.items():
        for place in range(len(bus.storage)):
            _check_store(audits, number, [each.buses[number].storage[place] for each in audits])
    for audit in audits:
        rows = (row for answer in audit.answers.values() for row in answer.storage)
        audit.tables["storage"] = sorted(rows, key=lambda each: (each.row, each.bus))


def _check_store(audits: Sequence[DeviceAudit], number: int, periods: Sequence[Storage]) -> None:
    """One that begins below its minimum must charge as fast as it can, until it is there."""
    first = periods[0]
    energy = fullest = first.energy_mwh
    is_recharging = energy < first.energy_min_mwh
    for audit, store in zip(audits, periods, strict=True):
        least, converter = store.energy_min_mwh, _converter(audit.buses[number], store)
        drawn = min(-converter.p_min_mw, store.thermal_rating_mva)
        if store.r_pu:
            shorted = audit.base_mva * LOW_VOLTAGE_PU**2 / store.r_pu
            drawn = (most := min(drawn, shorted / 2)) * (1 - most / shorted)
        drawn -= store.p_loss_mw
        fullest = _after(fullest, store, -max(0.0, min(drawn, store.charge_rating_mw)), audit.hours)
        is_recharging = is_recharging and 0 <= fullest < least <= first.energy_min_mwh
        least = fullest if is_recharging else least
        energy = _check_period(audit, number, replace(store, energy_min_mwh=least), energy)
    if first.final_energy == "keep":
        lack = {"final_energy": min(first.energy_mwh, periods[-1].energy_rating_mwh) - energy}
        audits[-1].note("storage", first.row, (number,), lack, name_buses=True)


def _after(energy: float, store: Storage, given: float, hours: float) -> float:
    energy *= math.pow(1 - store.self_discharge_per_hour, hours)
    energy += hours * store.charge_efficiency * max(-given, 0.0)
    return energy - hours * (max(given, 0.0) / store.discharge_efficiency + store.drain_mw)


def _check_period(audit: DeviceAudit, number: int, battery: Storage, energy: float) -> float:
    """Enter a store that begins the period with this energy, and give its energy at the end."""
    rows = audit.answers[number].storage if number in audit.answers else ()
    missing = StorageRow(battery.row, number, 0.0, 0.0, math.nan)
    told = next((each for each in rows if each.row == battery.row), missing)
    power = complex(told.p_mw, told.q_mvar)
    check_unit(
        audit, number, _converter(audit.buses[number], battery), power, "storage", name_bus=True
    )
    audit.costs[number].append(battery.wear_per_mwh * max(power.real, 0.0))

    current = abs(power) / abs(audit.voltages[number])
    given = power.real + battery.p_loss_mw + battery.r_pu * current * current / audit.base_mva
    energy = _after(energy, battery, given, audit.hours)
    overruns = {
        "charge_rating": -given - battery.charge_rating_mw,
        "discharge_rating": given - battery.discharge_rating_mw,
        "thermal_rating": abs(power) - battery.thermal_rating_mva,
        "empty": battery.energy_min_mwh - energy,
        "full": energy - battery.energy_rating_mwh,
    }
    audit.note("storage", battery.row, (number,), overruns, name_buses=True)
    error = {"energy_balance": abs(told.energy_mwh - energy)}
    audit.note("storage", battery.row, (number,), error, name_buses=True, is_listed=False)
    return energy


def _converter(bus: Devices, battery: Storage) -> Generator:
    """Give the limits and costs of a battery's powers. If its generator is out, it must rest."""
    if battery.generator is None:
        return Generator(battery.row, -math.inf, math.inf, battery.q_min_mvar, battery.q_max_mvar)
    running = (replace(x, row=battery.row) for x in bus.generators if x.row == battery.generator)
    return next(running, Generator(battery.row, 0.0, 0.0, 0.0, 0.0))
