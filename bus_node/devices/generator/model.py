"""What ties a generator's states together: its ramp in time, and its reserve for outages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from math import inf

from bus_node.devices import Devices
from bus_node.devices.generator.ramping import nearest_ramping
from bus_node.maths.device import Device, LimitPrice, Rule, Schedule, Worth, threaded
from bus_node.maths.model import Layout
from bus_node.maths.star import Star


def devices_of(states: Sequence[Devices], layout: Layout) -> Iterator[Device]:
    if len(states) > 1:
        yield from (_stars if layout.has_outages else _ramps)(states, layout)


def _ramps(states: Sequence[Devices], layout: Layout) -> Iterator[Device]:
    """Make a ramp for each stretch of periods in which a generator with one runs."""
    _, places, hours, base = layout
    units = [{each.row: each for each in bus.generators} for bus in states]
    rates = {row: each.ramp_mw_per_hour for own in units for row, each in own.items()}
    for row, rate in [(row, rate) for row, rate in rates.items() if rate is not None]:
        for runs, stretch in groupby(range(len(states)), [row in x for x in places].__getitem__):
            if runs and len(times := list(stretch)) > 1:
                yield Ramp(
                    row=row,
                    states=tuple(times),
                    places=tuple(places[t][row] for t in times),
                    hours=tuple(hours[t] for t in times),
                    steps=[rate / base * hours[t] for t in times],
                    lows=[units[t][row].p_min_mw / base for t in times],
                    highs=[units[t][row].p_max_mw / base for t in times],
                )


def _stars(states: Sequence[Devices], layout: Layout) -> Iterator[Device]:
    """Tie each generator that is not free, and any held voltage, to the intact grid's."""
    for unit in states[0].generators:
        own = {t: at[unit.row] for t, at in enumerate(layout.places) if unit.row in at}
        span = (unit.p_max_mw - unit.p_min_mw) / layout.base
        if (reserve := unit.redispatch and unit.redispatch * span) < span and len(own) > 1:
            where, hours = tuple(own.values()), (1.0,) * len(own)
            yield Star(row=unit.row, states=tuple(own), places=where, hours=hours, reserve=reserve)
    held = tuple(t for t, bus in enumerate(states) if any(x.hold_voltage for x in bus.generators))
    if len(held) > 1:
        yield Star(row=0, states=held, quantity="voltage", places=held, hours=(1.0,) * len(held))


@dataclass(frozen=True, kw_only=True)
class Ramp(Device, Schedule):
    steps: list[float]
    """Each bounds the change from its period to the next."""
    lows: list[float]
    highs: list[float]

    def schedule(self, mismatch: float) -> Schedule:
        return self

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        return nearest_ramping(targets, penalties, self.hours, self.lows, self.highs, self.steps)

    def rules(self) -> list[Rule]:
        return [Rule(-step, step, {t: -1, t + 1: 1}) for t, step in enumerate(self.steps[:-1])]

    def is_possible(self) -> bool:
        low, high = -inf, inf
        for least, most, step in zip(self.lows, self.highs, self.steps, strict=True):
            if (low := max(low, least)) > (high := min(high, most)) + 1e-9 * step:
                return False
            low, high = low - step, high + step
        return True

    def limit_prices(
        self, powers: list[float], worths: list[Worth], near: float
    ) -> tuple[list[float], list[LimitPrice]]:
        """Each period's worth is the multiplier of the ramp into it, less that of the ramp out."""
        ramps = [
            (-inf if a - b >= step - near else 0.0, inf if b - a >= step - near else 0.0)
            for (a, b), step in zip(pairwise(powers), self.steps, strict=False)
        ]
        rises = [(-x.high * h, -x.low * h) for x, h in zip(worths, self.hours, strict=True)]
        found = threaded([(0.0, 0.0), *ramps, (0.0, 0.0)], rises)
        prices = [
            LimitPrice(t, "generator", self.places[t], limit, max(0.0, price) / self.hours[t])
            for t, (down, up) in enumerate(ramps, start=1)
            for limit, binds, price in (("ramp_up", up, found[t]), ("ramp_down", down, -found[t]))
            if binds
        ]
        return [(found[t] - found[t + 1]) / h for t, h in enumerate(self.hours)], prices
