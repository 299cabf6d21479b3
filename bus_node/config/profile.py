"""The profile table: one row for each period, and a column for each thing that changes."""

import difflib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bus_node.config.sheet import SheetRow, read_sheet
from bus_node.errors import InputError

KEYS = ("load_mw", "load_mvar", "p_max_mw", "p_min_mw", "line")
_KNOWN = "period, load_scale, load_mw:BUS, load_mvar:BUS, p_max_mw:ROW, p_min_mw:ROW and line:ROW"
_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments")
_SWITCH_WORDS = {"true": 1.0, "false": 0.0}


class Column(NamedTuple):
    key: str
    number: int
    """Of a bus, or the row of a generator or a branch."""

    def __str__(self) -> str:
        return f"{self.key}:{self.number}"


@dataclass(frozen=True)
class Period:
    name: str
    place: str
    load_scale: float
    values: dict[Column, float]
    """All that this row or an earlier one has set."""


def read_profile(path: Path) -> tuple[list[Column], list[Period]]:
    names, rows = read_sheet(path, ("period", "load_scale", *KEYS))
    others = (name for name in names if name not in ("period", "load_scale", *_REMARKS))
    columns = {name: _column(name, path) for name in others}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{path}: two columns set the same thing")
    if not rows:
        raise InputError(f"{path}: there is no period below the first row")
    periods: list[Period] = []
    scale, values = 1.0, dict[Column, float]()
    for row in rows:
        scale = row.number("load_scale") if "load_scale" in row.cells else scale
        values = values | {c: _value(row, n, c) for n, c in columns.items() if n in row.cells}
        name = row.cells.get("period", str(len(periods) + 1))
        if name.lower().strip(":") in ("total", "sum", "average", "mean"):
            raise row.error(
                "period", f"{name!r} looks like a summary and no period; remove the row"
            )
        periods.append(Period(name, row.place, scale, values))
    return list(columns.values()), periods


def _column(name: str, path: Path) -> Column:
    if (found := re.fullmatch(r"(\w+):([0-9]{1,18})", name)) and found[1] in KEYS:
        return Column(found[1], int(found[2]))
    near = difflib.get_close_matches(name.partition(":")[0], ("period", "load_scale", *KEYS), n=1)
    hint = f"did you mean {near[0]}? " if near and near[0] != name.partition(":")[0] else ""
    raise InputError(f"{path}: unknown column {name!r:.80}; {hint}the columns are {_KNOWN}")


def _value(row: SheetRow, name: str, column: Column) -> float:
    if column.key != "line":
        return row.number(name)
    word = row.cells[name].lower()
    if (value := _SWITCH_WORDS[word] if word in _SWITCH_WORDS else row.number(name)) not in (0, 1):
        raise row.error(name, f"expected 1 for closed or 0 for open, got {value:g}")
    return value
