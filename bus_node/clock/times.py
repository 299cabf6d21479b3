"""When the rows of a profile hold."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct

from bus_node.clock.zones import offset_at

DAY = 86400
_INSTANT = 1e-4
"""Bounds are whole milliseconds, so a moment this much after one is surely past it."""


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
    """It is never missing from the times of a served bus."""
    placed: bool = True
    """Whether dated times are true moments. If not, only the rows' lengths are known."""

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
        start, end = (
            max(self.starts[row], table.start),
            min([*self.starts[row + 1 : row + 2], table.end]),
        )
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
