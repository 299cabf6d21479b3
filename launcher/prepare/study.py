"""From a case, the options and a profile to the grid that the buses are given, with its horizon."""

import dataclasses
import math
import os
import re
from array import array
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from bus_node.clock.times import spans_of
from bus_node.config.file import LONGEST_HOURS, SHORTEST_HOURS
from bus_node.config.tables import Bus, HorizonData, Line
from bus_node.devices.generator.table import Device, Generator
from bus_node.errors import InputError
from bus_node.maths.registry import method_traits
from bus_node.maths.settings import MAX_PERIODS
from bus_node.profiles.columns import aliases_of, check_periods, translated
from bus_node.profiles.table import (
    KEYS,
    Frame,
    Profile,
    TimesError,
    as_csv,
    open_profile,
    read_profile,
)
from bus_node.schema import SGEN_SCALE, Column
from launcher.cases import columns as c
from launcher.cases.areas import with_areas
from launcher.cases.case import Case, labels_of, origin_of, table_of
from launcher.cases.checks import faults_of_form
from launcher.cases.controls import with_controls
from launcher.cases.devices import unused_ramps, with_idle_stores_named, with_ramps, with_stores
from launcher.cases.grid import Grid
from launcher.cases.interpret import interpret
from launcher.cases.omissions import allowed, beyond_a_store, omissions_of, without_ignored
from launcher.cases.outages import with_outages
from launcher.cases.storage import IGNORED, within_a_horizon
from launcher.common.text import listed
from launcher.prepare.split import as_one_service
from launcher.run.options import Options

ProfileSource = str | os.PathLike[str] | Frame

_OR_THE_FLAG = "; or give the periods' length with --period-hours"


def grid_for(
    case: Case, options: Options, source: ProfileSource | None = None, on_clock: bool = False
) -> Grid:
    """Make the grid where a profile needs a horizon. Buses that will be served are `on_clock`."""
    if source is not None and not options.horizon:
        raise InputError("--profile needs --horizon here; only `solve` takes periods in turn")
    return study_of(case, options, source, on_clock)[0]


def _as_written(case: Case, options: Options) -> Grid:
    price, has_table = options.shed_price, case.storage is not None and case.storage.size > 0
    stores = has_table or bool(labels_of(case).storage)
    may_shed = price is not None or (options.horizon and stores)
    grid = interpret(case, options.objective, options.flow_limit, may_shed=may_shed)
    if options.horizon:
        grid = dataclasses.replace(grid, warnings=within_a_horizon(grid.warnings))
    elif has_table and IGNORED not in grid.warnings:
        grid = grid.warned(IGNORED)
    if price is not None:
        rows, price = count(len(case.gen) + 1), float(price)
        grid = grid.with_each_bus(
            lambda x: replace(x, shed_price_per_mwh=price, shed_row=next(rows))
        )
    if options.control is not None:
        grid = with_controls(grid, case, options.control, options.tap_ends, options.tap_step)
    if grid.dc_lines and not method_traits(options.method).over_states:
        raise InputError(
            f"{grid.name} has DC lines, which are not for --method {options.method}: use --method"
            " lines, or leave them out with --ignore dcline"
        )
    if options.hide_costs is not None:
        _refuse_unhideable(grid)
    if options.outages is not None:
        rules = (options.redispatch, bool(options.hold_voltages))
        grid = with_outages(grid, case, options.outages, *rules)
    grid = with_areas(grid, case, options.areas)
    if method_traits(options.method).is_for_areas:
        _refuse_steered_ties(grid, options.method)
    return grid


def _refuse_steered_ties(grid: Grid, method: str) -> None:
    """An area keeps one copy of a far bus for all its ties, and would not know of the control."""
    steered, owners = {x.row for bus in grid.buses.values() for x in bus.controls}, grid.owners()
    for line in grid.lines:
        if line.row in steered and owners[line.from_bus] != owners[line.to_bus]:
            raise InputError(
                f"--method {method} cannot steer {grid.name_of(line)}, since it is a tie line:"
                " put both its ends in one area, or use --method lines"
            )


