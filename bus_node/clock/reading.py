"""The one reader of a table's times. It tries each reading of a column, and they must agree."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, timedelta, tzinfo
from functools import cache, partial
from itertools import accumulate, chain, pairwise
from operator import lt
from typing import TypeVar
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from bus_node.clock.spelling import (
    EPOCH,
    DoubtError,
    Heading,
    MisfitError,
    TimeColumn,
    orders_of,
    time_column,
    zones_meant,
)
from bus_node.clock.times import DAY, HOUR, Times, all_zones, differences, machine_zone, stamp

Choice = TypeVar("Choice")
Reading = TypeVar("Reading")
_Zones = dict[str, tzinfo]
"""What each zone's name in the cells is taken to mean. The empty name is for cells with none."""
NAME_THE_ZONE = "name the table's zone with --time-zone, or for a bus with `time_zone`"


def read_times(columns: Mapping[Heading, Sequence[str]], zone: str, on_clock: bool) -> Times | None:
    """Give the times of the rows, or None if they have only names. Raises DoubtError."""
    if (column := time_column(columns)) is None:
        return None
    zonings = _zonings(column, zone, on_clock)
    if not column.own.is_dated:
        return _daily(column, zonings[-1], on_clock)
    by_order = _fitting(partial(_dated, column, zonings), orders_of(column.own.dates), MisfitError)
    first, *others = readings = list(chain(*by_order))
    placed = bool(zone or on_clock or any(column.own.zones))
    for other in (x for x in others[::-1] if (x.starts, x.ends) != (first.starts, first.ends)):
        if on_clock or (other.order, other.lengths) != (first.order, first.lengths):
            raise _two_meanings(first, other)
        placed = False
    zone = zone or readings[-1].zone or (machine_zone() if on_clock else "")
    return replace(first, zone=zone, placed=placed)


def _fitting(
    read: Callable[[Choice], Reading], choices: Iterable[Choice], excused: type[DoubtError]
) -> list[Reading]:
    """Read under each choice that fits. If none does, raise the doubt that got furthest."""
    readings, doubts = [], []
    for choice in choices:
        try:
            readings.append(read(choice))
        except excused as doubt:
            doubts.append(doubt)
    if not readings:
        raise max(doubts, key=lambda doubt: doubt.progress)
    return readings


def _zonings(column: TimeColumn, stated: str, on_clock: bool) -> list[_Zones]:
    """List each meaning of the cells' zones. If no zone is known, the times count as UTC."""
    texts = [*column.own.zones, *(column.ends or column.own).zones]
    meant: dict[str, list[tzinfo]] = {}
    for text in dict.fromkeys(texts):
        row = texts.index(text) % len(column.own.zones)
        if text:
            meant[text] = zones_meant(text, stated)
        elif stated or on_clock:
            meant[text] = [ZoneInfo(stated or machine_zone())]
        elif not any(texts):
            meant[text] = [UTC]
        else:
            raise DoubtError(row, f"has no zone, as others have; {NAME_THE_ZONE}")
        if not meant[text]:
            raise DoubtError(row, f"has {text!r:.40}, which is no known zone; write its offset")
    if len(meant) > 1:  # Beside CEST, CET can only be meant exactly.
        return [{text: zones[0] for text, zones in meant.items()}]
    ((text, zones),) = meant.items()
    if len(zones) > 1 and stated:
        seasons = (ZoneInfo(stated).utcoffset(EPOCH.replace(2025, month)) for month in (1, 7))
        zones = [ZoneInfo(stated)] if zones[0].utcoffset(None) in seasons else zones
    return [{text: zone} for zone in zones]


def _dated(column: TimeColumn, zonings: list[_Zones], order: str) -> list[Times]:
    """Give a reading for each zoning that fits. In an hour that comes twice, even steps decide."""
    walls, last = column.walls(order)

    def read(zones: _Zones) -> Times:
        choices = _moments_of(walls, list(map(zones.__getitem__, column.own.zones)))
        ways = _fitting(partial(_placed, column, zones, walls, last), choices, DoubtError)
        even = (x for x in ways if x.starts[1:] == x.ends[:-1] and len({*x.lengths}) == 1)
        if len(ways) > 1 and len(ways := list(even) or ways) > 1:
            raise _two_meanings(*ways[:2])
        return ways[0]

    return _fitting(read, zonings, DoubtError)


