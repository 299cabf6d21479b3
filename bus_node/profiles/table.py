"""Reading a profile, which has a row for each period and a column for each thing that changes."""

import difflib
import math
import re
from array import array
from collections.abc import Collection, Container
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, Protocol

from bus_node.clock.reading import read_times
from bus_node.clock.spelling import DoubtError, Heading, heading_of, joined, naming
from bus_node.clock.times import Times, zone_named
from bus_node.config.in_force import FIXED
from bus_node.config.tables import BRANCHES, TABLES, Bus
from bus_node.errors import InputError
from bus_node.formats.sheet import CURRENCY, Layout, Sheet, SheetRow
from bus_node.schema import LARGEST, SCALES, Column, Patch
from bus_node.text import printable

KEYS = {key: table for table in TABLES for key in table.column_keys()}
"""The table of each column that names a bus or a row."""
LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
OF_STORES = {
    "min_e_mwh": "energy_min_mwh",
    "max_e_mwh": "energy_rating_mwh",
    **{key: key for key in ("drain_mw", "self_discharge_per_hour", "wear_per_mwh")},
}
"""What these columns of pandapower's `storage` are called in `[[storage]]`."""
OF_ELEMENTS = {
    **dict.fromkeys(("load", "sgen"), (*FIXED, *LIMITS)),
    "storage": (*FIXED, *LIMITS, *OF_STORES),
    "gen": ("p_mw", "vm_pu", "in_service", *LIMITS),
    "ext_grid": ("vm_pu", "in_service", *LIMITS, "price_per_mwh", "sell_price_per_mwh"),
    "poly_cost": ("cp1_eur_per_mw",),
    **dict.fromkeys(BRANCHES, ("in_service",)),
}
"""The columns of each of pandapower's tables that a profile may set."""
_NUMBERED = (*KEYS, *(f"{table}.{key}" for table, keys in OF_ELEMENTS.items() for key in keys))
_WORDS = ("period", *map(str, SCALES), *_NUMBERED)
_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments")
_LAYOUT = Layout(_WORDS, {"index": ()}, re.compile(r".*_scale|.*:[0-9]+"))
_BLOCK_CELLS = 2**12
"""Rows are turned into columns this many cells at a time."""
_SWITCH_WORDS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}
_SUMMARIES = {word + end for word in ("total", "sum", "average", "mean") for end in ("", ":")}
_PRICE = f".*/ ?mwh?|{CURRENCY}"
_PER_UNIT, _PER_HOUR = r"p\.?u\.?", r"(1|p\.?u\.?)? ?(/ ?|per )h(our)?"


class TimesError(InputError):
    """A profile's first column looks like times, and cannot be read as such for certain."""


