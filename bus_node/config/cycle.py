"""The clock of a horizon, which all buses share. Periods are counted from the start of 1970."""

from bisect import bisect_right
from itertools import accumulate
from math import floor

from bus_node.maths.settings import Horizon


class Cycle:
    def __init__(self, horizon: Horizon, period_seconds: float | None) -> None:
        """`period_seconds` sets the pace, whatever hours the periods stand for."""
        self._horizon, self._pace = horizon, period_seconds
        self._starts = [0.0, *accumulate(3600 * hours for hours in horizon.lengths)]

    def period_at(self, timestamp: float) -> int:
        if not self._horizon.rolling:
            return 0
        seconds = timestamp - 3600 * self._horizon.offset_hours
        if self._pace:
            return floor(seconds / self._pace)
        cycles, within = divmod(seconds, self._starts[-1])
        return int(cycles) * self._horizon.periods + bisect_right(self._starts, within) - 1

    def middle_of(self, period: int) -> float:
        """As a timestamp, where the periods take their true time."""
        cycles, slot = divmod(period, self._horizon.periods)
        within = (self._starts[slot] + self._starts[slot + 1]) / 2
        return 3600 * self._horizon.offset_hours + cycles * self._starts[-1] + within
