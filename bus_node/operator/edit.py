"""Writing `bus.toml`: the template to start from, and updates that keep its comments and layout."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import asdict, replace

from bus_node.config.file import CONFIG, ConfigFile, checked, file_of
from bus_node.config.in_force import LOADS, patched
from bus_node.config.tables import Bus, Line, ServiceConfig
from bus_node.devices import DEVICES
from bus_node.devices.generator.table import Cost
from bus_node.errors import InputError, explained
from bus_node.folder.files import IN_FORCE, RESULT, write_atomically
from bus_node.folder.ledger import keeps_ledger
from bus_node.formats.sheet import Sheet
from bus_node.formats.toml_file import convert, parse, read_text, respelt
from bus_node.operator.changes import patch_of
from bus_node.profiles.table import open_profile
from bus_node.profiles.timetable import Timetable
from bus_node.schema import LOAD_SCALE, Column, Patch, Row, fields_of
from bus_node.stubs.operator_pb2 import UpdateReply, UpdateRequest

Admit = Callable[[ServiceConfig, Sheet | None], Timetable]
"""Takes a new config and any new forecast, and returns their timetable or raises InputError."""
FORECAST = "forecast.csv"
"""Where a forecast is kept, unless the folder has a profile of its own."""
OPEN_THERE = "the far end holds it open"
_TEMPLATE = """\
# The private config of {label}. Fill it in, then run `peeropf-bus check` on this folder.
# A table that is commented out is an example: copy it for each one that you have.

format = 1
{area}
# The network's public settings. They must be the same at every bus, so leave them as they are.
{run}
{buses}
[service]
listen = "0.0.0.0:7000"           # where neighbours with lower numbers dial you
# update_seconds = 10             # hold readings back, so that all buses change together

# Each line or transformer, in per unit on base_mva. Its far end must have the same table.
{line}
# To steer a transformer, give your bus a control with the row of that line. Nobody else is told.
# A DC line is a [[dc_line]], whose converter is a generator with that row as its `dc_line`.

