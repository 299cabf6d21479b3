"""How long a horizon's periods are, and when they fall on the clock of served buses."""

import math
import re
from contextlib import suppress
from datetime import datetime, time
from itertools import pairwise

from bus_node.clock.times import Span, Times
from bus_node.config.checks import LONGEST_HOURS, SHORTEST_HOURS
from bus_node.config.profile import Profile
from bus_node.config.tables import Ahead, Service
from bus_node.config.timetable import time_of_day
from bus_node.errors import InputError
from bus_node.maths.settings import MAX_PERIODS, Horizon
from launcher.cases.model.case import Case, origin_of

PROFILE = "profile.csv"
"""In the folder of each service, with its own columns."""

_ALONE = ("1",)
_OR_THE_FLAG = "; or give the periods' length with --period-hours"


def ahead_of(case: Case, profile: Profile | None, period_hours: float | None) -> Ahead:
    names = _ALONE if profile is None else tuple(profile.names)
    if profile is not None and len(names) > MAX_PERIODS:
        raise InputError(
            f"{profile.source} has {len(names):,} periods, and a horizon at most {MAX_PERIODS:,}"
        )
    times = None if profile is None else profile.times
    if period_hours is not None:
        hours = [_checked(period_hours, "--period-hours")] * len(names)
    elif profile and times and (len(names) > 1 or case.time_elapsed is None):
        lengths = (
            round(end - x, 3) / 3600 for x, end in zip(times.starts, times.ends, strict=True)
        )
        hours = [_checked(x, f"{profile.place(at)}, period") for at, x in enumerate(lengths)]
    else:
        elapsed = 1.0 if case.time_elapsed is None else case.time_elapsed
        if profile is not None and case.time_elapsed is None:
            _refuse_fractions(profile)
        hours = [_checked(elapsed, f"{origin_of(case).source}: time_elapsed")] * len(names)
    values = ({} if profile is None else profile.period(index) for index in range(len(names)))
    return Ahead(names, tuple(hours), tuple(values), spans=spans_of(times), times=times)


def spans_of(times: Times | None) -> tuple[Span, ...]:
    """Tell when each row falls on the world's clock, if that is known."""
    if times is None or times.daily or not times.placed:
        return ()
    return tuple(map(Span, times.starts, times.ends))


def clock_of(ahead: Ahead, rolling: bool) -> tuple[Horizon, Service]:
    """The first period falls at its own time, or else at midnight, in this machine's zone."""
    names, hours, cycle = ahead.names, ahead.hours, math.fsum(ahead.hours)
    even, profile = len(set(hours)) == 1, PROFILE if names != _ALONE or any(ahead.values) else ""
    lengths = hours[0] if even else hours
    if not rolling:
        return Horizon(len(hours), lengths, rolling=False), Service(profile=profile)

    start, times = _moment(names[0]), [time_of_day(name) for name in names]
    if not isinstance(start, datetime):
        start = datetime.combine(datetime.now(), start or time())
    offset, pace, zone = start.timestamp() / 3600 % cycle, None, ""
    if times[0] is not None:
        known = [_hour(each) for each in times if each is not None]
        steps = [later - earlier for earlier, later in pairwise([*known, known[0] + 24])]
        if len(steps) != len(hours) or not all(map(math.isclose, steps, hours)):
            if not even:
                raise InputError("served buses need uneven periods to rise from midnight on")
            pace = 3600 * hours[0]  # The times do not fill a day, so the buses must count.
        elif not even:  # Any other zone would move the profile against the periods' bounds.
            offset, zone = known[0], "UTC"
    service = Service(profile=profile, period_seconds=pace, time_zone=zone)
    return Horizon(len(hours), lengths, round(offset, 9)), service


def _refuse_fractions(profile: Profile) -> None:
    """They are hours, or a spreadsheet's days. Either way, an hour each would be a bad guess."""
    for index, name in enumerate(profile.names):
        if re.fullmatch("[0-9]+[.,][0-9]*[1-9][0-9]*", name):
            raise InputError(
                f"{profile.place(index)}, period: {name} may be in hours or in days; write times"
                f" such as 06:15{_OR_THE_FLAG}"
            )


def _moment(name: str) -> datetime | time | None:
    """Of a date that is not ISO's, only the time of day is taken."""
    if "-" in name:
        with suppress(ValueError):
            if 1971 <= (moment := datetime.fromisoformat(name)).year < 9999:
                return moment
    clock = re.search(r"(?:^|\s)([0-9]{1,2}(:[0-9]{2}){1,2} ?([ap]m)?)$", name, re.IGNORECASE)
    return clock and time_of_day(re.sub("^24:00", "00:00", clock[1]))


def _hour(moment: time) -> float:
    return moment.hour + moment.minute / 60 + moment.second / 3600


def _checked(hours: float, place: str) -> float:
    if not SHORTEST_HOURS <= hours <= LONGEST_HOURS:
        raise InputError(
            f"{place}: a period must have a length, of {SHORTEST_HOURS:g} to {LONGEST_HOURS:g}"
            f" hours, not {hours:g}"
        )
    return float(hours)
