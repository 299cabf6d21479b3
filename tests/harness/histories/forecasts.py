"""One service's profile, and what the manual says that it means at each time."""

import random
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from statistics import fmean

from tests.harness.histories.clocks import DAY, Span, local, wall

Column = tuple[str, int]
"""A key and a bus, row or index, as the case numbers them. A scale has the number 0."""
Cells = dict[Column, float]
SLOT = 900
"""Every row, period and change of the clocks begins at a multiple of so many seconds."""


@dataclass
class Forecast:
    zone: str
    rows: dict[int, Cells]
    """By the second at which each begins: of the day, or since 1970 if they are dated."""
    end: int | None = None
    """Where the last row ends, if they are dated."""

    def at(self, moment: float) -> Cells:
        """An empty cell keeps the value above it."""
        starts = list(self.rows)
        begun = starts[: bisect_right(starts, self._place(moment))] or starts
        return {key: value for start in begun for key, value in self.rows[start].items()}

    def over(self, span: Span) -> Cells:
        """Take each value's mean by time, and each switch's position at the middle."""
        slots = [self.at(each) for each in range(int(span[0]), int(span[1]), SLOT)]
        return {
            column: value if is_switch(column) else fmean(each[column] for each in slots)
            for column, value in self.at(sum(span) / 2).items()
        }

    def covers(self, span: Span) -> bool:
        return self.end is None or min(self.rows) <= span[0] < span[1] <= self.end

    def row_around(self, moment: float) -> Span:
        """Find from when until when the present row holds without a break."""
        start = end = int(moment // SLOT) * SLOT
        while not self._breaks_at(start):
            start -= SLOT
        while not self._breaks_at(end := end + SLOT):
            pass
        return start, end

    def text(self, heading: Callable[[Column], str], draw: random.Random) -> str:
        separator, mark = draw.choice([",.", ";,"])
        columns = list(dict.fromkeys(column for row in self.rows.values() for column in row))
        lines = [["period", *map(heading, columns)]]
        for time, cells in zip(self._times(draw), self.rows.values(), strict=True):
            lines.append([time, *(str(cells.get(x, "")).replace(".", mark) for x in columns)])
        return "\n".join(map(separator.join, lines))

    def _times(self, draw: random.Random) -> list[str]:
        if self.end is None:
            return [f"{local(start, 'UTC'):%H:%M}" for start in self.rows]
        times = [local(start, self.zone) for start in self.rows]
        if draw.random() < 0.5 and all(x.utcoffset() == _twin(x).utcoffset() for x in times):
            return [f"{each:%Y-%m-%d %H:%M}" for each in times]
        return [each.isoformat() for each in times]

    def _place(self, moment: float) -> float:
        """Outside dated rows the nearest day repeats, or the whole table if that is shorter."""
        first = min(self.rows)
        if self.end is None:
            return first + (wall(moment, self.zone) - first) % DAY
        if first <= moment < self.end:
            return moment
        if self.end - first < DAY:
            return first + (moment - first) % (self.end - first)
        day = first if moment < first else self.end - DAY
        return day + (wall(moment, self.zone) - wall(day, self.zone)) % DAY

    def _breaks_at(self, moment: int) -> bool:
        place = self._place(moment)
        return place in self.rows or place != self._place(moment - SLOT) + SLOT


def is_switch(column: Column) -> bool:
    return column[0] == "line" or column[0].endswith("in_service")


def drawn(zone: str, now: float, cells: Callable[[], Cells], draw: random.Random) -> Forecast:
    """Half are times of day. The dated ones may begin too late, or run out too soon."""
    if draw.random() < 0.5:
        starts = sorted(draw.sample(range(0, DAY, SLOT), draw.randint(1, 4)))
        return Forecast(zone, {start: cells() for start in starts})
    step, count = SLOT * draw.choice([1, 4, 7, 18, 29, 48]), draw.randint(2, 9)
    first = SLOT * int((now - step * draw.uniform(-1, count + 1)) // SLOT)
    end = first + count * step
    return Forecast(zone, {start: cells() for start in range(first, end, step)}, end)


def _twin(time: datetime) -> datetime:
    """Give the other moment that the clocks show alike, in the hour that they repeat."""
    return time.replace(fold=1 - time.fold)