def _placed(
    column: TimeColumn, zones: _Zones, walls: list[float], last: list[float], moments: list[float]
) -> Times:
    """Sort the rows, and end each. `last` has the ends on the wall, if they are stated."""
    rows = sorted(range(len(walls)), key=moments.__getitem__)
    bounds = list(map(moments.__getitem__, rows))
    steps = differences(bounds[1:], bounds)
    if 0 in steps:
        advice = f"if the clocks went back, {NAME_THE_ZONE}"
        raise MisfitError(rows[steps.index(0) + 1], f"is the time of another row too; {advice}")
    if column.ends is not None:
        ends, likely = [], [*bounds[1:], round(bounds[-1] + sum(steps[-1:]), 3)]
        for row, following, start, end in zip(rows, [*rows[1:], -1], bounds, likely, strict=True):
            text, wall = column.ends.zones[row], last[row]
            if following < 0 or (text, wall) != (column.own.zones[following], walls[following]):
                wall += DAY * (not column.ends.dates[row] and wall + HOUR <= walls[row])
                possible = [each for each in _reached_at(wall, zones[text]) if each > start]
                end = end if end in possible else min(possible, default=start)
            ends.append(end)
        _refuse_overlap(rows, bounds, ends)
        starts, steps = bounds, [*steps, *differences(ends[-1:], bounds[-1:])]
    else:
        is_end = column.names_ends
        edge, inner = (rows * 2)[:2] if is_end else (rows * 2)[:-3:-1]
        step = steps[0 if is_end else -1] if steps else HOUR if column.own.clocks[0] else DAY
        beyond = round(moments[edge] + (-step if is_end else step), 3)
        if onward := _by_the_calendar(walls[edge], walls[inner]):
            beyond = min(_reached_at(onward, zones[column.own.zones[edge]]), default=beyond)
        bounds = [beyond, *bounds] if is_end else [*bounds, beyond]
        starts, ends = bounds[:-1], bounds[1:]
    if not any(column.own.zones):
        _refuse_a_change_of_clock(rows, [*walls, *last[rows[-1] :][:1]], steps)
    name = next((zone.key for zone in zones.values() if isinstance(zone, ZoneInfo)), "")
    return Times(False, starts, ends, name, order=rows)


def _by_the_calendar(edge: float, inner: float) -> float | None:
    """Go on from one time on the wall by as many months or days as lead to it from another."""
    if edge == inner or (edge - inner) % DAY:
        return None
    one, other = (EPOCH + timedelta(seconds=wall) for wall in (edge, inner))
    if one.day == other.day == 1:
        year, month = divmod(12 * (2 * one.year - other.year) + 2 * one.month - other.month - 1, 12)
        return (one.replace(year, month + 1) - EPOCH).total_seconds()
    return 2 * edge - inner


def _refuse_overlap(rows: list[int], starts: list[float], ends: list[float]) -> None:
    for row, start, end, following in zip(rows, starts, ends, [*starts[1:], math.inf], strict=True):
        if not start < end <= following:
            advice = f"if the clocks changed, {NAME_THE_ZONE}"
            raise MisfitError(row, f"must end after its start, and by the next row's; {advice}")


def _refuse_a_change_of_clock(rows: list[int], walls: list[float], steps: list[float]) -> None:
    """Refuse a step that is an hour off, or that goes back, just where some zone sets its clocks.

    After those of the rows, `walls` and `steps` may have the end of the last one.
    """
    counts, suspects = Counter(steps), []
    if len(counts) > 1:
        usual = min(counts, key=lambda step: (-counts[step], step))
        for (one, other), step in zip(pairwise([*rows, len(rows)]), steps, strict=False):
            is_odd = usual < DAY and abs(step - usual) in (HOUR, HOUR / 2)
            if is_odd and step == walls[other] - walls[one]:
                suspects.append((one, other, step - usual))
    if rows != sorted(rows):
        falls = 2 * sum(one > other for one, other in pairwise(rows)) >= len(rows)
        place = {row: at for at, row in enumerate(rows)}
        for pair in pairwise(range(len(rows))):
            one, other = pair if falls else pair[::-1]
            if place[one] < place[other] and 0 < walls[other] - walls[one] < HOUR:
                suspects += [(one, other, -HOUR), (one, other, -HOUR / 2)]
    for one, other, change in suspects:
        if _changes_somewhere(walls[one], walls[other], change):
            row = other if other < len(rows) else one
            raise DoubtError(row, f"seems to be at a change of the clocks; {NAME_THE_ZONE}")


