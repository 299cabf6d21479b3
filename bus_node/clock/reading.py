"""The one reader of a table's times. It tries each reading of a column, and they must agree."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, timedelta, tzinfo
from itertools import accumulate, pairwise
from operator import sub
from typing import NamedTuple
from zoneinfo import ZoneInfo

from bus_node.clock.headings import Heading, cells_of
from bus_node.clock.spelling import EPOCH, DoubtError, Written, orders_of, written
from bus_node.clock.times import DAY, Times
from bus_node.clock.walls import (
    NAME_THE_ZONE,
    changes_somewhere,
    end_after,
    moments_of,
    zones_meant,
)
from bus_node.clock.zones import machine_zone, stamp

_HOUR = 3600


class Reading(NamedTuple):
    """One way to understand a column."""

    order: list[int]
    """The indices of the rows, from the earliest to the latest."""
    starts: list[float]
    ends: list[float]
    zone: str

    @property
    def lengths(self) -> list[float]:
        return _differences(self.ends, self.starts)


def read_times(
    columns: Mapping[Heading, Sequence[str]], zone: str, on_clock: bool
) -> tuple[list[int], Times] | None:
    """Give the rows' order in time and their times, or None for names. Raises DoubtError."""
    if (found := cells_of(columns)) is None:
        return None
    heading, cells, end_cells = found
    starts, ends = written(cells)
    ends = written(end_cells)[0] if end_cells else ends
    is_end, daily = heading.is_end and ends is None, not starts.is_dated
    named = {*starts.zones, *(ends.zones if ends else ())}
    fallback = heading.zone or zone or (machine_zone() if on_clock and "" in named else "")
    if not fallback and "" in named and any(starts.zones):
        raise DoubtError(
            starts.zones.index("") if "" in starts.zones else 0, f"has no zone; {NAME_THE_ZONE}"
        )
    readings, doubts = [], []
    for order in orders_of(starts.dates):
        for zones in _zonings(starts, ends, heading.zone, zone, fallback):
            try:
                if daily:
                    readings.append(_daily(starts, ends, zones, is_end, on_clock))
                else:
                    readings.append(_dated(starts, ends, order, zones, is_end, heading.zone))
            except DoubtError as doubt:
                doubts.append(doubt)
    if not readings:
        raise max(doubts, key=lambda doubt: (not doubt.args[1].startswith("is not"), doubt.args[0]))
    first, *others = readings[::-1] if daily else readings
    placed = daily or bool(fallback or "" not in named)
    for other in others:
        if (other.starts, other.ends) != (first.starts, first.ends):
            placed = False
            if on_clock or (other.order, other.lengths) != (first.order, first.lengths):
                raise _two_meanings(
                    first, max(others, key=lambda x: abs(x.ends[-1] - first.ends[-1]))
                )
    own = first.zone if daily else zone or readings[-1].zone
    own = own or (machine_zone() if on_clock else "")
    return first.order, Times(daily, first.starts, first.ends, own, placed)


def _zonings(
    starts: Written, ends: Written | None, headed: str, stated: str, fallback: str
) -> Iterator[dict[str, tzinfo]]:
    """Yield each meaning of the cells' zones. Beside CEST, CET can only be meant exactly."""
    texts = [*starts.zones, *(ends.zones if ends else ())]
    meant: dict[str, list[tzinfo]] = {}
    for text in dict.fromkeys(texts):
        try:
            plain = not (text or headed)
            meant[text] = (
                [ZoneInfo(fallback) if fallback else UTC]
                if plain
                else zones_meant(text or headed, stated)
            )
        except ValueError:
            unknown = f"has {text or headed!r:.40}, which is no known zone; write its offset"
            raise DoubtError(texts.index(text) % len(starts.zones), unknown) from None
    if len(meant) > 1:
        yield {text: zones[0 if text else -1] for text, zones in meant.items()}
        return
    ((text, zones),) = meant.items()
    if len(zones) > 1 and stated:
        own, seasons = ZoneInfo(stated), (EPOCH.replace(2025, month) for month in (1, 7))
        zones = [own] if zones[0].utcoffset(None) in map(own.utcoffset, seasons) else zones
    yield from ({text: zone} for zone in zones)