# Each bus of another operator at the far end of a line.
# [[neighbour]]
# bus = {far}
# address = "south.example.org:7000"  # needed if its number is higher than that of your end
{outage}"""
_OUTAGE = """
# Each outage in which anything of yours fails, by the number that all operators have agreed on.
# [[outage]]
# number = 1
# lines = [1]       # their rows
# generators = [1]  # no other bus is told of these
#
# After an outage a generator keeps its output, unless its table has a share such as
# `redispatch = 0.1`. With `redispatch = 1` it is free, as at least one must be to make up losses.
"""
_SHEDDING = "# shed_price_per_mwh = 1000       # at this price any part of the load may be shed\n"


class _Change(NamedTuple):
    request: UpdateRequest
    reply: UpdateReply
    patch: Patch


class Edited:
    """What some requests have made of a config, of which nothing is written yet."""

    def __init__(self, config: ServiceConfig, replies: list[UpdateReply]) -> None:
        self.config, self.text = config, ""
        self.replies = replies
        """For each request, its notes or its error."""
        self.patch: Patch = {}
        """The values of all the requests that were not refused."""
        self.forecast: bytes | None = None
        self.timetable: Timetable | None = None
        """The timetable of the new config, or None if every request was refused."""

    @property
    def stated(self) -> list[Column]:
        """The values that win over the forecast of the present period. No switch does."""
        return [_heading(column) for column in self.patch if not column.is_switch]


class Editor:
    """Edits one folder. It keeps its last text parsed, which is most of the work for a stream."""

    def __init__(self, folder: Path, admit: Admit) -> None:
        """A request is refused if it would leave the file invalid, or if `admit` then raises."""
        self._path, self._admit = folder / CONFIG, admit
        self._invalid = f"{self._path} would be invalid"
        self._last: tuple[str, ServiceConfig, Any] | None = None

    def edited(self, requests: Sequence[UpdateRequest]) -> Edited:
        """Try the requests in turn. Raises InputError if the file is invalid as it is."""
        config, document = self._read()
        edited, changes = Edited(config, [UpdateReply() for _ in requests]), []
        for request, reply in zip(requests, edited.replies, strict=True):
            try:
                changes.append(_Change(request, reply, patch_of(request, config, self._path)))
            except InputError as error:
                reply.error = str(error)
        for group in _independent(changes):
            self._take(group, edited)
        if edited.timetable is None:
            return edited

        _write_into(document, edited)
        edited.text = document.as_string()
        reread = convert(parse(edited.text, self._path), ConfigFile, self._invalid)
        if reread != file_of(edited.config):
            raise InputError(
                f"{self._path} has a layout that an update would garble; edit it by hand"
            )
        if not any(isinstance(value, Cost) for value in edited.patch.values()):
            # Changing a cost's form leaves a trace in the document, and those would pile up.
            self._last = (edited.text, edited.config, document)
        return edited

    def _read(self) -> tuple[ServiceConfig, Any]:
        """Return the file's config, and its document with the comments."""
        import tomlkit

        text, place, last, self._last = read_text(self._path), str(self._path), self._last, None
        if last is not None and last[0] == text:
            return last[1:]
        plain = parse(text := respelt(text, ConfigFile), self._path)
        return checked(convert(plain, ConfigFile, place), place), tomlkit.parse(text)

    def _take(self, group: Sequence[_Change], edited: Edited) -> None:
        """Check the changes at once. If that fails, try each half, until the culprit is alone."""
        patch = {column: value for each in group for column, value in each.patch.items()}
        config, forecast = patched(edited.config, patch), edited.forecast
        for request in (each.request for each in group if each.request.HasField("forecast")):
            name, forecast = config.service.profile, request.forecast
            if not name or Path(name).name != name:  # A file elsewhere may be the neighbours' too.
                config = replace(config, service=replace(config.service, profile=FORECAST))
        try:
            sheet = None if forecast is None else open_profile("the forecast", forecast)
            file = convert(msgspec.to_builtins(file_of(config)), ConfigFile, self._invalid)
            timetable = self._admit(checked(file, self._invalid), sheet)
        except InputError as error:
            if len(group) == 1:
                group[0].reply.error = str(error)
            else:
                self._take(group[: len(group) // 2], edited)
                self._take(group[len(group) // 2 :], edited)
            return
        edited.config, edited.timetable, edited.forecast = timetable.written, timetable, forecast
        edited.patch |= patch
        for change in group:
            change.reply.notes.extend(_overridden(change, timetable))


def write(folder: Path, edited: Edited, *, running: bool) -> None:
    """Store an edit durably, under the folder's lock. A running bus withdraws its own result."""
    if edited.forecast is not None:
        with explained(path := folder / edited.config.service.profile):
            write_atomically(path, edited.forecast, durable=True)
    with explained(folder / CONFIG):
        write_atomically((folder / CONFIG).resolve(), edited.text.encode(), durable=True)
        for name in () if running else (RESULT, IN_FORCE):
            (folder / name).unlink(missing_ok=True)


def first_config(run: dict[str, Any], buses: Sequence[int], area: str) -> str:
    """Write the file that an operator starts from. It is valid as it is, with no line."""
    import tomlkit

    devices = [x for x in DEVICES.values() if "horizon" in run or not x.NEEDS_HORIZON]
    heading, within = ("[[bus]]", "bus.") if area else ("[bus]", "")
    tables = []
    for row, number in enumerate(buses, start=1):
        tables.append(_example(Bus, heading, "", number=number) + _SHEDDING)
        own = (x for x in devices if row == 1 or x.KEY != "control")  # Only it has the line.
        tables += [_example(x, f"[[{within}{x.KEY}]]", "# ", row=row) for x in own]
    far, row_of_line = max(buses) + 1, "1  # any number that is free at both ends"
    return _TEMPLATE.format(
        label=f"area {area}" if area else f"bus {buses[0]}",
        area=tomlkit.dumps({"area": area}) if area else "",
        run=tomlkit.dumps({"run": run}),
        buses="\n".join(tables),
        line=_example(Line, "[[line]]", "# ", row=row_of_line, from_bus=buses[0], to_bus=far),
        far=far,
        outage=_OUTAGE if run.get("outages") else "",
    )


def _example(table: type[Row], heading: str, margin: str, **given: object) -> str:
    """Write a table with these keys and its fields' examples, and hint at what else may vary."""
    keys = given | {x.written: x.example for x in fields_of(table).values() if x.example}
    lines = [heading, *(f"{key} = {value}" for key, value in keys.items())]
    more = (x for x in fields_of(table).values() if x.flag and x.varies and x.written not in keys)
    lines += [f"# {x.written} = 0  # {x.flag}" for x in more]
    return "".join(f"{margin}{line}\n" for line in lines)


def _independent(changes: Sequence[_Change]) -> Iterator[list[_Change]]:
    """Yield stretches in which no row changes twice, so that no request hides another's fault."""
    group, changed = list[_Change](), set[object]()
    for each in changes:
        own: set[object] = {column.number for column in each.patch}
        if each.request.HasField("forecast"):
            own.add(FORECAST)
        if not changed.isdisjoint(own):
            yield group
            group, changed = [], set()
        group.append(each)
        changed |= own
    if group:
        yield group


def _write_into(document: Any, edited: Edited) -> None:
    tables = {(key, int(x["row"])): x for key in ("line", "dc_line") for x in document.get(key, ())}
    for bus in document["bus"] if edited.config.area else [document["bus"]]:
        tables["bus", int(bus["number"])] = bus
        for key in (table.KEY for table in DEVICES.values()):
            own = (bus if edited.config.area else document).get(key, ())
            tables |= {(key, int(each["row"])): each for each in own}
    for row in edited.config.rows():
        for key, value in row.changes(edited.patch).items():
            _set(tables[row.KEY, getattr(row, row.ID)], key, value)
    if edited.forecast is not None:
        document["service"]["profile"] = edited.config.service.profile


def _set(table: Any, key: str, value: Any) -> None:
    import tomlkit

    if not isinstance(value, Cost):
        if key in table or value is not False:
            table[key] = value
        return
    if key not in table:
        table[key] = tomlkit.inline_table()
    # Add before removing: a table that is written with dotted keys vanishes when it is empty.
    for form, numbers in sorted(asdict(value).items(), key=lambda item: not item[1]):
        if numbers:
            table[key][form] = list(numbers)
        elif form in table.get(key, ()):
            del table[key][form]


def _heading(column: Column) -> Column:
    """Return the column by which a profile sets the same thing as an update's."""
    return column._replace(key="price_per_mwh") if column.key == "cost" else column


def _overridden(change: _Change, timetable: Timetable) -> Iterator[str]:
    """Yield a note for each value of an update that the profile replaces or scales."""
    if (profile := timetable.profile) is None:
        return
    if change.request.HasField("forecast"):
        yield from timetable.warnings
    config = timetable.written
    for column in (_heading(x) for x, value in change.patch.items() if value or not x.is_switch):
        sources = [column]
        if column.key in LOADS:
            bus = config.buses[config.numbers.index(column.number)]
            keys = (LOADS[column.key], "scaling", "in_service")
            sources += [LOAD_SCALE, *(x.column(k) for x in bus.elements if x.is_load for k in keys)]
        source = next((each for each in sources if each in profile.columns), None)
        if source and (source != LOAD_SCALE or set(profile.columns[source]) != {1.0}):
            is_kept = keeps_ledger(config) and not column.is_switch
            when = "after this period" if is_kept else "in its periods"
            through = "" if source == column else f", through {source},"
            yield f"{config.service.profile}{through} sets {column} {when}"
