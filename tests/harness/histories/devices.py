"""A history's batteries and ramped generators, and a ledger of what they have done so far.

Like the real ones, they follow each plan that their bus publishes as solved. The ledger is written
from the manual, and calls none of the code by which the buses keep theirs.
"""

import random
from dataclasses import dataclass, field

from msgspec.structs import replace

from bus_node.config.tables import Bus
from bus_node.devices.generator.table import Cost, Generator
from bus_node.devices.storage.table import Storage
from tests.harness.histories.clocks import HOUR, Span, hours_of, periods_around

TRADER = 90
"""The row of the generator that has a selling price."""


def paid_to_run(buses: dict[int, Bus]) -> dict[int, Bus]:
    """Make every price negative, so that it would pay a battery to waste energy."""

    def cheaper(each: Generator) -> Generator:
        *higher, linear, constant = (0.0, 0.0, *each.cost.polynomial)[-3:]
        return replace(each, cost=Cost((*higher, linear - 60, constant)))

    return {n: replace(x, generators=tuple(map(cheaper, x.generators))) for n, x in buses.items()}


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


def with_losses_and_tariffs(buses: dict[int, Bus], draw: random.Random) -> dict[int, Bus]:
    """Make the batteries drain, decay and wear, and let one bus buy and sell."""
    load, site = sum(bus.load_mw for bus in buses.values()), draw.choice(list(buses))
    trader = Generator(TRADER, -load / 9, load / 9, 0, 0, Cost((40.0, 0.0)), sell_price_per_mwh=9.0)

    def store(each: Storage) -> Storage:
        mw = each.charge_rating_mw
        return replace(
            each,
            discharge_rating_mw=mw * draw.choice([0, 1, 1]),
            energy_min_mwh=mw * draw.choice([0, 3, 8]),
            drain_mw=mw * draw.choice([0, 0.1]),
            self_discharge_per_hour=draw.choice([0, 0.01, 0.03]),
            wear_per_mwh=draw.choice([0.0, 2.0]),
        )

    return {
        n: replace(
            bus,
            generators=bus.generators + (trader,) * (n == site),
            storage=tuple(map(store, bus.storage)),
        )
        for n, bus in buses.items()
    }


@dataclass
class Store:
    battery: Storage
    zone: str
    stated: tuple[float, float]
    """A time, and the energy that it held then."""
    orders: list[tuple[float, dict[Span, float]]] = field(default_factory=list)
    """For each plan, from when it counts, and the MW by which it fills the store in each period."""

    def energy(self, moment: float) -> float:
        """It follows the latest plan that counts, and stops when it is full or at its minimum.

        Its losses go on until it is empty.
        """
        (start, energy), battery = self.stated, self.battery
        turns = {x for since, plan in self.orders for span in plan for x in (since, *span)}
        turns |= {since for since, _ in self.orders} | {moment}
        first, loses = energy, battery.drain_mw or battery.self_discharge_per_hour
        while start < moment:
            plan = next((plan for since, plan in reversed(self.orders) if since <= start), {})
            mw = sum(mw for span, mw in plan.items() if span[0] <= start < span[1])
            end, rest = min(x for x in turns if x > start), energy
            period = periods_around(start, self.zone)[1]
            first = energy if start == period[0] else first
            if loses and (mw or max(first, energy) > 1e-12):
                end = min(end, period[1])
                rest -= self.losing_mw(period, first) * (end - start) / HOUR
            least = max(0.0, min(battery.energy_min_mwh, rest))
            energy = sorted([least, rest + mw * (end - start) / HOUR, battery.energy_rating_mwh])[1]
            start = end
        return energy

    def losing_mw(self, span: Span, first: float) -> float:
        """Tell how fast it loses energy all through a period that it begins with so much."""
        battery, hours = self.battery, hours_of(span)
        decayed = first * (1 - (1 - battery.self_discharge_per_hour) ** hours)
        return battery.drain_mw + decayed / hours

    def filling_mw(self, p_mw: float) -> float:
        """Tell how fast that set-point fills it."""
        battery = self.battery
        return -p_mw * (1 / battery.discharge_efficiency if p_mw > 0 else battery.charge_efficiency)


@dataclass
class Devices:
    """The dictionaries go by the case's rows."""

    zone: str
    """The one on whose clocks the horizon's periods begin."""
    slack_mw: float
    """Of the first ramp, at most. At the price of shedding it shows in the cost."""
    stores: dict[int, Store] = field(default_factory=dict)
    outputs: dict[tuple[int, Span], float | None] = field(default_factory=dict)
    """The last that was planned or stated in each period. None if the generator was off."""
    stated: dict[int, tuple[Span, float]] = field(default_factory=dict)
    """The last output that the operator has stated, with its period."""

    def at_start(self, bus: Bus, before: Span, now: Span) -> Bus:
        stores = (replace(x, energy_mwh=self.stores[x.row].energy(now[0])) for x in bus.storage)
        generators = (self._held(each, before, now) for each in bus.generators)
        return replace(bus, storage=tuple(stores), generators=tuple(generators))

    def _held(self, each: Generator, before: Span, now: Span) -> Generator:
        each, ramp = replace(each, output_mw=None), each.ramp_mw_per_hour
        period, mw = self.stated.get(each.row, (None, None))
        if period != now:
            period, mw = before, self.outputs.get((each.row, before))
        if mw is None or ramp is None:
            return each
        step = ramp * hours_of(period)
        step += min(self.slack_mw, step / 1000) if period == before else 0.0
        low, high = (sorted([each.p_min_mw, mw + x, each.p_max_mw])[1] for x in (-step, step))
        return replace(each, p_min_mw=low, p_max_mw=high)
