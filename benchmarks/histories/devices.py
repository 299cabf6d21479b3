"""A history's horizon, and what its batteries and ramped generators have done so far.

Like the real ones, they follow each plan that their bus publishes as solved.
"""

import random
from dataclasses import dataclass, field
from itertools import accumulate

from msgspec.structs import replace

from bus_node.config.tables import Bus, Generator, Storage
from bus_node.storage.report import BusResult

HOURS = (6, 10, 8)
OFFSET_HOURS = 2


def period_at(minute: int) -> int:
    days, within = divmod(minute - 60 * OFFSET_HOURS, 1440)
    return len(HOURS) * days + sum(60 * end <= within for end in accumulate(HOURS))


def middle_of(period: int) -> int:
    days, slot = divmod(period, len(HOURS))
    return 1440 * days + 60 * (OFFSET_HOURS + sum(HOURS[:slot])) + 30 * HOURS[slot]


def equipped(buses: dict[int, Bus], draw: random.Random) -> dict[int, Bus]:
    """With two batteries, and with a ramp on about half the generators."""
    load, sites = sum(bus.load_mw for bus in buses.values()), draw.choices(list(buses), k=2)

    def battery(row: int) -> Storage:
        mw, share = load * draw.uniform(0.02, 0.1), draw.choice([1.0, 0.9])
        final, mvar = draw.choice(["free", "keep"]), mw * draw.choice([0, 1])
        plain = Storage(row, 4 * mw, 12 * mw, mw, mw, share, share, final_energy=final)
        return replace(plain, q_min_mvar=-mvar, q_max_mvar=mvar, thermal_rating_mva=1.1 * mw)

    def ramped(each: Generator) -> Generator:
        ramp = load * draw.uniform(0.005, 0.05)
        return replace(each, ramp_mw_per_hour=ramp) if draw.random() < 0.5 else each

    return {
        number: replace(
            bus,
            generators=tuple(map(ramped, bus.generators)),
            storage=tuple(battery(row) for row, at in enumerate(sites, start=1) if at == number),
        )
        for number, bus in buses.items()
    }


@dataclass
class Devices:
    """The dictionaries go by the case's row, and then by the period."""

    slack_mw: float
    """Of the first ramp, at most. At the price of shedding it shows in the cost."""
    energies: dict[int, dict[int, float]] = field(default_factory=dict)
    """At its start."""
    outputs: dict[int, dict[int, float | None]] = field(default_factory=dict)

    def follow(self, period: int, result: BusResult, rows: dict[int, int]) -> None:
        """`rows` has the case's for those of the bus's generators."""
        for t, each in enumerate(result.periods, start=period):
            for battery in each.storage:
                self.energies.setdefault(battery.row, {})[t + 1] = battery.energy_mwh
            given = {generator.row: generator.p_mw for generator in each.generators}
            for own, row in rows.items():
                self.outputs.setdefault(row, {})[t] = given.get(own)

    def at_start(self, bus: Bus, period: int) -> Bus:
        return replace(
            bus,
            storage=tuple(self._charged(each, period) for each in bus.storage),
            generators=tuple(self._held(each, period) for each in bus.generators),
        )

    def _charged(self, battery: Storage, period: int) -> Storage:
        known = self.energies.get(battery.row, {})
        latest = max((t for t in known if t <= period), default=None)
        return battery if latest is None else replace(battery, energy_mwh=known[latest])

    def _held(self, each: Generator, period: int) -> Generator:
        before = self.outputs.get(each.row, {}).get(period - 1)
        if before is None or each.ramp_mw_per_hour is None:
            return each
        step = each.ramp_mw_per_hour * HOURS[(period - 1) % len(HOURS)]
        step += min(self.slack_mw, step / 1000)
        low, high = (sorted([each.p_min_mw, before + x, each.p_max_mw])[1] for x in (-step, step))
        return replace(each, p_min_mw=low, p_max_mw=high)
