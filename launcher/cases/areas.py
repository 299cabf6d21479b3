"""Which buses share a service: from a column of the case, from a table, or by partitioning."""

import csv
import dataclasses
import io
import re
import unicodedata
from collections import defaultdict
from numbers import Real
from pathlib import Path
from typing import Any

from bus_node.errors import InputError
from bus_node.formats.sheet import INDICES, Layout, Sheet
from bus_node.text import printable
from launcher.cases import columns as c
from launcher.cases.case import Case, labels_of
from launcher.cases.grid import Grid
from launcher.common.text import counted

_COLUMNS = {"area": c.BUS_AREA, "zone": c.ZONE}
_SYNONYMS = {
    "bus": ("bus_number", "bus_id", "bus_i", *INDICES),
    "area": ("area_number", "area_id", "bus_area", "zone", "region"),
}
_HEADINGS = ("bus", "area")
_LAYOUT = Layout((*_HEADINGS, "zone", "bus_number"), _SYNONYMS, re.compile("bus"), _HEADINGS)


def with_areas(grid: Grid, case: Case, source: Any) -> Grid:
    """Give the grid the areas that `--areas` asks for, with a warning if there are not two."""
    if source is None:
        return grid
    if hasattr(source, "items"):
        names, source = _listed(_as_sheet(source), case), "as a dictionary"
    elif (word := str(source).strip().lower()) in _COLUMNS:
        names = _of_column(case, word)
    elif re.fullmatch(r"[-+]?[0-9]{1,18}", word):
        names = _partitioned(grid, int(word))
    elif not Path(str(source)).exists():
        raise InputError(f"--areas is `area`, `zone`, a number or a CSV file; there is no {source}")
    else:
        names = _listed(Sheet(Path(str(source)), _LAYOUT), case)
    areas = defaultdict(list)
    for number in grid.buses:
        if name := names.get(number, names.get(grid.labels.added.get(number, number))):
            areas[name].append(number)
    ordered = sorted(areas, key=lambda name: (len(name) if name.isdigit() else 99, name))
    grid = dataclasses.replace(grid, areas={name: tuple(areas[name]) for name in ordered})
    if len(areas) > 1:
        return grid
    outcome = "no area, so every bus runs alone"
    if areas:
        alone = counted(count := len(grid.buses) - len(areas[ordered[0]]), "bus", "buses")
        outcome = f"one area and {alone} alone" if count else "one area, so no messages are sent"
    return dataclasses.replace(grid, warnings=(*grid.warnings, f"--areas {source} gives {outcome}"))


def area_name(text: str) -> str:
    """An area's name also names a folder and a host, so "São Paulo" becomes "sao-paulo"."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    letters = "".join(each for each in letters if not unicodedata.combining(each))
    plain = "".join(
        each if each.isascii() or not each.isalnum() else f"u{ord(each):x}" for each in letters
    )
    return "-".join(re.findall("[a-z0-9]+", re.sub(r"^-(?=\d)", "minus-", plain)))[:40].strip("-")


class _Names(dict[str, str]):
    """Remembers how the name of each area was first spelt."""

    def of(self, given: str) -> str:
        """Raises ValueError for a word that gives no name, or that of another area."""
        text = re.sub(r"^(-?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", given))
        name = area_name(text)
        if text and not name:
            raise ValueError(f"{printable(text)!r} has no letter or digit")
        if (first := self.setdefault(name, text)).casefold().split() != text.casefold().split():
            raise ValueError(f"{printable(text)!r} is too like {printable(first)!r}")
        return name


def _of_column(case: Case, column: str) -> dict[int, str]:
    """Of buses that a switch joins, the first that has a word there decides."""
    labels, spelt = labels_of(case), _Names()
    if column not in labels.groups:
        return {int(row[c.BUS_I]): area_name(f"{row[_COLUMNS[column]]:.15g}") for row in case.bus}
    names: dict[int, str] = {}
    for number, text in sorted(labels.groups[column].items()):
        try:
            if name := spelt.of(text.strip()):
                names.setdefault(labels.merged(number), name)
        except ValueError as error:
            raise InputError(f"{case.name}: the {column} of bus {number}: {error}") from None
    return names


def _as_sheet(given: Any) -> Sheet:
    """Write a dictionary or a pandas Series as a table, so that it meets a table's checks."""
    pairs = list((given.dropna() if hasattr(given, "dropna") else given).items())
    for bus, name in pairs:
        if not isinstance(name, str | Real | None):
            raise InputError(f"areas maps each bus to a name, not {bus!r:.40} to {name!r:.40}")
    text = io.StringIO()
    rows = ((bus, name if name == name else None) for bus, name in pairs)  # NaN is a blank cell.
    csv.writer(text).writerows([_HEADINGS, *rows])
    return Sheet("areas", _LAYOUT, text.getvalue().encode(errors="replace"), from_frame=True)


def _listed(sheet: Sheet, case: Case) -> dict[int, str]:
    path, labels, spelt = sheet.source, labels_of(case), _Names()
    missing = [name for name in _HEADINGS if name not in sheet.columns]
    if missing and len(sheet.columns) != 2:
        raise InputError(f"{path}: the headings must name the column `{missing[0]}`")
    others = (name for name in sheet.columns if name not in _HEADINGS)
    of_bus, of_area = (next(others) if name in missing else name for name in _HEADINGS)
    known = {*case.bus[:, c.BUS_I].tolist(), *labels.groups.get("zone", ())}
    names: dict[int, str] = {}
    for row in sheet.rows():
        if (number := row.number(of_bus)) not in known:
            raise row.error(of_bus, f"{case.name} has no bus {number:.15g}")
        try:
            name, bus = spelt.of(row.text(of_area)), labels.merged(int(number))
        except ValueError as error:
            raise row.error(of_area, str(error)) from None
        if (other := names.setdefault(bus, name)) != name:
            where = f"in area {other}" if other else "listed with no area"
            joined = any(bus == each for _, _, each in labels.joined)
            subject = f"a switch joins bus {int(number)} to one that" if joined else f"bus {bus}"
            raise row.error(of_bus, f"{subject} is already {where}")
    if not names:
        raise InputError(f"{path}: there is no bus below the headings")
    return names


def _partitioned(grid: Grid, count: int) -> dict[int, str]:
    """Cut the grid into parts of about one size, with few lines between them."""
    if not 1 <= count <= len(grid.buses):
        raise InputError(f"--areas must be from 1 to {len(grid.buses)}, the buses of {grid.name}")
    try:
        import pymetis
    except ImportError:
        raise InputError(
            "--areas N needs the package pymetis, which has no wheel for this platform. "
            "Install it with a compiler, or give the areas in a file"
        ) from None
    index = {number: i for i, number in enumerate(grid.buses)}
    adjacency = [[index[far] for far in around] for around in grid.neighbours().values()]
    parts = list(pymetis.part_graph(count, adjacency)[1])
    # METIS may leave a part empty when it is asked for nearly as many as there are buses.
    members: list[list[int]] = [[] for _ in range(count)]
    for place, part in enumerate(parts):
        members[part].append(place)
    for empty in (part for part in range(count) if not members[part]):
        parts[max(members, key=len).pop(0)] = empty
    names: dict[int, str] = {}
    return {bus: names.setdefault(parts[i], str(len(names) + 1)) for bus, i in index.items()}
