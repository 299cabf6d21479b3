"""Which period a served bus is in at a moment, and what its data are in that period."""

import math
from fractions import Fraction
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from bus_node.clock.times import Cycle, Stretch, Times, stamp
from bus_node.config.file import CONFIG
from bus_node.config.in_force import LOADS, in_force, patched
from bus_node.config.tables import HorizonData, ServiceConfig
from bus_node.errors import InputError
from bus_node.formats.sheet import Sheet
from bus_node.maths.settings import Horizon
from bus_node.profiles.columns import check_periods, own_aliases, own_columns, translated
from bus_node.profiles.table import Profile, open_profile, read_profile
from bus_node.schema import Column, Patch, fields_of


class StoredPlan(Struct, frozen=True, omit_defaults=True):
    """What a served bus brings into a period beyond its files, from its past and its meters."""

    energies_mwh: dict[int, tuple[float, float]] = {}
    """By row, the `energy_mwh` in `bus.toml`, and what has become of it by the period's start."""
    before_mw: dict[int, float] = {}
    """By row, the outputs of ramped generators in the period before, where they are known."""
    stated: tuple[Column, ...] = ()
    """The values of `bus.toml` that the operator has stated in this period."""

    def with_readings(self, forecast: Patch, written: ServiceConfig) -> Patch:
        """Let what was stated in the period win over its forecast, and over its scale."""
        stated = set(self.stated)
        values = {column: x for column, x in forecast.items() if column not in stated}
        for bus in written.buses:
            values |= {x: getattr(bus, x.key) for x in stated.intersection(map(bus.column, LOADS))}
        for row in written.rows() if stated else ():
            fields = fields_of(type(row))
            for lower, upper in ((x, fields[x.not_above]) for x in fields.values() if x.not_above):
                for told, other, nearer in ((lower, upper, max), (upper, lower, min)):
                    if row.column(told.key) in stated and (end := row.column(other.key)) in values:
                        values[end] = nearer(values[end], getattr(row, told.name))
        return values

    def applied(self, config: ServiceConfig) -> ServiceConfig:
        """Begin a horizon with these energies and outputs."""
        assert config.ahead is not None
        patch: Patch = {}
        for bus in config.buses:
            outputs = (each.column("output_mw") for each in bus.generators)
            patch |= {column: None for column in outputs if column not in self.stated}
            for battery in bus.storage:
                written, energy = self.energies_mwh.get(battery.row, (None, 0.0))
                if written == battery.energy_mwh:
                    patch[battery.column("energy_mwh")] = energy
        ahead = replace(config.ahead, before_mw=self.before_mw)
        return replace(patched(config, patch), ahead=ahead)


