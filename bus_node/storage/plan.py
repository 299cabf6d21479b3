"""`plan.json`: what the devices of a rolling horizon are to do, which outlives any checkpoint."""

from collections.abc import Collection, Mapping
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bus_node.config.carried import Carried, Energies
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError
from bus_node.storage.folder import PLAN
from bus_node.storage.report import BusResult


def rolls(config: ServiceConfig) -> bool:
    return config.run.horizon is not None and config.run.horizon.rolling


def read_plan(folder: Path) -> Carried:
    """Raises InputError if it is damaged, since the energy in `bus.toml` may be out of date."""
    try:
        return msgspec.json.decode((folder / PLAN).read_bytes(), type=Carried)
    except FileNotFoundError:
        return Carried()
    except (OSError, msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{folder / PLAN} cannot be read ({error}). It holds the batteries' energy: remove it,"
            " and give that with `peeropf-bus update --energy-mwh`"
        ) from None


def corrected(carried: Carried, rows: Collection[int]) -> Carried:
    """The operator has restated these batteries' energies, maybe as the same numbers as before."""
    return replace(carried, storage={k: x for k, x in carried.storage.items() if k not in rows})


def planned(carried: Carried, written: ServiceConfig, results: Mapping[int, BusResult]) -> Carried:
    """With the plans of those buses that have solved."""
    storage, outputs = dict(carried.storage), dict(carried.outputs_mw)
    for bus in (bus for bus in written.buses if results[bus.number].status == "solved"):
        periods = results[bus.number].periods
        for place, battery in enumerate(bus.storage):
            own = storage.get(battery.row)
            first = battery.energy_mwh if own is None else own.planned_mwh[0]
            later = (period.storage[place].energy_mwh for period in periods)
            storage[battery.row] = Energies(battery.energy_mwh, (first, *later))
        dispatch = [{each.row: each.p_mw for each in period.generators} for period in periods]
        for row in (each.row for each in bus.generators if each.ramp_mw_per_hour is not None):
            before = next(iter(outputs.get(row, ())), None)
            outputs[row] = (before, *(each.get(row) for each in dispatch))
    return replace(carried, storage=storage, outputs_mw=outputs)
