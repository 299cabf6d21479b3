"""Where a profile or a neighbour keeps an update from being what the bus solves for."""

from collections.abc import Iterator

from bus_node.config.columns import LOAD_SCALE, Column
from bus_node.config.in_force import LIMITS, LOADS, own_column
from bus_node.config.timetable import Timetable
from bus_node.storage.ledger import keeps_ledger
from bus_node.stubs.operator_pb2 import UpdateRequest

OPEN_THERE = "the far end holds it open"


def overridden(request: UpdateRequest, timetable: Timetable) -> Iterator[str]:
    """The timetable is of the config with the update in it."""
    if (profile := timetable.profile) is None:
        return
    if request.HasField("forecast"):
        yield from timetable.warnings
    name, passes = timetable.written.service.profile, keeps_ledger(timetable.written)
    for column in _changes(request, timetable):
        sets = [column, LOAD_SCALE, *_parts(column, timetable)] if column.key in LOADS else [column]
        for each in [each for each in sets if each in profile.columns][:1]:
            if each != LOAD_SCALE or set(profile.columns[each]) != {1.0}:
                when = "after this period" if passes and column.key != "line" else "in its periods"
                through = "" if each == column else f", through {each},"
                yield f"{name}{through} sets {column} {when}"


def _parts(load: Column, timetable: Timetable) -> list[Column]:
    bus = next(each for each in timetable.written.buses if each.number == load.number)
    keys = (LOADS[load.key], "scaling", "in_service")
    return [own_column(each, key) for each in bus.elements if each.is_load for key in keys]


def _changes(request: UpdateRequest, timetable: Timetable) -> Iterator[Column]:
    given = {field.name: value for field, value in request.ListFields()}
    buses = [each for each in timetable.written.buses if given.get("bus") in (None, each.number)]
    for key in sorted(given.keys() & LOADS):
        yield Column(key, buses[0].number)
    for key in sorted(given.keys() & {*LIMITS, "cost"}):
        row = given.get("generator") or next(g.row for bus in buses for g in bus.generators)
        yield Column("price_per_mwh" if key == "cost" else key, row)
    for row in request.close_lines:
        yield Column("line", row)
