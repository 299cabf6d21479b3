"""A store over a horizon, in per unit and hours. Its converter is an output of the bus."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import inf, prod
from typing import NamedTuple

from bus_node.devices import Devices
from bus_node.devices.storage.charging import Charging, Period
from bus_node.devices.storage.table import LOW_VOLTAGE_PU, Storage
from bus_node.maths.commitments import Committing
from bus_node.maths.device import (
    Converter,
    Device,
    LimitPrice,
    Range,
    Rule,
    Schedule,
    Variable,
    Worth,
    clipped,
    threaded,
)
from bus_node.maths.model import Layout

SPILL = 0.1
"""An overflow passes for rounding up to this many hours of the tolerance of a mismatch."""


class Limits(NamedTuple):
    """A store in one period. Its energies bound the period's end."""

    charge: float
    discharge: float
    least: float
    most: float
    kept: float
    """So much of its energy outlasts the period's self-discharge."""
    drain: float


def devices_of(states: Sequence[Devices], layout: Layout) -> Iterator[Device]:
    buses, places, hours, base = layout
    for stores in zip(*(bus.storage for bus in states), strict=True):
        own = tuple(at[-stores[0].row] for at in places)
        most_drawn = [-bus.generators[place].p_min for bus, place in zip(buses, own, strict=True)]
        yield battery_of(stores, most_drawn, hours, base, own)


def battery_of(
    stores: Sequence[Storage],
    most_drawn: list[float],
    hours: tuple[float, ...],
    base: float,
    places: tuple[int, ...] = (),
) -> "Battery":
    """It is given a store in each period, and the most that its converter then draws in p.u."""
    first, limits = stores[0], list(_limits(stores, most_drawn, hours, base))
    energy = first.energy_mwh / base
    if keeps := first.final_energy == "keep" and energy > limits[-1].least:
        limits[-1] = limits[-1]._replace(least=min(energy, limits[-1].most))
    return Battery(
        row=first.row,
        places=places,
        hours=hours,
        converter=Converter(first.r_pu, first.p_loss_mw / base, first.thermal_rating_mva / base),
        energy=energy,
        limits=tuple(limits),
        keeps_energy=keeps,
        charge_efficiency=first.charge_efficiency,
        discharge_efficiency=first.discharge_efficiency,
    )


def _limits(
    stores: Sequence[Storage], most_drawn: list[float], hours: Sequence[float], base: float
) -> Iterator[Limits]:
    """A store that begins below its minimum need only hold what its ratings can have put in.

    That lasts until it has reached the minimum, or a later period asks for more.
    """
    fullest, minimum = stores[0].energy_mwh, stores[0].energy_min_mwh
    is_short = fullest < minimum
    for each, drawn, length in zip(stores, most_drawn, hours, strict=True):
        kept, least = (1 - each.self_discharge_per_hour) ** length, each.energy_min_mwh
        if is_short:
            taken = min(drawn * base, each.thermal_rating_mva)
            if loss := each.r_pu / (base * LOW_VOLTAGE_PU**2):
                taken = min(taken, 0.5 / loss)  # Drawing more than this only adds to the losses.
                taken -= loss * taken**2
            taken -= each.p_loss_mw
            gain = each.charge_efficiency * clipped(taken, 0, each.charge_rating_mw) - each.drain_mw
            fullest = kept * fullest + length * gain
            is_short = 0 <= fullest < least <= minimum
        ends = (fullest if is_short else least, each.energy_rating_mwh)
        amounts = (each.charge_rating_mw, each.discharge_rating_mw, *ends, each.drain_mw)
        charge, discharge, least, most, drain = (amount / base for amount in amounts)
        yield Limits(charge, discharge, least, most, max(kept, 1e-100), drain)


