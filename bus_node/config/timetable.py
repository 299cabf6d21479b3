"""Which period of its profile a served bus is in.

That follows from the clock alone, so buses change together and a restart loses nothing.
"""

import re
from bisect import bisect_right
from datetime import UTC, datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from bus_node.config.aliases import Aliases, aliases_of, translated
from bus_node.config.checks import CONFIG
from bus_node.config.in_force import columns_of, in_force
from bus_node.config.period_checks import check_periods
from bus_node.config.profile import Profile, open_profile, read_profile
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError


class Timetable:
    """Periods go by their place in the profile. A service with no profile is in period None."""

    def __init__(
        self, folder: Path, config: ServiceConfig, last: "Timetable | None" = None
    ) -> None:
        """Raises InputError if any period is invalid. The `last` one's table serves if it can."""
        self.written, service = config, config.service
        self.profile: Profile | None = None
        self._source: object = None
        self._in_hand: tuple[int | None, ServiceConfig] = (None, config)
        self.warnings: list[str] = []
        if service.profile:
            sheet, aliases = open_profile(folder / service.profile), _aliases(config)
            wanted = columns_of(config).union(aliases)
            self._source = (sheet.source, sheet.digest, wanted, aliases)
            if last is not None and last.profile is not None and last._source == self._source:
                self.profile, self.warnings = last.profile, last.warnings
            else:
                own = read_profile(sheet, wanted)
                self.profile, self.warnings = translated(own, aliases)
                if not own.columns:
                    idle = f"has no column for {config.label}, so it changes nothing here"
                    self.warnings.append(f"{service.profile} {idle}")
            check_periods(config, self.profile)
            self._starts = [] if service.period_seconds else _starts(self.profile)

    def now(self) -> int | None:
        return self.at(datetime.now(UTC))

    def at(self, moment: datetime) -> int | None:
        """After its last period a profile begins again. Times of day are those on the wall."""
        if self.profile is None:
            return None
        service, count = self.written.service, len(self.profile.names)
        if service.period_seconds:
            return int(moment.timestamp() / service.period_seconds) % count
        wall = moment.astimezone(ZoneInfo(service.time_zone) if service.time_zone else None)
        return (bisect_right(self._starts, wall.time()) - 1) % count

    def name_of(self, period: int | None) -> str | None:
        return None if self.profile is None or period is None else self.profile.names[period]

    def in_period(self, period: int | None) -> ServiceConfig:
        """The data in force. They stay the same object while the period stays."""
        if self.profile is not None and period is not None and period != self._in_hand[0]:
            self._in_hand = (period, in_force(self.written, self.profile.period(period)))
        return self._in_hand[1]


def _aliases(config: ServiceConfig) -> Aliases:
    branches = ((x.row, x.table, x.index) for x in config.lines if x.index is not None)
    return aliases_of({bus.number: bus.elements for bus in config.buses}, branches)


def _starts(profile: Profile) -> list[time]:
    starts: list[time] = []
    for index, name in enumerate(profile.names):
        try:
            clock, *half = re.split("([ap])m$", name.lower())
            hour, minute, *seconds = map(int, clock.split(":"))
            hour = hour % 12 + 12 * (half[0] == "p") if half else hour
            starts.append(time(hour, minute, sum(seconds)))
        except (ValueError, OverflowError):
            raise InputError(
                f"{profile.place(index)}, period: expected a time of day such as 06:15, "
                f"or else `period_seconds` in [service] of {CONFIG}"
            ) from None
        if len(starts) > 1 and starts[-1] <= starts[-2]:
            raise InputError(f"{profile.place(index)}, period: the times must rise")
    return starts
