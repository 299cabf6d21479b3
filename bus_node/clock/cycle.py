"""The periods of a horizon, which all buses share. They are counted from the start of 1970."""

from bisect import bisect_right
from datetime import datetime, timedelta
from itertools import accumulate
from zoneinfo import ZoneInfo

from bus_node.clock.times import Span, Stretch
from bus_node.clock.zones import offset_at
from bus_node.maths.settings import Horizon

_SKIPPED_SECONDS = 60
"""How long a period lasts that lies wholly in the hour which a clock skips."""


class Cycle:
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
