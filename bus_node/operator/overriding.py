"""Where a profile keeps an update from being what the bus solves for."""

from collections.abc import Iterator

from bus_node.config.profile import LOAD_SCALE, Column
from bus_node.config.timetable import Timetable
from bus_node.stubs.operator_pb2 import UpdateRequest


def overridden(request: UpdateRequest, timetable: Timetable) -> Iterator[str]:
    """The timetable is of the config with the update in it."""
    if (profile := timetable.profile) is None or (index := timetable.now()) is None:
        return
    period, name = profile.period(index), timetable.written.service.profile
    for column, value in _changes(request, timetable):
        if column in period:
            yield f"{name} sets {column}, so the value in force is {period[column]:g}"
        elif column in profile.columns:
            yield f"{name} sets {column} in other periods"
        elif column.key.startswith("load") and (scale := period.get(LOAD_SCALE, 1.0)) != 1:
            yield f"{name} scales {column} by {scale:g}, so the value in force is {scale * value:g}"


def _changes(request: UpdateRequest, timetable: Timetable) -> Iterator[tuple[Column, float]]:
    given = {field.name: value for field, value in request.ListFields()}
    buses = [each for each in timetable.written.buses if given.get("bus") in (None, each.number)]
    for key in sorted(given.keys() & {"load_mw", "load_mvar"}):
        yield Column(key, buses[0].number), given[key]
    for key in sorted(given.keys() & {"p_min_mw", "p_max_mw"}):
        row = given.get("generator") or next(g.row for bus in buses for g in bus.generators)
        yield Column(key, row), given[key]
    for row in request.close_lines:
        yield Column("line", row), 1.0