class Timetable:
    """Periods go by their row of the profile, or under a horizon by how many have passed."""

    def __init__(
        self,
        folder: Path,
        config: ServiceConfig,
        last: "Timetable | None" = None,
        sheet: Sheet | None = None,
        zone: str = "",
    ) -> None:
        """Take the profile from the `sheet`, or else the `last` one's, or else from its file.

        `zone` stands for this machine's. Raises InputError if any period is invalid.
        """
        self.written, service, horizon = config, config.service, config.run.horizon
        self.profile: Profile | None = None
        self.warnings: list[str] = []
        self._in_hand: tuple[object, ServiceConfig] = (None, config)
        self._source: object = None
        self._is_fixed = horizon is not None and not horizon.rolling
        self._cycle = cycle_of(config)
        self._times: Times | None = None
        """The times of the profile's rows, or None if the rows are taken in turn."""
        if not service.profile:
            return
        wanted, aliases, zone = own_columns(config), own_aliases(config), service.time_zone or zone
        self._source = (service.profile, zone, service.period_seconds, wanted, aliases)
        if sheet is None and last and last.profile and last._source == self._source:
            self.profile, self.warnings = last.profile, last.warnings
        else:
            own = self._read(sheet or open_profile(folder / service.profile), wanted, zone)
            self.profile, self.warnings = translated(own, aliases)
            if not own.columns:
                idle = f"has no column for {config.label}, so it changes nothing here"
                self.warnings.append(f"{service.profile} {idle}")
        check_periods(config, self.profile)
        if (times := self.profile.times) and _keeps_pace(times, service.period_seconds):
            self._times, self._cycle = times, self._cycle if horizon else None
        elif horizon is None and self._cycle is None:
            raise InputError(
                f"{self.profile.place(0)}, period: expected a time such as 06:15 or"
                f" 2031-01-31 06:15, or else `period_seconds` in [service] of {CONFIG}"
            )

    @property
    def zone(self) -> str:
        """The zone of its profile's times, if it follows them."""
        return self._times.zone if self._times else ""

    def at(self, moment: float) -> Stretch | None:
        """Find the period at that moment, or None for a bus that follows no clock."""
        if self._cycle is None:
            return self._times.at(moment) if self._times else None
        found = self._cycle.at(moment)
        if self.written.run.horizon is None:
            return found._replace(number=self.row_of(found.number) or 0)
        return found._replace(assumed=self._is_assumed(found.number))

    def number_at(self, moment: float) -> int | None:
        """Number the period at that moment. A horizon that does not roll is always in its first."""
        return 0 if self._is_fixed else (found := self.at(moment)) and found.number

    def row_of(self, period: int | None) -> int | None:
        """Find a period's place in the profile. That of a horizon goes by the row at its middle."""
        if self.profile is None or period is None:
            return None
        middle = self._at_middle(period)
        return period % len(self.profile.names) if middle is None else middle.number

    def name_of(self, period: int | None) -> str | None:
        if period is None:
            return None
        if self._cycle and (middle := self._at_middle(period)) and middle.assumed:
            return stamp(self._cycle.start_of(period), self.zone)
        if self.profile is not None:
            return self.profile.names[self.row_of(period) or 0]
        return str(period % self.written.run.periods + 1)

    def in_period(self, period: int | None, carried: StoredPlan | None = None) -> ServiceConfig:
        """Return the data in force. They stay the same object while the arguments stay."""
        if period is not None and (period, carried) != self._in_hand[0]:
            self._in_hand = ((period, carried), self._made_for(period, carried))
        return self._in_hand[1]

    def values_in(self, period: int) -> Patch:
        """A period that covers several rows has their mean by time, and its middle's switches."""
        if self.profile is None:
            return {}
        values, parts = self.profile.period(self.row_of(period) or 0), self._parts(period)
        for column in [x for x in values if not x.is_switch] if len(parts) > 1 else ():
            series = self.profile.columns[column]
            cells = [(series[row], end - start) for row, (start, end), _ in parts]
            # Exact sums make equal means equal to the last bit, so that they share their noise.
            known = [(Fraction(x), Fraction(seconds)) for x, seconds in cells if not math.isnan(x)]
            values[column] = float(sum(x * part for x, part in known) / sum(x for _, x in known))
        return values

    def _read(self, sheet: Sheet, wanted: set[Column], zone: str) -> Profile:
        """Read the profile. For a bus with a pace of its own, the rows may have any names."""
        try:
            return read_profile(sheet, wanted, zone=zone, on_clock=True, timed=not self._is_fixed)
        except InputError:
            if self.written.service.period_seconds is None:
                raise
        return read_profile(sheet, wanted, timed=False)

    def _made_for(self, period: int, carried: StoredPlan | None) -> ServiceConfig:
        written, cycle, first = self.written, self._cycle, self.values_in(period)
        first = first if carried is None else carried.with_readings(first, written)
        if (horizon := written.run.horizon) is None:
            return in_force(written, first)
        periods = range(period, period + horizon.periods)
        ahead = HorizonData(
            names=tuple(self.name_of(each) or "" for each in periods),
            hours=tuple(map(cycle.hours_of, periods)) if cycle else horizon.lengths,
            values=(first, *map(self.values_in, periods[1:])),
            count=period,
            before_hours=cycle.hours_of(period - 1) if cycle else None,
            spans=tuple(map(cycle.span_of, periods)) if cycle else (),
            assumed=tuple(map(self._is_assumed, periods)),
        )
        config = replace(written, ahead=ahead)
        return config if carried is None else carried.applied(config)

    def _parts(self, period: int) -> list[Stretch]:
        """List the rows within a horizon's period, if they go by the clock."""
        if not (self._times and self._cycle):
            return []
        return list(self._times.during(self._cycle.span_of(period)))

    def _at_middle(self, period: int) -> Stretch | None:
        if not (self._times and self._cycle):
            return None
        return self._times.at(sum(self._cycle.span_of(period)) / 2)

    def _is_assumed(self, period: int) -> bool:
        return any(each.assumed for each in self._parts(period))


def cycle_of(config: ServiceConfig) -> Cycle | None:
    """Return the periods of its horizon or its pace, which it keeps whatever its profile says."""
    horizon, pace = config.run.horizon, config.service.period_seconds
    if horizon is None:
        return None if pace is None else Cycle(Horizon(1), pace)
    return Cycle(horizon, pace) if horizon.rolling else None


def _keeps_pace(times: Times, pace: float | None) -> bool:
    """Tell whether rows go by the clock. Under `period_seconds` they must be dated at that pace."""
    return pace is None or (not times.daily and all(abs(x - pace) < 1e-3 for x in times.lengths))