def study_of(
    case: Case, options: Options, source: ProfileSource | None, on_clock: bool = False
) -> tuple[Grid, Profile | None]:
    """The grid has the case's own loads, and every line and generator that is ever in service.

    The profile is one to be solved in turn. That of a horizon is within the grid.
    """
    case = without_ignored(case, options.ignore)
    profile, warnings = None, list[str]()
    if source is not None:
        profile = _in_rows(_read(source, options, on_clock, warnings), case, options, warnings)
        case = _switched_on(case, profile)
    grid = _as_written(case, options).warned(*warnings)
    if profile is not None:
        _add_shunts(profile, case, grid)
    periods = 1 if profile is None else len(profile.names)
    omissions = list(omissions_of(case, horizon=options.horizon, periods=periods))
    if (options.horizon or periods > 1) and options.ramp is None:
        grid = grid.warned(*unused_ramps(case, horizon=options.horizon))
    if options.horizon:
        ahead = _horizon_of(case, profile, options.period_hours)
        omissions += beyond_a_store(case, ahead)
        shared: dict[str, Any] = {"final_energy": options.final_energy}
        shared |= {"wear_per_mwh": 0.0} if options.objective == "losses" else {}
        grid = with_stores(grid, case, shared, min(ahead.hours))
        grid = with_ramps(grid, case, options.ramp, bool(options.initial_dispatch))
        grid = dataclasses.replace(grid, ahead=ahead)
    grid = dataclasses.replace(grid, ignored=allowed(case, omissions, options.ignore))
    whole = as_one_service(grid, options)
    if profile is not None:
        _refuse_absent_devices(grid, profile)
        check_periods(whole, profile)
    if options.horizon:
        return with_idle_stores_named(grid.with_buses_of([whole])), None
    return grid, profile


def _row_of(case: Case, column: Column) -> tuple[str, int]:
    """Find the table and the index of a generator or a line. DC lines count on from branches."""
    if KEYS[column.key] is Generator:
        return "gen", column.number - 1
    beyond = column.number - 1 - len(case.branch)
    is_direct = 0 <= beyond < len(table_of(case, "dcline"))
    return ("dcline", beyond) if is_direct else ("branch", column.number - 1)


def _switched_on(case: Case, profile: Profile) -> Case:
    """Put in service all that the profile ever switches on, and fill its switches' empty cells."""
    tables: dict[str, Any] = {x: table_of(case, x).copy() for x in ("gen", "branch", "dcline")}
    for column in (column for column in profile.columns if column.key in ("line", "generator")):
        table, index = _row_of(case, column)
        row, layout = tables[table][index], c.LAYOUTS[table]
        profile.columns[column] = array("d", profile.series(column, layout.is_on(row)))
        if max(profile.columns[column]) and not math.isnan(row[layout.status]):
            row[layout.status] = 1
    return dataclasses.replace(case, **{name: x for name, x in tables.items() if len(x)})


def _read(source: ProfileSource, options: Options, on_clock: bool, warnings: list[str]) -> Profile:
    """Where no length depends on them, times that cannot be read serve as names, with a warning."""
    if isinstance(source, str | os.PathLike):
        sheet = open_profile(Path(source))
    else:
        sheet = open_profile("the profile", as_csv(source), from_frame=True)
    try:
        return read_profile(sheet, zone=str(options.time_zone or ""), on_clock=on_clock)
    except TimesError as error:
        if options.horizon and options.period_hours is None:
            raise InputError(f"{error}{_OR_THE_FLAG}") from None
        warnings.append(f"{error}. The rows are taken as they stand")
        return read_profile(sheet, timed=False)


def _in_rows(profile: Profile, case: Case, options: Options, warnings: list[str]) -> Profile:
    """Name pandapower's generators and branches by their rows."""
    for fault in faults_of_form(case):
        raise InputError(fault)
    labels = labels_of(case)
    branches = ((row, *label) for row, label in enumerate(labels.branch, start=1))
    stores = labels.storage if options.horizon else ()
    aliases = aliases_of({-1: labels.left_out, **labels.elements}, branches, stores)
    aliases.setdefault(SGEN_SCALE, f"{case.name} has no sgen that is not controllable")
    for column in (column for column in profile.columns if column not in aliases):
        if complaint := _unknown(case, column):
            raise InputError(f"{profile.source}, column {column}: {complaint}")
    if options.objective == "losses":
        prices = (column for column in profile.columns if "_per_mw" in column.key)
        aliases |= dict.fromkeys(prices, "the objective is losses")
    named = ((x, labels.name("branch", x.number)) for x in profile.columns if x.key == "line")
    doubts = [
        f"{profile.source}: {column} is a row of the case, which is {name}; for pandapower's own"
        " index, write line.in_service:INDEX"
        for column, name in named
        if name and not name.startswith("line")
    ]
    profile, remarks = translated(profile, aliases)
    warnings += remarks + doubts[:1]
    return profile


def _unknown(case: Case, column: Column) -> str | None:
    """Say why the case has nothing that a column could set, or return None."""
    element, dot, _ = column.key.partition(".")
    table, number = KEYS.get(column.key), column.number
    if dot:
        hint = "" if labels_of(case).gen else "; such a column is for a pandapower network"
        return f"{case.name} has no {element} {number}{hint}"
    if table is Bus and number not in case.bus[:, c.BUS_I]:
        return f"{case.name} has no bus {number}"
    if table in (Line, Generator):
        name, index = _row_of(case, column)
        if not 0 <= index < len(rows := table_of(case, name)):
            return f"the {name} rows of {case.name} are 1 to {len(rows)}"
        if name == "dcline" and not column.is_switch:
            return "that is a DC line; a profile can only switch it"
        if table is Line and not column.is_switch and rows[index, c.F_BUS] == rows[index, c.T_BUS]:
            return "that branch joins a bus to itself, so a profile can only switch it"
    return None