def _dated(
    starts: Written,
    ends: Written | None,
    order: str,
    zones: dict[str, tzinfo],
    is_end: bool,
    headed: str,
) -> Reading:
    walls, ways, doubts = starts.walls(order), [], []
    own = list(map(zones.__getitem__, starts.zones))
    last = None if ends is None else _end_walls(starts, ends, order)
    name = next((zone.key for zone in zones.values() if isinstance(zone, ZoneInfo)), "")
    for moments in moments_of(walls, own):
        rows = sorted(range(len(walls)), key=moments.__getitem__)
        bounds = list(map(moments.__getitem__, rows))
        steps = _differences(bounds[1:], bounds)
        if 0 in steps:
            advice = f"if the clocks went back, {NAME_THE_ZONE}"
            raise DoubtError(rows[steps.index(0) + 1], f"is the time of another row too; {advice}")
        if not (headed or any(starts.zones)):
            _refuse_a_change_of_clock(rows, walls, steps)
        if ends is not None and last is not None:
            stated = [
                end_after(moments[row], last[row], zone := zones[ends.zones[row]])
                or (not ends.dates[row] and end_after(moments[row], last[row] + DAY, zone))
                or moments[row]
                for row in rows
            ]
            try:
                ways.append(_with_ends(rows, bounds, stated, name))
            except DoubtError as doubt:
                doubts.append(doubt)
            continue
        edge, inner = rows[:2] if is_end and steps else rows[:-3:-1] if steps else rows * 2
        beyond = _beyond(
            walls[edge], walls[inner], steps[0 if is_end else -1] if steps else 0, is_end
        )
        beyond += moments[edge] - walls[edge]
        if steps and not (walls[edge] - walls[inner]) % DAY and walls[edge] != walls[inner]:
            beyond = end_after(-1e18, beyond - moments[edge] + walls[edge], own[edge]) or beyond
        bounds = [beyond, *bounds] if is_end else [*bounds, beyond]
        ways.append(Reading(rows, bounds[:-1], bounds[1:], name))
    if not ways:
        raise doubts[0]
    if len(ways) > 1:
        even = [x for x in ways if len({*x.lengths}) == 1 and x.starts[1:] == x.ends[:-1]]
        if len(even) != 1:
            raise _two_meanings(ways[0], ways[1])
        return even[0]
    return ways[0]


def _beyond(edge: float, inner: float, step: float, is_end: bool) -> float:
    """Give the outermost row the length of its neighbour: in months, in days or in seconds."""
    one, other = (EPOCH + timedelta(seconds=wall) for wall in (edge, inner))
    if edge == inner or (edge - inner) % DAY:
        return round(edge + (step or _HOUR) * (-1 if is_end else 1), 3)
    if one.day == other.day == 1:
        year, month = divmod(12 * (2 * one.year - other.year) + 2 * one.month - other.month - 1, 12)
        return (one.replace(year, month + 1) - EPOCH).total_seconds()
    return 2 * edge - inner


def _end_walls(starts: Written, ends: Written, order: str) -> list[float]:
    """An end with no date has its start's. One such as 00:14 or 23:59:59 is still in its row."""
    if not all(cells := list(map(str.__add__, ends.dates, ends.clocks))):
        raise DoubtError(cells.index(""), "has no end, as the others have")
    dates = [own or other for own, other in zip(ends.dates, starts.dates, strict=True)]
    walls, first = ends._replace(dates=dates).walls(order), set(starts.walls(order))
    if first.isdisjoint(walls) or first == set(walls):
        if not any(ends.clocks) and (len(first) > 1 or first == set(walls)):
            return [wall + DAY for wall in walls]
        for short in (1, 60):
            if not any((wall + short) % 300 for wall in walls) and not any(x % 300 for x in first):
                return [wall + short for wall in walls]
    return walls


def _with_ends(rows: list[int], starts: list[float], ends: list[float], zone: str) -> Reading:
    for row, start, end, following in zip(rows, starts, ends, [*starts[1:], ends[-1]], strict=True):
        if not start < end <= following:
            advice = f"if the clocks changed, {NAME_THE_ZONE}"
            raise DoubtError(row, f"must end after its start, and by the next row's; {advice}")
    return Reading(rows, starts, ends, zone)


