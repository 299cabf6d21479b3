"""The check of batteries. It follows each one's energy from its net powers alone."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from bus_node.devices import Devices
from bus_node.devices.audit import DeviceAudit
from bus_node.devices.generator.check import check_unit
from bus_node.devices.generator.table import Generator
from bus_node.devices.storage.table import Storage
from bus_node.rows import StorageRow


def check(audits: Sequence[DeviceAudit]) -> None:
    first = {(n, x.row): x.energy_mwh for n, bus in audits[0].buses.items() for x in bus.storage}
    energies = dict(first)
    for audit in audits:
        for number, bus in audit.buses.items():
            for battery in bus.storage:
                key = (number, battery.row)
                energy = _check_period(audit, number, battery, energies[key])
                if audit is audits[-1] and battery.final_energy == "keep":
                    lack = {"final_energy": first[key] - energy}
                    audit.note("storage", battery.row, (number,), lack, name_buses=True)
                energies[key] = energy
        rows = (row for answer in audit.answers.values() for row in answer.storage)
        audit.tables["storage"] = sorted(rows, key=lambda each: (each.row, each.bus))


def _check_period(audit: DeviceAudit, number: int, battery: Storage, energy: float) -> float:
    """Enter a battery that begins the period with this energy, and give its energy at the end."""
    rows = audit.answers[number].storage if number in audit.answers else ()
    missing = StorageRow(battery.row, number, 0.0, 0.0, math.nan)
    told = next((each for each in rows if each.row == battery.row), missing)
    power = complex(told.p_mw, told.q_mvar)
    check_unit(
        audit, number, _converter(audit.buses[number], battery), power, "storage", name_bus=True
    )

    current = abs(power) / abs(audit.voltages[number])
    given = power.real + battery.p_loss_mw + battery.r_pu * current * current / audit.base_mva
    energy += audit.hours * battery.charge_efficiency * max(-given, 0.0)
    energy -= audit.hours / battery.discharge_efficiency * max(given, 0.0)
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
