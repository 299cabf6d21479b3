"""Which period of its profile a served bus is in.

That follows from the clock alone, so buses change together and a restart loses nothing.
"""

from bisect import bisect_right
from datetime import datetime, time
from pathlib import Path

from bus_node.config.checks import CONFIG
from bus_node.config.in_force import check_periods, in_force
from bus_node.config.profile import Profile, read_profile
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError


class Timetable:
    def __init__(self, folder: Path, config: ServiceConfig) -> None:
        """Raises InputError if any period would make the config invalid."""
        self.written, service = config, config.service
        self._profile = read_profile(folder / service.profile) if service.profile else None
        self._index: int | None = None
        self._now: tuple[str | None, ServiceConfig] = (None, config)
        if self._profile is not None:
            check_periods(config, self._profile)
            self._starts = [] if service.period_seconds else _starts(self._profile)

    def now(self) -> tuple[str | None, ServiceConfig]:
        """The period's name and its data. After its last period a profile begins again."""
        if (profile := self._profile) is not None:
            moment, seconds = datetime.now(), self.written.service.period_seconds
            if seconds:
                index = int(moment.timestamp() / seconds) % len(profile.names)
            else:
                index = bisect_right(self._starts, moment.time()) - 1
            if index != self._index:
                self._index = index
                self._now = (profile.names[index], in_force(self.written, profile.period(index)))
        return self._now


def _starts(profile: Profile) -> list[time]:
    starts: list[time] = []
    for name, place in zip(profile.names, profile.places, strict=True):
        try:
            hour, minute, *seconds = map(int, name.split(":"))
            starts.append(time(hour, minute, sum(seconds)))
        except (ValueError, OverflowError):
            raise InputError(
                f"{place}, period: expected a time of day such as 06:15, "
                f"or else `period_seconds` in [service] of {CONFIG}"
            ) from None
        if len(starts) > 1 and starts[-1] <= starts[-2]:
            raise InputError(f"{place}, period: the times must rise")
    return starts