def _refuse_a_change_of_clock(rows: list[int], walls: list[float], steps: list[float]) -> None:
    """Refuse a step that is an hour off the usual one, just where some zone sets its clocks."""
    counts = Counter(steps)
    if len(counts) < 2:
        return
    most = max(counts.values())
    usual = min(step for step in counts if counts[step] == most)
    for (earlier, later), step in zip(pairwise(rows), steps, strict=True):
        is_odd = abs(step - usual) in (_HOUR, _HOUR / 2) and step == walls[later] - walls[earlier]
        if is_odd and changes_somewhere(walls[earlier], walls[later], step - usual):
            raise DoubtError(later, f"seems to follow a change of the clocks; {NAME_THE_ZONE}")


def _daily(
    starts: Written, ends: Written | None, zones: dict[str, tzinfo], is_end: bool, on_clock: bool
) -> Reading:
    walls, cycle = starts.walls(""), DAY * (7 if any(starts.dates) else 1)
    rows = list(range(len(walls)))
    steps = _differences(walls[1:], walls)
    onward = [step if step >= 0 else round(step % cycle, 3) for step in steps]
    if 0 in onward or (0 in (step % cycle for step in steps) and ends is None):
        row = 1 + [step % cycle for step in steps].index(0)
        raise DoubtError(
            row,
            f"is the time of the row above; for a change of clock, add dates and {NAME_THE_ZONE}",
        )
    falls = steps and (max(steps) < 0 or len(set(onward)) == 1)
    if falls and sum(onward) > cycle * len(steps) / 2 and min(steps) < 0:
        rows, onward = rows[::-1], [round(cycle - step, 3) for step in onward[::-1]]
    bounds = [round(x, 3) for x in accumulate(onward, initial=walls[rows[0]])]
    span, uneven = bounds[-1] - bounds[0], len(set(onward)) > 1
    if span >= DAY and (on_clock or (span >= cycle and uneven and min(steps) < 0)):
        row = next(row for row, at in zip(rows, bounds, strict=True) if at - bounds[0] >= DAY)
        raise DoubtError(
            row,
            f"is not within a day of the first row; add dates, and {NAME_THE_ZONE}",
        )
    name = _name_of(zones, starts)
    if ends is not None:
        last = _end_walls(starts, ends, "")
        stated = (
            at + ((last[row] - walls[row]) % cycle or cycle)
            for row, at in zip(rows, bounds, strict=True)
        )
        return _with_ends(rows, bounds, [round(end, 3) for end in stated], name)
    step = onward[0 if is_end else -1] if onward else _HOUR
    grid, rest = min(onward, default=step), DAY - span
    on_grid = grid <= _HOUR and 2 * onward.count(grid) >= len(onward)
    if uneven and on_grid:
        step = rest if 0 < rest <= max(onward) else grid
    elif rest > 0 and (uneven or step > rest):
        step = rest
    bounds = [bounds[0] - step, *bounds] if is_end else [*bounds, bounds[-1] + step]
    shift = bounds[0] // DAY * DAY
    bounds = [round(each - shift, 3) for each in bounds]
    return Reading(rows, bounds[:-1], bounds[1:], name)


def _name_of(zones: dict[str, tzinfo], starts: Written) -> str:
    """Name the one zone of times of day."""
    zone, *others = dict.fromkeys(zones.values())
    if isinstance(zone, ZoneInfo) and not others:
        return zone.key
    hours = (zone.utcoffset(None) or timedelta()) / timedelta(hours=1)
    if others or hours % 1 or not -12 <= hours <= 14:
        raise DoubtError(0, f"has a zone that needs dates; or leave it out, and {NAME_THE_ZONE}")
    return f"Etc/GMT{-hours:+.0f}" if hours else "UTC" if any(starts.zones) else ""


def _two_meanings(one: Reading, other: Reading) -> DoubtError:
    first, second = (dict(zip(x.order, x.starts, strict=True)) for x in (one, other))
    row = max(sorted(first), key=lambda row: abs(first[row] - second[row]))
    if abs(first[row] - second[row]) >= DAY / 2:
        days = " or ".join(stamp(x[row], one.zone)[:10] for x in (first, second))
        return DoubtError(row, f"may be on {days}; write the year first, as in those")
    moments = " or ".join(stamp(x[row], one.zone or other.zone) for x in (first, second))
    return DoubtError(row, f"may be {moments}; write the offsets, as in those, or {NAME_THE_ZONE}")


def _differences(later: Sequence[float], earlier: Sequence[float]) -> list[float]:
    """Subtract, to the millisecond."""
    raw = list(map(sub, later, earlier))
    return list(map({each: round(each, 3) for each in set(raw)}.__getitem__, raw))
