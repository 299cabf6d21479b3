"""A case's batteries and ramps, which count only within a horizon and are checked only then."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any

from msgspec.structs import replace

from bus_node.config.tables import Bus
from bus_node.devices.generator.table import Generator
from bus_node.devices.storage.table import Storage
from bus_node.errors import InputError
from bus_node.schema import LARGEST, faults_of
from launcher.cases import columns as c
from launcher.cases import storage
from launcher.cases.case import Case, labels_of, origin_of, stores_of
from launcher.cases.grid import Grid
from launcher.common.text import listed


def with_stores(grid: Grid, case: Case, shared: Mapping[str, Any], shortest_hours: float) -> Grid:
    """Add the case's batteries, which all get the `shared` keys."""
    batteries, warnings = defaultdict(list), list[str]()
    for bus, battery in (*_of_pandapower(case, shortest_hours, warnings), *_of_table(case)):
        batteries[bus].append(replace(battery, **shared))

    def equipped(bus: Bus) -> Bus:
        running = {None, *(generator.row for generator in bus.generators)}
        own = tuple(each for each in batteries[bus.number] if each.generator in running)
        return replace(bus, storage=own)

    return grid.with_each_bus(equipped).warned(*warnings)


def with_idle_stores_named(grid: Grid) -> Grid:
    """Warn of the stores that no period lets charge. SimBench's come so."""
    units = (x for period in grid.periods for own in period.generators.values() for x in own)
    able = {each.row for each in units if each.p_min_mw < -1e-12}
    rows = (x.row for bus in grid.buses.values() for x in bus.storage if -x.row not in able)
    idle = [grid.labels.name("storage", row) or f"the store of row {row}" for row in sorted(rows)]
    limit = "max_p_mw" if any(x.startswith("storage") for x in idle) else "charge rating"
    words = f"{listed(idle)} can never charge, since its {limit} is never above 0"
    return grid.warned(words) if idle else grid


def unused_ramps(case: Case, *, horizon: bool) -> Iterator[str]:
    """Warn of the case's ramp rates that do not tie a run's periods together."""
    rates = case.gen[case.gen[:, c.GEN_STATUS] > 0, c.RAMP_AGC : c.RAMP_30 + 1] > 0
    if not horizon and rates[:, -1:].any():
        yield f"RAMP_30 is ignored {storage.ONLY_IN_A_HORIZON}, so outputs may jump between periods"
    elif horizon and (alone := rates[~rates[:, -1]]).any():
        names = " and ".join(compress(c.names("gen")[c.RAMP_AGC :], map(any, alone.T)))
        yield f"a generator with only {names} has no ramp, as in MOST; give RAMP_30 or --ramp"


def with_ramps(grid: Grid, case: Case, share: float | None, from_dispatch: bool) -> Grid:
    """Let generators move by `share` of their range an hour, or else by twice their RAMP_30."""
    converters = {each.generator for bus in grid.buses.values() for each in bus.storage}

    def ramped(unit: Generator) -> Generator:
        if unit.dc_line or unit.row in converters:
            return unit
        rate, output = case.gen[unit.row - 1, [c.RAMP_30, c.PG]].tolist()
        place = origin_of(case).place("gen", unit.row - 1)
        if share is None and not rate >= 0:
            raise InputError(f"{place}: RAMP_30 is {rate:g}, but must be positive, or 0 for none")
        ramp = 2 * rate if share is None else share * (unit.p_max_mw - unit.p_min_mw)
        if not 0 < ramp < 1e15:
            return unit
        if from_dispatch and not abs(output) <= LARGEST:
            raise InputError(f"{place}: PG is {output:g}, and --initial-dispatch needs an output")
        return replace(unit, ramp_mw_per_hour=ramp, output_mw=output if from_dispatch else None)

    found = grid.with_each_generator(ramped)
    idle = "--initial-dispatch changes nothing, since no generator has a ramp"
    return grid.warned(idle) if from_dispatch and found.buses == grid.buses else found


def _of_table(case: Case) -> Iterator[tuple[int, Storage]]:
    """Yield the batteries of the table `storage`, whose rows count on from pandapower's."""
    origin = origin_of(case)
    for index, (row, extra) in enumerate(stores_of(case)):
        bus, status = row[storage.STORAGE_BUS], row[storage.STATUS]
        place = f"{origin.place('storage', index)} (bus {bus:.16g})"
        if math.isnan(status):
            raise InputError(f"{place}: status is NaN")
        if status > 0:
            if bus not in case.bus[:, c.BUS_I]:
                raise InputError(f"{place}: there is no such bus in the bus table")
            battery = storage.storage_of(len(labels_of(case).storage) + index + 1, row, extra)
            for key, complaint in faults_of(battery):
                raise InputError(f"{place}, {storage.in_columns(key)}: {complaint}")
            yield int(bus), battery


def _of_pandapower(case: Case, hours: float, warnings: list[str]) -> Iterator[tuple[int, Storage]]:
    """Yield pandapower's batteries. Their generators bound their power, and no rating does."""
    labels, empty = labels_of(case), []
    for battery in labels.storage:
        index = (battery.generator or 0) - 1
        if case.gen[index, c.GEN_STATUS] > 0:
            if math.isnan(battery.energy_mwh):
                battery = replace(battery, energy_mwh=battery.energy_min_mwh)
                empty.append(labels.name("storage", battery.row))
            # The energy is a share of the rating, so a fault of that one is the cause.
            for key, complaint in sorted(faults_of(battery), key=lambda x: x[0] == "energy_mwh"):
                column = _PANDAPOWERS[key]
                raise InputError(f"{origin_of(case).place('gen', index)}, {column}: {complaint}")
            rating = 2 * battery.energy_rating_mwh / hours
            battery = replace(battery, charge_rating_mw=rating, discharge_rating_mw=rating)
            yield int(case.gen[index, c.GEN_BUS]), battery
    elements = (each for at_bus in labels.elements.values() for each in at_bus)
    fixed = [x.label for x in elements if x.table == "storage" and x.row is None and x.in_service]
    warnings += [f"{listed(empty)} has no soc_percent, and begins empty"] if empty else []
    warnings += [f"{listed(fixed)} is not controllable, and keeps its p_mw"] if fixed else []


_PANDAPOWERS = {
    "energy_mwh": "soc_percent of max_e_mwh",
    "energy_rating_mwh": "max_e_mwh",
    "energy_min_mwh": "min_e_mwh",
    "charge_efficiency": storage.EFFICIENCY,
    "discharge_efficiency": storage.EFFICIENCY,
    "self_discharge_per_hour": storage.SELF_DISCHARGE,
}
