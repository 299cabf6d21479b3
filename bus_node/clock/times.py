"""Intervals of time: those of a profile's rows, those of a horizon's periods, and time zones."""

import difflib
import time
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import accumulate
from operator import sub
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from msgspec import Struct

from bus_node.errors import InputError
from bus_node.maths.settings import Horizon

HOUR, DAY = 3600, 86400
_INSTANT = 1e-4
"""Bounds are whole milliseconds, so a moment this much after one is surely past it."""
_SKIPPED_SECONDS = 60
"""How long a period lasts that lies wholly in the hour which a clock skips."""


class Span(NamedTuple):
    """An interval of time, which has its start and not its end."""

    start: float
    end: float


class Stretch(NamedTuple):
    """A period on the clock."""

    number: int
    """Its row of the profile or, under a horizon, how many periods have passed."""
    span: Span
    assumed: bool = False
    """Whether no row is dated to it, so that another stands in."""


class Times(Struct, frozen=True):
    """The start and end of each row, in rising order and in whole milliseconds."""

    daily: bool
    """Whether they are seconds on the wall since the first row's midnight, and not moments."""
    starts: Sequence[float]
    ends: Sequence[float]
    zone: str = ""
    """The IANA name of the zone. It is never missing from the times of a served bus."""
    placed: bool = True
    """Whether dated times are true moments. If not, only the rows' lengths are known."""
    order: Sequence[int] = ()
    """The place of each row in the table as it was written."""

    @property
    def lengths(self) -> list[float]:
        return differences(self.ends, self.starts)

    def at(self, moment: float) -> Stretch:
        """Outside dated rows the nearest day repeats, or the whole table if that is shorter."""
        first, last = self.starts[0], self.ends[-1]
        if not self.daily and first <= moment < last:
            return self._within(moment, Span(first, last))
        length = DAY if self.daily else min(DAY, last - first)
        origin = first if self.daily or moment < first else last - length
        ahead = 0.0
        if length == DAY:
            ahead = offset_at(moment, self.zone) - (not self.daily) * offset_at(origin, self.zone)
        shift = (moment + ahead - origin) // length * length - ahead
        row, (start, end), _ = self._within(moment - shift, Span(origin, origin + length))
        start, end = round(start + shift, 3), round(end + shift, 3)
        if not self.daily:
            start, end = (start, min(end, first)) if moment < first else (max(start, last), end)
        if length == DAY:
            start, end = self._between_clock_changes(moment, start, end)
        return Stretch(row, Span(start, end), assumed=not self.daily)

    def during(self, span: Span) -> Iterator[Stretch]:
        """Yield the rows that hold in that time, each with its part of it."""
        start = span.start
        while start + _INSTANT < span.end:
            found = self.at(start + _INSTANT)
            yield found._replace(span=Span(start, start := min(found.span.end, span.end)))

    def _within(self, place: float, table: Span) -> Stretch:
        """A row holds until the next. Past its stated end, a dated one only stands in."""
        row = max(0, bisect_right(self.starts, place) - 1)
        start = max(self.starts[row], table.start)
        end = min([*self.starts[row + 1 : row + 2], table.end])
        stated = end if self.daily else min(self.ends[row], end)
        if place < stated:
            return Stretch(row, Span(start, stated))
        return Stretch(row, Span(max(start, stated), end), assumed=True)

    def _between_clock_changes(self, moment: float, start: float, end: float) -> Span:
        """Times on the wall say nothing of the other side of a change, so a row is cut there."""
        own = offset_at(moment, self.zone)

        def differs(second: float) -> bool:
            return offset_at(second, self.zone) != own

        if differs(start):
            seconds = range(int(start), int(moment) + 1)
            start = seconds[bisect_left(seconds, True, key=lambda each: not differs(each))]
        if differs(end - _INSTANT):
            seconds = range(int(moment), int(end) + 1)
            end = seconds[bisect_left(seconds, True, key=differs)]
        return Span(start, end)