@dataclass(frozen=True, kw_only=True)
class Battery(Device):
    energy: float
    """It holds this much when the first period begins."""
    limits: tuple[Limits, ...]
    keeps_energy: bool
    """Whether the last period's least energy is the first one."""
    charge_efficiency: float
    discharge_efficiency: float

    @cached_property
    def remaining(self) -> list[float]:
        """List the share of the first energy that self-discharge leaves at each period's end."""
        return [max(x, 1e-280) for x in accumulate((x.kept for x in self.limits), float.__mul__)]

    def schedule(self, mismatch: float) -> Schedule:
        return _Directions(self, mismatch)

    def variables(self) -> list[Variable]:
        """List every charge, then every discharge, and then the energy at each period's end."""
        return [
            *(Variable(0, each.charge, 0) for each in self.limits),
            *(Variable(0, each.discharge, 0) for each in self.limits),
            *(
                Variable(x.least, x.most, clipped(self.energy, x.least, x.most))
                for x in self.limits
            ),
        ]

    def rules(self) -> list[Rule]:
        """State its power, how a period may be shared between the directions, and its energy."""
        rules, count = [], len(self.hours)
        for t, (hours, own) in enumerate(zip(self.hours, self.limits, strict=True)):
            c, d, e = t, count + t, 2 * count + t
            gain = {e: 1, c: -hours * self.charge_efficiency, d: hours / self.discharge_efficiency}
            given = (0.0 if t else own.kept * self.energy) - hours * own.drain
            rules.append(Rule(0, 0, {t: 1}, {c: 1, d: -1}))
            if own.charge and own.discharge:
                both = own.charge + own.discharge
                shares = {c: own.discharge / both, d: own.charge / both}
                rules.append(Rule(-inf, own.charge * own.discharge / both, {}, shares))
            rules.append(Rule(given, given, {}, gain | {e - 1: -own.kept} if t else gain))
        return rules

    def is_possible(self) -> bool:
        return self.first_unmet() is None

    def first_unmet(self) -> int | None:
        """Find the first period at whose end no schedule has its energy within the bounds."""
        for t, (low, high) in enumerate(self.reach()):
            if low > high + 1e-9 * self.limits[t].most:
                return t
        return None

    def reach(self) -> Iterator[Range]:
        """Yield the least and the most that it can hold at each period's end.

        Where it cannot keep to a bound, the two cross.
        """
        low = high = self.energy
        for t, own in enumerate(self.limits):
            low = max(self.after(t, low, own.discharge), own.least)
            high = min(self.after(t, high, -own.charge), own.most)
            yield low, high

    def after(self, t: int, energy: float, power: float) -> float:
        """Tell what becomes of an energy in a period in which the store goes one way only."""
        own, used = self.limits[t], power * self._energy_per_power(power)
        return own.kept * energy - (used + own.drain) * self.hours[t]

    def energies(self, powers: list[float], mismatch: float) -> list[float]:
        """Follow the energy from these net powers alone. It overflows if they rely on waste."""
        energy, found, spill = self.energy, [], SPILL * mismatch * min(1.0, *self.hours)
        for t, power in enumerate(powers):
            energy = self.after(t, energy, power)
            rounded = clipped(energy, self.limits[t].least, self.limits[t].most)
            found.append(rounded if energy - rounded <= spill else energy)
        return found

    def limit_prices(
        self, powers: list[float], worths: list[Worth], near: float
    ) -> tuple[list[float], list[LimitPrice]]:
        """Find the worth of stored energy, which changes only where it is full or empty.

        That is the worth of what remains of a unit that was stored at the very start.
        """
        rises = [
            (-inf if x - own.least <= near else 0.0, inf if own.most - x <= near else 0.0)
            for x, own in zip(self.energies(powers, near), self.limits, strict=True)
        ]
        ranges = [self._worth_of_energy(t, x, worths[t], near) for t, x in enumerate(powers)]
        stored, explained, prices = threaded([*ranges, (0.0, 0.0)], rises), [], []
        for t, (power, worth) in enumerate(zip(powers, worths, strict=True)):
            now, later = (each / self.remaining[t] for each in stored[t : t + 2])
            of_less, of_more = (now * self._energy_per_power(power + x) for x in (-near, near))
            at_charge = power + self.limits[t].charge <= near
            at_discharge = self.limits[t].discharge - power <= near
            own = clipped(
                worth.likely, -inf if at_charge else of_less, inf if at_discharge else of_more
            )
            explained.append(own := clipped(own, worth.low, worth.high))
            lowest = "final_energy" if self.keeps_energy and t == len(powers) - 1 else "empty"
            limits = (
                ("charge_rating", at_charge, of_less - own),
                ("discharge_rating", at_discharge, own - of_more),
                ("full", rises[t][1], later - now),
                (lowest, rises[t][0], now - later),
            )
            prices += [
                LimitPrice(t, "storage", self.row, limit, max(0.0, price))
                for limit, binds, price in limits
                if binds
            ]
        return explained, prices

    def _worth_of_energy(self, t: int, power: float, worth: Worth, near: float) -> Range:
        """Bound it by the gain from giving more and from giving less, where those are allowed."""
        low = self.remaining[t] * worth.low / self._energy_per_power(power + near)
        high = self.remaining[t] * worth.high / self._energy_per_power(power - near)
        if low > high:  # It rests at a negative price, so it has no room or is committed to rest.
            low = -inf
        at_charge, at_discharge = power + self.limits[t].charge, self.limits[t].discharge - power
        return -inf if at_discharge <= near else low, inf if at_charge <= near else high

    def _energy_per_power(self, power: float) -> float:
        return 1 / self.discharge_efficiency if power > 0 else self.charge_efficiency