def _refuse_absent_devices(grid: Grid, profile: Profile) -> None:
    """Devices other than generators are known only once the grid has them."""
    present = {(type(x), x.row) for bus in grid.buses.values() for x in bus.other_devices()}
    for column in profile.columns:
        table = KEYS.get(column.key)
        if table and issubclass(table, Device) and (table, column.number) not in present:
            absent = f"this run has no {table.NOUNS[0]} {column.number}"
            if rows := sorted(row for kind, row in present if kind is table):
                absent += f"; its rows are {listed(rows)}"
            elif table.NEEDS_HORIZON and grid.ahead is None:
                absent += f"; {table.NOUNS[1]} count only with --horizon"
            raise InputError(f"{profile.source}, column {column}: {absent}")


def _add_shunts(profile: Profile, case: Case, grid: Grid) -> None:
    """A branch from a bus to itself is a shunt there, so switching it changes the bus."""
    loops = np.flatnonzero(case.branch[:, c.F_BUS] == case.branch[:, c.T_BUS]).tolist()
    rows = [row for row in loops if Column("line", row + 1) in profile.columns]
    states = [profile.columns[Column("line", row + 1)] for row in rows]

    @cache
    def switched(*closed: float) -> Grid:
        branch = case.branch.copy()
        branch[rows, c.BR_STATUS] = closed
        changed = dataclasses.replace(case, branch=branch)
        return interpret(changed, "losses", grid.flow_limit, may_shed=True)

    for bus in grid.buses.keys() & map(int, case.branch[rows, c.F_BUS]):
        buses = [each.buses[bus] for each in map(switched, *states)]
        for key in ("shunt_mw", "shunt_mvar", "v_max_pu"):
            if (column := Column(key, bus)) in profile.columns:
                both = f"{column} and a branch from that bus to itself"
                raise InputError(f"{profile.source}: {both} set the same thing")
            profile.columns[column] = array("d", (getattr(each, key) for each in buses))


def _horizon_of(case: Case, profile: Profile | None, period_hours: float | None) -> HorizonData:
    if profile is None:
        profile = Profile(["1"], case.name, array("l"), {})
    names, times = tuple(profile.names), profile.times
    if len(names) > MAX_PERIODS:
        raise InputError(
            f"{profile.source} has {len(names):,} periods, and a horizon at most {MAX_PERIODS:,}"
        )
    if period_hours is not None:
        hours = [_checked_hours(period_hours, "--period-hours")] * len(names)
    elif times and (len(names) > 1 or case.time_elapsed is None):
        bounds = zip(times.starts, times.ends, strict=True)
        lengths = (round(end - start, 3) / 3600 for start, end in bounds)
        hours = [_checked_hours(x, f"{profile.place(at)}, period") for at, x in enumerate(lengths)]
    else:
        elapsed = 1.0 if case.time_elapsed is None else case.time_elapsed
        if case.time_elapsed is None:
            _refuse_fractions(profile)
        hours = [_checked_hours(elapsed, f"{origin_of(case).source}: time_elapsed")] * len(names)
    values = tuple(map(profile.period, range(len(names))))
    return HorizonData(names, tuple(hours), values, spans=spans_of(times), times=times)


def _refuse_fractions(profile: Profile) -> None:
    """Fractions are hours, or a spreadsheet's days. Either way an hour each is a bad guess."""
    for index, name in enumerate(profile.names):
        if re.fullmatch("[0-9]+[.,][0-9]*[1-9][0-9]*", name):
            raise InputError(
                f"{profile.place(index)}, period: {name} may be in hours or in days; write times"
                f" such as 06:15{_OR_THE_FLAG}"
            )


def _checked_hours(hours: float, place: str) -> float:
    if not SHORTEST_HOURS <= hours <= LONGEST_HOURS:
        raise InputError(
            f"{place}: a period must have a length, of {SHORTEST_HOURS:g} to {LONGEST_HOURS:g}"
            f" hours, not {hours:g}"
        )
    return float(hours)


def _refuse_unhideable(grid: Grid) -> None:
    for bus in grid.buses.values():
        for generator in bus.generators:
            for key, why in generator.unhideable():
                name = grid.name_of_generator(bus.number, generator.row)
                place = f"{grid.name}, the {key.replace('_', ' ')} of {name} at bus {bus.number}"
                raise InputError(f"--hide-costs: {place}: {why}")
