"""A served bus's data as they are now: `bus.toml`, and the period of its profile if it has one.

The period follows from the clock alone, so buses change together and a restart loses nothing.
"""

from bisect import bisect_right
from datetime import datetime, time
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from bus_node.config.checks import CONFIG, checked, load_config
from bus_node.config.profile import Column, Period, read_profile
from bus_node.config.tables import Bus, BusConfig, Generator, Line
from bus_node.errors import InputError

Changed = TypeVar("Changed", bound=Bus | Generator)


class Timetable:
    def __init__(self, folder: Path, config: BusConfig) -> None:
        """Raises InputError if any period would make the config invalid."""
        self._seconds = config.service.period_seconds
        self._periods: list[tuple[str | None, BusConfig]] = [(None, config)]
        self._starts: list[time] = []
        if config.service.profile:
            _, periods = read_profile(folder / config.service.profile)
            self._periods = [
                (each.name, checked(_in_period(config, each), f"{each.place}: in {CONFIG}"))
                for each in periods
            ]
            self._starts = [] if self._seconds else _starts(periods)

    def now(self) -> tuple[str | None, BusConfig]:
        """The period's name and its config. After its last period a profile begins again."""
        moment = datetime.now()
        if self._seconds:
            return self._periods[int(moment.timestamp() / self._seconds) % len(self._periods)]
        return self._periods[bisect_right(self._starts, moment.time()) - 1]


def present_config(folder: Path) -> BusConfig:
    return Timetable(folder, load_config(folder)).now()[1]


def _starts(periods: list[Period]) -> list[time]:
    starts: list[time] = []
    for period in periods:
        try:
            hour, minute, *seconds = map(int, period.name.split(":"))
            starts.append(time(hour, minute, sum(seconds)))
        except (ValueError, OverflowError):
            raise InputError(
                f"{period.place}, period: expected a time of day such as 06:15, "
                f"or else `period_seconds` in [service] of {CONFIG}"
            ) from None
        if len(starts) > 1 and starts[-1] <= starts[-2]:
            raise InputError(f"{period.place}, period: the times must rise")
    return starts


def _in_period(config: BusConfig, period: Period) -> BusConfig:
    """Columns of other buses are passed over, so that neighbours can share one file."""

    def set_in(table: Changed, number: int, keys: tuple[str, ...]) -> Changed:
        given = {key: period.values.get(Column(key, number)) for key in keys}
        return replace(table, **{key: value for key, value in given.items() if value is not None})

    def loaded(bus: Changed) -> Changed:
        assert isinstance(bus, Bus)
        mw, mvar = bus.load_mw * period.load_scale, bus.load_mvar * period.load_scale
        scaled = replace(bus, load_mw=mw, load_mvar=mvar)
        return set_in(scaled, bus.number, ("load_mw", "load_mvar"))

    def limited(generators: tuple[Generator, ...]) -> tuple[Generator, ...]:
        return tuple(set_in(each, each.row, ("p_min_mw", "p_max_mw")) for each in generators)

    def switched(line: Line) -> Line:
        return replace(line, open=line.open or period.values.get(Column("line", line.row)) == 0)

    config = replace(config, lines=tuple(map(switched, config.lines)))
    if isinstance(config.bus, Bus):
        return replace(config, bus=loaded(config.bus), generators=limited(config.generators))
    buses = (replace(loaded(bus), generators=limited(bus.generators)) for bus in config.bus)
    return replace(config, bus=tuple(buses))
