"""The profile table: one row for each period, and a column for each thing that changes."""

import math
import re
from array import array
from collections.abc import Collection, Container
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

from bus_node.clock.headings import Heading, heading_of, joined, naming
from bus_node.clock.reading import read_times
from bus_node.clock.spelling import DoubtError
from bus_node.clock.times import Times
from bus_node.clock.zones import zone_named
from bus_node.config.checks import LARGEST
from bus_node.config.columns import OF_A_SERVICE, REMARKS, WORDS, Column, Period, column_of
from bus_node.config.numerals import CURRENCY
from bus_node.config.sheet import Layout, Sheet, SheetRow
from bus_node.errors import InputError
from bus_node.text import printable

_LAYOUT = Layout(WORDS, {"index": ()}, re.compile(r".*_scale|.*:[0-9]+"))
_BLOCK_CELLS = 2**12
"""Rows are turned into columns this many cells at a time."""
_SWITCH_WORDS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}
_SUMMARIES = {word + end for word in ("total", "sum", "average", "mean") for end in ("", ":")}
_PRICE = f".*/ ?mwh?|{CURRENCY}"
_UNITS = {"mwh": _PRICE, "per_mw": _PRICE, "_mw": "mw", "mvar": "mvar", "": r"p\.?u\.?"}
"""By the end of a column's key, what a row of units may say of it."""


class TimesError(InputError):
    """A profile's first column looks like times, and cannot be read as such for certain."""


@dataclass(frozen=True)
class Profile:
    """The table alone. A period is made when it is asked for."""

    names: list[str]
    source: Path | str
    rows: "array[int]"
    """Of the file, for each period."""
    columns: "dict[Column, array[float]]"
    """An empty cell has the value of the period before, or NaN if there is none."""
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


def open_profile(source: Path | str, data: bytes | None = None, from_frame: bool = False) -> Sheet:
    return Sheet(source, _LAYOUT, data, from_frame)