def _daily(column: TimeColumn, zones: _Zones, on_clock: bool) -> Times:
    """Times of day go on past midnight, and weekdays past Sunday."""
    (walls, last), cycle = column.walls(""), DAY * (7 if any(column.own.dates) else 1)
    rows, steps = list(range(len(walls))), differences(walls[1:], walls)
    onward = [step if step > 0 else round(step % cycle, 3) for step in steps]
    advice = f"add dates, and if the clocks change {NAME_THE_ZONE}"
    if 0 in onward:
        raise DoubtError(onward.index(0) + 1, f"is the time of the row above; {advice}")
    falls = steps and min(steps) < 0 and (max(steps) < 0 or len(set(onward)) == 1)
    if falls and sum(onward) > cycle * len(steps) / 2:
        rows, onward = rows[::-1], [round(cycle - step, 3) for step in onward[::-1]]
    bounds = [round(x, 3) for x in accumulate(onward, initial=walls[rows[0]])]
    span = bounds[-1] - bounds[0]
    if span >= DAY and (on_clock or (span >= cycle and len(set(onward)) > 1 and min(steps) < 0)):
        row = next(row for row, at in zip(rows, bounds, strict=True) if at - bounds[0] >= DAY)
        raise DoubtError(row, f"is not within a day of the first row; {advice}")
    name = _name_of(zones)
    if column.ends is not None:
        cycle = cycle if any(column.ends.dates) else DAY
        lengths = ((last[row] - walls[row]) % cycle or cycle for row in rows)
        ends = [round(at + length, 3) for at, length in zip(bounds, lengths, strict=True)]
        _refuse_overlap(rows, bounds, ends)
        return Times(True, bounds, ends, name, order=rows)
    if column.names_ends:
        bounds.insert(0, bounds[0] - _last_length(onward[::-1]))
    else:
        bounds.append(bounds[-1] + _last_length(onward))
    bounds = [round(each - bounds[0] // DAY * DAY, 3) for each in bounds]
    return Times(True, bounds[:-1], bounds[1:], name, order=rows)


def _last_length(steps: list[float]) -> float:
    """Uneven times of day fill a day, unless they are a part of one with some rows missing."""
    span, grid = sum(steps), min(steps, default=HOUR)
    rest, has_gaps = DAY - span, 2 * len(steps) * grid > span and not any(x % grid for x in steps)
    if 0 < rest <= max(steps, default=0):
        return rest
    return grid if has_gaps or span < DAY / 4 or rest <= 0 else rest


def _name_of(zones: _Zones) -> str:
    """Name the one zone of times of day."""
    zone, *others = dict.fromkeys(zones.values())
    if isinstance(zone, ZoneInfo) and not others:
        return zone.key
    hours = (zone.utcoffset(None) or timedelta()) / timedelta(hours=1)
    if others or hours % 1 or not -12 <= hours <= 14:
        raise DoubtError(0, f"has a zone that needs dates; or leave it out, and {NAME_THE_ZONE}")
    return f"Etc/GMT{-hours:+.0f}" if hours else "UTC" if any(zones) else ""


def _two_meanings(one: Times, other: Times) -> DoubtError:
    first, second = (dict(zip(x.order, x.starts, strict=True)) for x in (one, other))
    row = max(sorted(first), key=lambda row: abs(first[row] - second[row]))
    moments = [stamp(x[row], one.zone or other.zone) for x in (first, second)]
    if abs(first[row] - second[row]) >= DAY / 2:
        days = " or ".join(each[:10] for each in moments)
        return DoubtError(row, f"may be on {days}; write the year first, as in those")
    return DoubtError(row, f"may be {' or '.join(moments)}; write the offsets, or {NAME_THE_ZONE}")


def _moments_of(walls: Sequence[float], zones: Sequence[tzinfo]) -> list[list[float]]:
    """List each way in which the rows may fall. Only an hour that comes twice leaves a choice."""

    @cache
    def all_day(day: float, zone: tzinfo) -> float | None:
        before, after = _offsets_at(day * DAY - 1, zone)[0], _offsets_at(day * DAY + DAY, zone)[1]
        return before if before == after else None

    early, twice = [], {}
    for index, (wall, zone) in enumerate(zip(walls, zones, strict=True)):
        if (offset := all_day(wall // DAY, zone)) is None:
            offset, after = _offsets_at(wall, zone)
            if offset < after:
                raise DoubtError(index, f"is skipped by the clocks of {zone}; {NAME_THE_ZONE}")
            if offset > after:
                twice[index] = (wall - offset, wall - after)
        early.append(wall - offset)
    if not twice:
        return [early]
    ways = []
    for step, rising in ((1, True), (-1, False), (-1, True), (1, False)):
        moments = early.copy()
        for index in list(twice)[::step]:
            usual, other = twice[index][:: 1 if rising else -1]
            past = moments[index - step] if 0 <= index - step < len(moments) else None
            fits = past is None or (usual > past if rising else usual < past)
            moments[index] = usual if fits else other
        in_time = moments[:: step if rising else -step]
        if moments not in ways and all(map(lt, in_time, in_time[1:])):
            ways.append(moments)
    if not ways:
        first = min(twice)
        raise DoubtError(first, f"comes twice in {zones[first]}, so the rows must be in order")
    return ways


def _offsets_at(wall: float, zone: tzinfo) -> tuple[float, float]:
    """Give the zone's offsets before and after a change of clock at that time, or one twice."""
    naive = EPOCH + timedelta(seconds=wall)
    before, after = (zone.utcoffset(naive.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return before.total_seconds(), after.total_seconds()


def _reached_at(wall: float, zone: tzinfo) -> set[float]:
    """Find each moment at which the wall shows that time, or would if its clock were not set."""
    offsets = _offsets_at(wall, zone), _offsets_at(wall - 1, zone)
    return {wall - x for before, after in offsets if before >= after for x in (before, after)}


def _changes_somewhere(earlier: float, later: float, by: float) -> bool:
    """Tell whether any zone sets its clocks forward by that much between two times on the wall."""
    one, other = EPOCH + timedelta(seconds=earlier), EPOCH + timedelta(seconds=later)
    other, change = other.replace(fold=by < 0), timedelta(seconds=by)
    offsets = ((zone.utcoffset(one), zone.utcoffset(other)) for zone in _every_zone())
    return any(a is not None and a + change == b for a, b in offsets)


@cache
def _every_zone() -> list[ZoneInfo]:
    return list(map(ZoneInfo, all_zones().values()))
