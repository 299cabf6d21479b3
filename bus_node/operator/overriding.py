"""Where a profile or a neighbour keeps an update from being what the bus solves for."""

from collections.abc import Iterator

from bus_node.config.columns import LOAD_SCALE, Column, Period
from bus_node.config.in_force import LIMITS, LOADS, in_force, own_column
from bus_node.config.timetable import Timetable
from bus_node.stubs.operator_pb2 import UpdateRequest

OPEN_THERE = "the far end holds it open"


def overridden(request: UpdateRequest, timetable: Timetable) -> Iterator[str]:
    """The timetable is of the config with the update in it."""
    if (profile := timetable.profile) is None or (index := timetable.now()) is None:
        return
    period, name = timetable.values_in(index), timetable.written.service.profile
    for column, value in _changes(request, timetable):
        if column in period:
            yield f"{name} sets {column}, so the value in force is {period[column]:g}"
        elif column in profile.columns:
            yield f"{name} sets {column} in other periods"
        elif column.key in LOADS and (part := _part_set(column, timetable, period)):
            bus = next(
                x for x in in_force(timetable.written, period).buses if x.number == column.number
            )
            yield f"{name} sets {part}, so {column} in force is {getattr(bus, column.key):g}"
        elif column.key in LOADS and (scale := period.get(LOAD_SCALE, 1.0)) != 1:
            yield f"{name} scales {column} by {scale:g}, so the value in force is {scale * value:g}"


def _part_set(load: Column, timetable: Timetable, period: Period) -> Column | None:
    bus = next(each for each in timetable.written.buses if each.number == load.number)
    keys = (LOADS[load.key], "scaling", "in_service")
    columns = (own_column(each, key) for each in bus.elements if each.is_load for key in keys)
    return next((column for column in columns if column in period), None)


def _changes(request: UpdateRequest, timetable: Timetable) -> Iterator[tuple[Column, float]]:
    given = {field.name: value for field, value in request.ListFields()}
    buses = [each for each in timetable.written.buses if given.get("bus") in (None, each.number)]
    for key in sorted(given.keys() & LOADS):
        yield Column(key, buses[0].number), given[key]
    if given.get("cost") and (polynomial := request.cost.polynomial):
        given["price_per_mwh"] = (0.0, *polynomial)[-2]
    for key in sorted(given.keys() & {*LIMITS, "price_per_mwh"}):
        row = given.get("generator") or next(g.row for bus in buses for g in bus.generators)
        yield Column(key, row), given[key]
    for row in request.close_lines:
        yield Column("line", row), 1.0
