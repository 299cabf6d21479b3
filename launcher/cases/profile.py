"""A profile: a table of periods, each of which changes some loads, limits or lines of a case."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from bus_node.config.profile import Column, read_profile
from bus_node.errors import InputError
from launcher.cases.model import columns as c
from launcher.cases.model.case import Case

_CELLS = {
    "load_mw": ("bus", c.PD),
    "load_mvar": ("bus", c.QD),
    "p_max_mw": ("gen", c.PMAX),
    "p_min_mw": ("gen", c.PMIN),
    "line": ("branch", c.BR_STATUS),
}


@dataclass(frozen=True)
class PeriodCase:
    name: str
    place: str
    case: Case


def periods_of(case: Case, path: Path) -> list[PeriodCase]:
    columns, periods = read_profile(path)
    rows = {column: _row_of(case, column, path) for column in columns}
    found = []
    for period in periods:
        tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch")}
        tables["bus"][:, [c.PD, c.QD]] *= period.load_scale
        for column, value in period.values.items():
            table, cell = _CELLS[column.key]
            tables[table][rows[column], cell] = value
        found.append(PeriodCase(period.name, period.place, dataclasses.replace(case, **tables)))
    return found


def _row_of(case: Case, column: Column, path: Path) -> int:
    table = _CELLS[column.key][0]
    if table == "bus":
        if (matches := (case.bus[:, c.BUS_I] == column.number).nonzero()[0]).size:
            return int(matches[0])
        raise InputError(f"{path}, column {column}: {case.name} has no bus {column.number}")
    if not 1 <= column.number <= (count := len(getattr(case, table))):
        raise InputError(
            f"{path}, column {column}: the {table} rows of {case.name} are 1 to {count}"
        )
    return column.number - 1
