"""Which buses share a service: from a column of the case, from a table, or by partitioning."""

import dataclasses
import os
import re
import unicodedata
from collections import defaultdict
from pathlib import Path

from bus_node.config.sheet import Sheet
from bus_node.errors import InputError
from bus_node.text import printable
from launcher.cases.model import columns as c
from launcher.cases.model.case import Case
from launcher.cases.model.grid import Grid

_COLUMNS = {"area": c.BUS_AREA, "zone": c.ZONE}


def with_areas(grid: Grid, case: Case, source: str | int | os.PathLike[str] | None) -> Grid:
    if source is None:
        return grid
    word = str(source).strip().lower()
    if word in _COLUMNS:
        names = {int(row[c.BUS_I]): area_name(f"{row[_COLUMNS[word]]:.15g}") for row in case.bus}
    elif re.fullmatch(r"[-+]?[0-9]{1,18}", word):
        names = _partitioned(grid, int(word))
    elif not Path(str(source)).exists():
        raise InputError(f"--areas is `area`, `zone`, a number or a CSV file; there is no {source}")
    else:
        names = _listed(Path(str(source)), case)
    areas = defaultdict(list)
    for number in grid.buses:
        if name := names.get(number):
            areas[name].append(number)
    ordered = sorted(areas, key=lambda name: (len(name) if name.isdigit() else 99, name))
    return dataclasses.replace(grid, areas={name: tuple(areas[name]) for name in ordered})


def area_name(text: str) -> str:
    """It also names a folder, a container and a host, so "São Paulo" becomes "sao-paulo"."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    letters = "".join(each for each in letters if not unicodedata.combining(each))
    plain = "".join(
        each if each.isascii() or not each.isalnum() else f"u{ord(each):x}" for each in letters
    )
    return "-".join(re.findall("[a-z0-9]+", re.sub(r"^-(?=\d)", "minus-", plain)))[:40].strip("-")


def _listed(path: Path, case: Case) -> dict[int, str]:
    sheet = Sheet(path, ("bus", "area"))
    if missing := [name for name in ("bus", "area") if name not in sheet.columns]:
        raise InputError(f"{path}: the headings must name the column `{missing[0]}`")
    known = set(case.bus[:, c.BUS_I].tolist())
    names: dict[int, str] = {}
    spelt: dict[str, str] = {}
    for row in sheet.rows():
        number, text = row.number("bus"), unicodedata.normalize("NFC", row.text("area"))
        if number not in known:
            raise row.error("bus", f"{case.name} has no bus {number:.15g}")
        name = area_name(re.sub(r"^(\d+)[.,]0+$", r"\1", text))
        if text and not name:
            raise row.error("area", f"{printable(text)!r} has no letter or digit")
        if (first := spelt.setdefault(name, text)).casefold().split() != text.casefold().split():
            raise row.error("area", f"{printable(text)!r} is too like {printable(first)!r}")
        if (other := names.setdefault(int(number), name)) != name:
            where = f"in area {other}" if other else "listed with no area"
            raise row.error("bus", f"bus {int(number)} is already {where}")
    return names


def _partitioned(grid: Grid, count: int) -> dict[int, str]:
    """Into parts of about one size with few lines between them."""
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
