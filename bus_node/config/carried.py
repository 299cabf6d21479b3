"""What a rolling horizon carries from each period into the next.

A bus takes it that its batteries and its ramped generators follow the last plan that was solved.
"""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from bus_node.config.tables import ServiceConfig, Storage


class Energies(Struct, frozen=True):
    written_mwh: float
    """The `energy_mwh` of `bus.toml` from which they stem. Another one there replaces them."""
    planned_mwh: tuple[float, ...]
    """At the start of the period, and of each later one."""


class Carried(Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    run: str = ""
    clock: str = ""
    """How the periods were counted."""
    period: int = 0
    storage: dict[int, Energies] = {}
    """By row, like `outputs_mw`."""
    outputs_mw: dict[int, tuple[float | None, ...]] = {}
    """In the period before, and in each later one. None is unknown, or out of service."""

    def at(self, period: int, config: ServiceConfig) -> "Carried":
        """In that period, for the config as it is now written."""
        clock = _clock(config)
        here = Carried(run=config.run.id, clock=clock, period=period)
        if self.run != here.run:
            return here
        passed = period - self.period
        known = self.clock == clock and passed >= 0
        written = {each.row: each.energy_mwh for bus in config.buses for each in bus.storage}
        storage = {
            row: replace(each, planned_mwh=(plan[passed:] or plan[-1:]) if known else plan[:1])
            for row, each in self.storage.items()
            if (plan := each.planned_mwh) and written.get(row) == each.written_mwh
        }
        outputs = {row: plan[passed:] for row, plan in self.outputs_mw.items() if known}
        return replace(here, storage=storage, outputs_mw=outputs)

    def applied(self, config: ServiceConfig) -> ServiceConfig:
        """To the data of its own period."""
        if config.ahead is None:
            return config
        buses = (replace(x, storage=tuple(map(self._charged, x.storage))) for x in config.buses)
        first = ((row, plan[0]) for row, plan in sorted(self.outputs_mw.items()) if plan)
        ahead = replace(config.ahead, before_mw={row: mw for row, mw in first if mw is not None})
        return replace(config, buses=tuple(buses), ahead=ahead)

    def _charged(self, battery: Storage) -> Storage:
        if (own := self.storage.get(battery.row)) is None:
            return battery
        energy = max(battery.energy_min_mwh, min(own.planned_mwh[0], battery.energy_rating_mwh))
        return replace(battery, energy_mwh=energy)


def _clock(config: ServiceConfig) -> str:
    """Stored plans have these words, so they never change."""
    if (horizon := config.run.horizon) is None:
        return ""
    hours = [float(each) for each in horizon.lengths]
    hours, pace = hours[: 1 if len(set(hours)) == 1 else None], config.service.period_seconds
    return f"{horizon.periods} of {hours} h from {float(horizon.offset_hours)}, paced {pace}"