class _Directions(Committing):
    """A battery's schedule, with one direction in the periods in which it would gain by both."""

    def __init__(self, battery: Battery, mismatch: float) -> None:
        """A choice is the sign that the power must have."""
        super().__init__((-1, 1), most_moves=2)
        self._battery, self._mismatch = battery, mismatch
        self._charging = self._with(self.chosen)

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        return self._charging.nearest(targets, penalties)

    def can_follow(self, powers: list[float]) -> bool:
        if powers == self._charging.thrifty:
            return True
        energies = self._battery.energies(powers, self._mismatch)
        return all(x <= own.most for x, own in zip(energies, self._battery.limits, strict=True))

    def commit(self, powers: list[float], prices: list[float], own: Sequence[float] = ()) -> bool:
        """If the battery overflows, keep each period that wastes energy to its net direction."""
        if self.can_follow(powers):
            return False
        stored = [self._battery.energy, *(own[2 * len(powers) :] or self._charging.energies())]
        wasted = {
            t: self._battery.after(t, stored[t], power) - stored[t + 1]
            for t, power in enumerate(powers)
            if t not in self.chosen
        }
        least = 1e-3 * max([0.0, *wasted.values()])
        again = self.is_committed()  # Waste has only moved, and would go on moving.
        periods = [t for t, energy in wasted.items() if energy > least or (again and prices[t] < 0)]
        for t in periods:
            self.fix(t, 1 if powers[t] > 0 else -1, prices)
        self._charging = self._with(self.chosen)
        return bool(periods)

    def reconsider(self, prices: list[float], failed: bool) -> bool:
        """Turn the periods with runaway prices the way that those ask for.

        The others must go the opposite way, to make room or to find the energy.
        """
        worst = max(prices, key=abs)
        if not (failed or self.runs_away(abs(worst))):
            return False
        wanted = [price if abs(price) > abs(worst) / 4 else -worst for price in prices]
        turned = self.move({t: wanted[t] for t in self.chosen})
        turned = turned or (worst < 0 and self._take_turns([x / -worst for x in prices]))
        self._charging = self._with(self.chosen)
        return turned

    def bounds(self) -> list[Range]:
        ratings = self._ratings(self.chosen)
        return [(0.0, rating) for each in zip(*ratings, strict=True) for rating in each]

    def _take_turns(self, prices: list[float]) -> bool:
        """Turn each period in which that earns more at these prices, which are about 1 in size.

        A battery burns a lasting surplus only by discharging and charging in turn.
        """
        chosen, turned = self.chosen, False
        best = self._earnings(prices, chosen)
        for t in sorted(chosen):
            earnings = self._earnings(prices, chosen | {t: -chosen[t]})
            if earnings > best + self._mismatch and self.move({t: -chosen[t]}):
                best, turned = earnings, True
        return turned

    def _earnings(self, prices: list[float], chosen: dict[int, float]) -> float:
        """Find the most that these directions earn. That plan is the nearest to a far target."""
        battery = self._battery
        far = 1e3 * max(own.charge + own.discharge for own in battery.limits)
        powers = self._with(chosen).nearest([far * x for x in prices], [1.0] * len(prices))
        return sum(map(prod, zip(battery.hours, prices, powers, strict=True)))

    def _ratings(self, chosen: dict[int, float]) -> list[Range]:
        return [
            (own.charge * (chosen.get(t) != 1), own.discharge * (chosen.get(t) != -1))
            for t, own in enumerate(self._battery.limits)
        ]

    def _with(self, chosen: dict[int, float]) -> Charging:
        battery = self._battery
        efficiencies = (battery.charge_efficiency, battery.discharge_efficiency)
        parts = zip(battery.hours, self._ratings(chosen), battery.limits, strict=True)
        periods = [
            Period(hours, ratings, efficiencies, (own.least, own.most), own.drain, own.kept)
            for hours, ratings, own in parts
        ]
        return Charging(battery.energy, periods)