def read_profile(
    sheet: Sheet,
    wanted: Container[Column] | None = None,
    *,
    zone: str = "",
    on_clock: bool = False,
    timed: bool = True,
) -> Profile:
    """Read the rows, in the order of their times. A service says which columns are `wanted`.

    `zone` is that of times which name none. With `on_clock` they must be true moments, by default
    in this machine's zone. Without `timed` the rows are taken as they stand, and have only names.
    """
    path, also = sheet.source, () if wanted is None else OF_A_SERVICE
    of_time = {at: x for at in sheet.columns.values() if (x := heading_of(sheet.titles[at]))}
    of_values = (x for x, at in sheet.columns.items() if at not in of_time and x not in REMARKS)
    columns = {name: column_of(name, path, also) for name in of_values}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{path}: two columns set the same thing")
    columns = {name: each for name, each in columns.items() if wanted is None or each in wanted}
    numbers, series = array("l"), {column: array("d") for column in columns.values()}
    texts: dict[int, list[str]] = {at: [] for at in of_time}
    rows = sheet.rows()
    if (first := next(rows, None)) and _has_units(first, sheet, columns, of_time):
        noted = {at: heading_of(f"{x.words} ({first.cells[at]})") for at, x in of_time.items()}
        of_time = {at: x if x.zone else noted[at] or x for at, x in of_time.items()}
        first = next(rows, None)
    if first is None:
        raise InputError(f"{path}: there is no period below the first row")
    rows, has_gaps = chain([first], rows), False
    while block := list(islice(rows, 1 + _BLOCK_CELLS // len(sheet.titles))):
        numbers.fromlist([row.count for row in block])
        for at, cells in texts.items():
            cells += [row.cells[at] for row in block]
        values = array("d", _values(block, sheet, columns))
        has_gaps = has_gaps or math.isnan(sum(values))
        for place, own in enumerate(series.values()):
            own.extend(values[place :: len(series)])
    told = {of_time[at]: _on_one_line(cells) for at, cells in texts.items()}
    profile = Profile(_names(told, path, numbers), path, numbers, series)
    profile = _in_time(profile, told, zone, on_clock) if timed else profile
    for column, own in profile.columns.items() if has_gaps else ():
        for at in range(1, len(own)):
            if math.isnan(own[at]):
                own[at] = own[at - 1]
        if math.isnan(own[-1]):
            raise InputError(f"{path}: the column {column} has no value; fill it in or remove it")
    return profile


def _has_units(
    row: SheetRow, sheet: Sheet, columns: dict[str, Column], of_time: Collection[int]
) -> bool:
    """Tell whether the row holds only units. Raises InputError if one is not its column's."""
    cells = [row.text(name) for name in sheet.columns if _LAYOUT.numeric.fullmatch(name)]
    unit = r"(?i).*([kmg](wh?|var)|p\.?u\.?|%)[])]?|[\[(].*[])]"
    unit += f"|-|{CURRENCY}" if of_time and not any(row.cells[at] for at in of_time) else ""
    if re.search("[0-9]", "".join(cells)) or not any(re.fullmatch(unit, x[:80]) for x in cells):
        return False
    for name, column in columns.items():
        own = next(unit for end, unit in _UNITS.items() if column.key.endswith(end))
        if not re.fullmatch(f"(?i)-?|{own}", row.text(name).strip("[]() ")):
            raise row.error(name, f"{row.text(name)!r:.80} is not this column's unit; convert it")
    return True


def _on_one_line(cells: list[str]) -> list[str]:
    """A spreadsheet's cell may hold several lines, and a name goes to terminals."""
    if "".join(cells).isprintable():
        return cells
    return [printable(re.sub(r"[^\S ]+", " ", cell), len(cell)) for cell in cells]


def _names(told: dict[Heading, list[str]], path: Path | str, rows: "array[int]") -> list[str]:
    own = told.get(Heading("period")) or joined(naming(told)) or [""] * len(rows)
    if not _SUMMARIES.isdisjoint(map(str.lower, own)):
        row, name = next(x for x in zip(rows, own, strict=True) if x[1].lower() in _SUMMARIES)
        complaint = f"{name!r} looks like a summary and no period; remove the row"
        raise InputError(f"{path}, row {row}, period: {complaint}")
    return [name or str(count) for count, name in enumerate(own, start=1)]


def _in_time(
    profile: Profile, told: dict[Heading, list[str]], zone: str, on_clock: bool
) -> Profile:
    """Give the profile its times, and sort its rows by them."""
    try:
        found = read_times(told, zone and zone_named(zone, "the time zone").key, on_clock)
    except DoubtError as doubt:
        index, reason = doubt.args
        cell = joined(naming(told))[index]
        raise TimesError(f"{profile.place(index)}, period: {cell!r:.80} {reason}") from None
    if found is None:
        return profile
    order, times = found
    if order == sorted(order):
        return replace(profile, times=times)
    names, rows = [profile.names[at] for at in order], array("l", (profile.rows[x] for x in order))
    for own in profile.columns.values():
        own[:] = array("d", map(own.__getitem__, order))
    return replace(profile, names=names, rows=rows, times=times)


def _values(rows: list[SheetRow], sheet: Sheet, columns: dict[str, Column]) -> list[float]:
    """Read these rows' cells in turn, with NaN for an empty one. Plain numbers are read at once."""
    places = [sheet.columns[name] for name in columns]
    values = sheet.plain_numbers([row.cells[at] for row in rows for at in places])
    switches = (at for at, column in enumerate(columns.values()) if column.is_switch)
    in_range = values and min(values) >= -LARGEST and max(values) <= LARGEST
    if values and in_range and all({*values[at :: len(places)]} <= {0, 1} for at in switches):
        return values
    if len(rows) > 1:
        return [value for row in rows for value in _values([row], sheet, columns)]
    return [
        _value(rows[0], *each) if rows[0].text(each[0]) else math.nan for each in columns.items()
    ]


def _value(row: SheetRow, name: str, column: Column) -> float:
    word, is_switch = row.text(name).lower(), column.is_switch
    value = _SWITCH_WORDS[word] if is_switch and word in _SWITCH_WORDS else row.number(name)
    if re.search(CURRENCY, row.text(name)) and "_per_mw" not in column.key:
        raise row.error(name, f"expected a number and no price, got {row.text(name)!r:.80}")
    if is_switch and value not in (0, 1):
        states = "closed or 0 for open" if column.key == "line" else "in service or 0 for out"
        raise row.error(name, f"expected 1 for {states}, got {value:g}")
    if abs(value) > LARGEST:
        raise row.error(name, f"expected a number within ±{LARGEST:g}, got {value:g}")
    return value