@dataclass(frozen=True)
class Profile:
    """The rows of a profile, kept by column. A period's patch is made when it is asked for."""

    names: list[str]
    source: Path | str
    rows: "array[int]"
    """The row of the file that each period comes from."""
    columns: "dict[Column, array[float]]"
    """An empty cell has the value of the period before, or NaN if there is none."""
    times: Times | None = None
    """When each row holds, or None if the periods have only names or counting numbers."""
    _largest: dict[tuple[Column, float], float] = field(default_factory=dict, init=False)

    def place(self, index: int) -> str:
        return f"{self.source}, row {self.rows[index]}"

    def period(self, index: int) -> Patch:
        cells = ((column, values[index]) for column, values in self.columns.items())
        return {column: value for column, value in cells if not math.isnan(value)}

    def series(self, column: Column, default: float) -> list[float]:
        """List a column's value in each period."""
        values = self.columns.get(column, [default] * len(self.names))
        return [default if math.isnan(value) else value for value in values]

    def largest(self, column: Column, default: float) -> float:
        """Find a column's greatest magnitude."""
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
    path = sheet.source
    of_time = {at: x for at in sheet.columns.values() if (x := heading_of(sheet.titles[at]))}
    of_values = (x for x, at in sheet.columns.items() if at not in of_time and x not in _REMARKS)
    columns = {name: _column_of(name, path) for name in of_values}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{path}: two columns set the same thing")
    columns = {name: each for name, each in columns.items() if wanted is None or each in wanted}
    rows = sheet.rows()
    if (first := next(rows, None)) and _has_units(first, sheet, columns, of_time):
        noted = {at: heading_of(f"{x.words} ({first.cells[at]})") for at, x in of_time.items()}
        of_time = {at: x if x.zone else noted[at] or x for at, x in of_time.items()}
        first = next(rows, None)
    if first is None:
        raise InputError(f"{path}: there is no period below the first row")

    numbers, series = array("l"), {column: array("d") for column in columns.values()}
    texts: dict[int, list[str]] = {at: [] for at in of_time}
    rows = chain([first], rows)
    while block := list(islice(rows, 1 + _BLOCK_CELLS // len(sheet.titles))):
        numbers.fromlist([row.count for row in block])
        for at, cells in texts.items():
            cells += [row.cells[at] for row in block]
        values = array("d", _values(block, sheet, columns))
        for place, own in enumerate(series.values()):
            own.extend(values[place :: len(series)])

    told = {of_time[at]: _on_one_line(cells) for at, cells in texts.items()}
    names, zone = _names(told, path, numbers), zone and zone_named(zone, "the time zone").key
    try:
        times = read_times(told, zone, on_clock) if timed else None
    except DoubtError as doubt:
        index, reason = doubt.args
        cell = joined(naming(told))[index]
        raise TimesError(f"{path}, row {numbers[index]}, period: {cell!r:.80} {reason}") from None
    if times and times.order != sorted(times.order):
        names = [names[at] for at in times.order]
        numbers = array("l", map(numbers.__getitem__, times.order))
        for own in series.values():
            own[:] = array("d", map(own.__getitem__, times.order))
    for column, own in series.items():
        for at in range(1, len(own)) if math.isnan(sum(own)) else ():
            if math.isnan(own[at]):
                own[at] = own[at - 1]
        if math.isnan(own[-1]):
            raise InputError(f"{path}: the column {column} has no value; fill it in or remove it")
    return Profile(names, path, numbers, series, times)


def _has_units(
    row: SheetRow, sheet: Sheet, columns: dict[str, Column], of_time: Collection[int]
) -> bool:
    """Tell whether the row holds only units. Raises InputError if one is not its column's."""
    cells = [row.text(name) for name in sheet.columns if _LAYOUT.numeric.fullmatch(name)]
    cells = [cell.replace("1/", "/") for cell in cells]
    unit = r"(?i).*([kmg](wh?|var?)|/h|p\.?u\.?|%)[])]?|[\[(].*[])]"
    unit += f"|-|{CURRENCY}" if of_time and not any(row.cells[at] for at in of_time) else ""
    if re.search("[0-9]", "".join(cells)) or not any(re.fullmatch(unit, x[:80]) for x in cells):
        return False
    for name, column in columns.items():
        named = re.search("(?<=_)(mwh?|mvar?|deg)$", column.key)
        own = _PRICE if "_per_mw" in column.key else named[0] if named else _PER_UNIT
        own = _PER_HOUR if column.key.endswith("_per_hour") else own
        if not re.fullmatch(f"(?i)-?|{own}", row.text(name).strip("[]() ")):
            raise row.error(name, f"{row.text(name)!r:.80} is not this column's unit; convert it")
    return True


def _on_one_line(cells: list[str]) -> list[str]:
    """Make cells fit for a terminal. Those of a spreadsheet may hold several lines."""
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


def _values(rows: list[SheetRow], sheet: Sheet, columns: dict[str, Column]) -> list[float]:
    """Read these rows' cells in turn, with NaN for an empty one. Plain numbers are read at once."""
    places = [sheet.columns[name] for name in columns]
    cells = [row.cells[at] for row in rows for at in places]
    values = sheet.plain_numbers(cells if all(cells) else list(filter(None, cells)))
    if values and math.hypot(*values) <= LARGEST:
        if len(values) < len(cells):
            plain = iter(values)
            values = [next(plain) if cell else math.nan for cell in cells]
        switches = (at for at, column in enumerate(columns.values()) if column.is_switch)
        if all({*values[at :: len(places)]} <= {0, 1, math.nan} for at in switches):
            return values
    if len(rows) > 1:
        return [value for row in rows for value in _values([row], sheet, columns)]
    return [_value(rows[0], name, column) for name, column in columns.items()]


def _value(row: SheetRow, name: str, column: Column) -> float:
    if not row.text(name):
        return math.nan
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


def _column_of(heading: str, source: object) -> Column:
    key, _, number = heading.partition(":")
    if heading in map(str, SCALES):
        return Column(key, 0)
    if key in _NUMBERED and re.fullmatch("[0-9]{1,18}", number):
        return Column(key, int(number))
    spelt = {key: f"{key}:{'BUS' if table is Bus else 'ROW'}" for key, table in KEYS.items()}
    table, dot, _ = key.partition(".")
    if key in _NUMBERED:
        hint = f"it is written {spelt.get(key, f'{key}:INDEX')}"
    elif dot and table in OF_ELEMENTS:
        hint = f"of {table}, a profile sets {', '.join(OF_ELEMENTS[table])}"
    elif dot:
        hint = f"a profile sets columns of {', '.join(OF_ELEMENTS)}"
    else:
        known = ", ".join(["period", *map(str, SCALES), *spelt.values()])
        hint = f"the columns are {known}, and pandapower's, such as load.p_mw:INDEX"
    if (near := difflib.get_close_matches(key, _WORDS, n=1, cutoff=0.75)) and near[0] != key:
        hint = f"did you mean {near[0]}? {hint}"
    raise InputError(f"{source}: unknown column {heading!r:.80}; {hint}")


class Frame(Protocol):
    """A pandas DataFrame or Series. Nothing here imports pandas, which a bus lacks."""

    def to_csv(self, *args: Any, **keywords: Any) -> Any: ...


def as_csv(frame: Frame, source: str = "the profile") -> bytes:
    """Write a pandas table as CSV. A NaN is refused, as it would pass for the value before it."""
    if not hasattr(frame, "to_csv"):
        raise InputError(f"{source} is a path or a pandas DataFrame, not {type(frame).__name__}")
    table: Any = frame.to_frame() if hasattr(frame, "to_frame") else frame
    headings, index = list(map(_heading, table.columns)), table.index
    for heading, missing in zip(headings, table.isna().to_numpy().T, strict=True):
        if missing.any() and heading.lower() not in _REMARKS and not heading_of(heading):
            place = f"{source}, row {missing.argmax()} ({index[missing.argmax()]}), {heading}"
            raise InputError(f"{place}: the value is missing (NaN); fill it in, as by `fillna`")
    labels = [str(x) if heading_of(str(x)) and x not in headings else "" for x in index.names]
    if hasattr(index, "start_time"):
        bounds = zip(index.start_time, (index + 1).start_time, strict=True)
        index = [f"{start} - {end}" for start, end in bounds]
    elif index.nlevels > 1 and not all(labels):
        levels = (index.get_level_values(level).astype(str) for level in range(index.nlevels))
        index, labels = [" ".join(map(str, each)) for each in zip(*levels, strict=True)], [""]
    text: str = table.set_axis(index).to_csv(header=headings, index_label=labels)
    return text.encode(errors="replace")


def _heading(label: object) -> str:
    """Levels such as ("load", "p_mw", 3) stand for `load.p_mw:3`."""
    parts = [str(each) for each in (label if isinstance(label, tuple) else [label]) if each != ""]
    return f"{'.'.join(parts[:-1])}:{parts[-1]}" if len(parts) > 1 else "".join(parts)
