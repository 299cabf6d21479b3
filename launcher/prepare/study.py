"""From a case, the options and a profile to what the buses are given."""

import dataclasses
from array import array
from functools import cache
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.profile import LOAD_SCALE, Column, Profile, open_profile, read_profile
from bus_node.errors import InputError
from launcher.cases.areas import with_areas
from launcher.cases.interpret import interpret
from launcher.cases.model import columns as c
from launcher.cases.model.case import Case
from launcher.cases.model.grid import Grid
from launcher.run.options import Options


def grid_for(case: Case, options: Options) -> Grid:
    price = options.shed_price
    grid = interpret(case, options.objective, options.flow_limit, may_shed=price is not None)
    if price is not None:
        buses = {
            bus.number: replace(bus, shed_price_per_mwh=float(price), shed_row=row)
            for row, bus in enumerate(grid.buses.values(), start=len(case.gen) + 1)
        }
        grid = dataclasses.replace(grid, buses=buses)
    return with_areas(grid, case, options.areas)


def study_of(case: Case, options: Options, path: Path | None) -> tuple[Grid, Profile | None]:
    """The grid has the case's own loads, and every line that is ever closed."""
    if path is None:
        return grid_for(case, options), None
    profile, branch, loops = read_profile(open_profile(path)), case.branch.copy(), []
    for column in profile.columns:
        _need_element(case, column, path)
        if column.key == "line":
            row = branch[column.number - 1]
            profile.columns[column] = array("d", profile.series(column, row[c.BR_STATUS] != 0))
            row[c.BR_STATUS] = row[c.BR_STATUS] or max(profile.columns[column])
            loops += [column] if row[c.F_BUS] == row[c.T_BUS] else []
    case = dataclasses.replace(case, branch=branch)
    grid = grid_for(case, options)
    _add_shunts(profile, loops, case, grid)
    return grid, profile


def _need_element(case: Case, column: Column, path: Path) -> None:
    place = f"{path}, column {column}"
    if not column.key.startswith("load"):
        table = "branch" if column.key == "line" else "gen"
        if not 1 <= column.number <= (count := len(getattr(case, table))):
            raise InputError(f"{place}: the {table} rows of {case.name} are 1 to {count}")
    elif column != LOAD_SCALE and column.number not in case.bus[:, c.BUS_I]:
        raise InputError(f"{place}: {case.name} has no bus {column.number}")


def _add_shunts(profile: Profile, loops: list[Column], case: Case, grid: Grid) -> None:
    """A branch from a bus to itself is a shunt there, so switching it changes the bus."""
    rows, states = [each.number - 1 for each in loops], [profile.columns[each] for each in loops]

    @cache
    def switched(*closed: float) -> Grid:
        branch = case.branch.copy()
        branch[rows, c.BR_STATUS] = closed
        changed = dataclasses.replace(case, branch=branch)
        return interpret(changed, "losses", grid.flow_limit, may_shed=True)

    for bus in grid.buses.keys() & map(int, case.branch[rows, c.F_BUS]):
        buses = [each.buses[bus] for each in map(switched, *states)]
        for key in ("shunt_mw", "shunt_mvar", "v_max_pu"):
            profile.columns[Column(key, bus)] = array("d", (getattr(each, key) for each in buses))
