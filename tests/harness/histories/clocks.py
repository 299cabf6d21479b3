"""What each service's clock shows, and by which time the manual says that it then goes."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

Span = tuple[float, float]
"""The start and the end of a period, in seconds since 1970."""
HOUR, DAY = 3600, 86400
HOURS, OFFSET_HOURS = (6, 10, 8), 4
"""The lengths of a horizon's periods, and the hour of the day at which the first begins."""
CHANGES = {
    "Europe/Berlin": ((3, 30), (10, 26)),
    "America/New_York": ((3, 9), (11, 2)),
    "Australia/Lord_Howe": ((4, 6), (10, 5)),
}
"""The months and days of 2031 on which these zones change their clocks."""
STEADY = ("UTC", "Asia/Kolkata", "America/Lima")


def local(moment: float, zone: str) -> datetime:
    return datetime.fromtimestamp(moment, ZoneInfo(zone))


def wall(moment: float, zone: str) -> float:
    """Count the seconds since 1970 as that zone's clocks show them."""
    return local(moment, zone).replace(tzinfo=UTC).timestamp()


def periods_around(moment: float, zone: str) -> list[Span]:
    """List the period before the present one, and then those of the horizon."""
    first = local(moment, zone).replace(hour=OFFSET_HOURS, minute=0, second=0, microsecond=0)
    hours = (24 * day + sum(HOURS[:slot]) for day in range(-2, 3) for slot in range(len(HOURS)))
    spans = list(pairwise((first + timedelta(hours=each)).timestamp() for each in hours))
    now = next(place for place, (_, end) in enumerate(spans) if moment < end)
    return spans[now - 1 : now + len(HOURS)]


def hours_of(span: Span) -> float:
    return (span[1] - span[0]) / HOUR


def share_time(spans: list[Span]) -> bool:
    return not spans or max(start for start, _ in spans) < min(end for _, end in spans)


@dataclass
class Clock:
    skew: float
    """By so many seconds it is always ahead."""
    error: float = 0.0
    """By so many more it is ahead until somebody sets it."""
    solved: tuple[list[Span], float] | None = None
    """The periods that its service solved last, and when."""

    def shows(self, time: float) -> float:
        return time + self.skew + self.error

    def moment(self, time: float) -> float:
        """A service stays in a solved period if its clock goes back by an hour, or a period."""
        shown = self.shows(time)
        if self.solved is None:
            return shown
        spans, when = self.solved
        longest = max(HOUR, *(end - start for start, end in spans))
        return max(shown, when) if shown >= spans[0][0] - longest else shown
