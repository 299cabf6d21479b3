"""The outages that a dispatch must survive: all of a kind or those of a table, and their rules."""

import dataclasses
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.tables import Bus, Line
from bus_node.devices.generator.table import Generator
from bus_node.errors import InputError
from bus_node.formats.sheet import Layout, Sheet, SheetRow
from bus_node.maths.settings import MAX_OUTAGES
from bus_node.text import printable
from launcher.cases import columns as c
from launcher.cases.case import Case
from launcher.cases.grid import Grid, Outage, Part
from launcher.cases.interpret import UNLIMITED_MVA
from launcher.common.text import shortened

_KINDS = {"lines": ("line",), "generators": ("generator",), "all": ("line", "generator")}
_TABLES = {"line": "branch", "generator": "gen"}
_SYNONYMS = {
    "outage": ("name", "contingency"),
    "line": ("branch", "lines"),
    "generator": ("gen", "generators"),
}
_LAYOUT = Layout(
    ("outage", "line", "generator", "element"), _SYNONYMS, re.compile("line|generator|index")
)
_MOST_LISTED = 40


def with_outages(
    grid: Grid, case: Case, source: str, redispatch: float, hold_voltages: bool
) -> Grid:
    """Give the grid the outages that `--outages` asks for, and the rules that hold after them."""
    skipped: dict[str, str] = {}
    if kinds := _KINDS.get(source.strip().lower()):
        found, skipped = _of_kinds(grid, kinds)
    elif Path(source).exists():
        found = _listed(Path(source), grid, case)
    else:
        raise InputError(
            f"--outages is `lines`, `generators`, `all` or a CSV file; there is no {source}"
        )
    by_cause = defaultdict(list)
    for name, why in skipped.items():
        by_cause[why].append(name)
    warnings = [
        f"--outages leaves out {why}: {', '.join(shortened(names, _MOST_LISTED))}"
        for why, names in by_cause.items()
    ]
    if not found:
        raise InputError("; ".join([f"--outages {source} finds none in {grid.name}", *warnings]))
    if len(found) > MAX_OUTAGES:
        raise InputError(
            f"--outages {source} gives {len(found):,} outages, and a run may have at most"
            f" {MAX_OUTAGES:,}; list those that matter in a file"
        )
    free = set(_balancing(grid, case))

    def ruled(unit: Generator) -> Generator:
        share = 1.0 if unit.row in free else float(redispatch)
        return replace(unit, redispatch=share, hold_voltage=hold_voltages)

    return dataclasses.replace(
        grid.with_each_bus(lambda x: replace(x, generators=tuple(map(ruled, x.generators)))),
        lines=tuple(_with_emergency_rating(line, case) for line in grid.lines),
        outages=tuple(Outage(name, frozenset(parts)) for name, parts in found.items()),
        skipped_outages=tuple(skipped),
    ).warned(*warnings)


def _with_emergency_rating(line: Line, case: Case) -> Line:
    if not (rating := float(case.branch[line.row - 1, c.RATE_C])) > 0:
        return line
    return replace(line, emergency_rating_mva=rating if rating < UNLIMITED_MVA else math.inf)


def _balancing(grid: Grid, case: Case) -> Iterator[int]:
    """Yield the rows of those at each island's reference bus, or with none there, its largest."""
    references = set(case.bus[case.bus[:, c.BUS_TYPE] == c.REF, c.BUS_I].tolist())
    for island in grid.islands:
        units = [(n, each) for n in island.buses for each in grid.buses[n].generators]
        largest = sorted(units, key=lambda pair: (-pair[1].p_max_mw, pair[1].row))[:1]
        yield from (x.row for _, x in [pair for pair in units if pair[0] in references] or largest)


def _parts(grid: Grid) -> Iterator[Part]:
    yield from (Part("line", x.from_bus, x.row) for x in grid.lines)
    units = (Part("generator", n, x.row) for n, bus in grid.buses.items() for x in bus.generators)
    yield from sorted(units, key=lambda part: part.row)


def _name(part: Part, grid: Grid) -> str:
    """Name a part as its source does. The windings of a transformer then have one name."""
    return grid.labels.name(_TABLES[part.kind], part.row) or f"{part.kind} {part.row}"


def _holds_voltage(bus: Bus, part: Part) -> bool:
    """Such a bus has only its set-point for a band, which could not be kept without it."""
    own = (each for each in bus.elements if each.row == part.row)
    return part.kind == "generator" and any(each.holds_voltage for each in own)


def _of_kinds(grid: Grid, kinds: tuple[str, ...]) -> tuple[dict[str, list[Part]], dict[str, str]]:
    """Make an outage of each element that can have one, and say why the others cannot."""
    import networkx  # It is slow to load.

    graph = networkx.MultiGraph([(line.from_bus, line.to_bus) for line in grid.lines])
    bridges = set(map(frozenset, networkx.bridges(graph)))
    splitting = {x.row for x in grid.lines if {x.from_bus, x.to_bus} in bridges}
    found, skipped, units = defaultdict(list), {}, grid.generators_by_row()
    for part in (each for each in _parts(grid) if each.kind in kinds):
        if part.kind == "generator" and units[part.row].p_min_mw < 0 >= units[part.row].p_max_mw:
            continue  # It is a dispatchable load.
        found[name := _name(part, grid)].append(part)
        if part.kind == "line" and part.row in splitting:
            skipped[name] = "the branches whose loss would split the grid"
        elif _holds_voltage(grid.buses[part.bus], part):
            skipped[name] = "what holds the voltage of its bus, and is not controllable"
    return {name: parts for name, parts in found.items() if name not in skipped}, skipped


def _listed(path: Path, grid: Grid, case: Case) -> dict[str, list[Part]]:
    """Read a table in which rows with one name fail together. A row with none is by itself."""
    sheet, known = Sheet(path, _LAYOUT), defaultdict[object, list[Part]](list)
    if not ({"line", "generator"} & sheet.columns.keys() or "element" in sheet.columns):
        raise InputError(
            f"{path}: the headings must name `line` or `generator`, or `element` and `index`"
        )
    for part in _parts(grid):
        known[part.kind, part.row].append(part)
        known[_name(part, grid)].append(part)
    found = defaultdict[str, list[Part]](list)
    for row in sheet.rows():
        parts = []
        for column, key, name in _named_in(row):
            if key not in known:
                raise row.error(column, _absence(name, key, case))
            if any(_holds_voltage(grid.buses[part.bus], part) for part in known[key]):
                raise row.error(
                    column, f"{name} holds the voltage of its bus; make it controllable"
                )
            parts += known[key]
        if not parts:
            raise InputError(f"{row.place}: this is an outage of nothing; name a line or generator")
        names = " and ".join(dict.fromkeys(_name(part, grid) for part in parts))
        found[printable(row.text("outage")) or names] += parts
    return found


def _named_in(row: SheetRow) -> Iterator[tuple[str, object, str]]:
    """Yield the column, the key and the name of each element in a row."""
    for kind in (kind for kind in _TABLES if row.text(kind)):
        yield kind, (kind, number := row.number(kind)), f"{kind} {number:.15g}"
    if element := printable(row.text("element").lower()):
        yield "index", (name := f"{element} {row.number('index'):.15g}"), name


def _absence(name: str, key: object, case: Case) -> str:
    if not isinstance(key, tuple):
        return f"{case.name} has no {name} that is in service and can fail"
    count = len(getattr(case, table := _TABLES[key[0]]))
    if key[1] in range(1, count + 1):
        return f"{name} is out of service already, or joins a bus to itself"
    return f"{case.name} has no {name}; its {table} rows are 1 to {count}"
