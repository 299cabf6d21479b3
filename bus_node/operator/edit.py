"""Changing loads, generators, batteries or switches in `bus.toml`, with its comments kept."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from bus_node.config.checks import CONFIG, checked
from bus_node.config.columns import Column
from bus_node.config.file import ConfigFile, tables_in
from bus_node.config.in_force import LIMITS, LOADS
from bus_node.config.profile import open_profile
from bus_node.config.sheet import Sheet
from bus_node.config.spelling import respelt
from bus_node.config.tables import ServiceConfig
from bus_node.config.timetable import Timetable
from bus_node.config.toml_file import convert, parse, read_text
from bus_node.errors import InputError, explained
from bus_node.operator.changes import COSTS
from bus_node.operator.overriding import overridden
from bus_node.storage.folder import IN_FORCE, RESULT, write_atomically
from bus_node.stubs.operator_pb2 import Cost, UpdateReply, UpdateRequest

T = TypeVar("T")
Place = tuple[str, int]
"""The kind of a table, and its number or row."""
Values = dict[Place, dict[str, Any]]
Admit = Callable[[ServiceConfig, Sheet | None], Timetable]
"""It is given the new config, and any new forecast."""
FORECAST = "forecast.csv"
"""Where a forecast is kept, unless the folder has a profile of its own."""


class Edited(NamedTuple):
    replies: list[UpdateReply]
    """For each request, its notes or its error."""
    text: str = ""
    timetable: Timetable | None = None
    """Of the new text. None if every request was refused."""
    stated: tuple[Column, ...] = ()
    """The loads, limits, prices, energies and outputs that were given."""
    forecast: bytes | None = None


class _Parsed(NamedTuple):
    text: str
    config: ServiceConfig
    plain: dict[str, Any]
    styled: Any
    """With its comments and layout."""


class Editor:
    """It keeps its last text parsed, which is most of the work for a stream of single changes."""

    def __init__(self, folder: Path, admit: Admit) -> None:
        """A request is refused if it would leave the file invalid, or if `admit` then raises."""
        self._path, self._admit = folder / CONFIG, admit
        self._last: _Parsed | None = None

    def edited(self, requests: Sequence[UpdateRequest]) -> Edited:
        """Nothing is written. Raises InputError if the file is invalid as it is."""
        parsed, self._last = self._parsed(), None
        draft, wanted = _Draft(parsed.plain, self._path, self._admit), []
        replies = [UpdateReply() for _ in requests]
        for request, reply in zip(requests, replies, strict=True):
            try:
                values = _values(request, parsed.config, self._path)
                wanted.append((request, reply, values))
            except InputError as error:
                reply.error = str(error)
        for group in _independent(wanted):
            draft.take(group)
        if draft.timetable is None:
            return Edited(replies)

        tables = _tables(parsed.styled)
        for place, own in draft.taken.items():
            for key, value in own.items():
                _set(tables[place], key, value)
        plain = parse(text := parsed.styled.as_string(), self._path)
        if convert(plain, ConfigFile, draft.place) != draft.file():
            raise InputError(
                f"{self._path} has a layout that an update would garble; edit it by hand"
            )
        if not any(key in own for own in draft.taken.values() for key in COSTS):
            # Changing a cost's form leaves a trace in the document, and those would pile up.
            self._last = _Parsed(text, draft.timetable.written, plain, parsed.styled)
        stated = tuple(
            Column("price_per_mwh" if key == "cost" else key, number)
            for (kind, number), own in draft.taken.items()
            for key in own
            if kind in ("bus", "generator", "storage")
        )
        return Edited(replies, text, draft.timetable, stated, draft.forecast)

    def _parsed(self) -> _Parsed:
        import tomlkit

        text, place = read_text(self._path), str(self._path)
        if self._last is not None and self._last.text == text:
            return self._last
        plain = parse(text := respelt(text, ConfigFile), self._path)
        config = checked(convert(plain, ConfigFile, place), place)
        return _Parsed(text, config, plain, tomlkit.parse(text))


def write(folder: Path, edited: Edited, *, running: bool) -> None:
    """Durably. The caller holds the folder's lock. A running bus withdraws its result itself."""
    assert edited.timetable is not None
    if edited.forecast is not None:
        with explained(path := folder / edited.timetable.written.service.profile):
            write_atomically(path, edited.forecast, durable=True)
    with explained(folder / CONFIG):
        write_atomically((folder / CONFIG).resolve(), edited.text.encode(), durable=True)
        for name in () if running else (RESULT, IN_FORCE):
            (folder / name).unlink(missing_ok=True)


_Wanted = tuple[UpdateRequest, UpdateReply, Values]


