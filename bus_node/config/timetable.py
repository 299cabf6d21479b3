"""Which period of its profile a served bus is in.

That follows from the clock alone, so buses change together and a restart loses nothing.
"""

import re
from bisect import bisect_right
from datetime import UTC, datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from bus_node.config.aliases import Aliases, aliases_of, translated
from bus_node.config.carried import Carried
from bus_node.config.checks import CONFIG
from bus_node.config.columns import Column, Period
from bus_node.config.cycle import Cycle
from bus_node.config.in_force import columns_of, in_force
from bus_node.config.period_checks import check_periods
from bus_node.config.profile import Profile, open_profile, read_profile
from bus_node.config.tables import Ahead, ServiceConfig
from bus_node.errors import InputError


class Timetable:
    """Periods go by their place in the profile, or under a horizon by how many have passed.

    A service with neither is in period None.
    """

    def __init__(
        self, folder: Path, config: ServiceConfig, last: "Timetable | None" = None
    ) -> None:
        """Raises InputError if any period is invalid. The `last` one's table serves if it can."""
        self.written, service = config, config.service
        self.profile: Profile | None = None
        self._source: object = None
        self._in_hand: tuple[object, ServiceConfig] = (None, config)
        horizon = config.run.horizon
        self._cycle = None if horizon is None else Cycle(horizon, service.period_seconds)
        self._starts: list[time] = []
        self.warnings: list[str] = []
        if service.profile:
            sheet, aliases = open_profile(folder / service.profile), _aliases(config)
            wanted = own_columns(config)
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
            timed = horizon is None or (horizon.rolling and time_of_day(self.profile.names[0]))
            if timed and not service.period_seconds:
                self._starts = _starts(self.profile)

    def now(self) -> int | None:
        return self.at(datetime.now(UTC))

    def at(self, moment: datetime) -> int | None:
        """After its last period a profile begins again. Times of day are those on the wall."""
        if self._cycle is not None:
            return self._cycle.period_at(moment.timestamp())
        if self.profile is None:
            return None
        if seconds := self.written.service.period_seconds:
            return int(moment.timestamp() / seconds) % len(self.profile.names)
        return self._row_at(moment)

    def row_of(self, period: int | None) -> int | None:
        """Its place in the profile. A horizon's period has the times of day of its middle."""
        if self.profile is None or period is None:
            return None
        if self._cycle is not None and self._starts:
            return self._row_at(datetime.fromtimestamp(self._cycle.middle_of(period), UTC))
        return period % len(self.profile.names)

    def name_of(self, period: int | None) -> str | None:
        if self.profile is not None and (row := self.row_of(period)) is not None:
            return self.profile.names[row]
        return None if period is None else str(period % self.written.run.periods + 1)

    def in_period(self, period: int | None, carried: Carried | None = None) -> ServiceConfig:
        """The data in force. They stay the same object while these two stay."""
        if period is not None and (period, carried) != self._in_hand[0]:
            config = self._made_for(period)
            config = config if carried is None else carried.at(period, self.written).applied(config)
            self._in_hand = ((period, carried), config)
        return self._in_hand[1]

    def values_in(self, period: int) -> Period:
        row = self.row_of(period)
        return {} if self.profile is None or row is None else self.profile.period(row)

    def _made_for(self, period: int) -> ServiceConfig:
        if (horizon := self.written.run.horizon) is None:
            return in_force(self.written, self.values_in(period))
        periods, lengths = range(period, period + horizon.periods), horizon.lengths
        ahead = Ahead(
            names=tuple(self.name_of(each) or "" for each in periods),
            hours=tuple(lengths[each % horizon.periods] for each in periods),
            values=tuple(map(self.values_in, periods)),
            count=period,
        )
        return replace(self.written, ahead=ahead)

    def _row_at(self, moment: datetime) -> int:
        zone = self.written.service.time_zone
        wall = moment.astimezone(ZoneInfo(zone) if zone else None)
        return (bisect_right(self._starts, wall.time()) - 1) % len(self._starts)


def time_of_day(name: str) -> time | None:
    try:
        clock, *half = re.split("([ap])m$", name.lower())
        hour, minute, *seconds = map(int, clock.split(":"))
        hour = hour % 12 + 12 * (half[0] == "p") if half else hour
        return time(hour, minute, sum(seconds))
    except (ValueError, OverflowError):
        return None


def own_columns(config: ServiceConfig) -> set[Column]:
    """Those of a profile that concern this service."""
    return columns_of(config).union(_aliases(config))


def _aliases(config: ServiceConfig) -> Aliases:
    branches = ((x.row, x.table, x.index) for x in config.lines if x.index is not None)
    return aliases_of({bus.number: bus.elements for bus in config.buses}, branches)


def _starts(profile: Profile) -> list[time]:
    starts: list[time] = []
    for index, name in enumerate(profile.names):
        if (start := time_of_day(name)) is None:
            raise InputError(
                f"{profile.place(index)}, period: expected a time of day such as 06:15, "
                f"or else `period_seconds` in [service] of {CONFIG}"
            )
        starts.append(start)
        if len(starts) > 1 and starts[-1] <= starts[-2]:
            raise InputError(f"{profile.place(index)}, period: the times must rise")
    return starts