class Cycle:
    """The periods of a horizon, which all buses share. They are counted from the start of 1970."""

    def __init__(self, horizon: Horizon, period_seconds: float | None) -> None:
        """`period_seconds` sets the pace, whatever hours the periods stand for."""
        self._hours, self._offset = horizon.lengths, 3600 * horizon.offset_hours
        self._zone = "" if period_seconds else horizon.time_zone
        seconds = [period_seconds] if period_seconds else [3600 * each for each in self._hours]
        *self._starts, self._length = accumulate(seconds, initial=0.0)

    def at(self, moment: float) -> Stretch:
        wall = moment + (offset_at(moment, self._zone) if self._zone else 0)
        cycles, within = divmod(wall - self._offset, self._length)
        period = int(cycles) * len(self._starts) + bisect_right(self._starts, within) - 1
        while self.start_of(period) > moment:
            period -= 1
        while self.start_of(period + 1) <= moment:
            period += 1
        return Stretch(period, self.span_of(period))

    def span_of(self, period: int) -> Span:
        return Span(self.start_of(period), self.start_of(period + 1))

    def hours_of(self, period: int) -> float:
        """On the wall, a period in which the clocks change is longer or shorter than usual."""
        if not self._zone:
            return self._hours[period % len(self._hours)]
        start, end = self.span_of(period)
        return (end - start) / 3600

    def start_of(self, period: int) -> float:
        cycles, slot = divmod(period, len(self._starts))
        seconds = round(self._offset + cycles * self._length + self._starts[slot], 3)
        if not self._zone:
            return seconds
        wall = datetime(1970, 1, 1, tzinfo=ZoneInfo(self._zone)) + timedelta(seconds=seconds)
        if (start := wall.timestamp()) <= wall.replace(fold=1).timestamp():
            return start
        return min(start, self.start_of(period + 1) - _SKIPPED_SECONDS)


def zone_named(name: str, place: str) -> ZoneInfo:
    """Look the zone up, or raise an InputError that begins with `place`."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        near = difflib.get_close_matches(name.upper(), all_zones(), n=1)
        example = all_zones()[near[0]] if near else "Europe/Berlin"
        wanted = f"expected an IANA name such as {example}"
        raise InputError(f"{place}: {wanted}, got {name!r:.80}") from None


@cache
def all_zones() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones()}


def machine_zone() -> str:
    """Name this machine's zone, or raise InputError if it has no name."""
    import tzlocal

    with suppress(LookupError, ValueError, OSError), warnings.catch_warnings(action="ignore"):
        name = tzlocal.get_localzone_name() or "UTC"
        if offset_at(now := time.time(), name) == time.localtime(now).tm_gmtoff:
            return name
    if time.daylight or time.timezone % 3600:  # TZ may spell out rules, as in `EST5EDT,M3.2.0`.
        way_out = "give --time-zone, or `time_zone` in [service]"
        raise InputError(f"this machine's time zone has no IANA name: {way_out}")
    return f"Etc/GMT{time.timezone // 3600:+d}"


def offset_at(moment: float, zone: str) -> float:
    """Tell by how many seconds that zone's clocks are ahead of UTC."""
    offset = datetime.fromtimestamp(moment, ZoneInfo(zone)).utcoffset()
    return offset.total_seconds() if offset else 0.0


def stamp(moment: float, zone: str = "") -> str:
    """Write the moment as ISO 8601 does, by default in UTC."""
    return datetime.fromtimestamp(moment, ZoneInfo(zone) if zone else UTC).isoformat()


def differences(later: Sequence[float], earlier: Sequence[float]) -> list[float]:
    """Subtract, to the millisecond."""
    raw = list(map(sub, later, earlier))
    return list(map({each: round(each, 3) for each in set(raw)}.__getitem__, raw))


def spans_of(times: Times | None) -> tuple[Span, ...]:
    """Tell when each row falls on the world's clock, if that is known."""
    if times is None or times.daily or not times.placed:
        return ()
    return tuple(map(Span, times.starts, times.ends))
