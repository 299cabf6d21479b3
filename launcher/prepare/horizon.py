"""How long a horizon's periods are, and when they fall."""

import re

from bus_node.clock.times import Span, Times
from bus_node.config.checks import LONGEST_HOURS, SHORTEST_HOURS
from bus_node.config.profile import Profile
from bus_node.config.tables import Ahead
from bus_node.errors import InputError
from bus_node.maths.settings import MAX_PERIODS
from launcher.cases.model.case import Case, origin_of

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
        bounds = zip(times.starts, times.ends, strict=True)
        lengths = (round(end - start, 3) / 3600 for start, end in bounds)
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


def _refuse_fractions(profile: Profile) -> None:
    """They are hours, or a spreadsheet's days. Either way, an hour each would be a bad guess."""
    for index, name in enumerate(profile.names):
        if re.fullmatch("[0-9]+[.,][0-9]*[1-9][0-9]*", name):
            raise InputError(
                f"{profile.place(index)}, period: {name} may be in hours or in days; write times"
                f" such as 06:15{_OR_THE_FLAG}"
            )


def _checked(hours: float, place: str) -> float:
    if not SHORTEST_HOURS <= hours <= LONGEST_HOURS:
        raise InputError(
            f"{place}: a period must have a length, of {SHORTEST_HOURS:g} to {LONGEST_HOURS:g}"
            f" hours, not {hours:g}"
        )
    return float(hours)
