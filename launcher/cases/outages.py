"""The outages that a dispatch must survive: all of a kind or those of a table, and their rules."""

import csv
import dataclasses
import io
import math
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from msgspec.structs import replace

from bus_node.config.tables import Bus, DcLine, Line
from bus_node.devices.generator.table import Generator
from bus_node.errors import InputError
from bus_node.formats.sheet import INDICES, Layout, Sheet, SheetRow
from bus_node.maths.settings import MAX_OUTAGES
from bus_node.text import printable
from launcher.cases import columns as c
from launcher.cases.case import Case, table_of
from launcher.cases.grid import Grid, Outage, Part, only_draws
from launcher.cases.interpret import UNLIMITED_MVA
from launcher.common.text import listed, shortened

_KINDS = {"lines": ("line",), "generators": ("generator",), "all": ("line", "generator")}
_TABLES = {"line": "branch", "generator": "gen", "dc_line": "dcline"}
_SYNONYMS = {
    "outage": ("name", "contingency"),
    "line": ("branch", "lines"),
    "generator": ("gen", "generators"),
    "dc_line": ("dcline", "dc_lines"),
}
_LAYOUT = Layout(
    ("outage", *_TABLES, "element"), _SYNONYMS, re.compile("line|generator|dc_line|index")
)
_MOST_LISTED = 40
_BETWEEN = re.compile(r"(?:[\s,;&/|]|and|(?<![eE])\+)+")


class GivenTable(str):
    """This stands in the options for a table from Python, where a file's name would."""

    data: bytes


def as_source(given: Any) -> str | None:
    """Take a DataFrame, or a list of dictionaries that are its rows, in place of a file."""
    if given is None or isinstance(given, str):
        return given
    text = io.StringIO()
    if hasattr(given, "to_csv"):
        given.to_csv(text, index=any(given.index.names) or given.index.dtype.kind == "O")
    elif isinstance(given, list) and all(isinstance(row, Mapping) for row in given):
        writer = csv.DictWriter(text, list(dict.fromkeys(key for row in given for key in row)))
        writer.writeheader()
        writer.writerows(given)
    else:
        raise InputError(
            'outages is a kind, a path, a DataFrame or a list such as [{"line": 7}],'
            f" not {given!r:.80}"
        )
    table = GivenTable("outages")
    table.data = text.getvalue().encode(errors="replace")
    return table


def with_outages(
    grid: Grid, case: Case, source: str, redispatch: float, hold_voltages: bool
) -> Grid:
    """Give the grid the outages that `--outages` asks for, and the rules that hold after them."""
    skipped: dict[str, str] = {}
    if kinds := _KINDS.get(source.strip().lower()):
        found, skipped = _of_kinds(grid, kinds)
    elif (data := getattr(source, "data", None)) is not None or os.path.exists(source):  # noqa: PTH110
        sheet = Sheet(source, _LAYOUT, data, from_frame=data is not None)
        found, grid = _listed(sheet, grid, case), grid.warned(*_unread(sheet))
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
    receiving = {row for (number, row), line in grid.converters.items() if number == line.to_bus}

    def ruled(unit: Generator) -> Generator:
        if unit.dc_line:  # One end holds the flow, and the other follows it.
            return replace(unit, redispatch=float(unit.row in receiving))
        share = 1.0 if unit.row in free else float(redispatch)
        return replace(unit, redispatch=share, hold_voltage=hold_voltages)

    return dataclasses.replace(
        grid.with_each_generator(ruled),
        lines=tuple(_with_emergency_rating(line, case) for line in grid.lines),
        outages=tuple(Outage(name, frozenset(parts)) for name, parts in found.items()),
        skipped_outages=tuple(skipped),
    ).warned(*warnings)


def _with_emergency_rating(line: Line, case: Case) -> Line:
    if isinstance(line, DcLine) or not (rating := float(case.branch[line.row - 1, c.RATE_C])) > 0:
        return line
    return replace(line, emergency_rating_mva=rating if rating < UNLIMITED_MVA else math.inf)


def _balancing(grid: Grid, case: Case) -> Iterator[int]:
    """Yield the rows of those at each island's reference bus, or with none there, its largest."""
    references = set(case.bus[case.bus[:, c.BUS_TYPE] == c.REF, c.BUS_I].tolist())
    for island in grid.islands:
        units = [(n, x) for n in island.buses for x in grid.buses[n].generators if not x.dc_line]
        largest = sorted(units, key=lambda pair: (-pair[1].p_max_mw, pair[1].row))[:1]
        yield from (x.row for _, x in [pair for pair in units if pair[0] in references] or largest)


def _parts(grid: Grid) -> dict[Part, str]:
    """Name all that can fail, as its source does. A converter fails only with its DC line."""
    parts = {Part("line", x.from_bus, x.row): grid.name_of(x) for x in grid.lines}
    units = ((x.row, n) for n, bus in grid.buses.items() for x in bus.generators if not x.dc_line)
    for row, number in sorted(units):
        parts[Part("generator", number, row)] = grid.name_of_generator(number, row)
    return parts


def _holds_voltage(bus: Bus, part: Part) -> bool:
    """Such a bus has only its set-point for a band, which could not be kept without it."""
    own = (each for each in bus.elements if each.row == part.row)
    return part.kind == "generator" and any(each.holds_voltage for each in own)