class _Draft:
    """The document as plain tables, on which changes are tried. That is far quicker."""

    def __init__(self, document: dict[str, Any], path: Path, admit: Admit) -> None:
        self._document, self.tables, self._admit = document, _tables(document), admit
        self.place = f"{path} would be invalid"
        self.taken: Values = {}
        self.timetable: Timetable | None = None
        self.forecast: bytes | None = None

    def file(self) -> ConfigFile:
        return convert(self._document, ConfigFile, self.place)

    def take(self, group: Sequence[_Wanted]) -> None:
        """All in one check. If that fails, each half is tried, until the culprit stands alone."""
        values = {place: own for _, _, each in group for place, own in each.items()}
        kept = {place: dict(self.tables[place]) for place in values}
        for place, own in values.items():
            self.tables[place].update(own)
        forecast = next((x.forecast for x, _, _ in group if x.HasField("forecast")), self.forecast)
        try:
            sheet = None if forecast is None else open_profile("the forecast", forecast)
            self.timetable = self._admit(checked(self.file(), self.place), sheet)
        except InputError as error:
            for place, table in kept.items():
                self.tables[place].clear()
                self.tables[place].update(table)
            if len(group) == 1:
                group[0][1].error = str(error)
            else:
                self.take(group[: len(group) // 2])
                self.take(group[len(group) // 2 :])
            return
        self.forecast = forecast
        for place, own in values.items():
            self.taken.setdefault(place, {}).update(own)
        for request, reply, _ in group:
            reply.notes.extend(overridden(request, self.timetable))


def _independent(wanted: Sequence[_Wanted]) -> Iterator[list[_Wanted]]:
    """Stretches in which no table changes twice, so that no request hides another's fault."""
    group, places = list[_Wanted](), set[Place]()
    for each in wanted:
        if not places.isdisjoint(each[2]):
            yield group
            group, places = [], set()
        group.append(each)
        places.update(each[2])
    if group:
        yield group


def _tables(document: Any) -> dict[Place, Any]:
    found = {("line", int(each["row"])): each for each in document.get("line", ())}
    found["service", 0] = document["service"]
    for kind in ("generator", "storage"):
        for bus, own in tables_in(document, kind):
            found["bus", int(bus["number"])] = bus
            found |= {(kind, int(each["row"])): each for each in own}
    return found


def _values(request: UpdateRequest, config: ServiceConfig, path: Path) -> Values:
    given = {field.name: value for field, value in request.ListFields()}
    if not given.keys() - {"generator", "bus", "storage"}:
        raise InputError("nothing to change: give a load, limit, cost, energy, line or forecast")
    if "storage" in given and "energy_mwh" not in given:
        raise InputError("--storage applies to --energy-mwh only")
    buses, values = list(config.buses), _switches(request, config, path)
    if "forecast" in given:  # A file elsewhere may be the neighbours' too.
        name = config.service.profile
        values["service", 0] = {"profile": name if name and Path(name).name == name else FORECAST}
    if "bus" in given or given.keys() & LOADS:
        by_number = dict(zip(config.numbers, buses, strict=True))
        buses = [_chosen(by_number, given.get("bus"), f"{path}: --bus must be one of its buses")]
    if loads := {key: given[key] for key in LOADS if key in given}:
        values["bus", buses[0].number] = loads

    own = {key: given[key] for key in (*LIMITS, "output_mw") if key in given}
    costs = {key: _cost(given[key]) for key in COSTS if key in given}
    if own or costs:
        rows = {each.row: each.row for bus in buses for each in bus.generators}
        if not rows:
            raise InputError(f"{path}: this bus has no generator")
        complaint = f"{path}: --generator must be the row of one of its generators"
        values["generator", _chosen(rows, given.get("generator"), complaint)] = own | costs
    if "energy_mwh" in given:
        if not (rows := {each.row: each.row for bus in buses for each in bus.storage}):
            raise InputError(f"{path}: this bus has no battery")
        complaint = f"{path}: --storage must be the row of one of its batteries"
        row = _chosen(rows, given.get("storage"), complaint)
        values["storage", row] = {"energy_mwh": request.energy_mwh}
    return values


def _switches(request: UpdateRequest, config: ServiceConfig, path: Path) -> Values:
    if both := set(request.open_lines) & set(request.close_lines):
        raise InputError(f"line {min(both)} cannot be both opened and closed")
    values: Values = {}
    for flag, rows in (("--open-line", request.open_lines), ("--close-line", request.close_lines)):
        for row in rows:
            lines = {line.row: line for line in config.lines}
            _chosen(lines, row, f"{path}: {flag} must be the row of one of its lines")
            values["line", row] = {"open": flag == "--open-line"}
    return values


def _chosen(tables: Mapping[int, T], number: int | None, complaint: str) -> T:
    """A sole table need not be named."""
    if number is None and len(tables) == 1:
        return next(iter(tables.values()))
    if number is None or number not in tables:
        listed = ", ".join(map(str, list(tables)[:30])) + (", …" if len(tables) > 30 else "")
        raise InputError(f"{complaint}: {listed or 'it has none'}")
    return tables[number]


def _cost(cost: Cost) -> dict[str, Any]:
    points = [[point.amount, point.cost] for point in cost.piecewise]
    return {"polynomial": list(cost.polynomial), "piecewise": points}


def _set(table: Any, key: str, value: Any) -> None:
    import tomlkit

    if key not in COSTS:
        if key in table or value is not False:
            table[key] = value
        return
    if key not in table:
        table[key] = tomlkit.inline_table()
    # Add before removing: a table that is written with dotted keys vanishes when it is empty.
    for form, numbers in sorted(value.items(), key=lambda item: not item[1]):
        if numbers:
            table[key][form] = numbers
        elif form in table.get(key, ()):
            del table[key][form]
