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
from launcher.cases.case import Case, labels_of, origin_of, stores_of
from launcher.cases.grid import Grid
from launcher.cases.storage import (
    EFFICIENCY,
    ONLY_IN_A_HORIZON,
    SELF_DISCHARGE,
    STATUS,
    STORAGE_BUS,
    in_columns,
    storage_of,
)
from launcher.common.text import listed


def with_devices(
    grid: Grid, case: Case, share: float | None, shared: Mapping[str, Any], shortest_hours: float
) -> Grid:
    """Add the case's batteries, which all get the `shared` keys, and its ramps.

    A generator may move by `share` of its range an hour.
    """
    batteries, warnings = defaultdict(list), list[str]()
    for bus, battery in (*_of_pandapower(case, shortest_hours, warnings), *_of_table(case)):
        batteries[bus].append(replace(battery, **shared))

    def equipped(bus: Bus) -> Bus:
        running = {None, *(generator.row for generator in bus.generators)}
        own = tuple(each for each in batteries[bus.number] if each.generator in running)
        converters = {each.generator for each in own} | {x.row for x in bus.generators if x.dc_line}
        generators = (x if x.row in converters else _ramped(x, case, share) for x in bus.generators)
        return replace(bus, generators=tuple(generators), storage=own)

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
        yield f"RAMP_30 is ignored {ONLY_IN_A_HORIZON}, so outputs may jump between periods"
    elif horizon and (alone := rates[~rates[:, -1]]).any():
        names = " and ".join(compress(c.names("gen")[c.RAMP_AGC :], map(any, alone.T)))
        yield f"a generator with only {names} has no ramp, as in MOST; give RAMP_30 or --ramp"


def from_its_dispatch(grid: Grid, case: Case) -> Grid:
    """Let each generator that has a ramp begin from the case's PG."""

    def begun(generator: Generator) -> Generator:
        if generator.ramp_mw_per_hour is None:
            return generator
        if not abs(output := float(case.gen[generator.row - 1, c.PG])) <= LARGEST:
            place = origin_of(case).place("gen", generator.row - 1)
            raise InputError(f"{place}: PG is {output:g}, and --initial-dispatch needs an output")
        return replace(generator, output_mw=output)

    found = grid.with_each_bus(lambda x: replace(x, generators=tuple(map(begun, x.generators))))
    idle = "--initial-dispatch changes nothing, since no generator has a ramp"
    return grid.warned(idle) if found.buses == grid.buses else found


def _ramped(generator: Generator, case: Case, share: float | None) -> Generator:
    if share is not None:
        ramp = share * (generator.p_max_mw - generator.p_min_mw)
    elif not (ramp := 2 * float(case.gen[generator.row - 1, c.RAMP_30])) >= 0:
        place = origin_of(case).place("gen", generator.row - 1)
        raise InputError(f"{place}: RAMP_30 is {ramp / 2:g}, but must be positive, or 0 for none")
    return replace(generator, ramp_mw_per_hour=ramp) if 0 < ramp < 1e15 else generator


def _of_table(case: Case) -> Iterator[tuple[int, Storage]]:
    """Yield the batteries of the table `storage`, whose rows count on from pandapower's."""
    origin = origin_of(case)
    for index, (row, extra) in enumerate(stores_of(case)):
        place = f"{origin.place('storage', index)} (bus {row[STORAGE_BUS]:.16g})"
        if math.isnan(row[STATUS]):
            raise InputError(f"{place}: status is NaN")
        if row[STATUS] > 0:
            if row[STORAGE_BUS] not in case.bus[:, c.BUS_I]:
                raise InputError(f"{place}: there is no such bus in the bus table")
            battery = storage_of(len(labels_of(case).storage) + index + 1, row, extra)
            for key, complaint in faults_of(battery):
                raise InputError(f"{place}, {in_columns(key)}: {complaint}")
            yield int(row[STORAGE_BUS]), battery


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
    "charge_efficiency": EFFICIENCY,
    "discharge_efficiency": EFFICIENCY,
    "self_discharge_per_hour": SELF_DISCHARGE,
}
