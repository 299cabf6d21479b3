"""The profile table: one row for each period, and a column for each thing that changes."""

import math
import re
from array import array
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path

from bus_node.clock.times import Times
from bus_node.config.checks import LARGEST
from bus_node.config.columns import OF_A_SERVICE, WORDS, Column, Period, column_of
from bus_node.config.sheet import INDICES, Layout, Sheet, SheetRow
from bus_node.errors import InputError
from bus_node.text import printable

_TIMES = ("time", "timestamp", "time_step", "datetime", "date", "hour", "snapshot", "zeit")
_UNREAD = ("period", *INDICES, "remark", "remarks", "note", "notes", "comment", "comments")
_LAYOUT = Layout(WORDS, {"period": (*_TIMES, *INDICES)}, re.compile(r".*_scale|.*:[0-9]+"))
_BLOCK_CELLS = 2**16
"""Rows are turned into columns this many cells at a time."""
_SWITCH_WORDS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}


@dataclass(frozen=True)
class Profile:
    """The table alone. A period is made when it is asked for."""

    names: list[str]
    source: Path | str
    rows: "array[int]"
    """Of the file, for each period."""
    columns: "dict[Column, array[float]]"
    """An empty cell has the value above it, or NaN if there is none."""
    times: Times | None = None
    """None if its periods have only names or counting numbers."""
    _largest: dict[tuple[Column, float], float] = field(default_factory=dict, init=False)

    def place(self, index: int) -> str:
        return f"{self.source}, row {self.rows[index]}"

    def period(self, index: int) -> Period:
        cells = ((column, values[index]) for column, values in self.columns.items())
        return {column: value for column, value in cells if not math.isnan(value)}

    def series(self, column: Column, default: float) -> list[float]:
        """Its value in each period."""
        values = self.columns.get(column, [default] * len(self.names))
        return [default if math.isnan(value) else value for value in values]

    def largest(self, column: Column, default: float) -> float:
        """Its greatest magnitude."""
        if column not in self.columns:
            return abs(default)
        if (column, default) not in self._largest:
            self._largest[column, default] = max(map(abs, self.series(column, default)))
        return self._largest[column, default]


def open_profile(source: Path | str, data: bytes | None = None) -> Sheet:
    return Sheet(source, _LAYOUT, data)


def read_profile(
    sheet: Sheet,
    wanted: Container[Column] | None = None,
    *,
    zone: str = "",
    on_clock: bool = False,
    timed: bool = True,
) -> Profile:
    """A service says which columns are `wanted`. The others are passed over, and take no room."""
    path, also = sheet.source, () if wanted is None else OF_A_SERVICE
    columns = {name: column_of(name, path, also) for name in sheet.columns if name not in _UNREAD}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{path}: two columns set the same thing")
    columns = {name: each for name, each in columns.items() if wanted is None or each in wanted}
    profile = Profile([], path, array("l"), {column: array("d") for column in columns.values()})
    places = [sheet.columns[name] for name in columns]
    switches = [i for i, column in enumerate(columns.values()) if column.is_switch]
    above, block = [math.nan] * len(columns), array("d")
    for row in sheet.rows():
        profile.names.append(_name(row, len(profile.names) + 1))
        profile.rows.append(row.count)
        values = row.plain_numbers(places)
        if not values or _any_is_odd(values, switches):
            cells = zip(columns.items(), places, above, strict=True)
            values = [_value(row, *named) if row.cells[at] else old for named, at, old in cells]
        block.fromlist(above := values)
        if len(block) >= _BLOCK_CELLS:
            _move_into(profile, block)
    _move_into(profile, block)
    if not profile.names:
        raise InputError(f"{path}: there is no period below the first row")
    return profile


def _name(row: SheetRow, count: int) -> str:
    """A spreadsheet's cell may hold several lines, and a name goes to terminals."""
    name = row.text("period") or str(count)
    if name.lower().strip(":") in ("total", "sum", "average", "mean"):
        raise row.error("period", f"{name!r} looks like a summary and no period; remove the row")
    return printable(re.sub(r"[^\S ]+", " ", name), len(name))


def _any_is_odd(values: list[float], switches: list[int]) -> bool:
    too_large = max(values) > LARGEST or min(values) < -LARGEST
    return too_large or any(values[place] not in (0, 1) for place in switches)


def _move_into(profile: Profile, rows: "array[float]") -> None:
    for place, series in enumerate(profile.columns.values()):
        series.extend(rows[place :: len(profile.columns)])
    del rows[:]


def _value(row: SheetRow, name: str, column: Column) -> float:
    word, is_switch = row.text(name).lower(), column.is_switch
    value = _SWITCH_WORDS[word] if is_switch and word in _SWITCH_WORDS else row.number(name)
    if is_switch and value not in (0, 1):
        states = "closed or 0 for open" if column.key == "line" else "in service or 0 for out"
        raise row.error(name, f"expected 1 for {states}, got {value:g}")
    if abs(value) > LARGEST:
        raise row.error(name, f"expected a number within ±{LARGEST:g}, got {value:g}")
    return value
