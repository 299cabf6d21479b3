"""When the periods of a horizon fall on the clocks of served buses."""

import math
import time

from bus_node.clock.times import DAY
from bus_node.clock.zones import machine_zone, offset_at
from bus_node.config.tables import Ahead, Service
from bus_node.maths.settings import Horizon
from launcher.run.options import Options

PROFILE = "profile.csv"
"""In the folder of each service, with its own columns."""


def clock_of(ahead: Ahead, rolling: bool, options: Options) -> tuple[Horizon, Service]:
    """The first period falls at its own time, or else at midnight, by default in our zone."""
    hours, times, cycle = ahead.hours, ahead.times, math.fsum(ahead.hours)
    profile = PROFILE if ahead.names != ("1",) or any(ahead.values) else ""
    even = len(set(hours)) == 1
    lengths = hours[0] if even else hours
    if not rolling:
        return Horizon(len(hours), lengths, rolling=False), Service(profile=profile)

    zone = options.time_zone or (times and times.zone) or machine_zone()
    start, pace = times.starts[0] if times else 0.0, None
    if times is not None:
        own = ((end - begin) / 3600 for begin, end in zip(times.starts, times.ends, strict=True))
        if not all(map(math.isclose, own, hours)):  # --period-hours has overruled the times.
            pace = 3600 * hours[0]
    elif options.period_hours and ahead.names != tuple(str(n + 1) for n in range(len(hours))):
        pace = 3600 * hours[0]  # A bus would try to read the names as times.
    # Periods that divide an hour stay on the wall's times by themselves when the clocks change.
    on_wall = bool(times and times.daily) and math.isclose(cycle, 24)
    on_wall = on_wall and not (pace or (even and 3600 % round(3600 * hours[0], 3) == 0))
    if not on_wall and (times is None or times.daily):
        ahead_of_utc = offset_at(now := time.time(), zone)
        start += (now + ahead_of_utc) // DAY * DAY - ahead_of_utc
    offset = round(start / 3600 % cycle, 9)
    horizon = Horizon(len(hours), lengths, offset, time_zone=zone if on_wall else "")
    return horizon, Service(profile=profile, period_seconds=pace, time_zone=zone)