def _of_kinds(grid: Grid, kinds: tuple[str, ...]) -> tuple[dict[str, list[Part]], dict[str, str]]:
    """Make an outage of each element that can have one, and say why the others cannot."""
    import networkx  # It is slow to load.

    splitting = set[int]()
    # A DC line holds its flow, so it cannot stand in for the last AC line between two parts.
    for lines in (grid.ac_lines, grid.lines) if grid.dc_lines else (grid.lines,):
        graph = networkx.MultiGraph([(line.from_bus, line.to_bus) for line in lines])
        bridges = set(map(frozenset, networkx.bridges(graph)))
        splitting |= {x.row for x in lines if {x.from_bus, x.to_bus} in bridges}
    found, skipped, units = defaultdict(list), {}, grid.generators_by_row()
    for part, name in (each for each in _parts(grid).items() if each[0].kind in kinds):
        if part.kind == "generator" and only_draws(units[part.row]):
            continue
        found[name].append(part)
        if part.kind == "line" and part.row in splitting:
            skipped[name] = "the branches whose loss would split the grid"
        elif _holds_voltage(grid.buses[part.bus], part):
            skipped[name] = "what holds the voltage of its bus, and is not controllable"
    return {name: parts for name, parts in found.items() if name not in skipped}, skipped


def _unread(sheet: Sheet) -> Iterator[str]:
    if others := [name for name in sheet.columns if name not in (*_LAYOUT.known, *INDICES)]:
        yield f"{sheet.source}: the columns {printable(listed(others))} are not read"


def _listed(sheet: Sheet, grid: Grid, case: Case) -> dict[str, list[Part]]:
    """Read a table in which rows with one name fail together. A row with none is by itself."""
    known, by_index = defaultdict[str, list[Part]](list), bool(grid.labels.gen)
    # Rows count from 1 and indices mostly from 0, so the one would pass for the other.
    if by_index and not sheet.columns.keys() >= {"element", "index"}:
        raise InputError(
            f"{sheet.source}: for a pandapower network the headings must name `element` and"
            " `index`, with rows such as `line,0` or `trafo,2`"
        )
    if not (by_index or sheet.columns.keys() & _TABLES):
        raise InputError(
            f"{sheet.source}: the headings must name `line` or `generator`, for rows of the case"
            " that count from 1; `element` and `index` are for pandapower networks"
        )
    for part, name in (named := _parts(grid)).items():
        known[name].append(part)
    found, spellings = defaultdict[str, list[Part]](list), dict[str, str]()
    for row in sheet.rows():
        parts = []
        for column, kind, number in _named_in(row):
            if (column == "index") != by_index:
                wanted = "`element` and `index`" if by_index else "`line` or `generator`"
                raise row.error(column, f"name the elements of {case.name} by {wanted} only")
            if (name := f"{kind} {number:.15g}") not in known:
                raise row.error(column, _absence(name, column, number, case))
            if any(_holds_voltage(grid.buses[part.bus], part) for part in known[name]):
                raise row.error(
                    column, f"{name} holds the voltage of its bus; make it controllable"
                )
            parts += known[name]
        if not parts:
            raise InputError(f"{row.place}: this is an outage of nothing; name a line or generator")
        names = " and ".join(dict.fromkeys(named[part] for part in parts))
        name = printable(row.text("outage")) or names
        # A slip in typing must not turn one outage into two that are easier to survive.
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        found[spellings.setdefault(plain, name)] += parts
    return found


def _named_in(row: SheetRow) -> Iterator[tuple[str, str, float]]:
    """Yield the column, the kind and the number of each element in a row."""
    kinds = {kind: kind.replace("dc_", "DC ") for kind in _TABLES if row.text(kind)}
    if element := printable(row.text("element").lower()):
        kinds["index"] = element
    for column, kind in kinds.items():
        yield from ((column, kind, number) for number in _numbers_in(row, column))


def _numbers_in(row: SheetRow, column: str) -> list[float]:
    """Read one number, or several such as `3 + 4`. With a decimal comma, `3,0` is one."""
    words = _BETWEEN.split(text := row.text(column))
    if len(words) == 1 or re.fullmatch("[0-9]+,00?", text):
        return [row.number(column)]
    if re.fullmatch(r"[0-9]{1,3}([\s,][0-9]{3})+", text):
        one, several = "".join(words), " + ".join(words)
        raise row.error(column, f"{text!r:.80} is ambiguous; write {one:.40} or {several:.40}")
    if not all(re.fullmatch("[0-9]+", word) for word in words):
        raise row.error(column, f"expected a number, or several such as 3 + 4, got {text!r:.80}")
    return list(map(float, words))


def _absence(name: str, column: str, number: float, case: Case) -> str:
    if column == "index":
        return f"{case.name} has no {name:.80} that is in service and can fail"
    count = len(table_of(case, table := _TABLES[column]))
    if number in range(1, count + 1):
        loop = ", or joins a bus to itself" * (column == "line")
        return f"{name} is out of service already{loop}"
    return f"{case.name} has no {name}" + f"; its {table} rows are 1 to {count}" * (count > 0)
