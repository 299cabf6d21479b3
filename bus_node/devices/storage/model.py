"""A battery over a horizon, in per unit and hours. Its converter is an output of the bus."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf, prod

from bus_node.devices import Devices
from bus_node.devices.storage.charging import Charging, Period
from bus_node.maths.commitments import Commitments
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


def devices_of(states: Sequence[Devices], layout: Layout) -> Iterator[Device]:
    _, places, hours, base = layout
    for each in states[0].storage:
        at_end = each.energy_mwh if each.final_energy == "keep" else each.energy_min_mwh
        yield Battery(
            row=each.row,
            places=tuple(own[-each.row] for own in places),
            hours=tuple(hours),
            converter=Converter(each.r_pu, each.p_loss_mw / base, each.thermal_rating_mva / base),
            energy=each.energy_mwh / base,
            least=each.energy_min_mwh / base,
            most=each.energy_rating_mwh / base,
            least_at_end=at_end / base,
            charge_rating=each.charge_rating_mw / base,
            discharge_rating=each.discharge_rating_mw / base,
            charge_efficiency=each.charge_efficiency,
            discharge_efficiency=each.discharge_efficiency,
        )


@dataclass(frozen=True, kw_only=True)
class Battery(Device):
    energy: float
    """It holds this much when the first period begins."""
    least: float
    most: float
    least_at_end: float
    charge_rating: float
    discharge_rating: float
    charge_efficiency: float
    discharge_efficiency: float

    def schedule(self, mismatch: float) -> Schedule:
        return _Directions(self, mismatch)

    def variables(self) -> list[Variable]:
        """List every charge, then every discharge, and then the energy at each period's end."""
        count = len(self.hours)
        charge, discharge = (Variable(0, x, 0) for x in (self.charge_rating, self.discharge_rating))
        energies = [Variable(self.least_at(t), self.most, self.energy) for t in range(count)]
        return [charge] * count + [discharge] * count + energies

    def rules(self) -> list[Rule]:
        """State its power, how a period may be shared between the directions, and its energy."""
        rules, count = [], len(self.hours)
        both = max(self.charge_rating + self.discharge_rating, 1e-300)
        charging, discharging = self.charge_rating / both, self.discharge_rating / both
        for t, hours in enumerate(self.hours):
            c, d, e = t, count + t, 2 * count + t
            gain = {e: 1, c: -hours * self.charge_efficiency, d: hours / self.discharge_efficiency}
            rules += [
                Rule(0, 0, {t: 1}, {c: 1, d: -1}),
                Rule(-inf, charging * self.discharge_rating, {}, {c: discharging, d: charging}),
                Rule(0, 0, {}, gain | {e - 1: -1})
                if t
                else Rule(self.energy, self.energy, {}, gain),
            ]
        return rules

    def least_at(self, t: int) -> float:
        return self.least_at_end if t == len(self.hours) - 1 else self.least

    def gain(self, t: int, power: float) -> float:
        """Tell how much energy it gains in a period in which it goes one way only."""
        return -power * self._energy_per_power(power) * self.hours[t]

    def energies(self, powers: list[float], mismatch: float) -> list[float]:
        """Follow the energy from these net powers alone. It overflows if they rely on waste."""
        energy, found, spill = self.energy, [], SPILL * mismatch * min(1.0, *self.hours)
        for t, power in enumerate(powers):
            energy += self.gain(t, power)
            rounded = clipped(energy, self.least, self.most)
            found.append(rounded if energy - rounded <= spill else energy)
        return found

    def limit_prices(
        self, powers: list[float], worths: list[Worth], near: float
    ) -> tuple[list[float], list[LimitPrice]]:
        """Find the worth of stored energy, which changes only where it is full or empty."""
        energies = self.energies(powers, near)
        rises = [
            (-inf if x - self.least_at(t) <= near else 0.0, inf if self.most - x <= near else 0.0)
            for t, x in enumerate(energies)
        ]
        ranges = [self._worth_of_energy(*pair, near) for pair in zip(powers, worths, strict=True)]
        stored, explained, prices = threaded([*ranges, (0.0, 0.0)], rises), [], []
        for t, (power, worth) in enumerate(zip(powers, worths, strict=True)):
            of_less, of_more = (
                stored[t] * self._energy_per_power(power + x) for x in (-near, near)
            )
            at_charge = power + self.charge_rating <= near
            at_discharge = self.discharge_rating - power <= near
            own = clipped(
                worth.likely, -inf if at_charge else of_less, inf if at_discharge else of_more
            )
            explained.append(own := clipped(own, worth.low, worth.high))
            lowest = "final_energy" if self.least_at(t) > self.least else "empty"
            limits = (
                ("charge_rating", at_charge, of_less - own),
                ("discharge_rating", at_discharge, own - of_more),
                ("full", rises[t][1], stored[t + 1] - stored[t]),
                (lowest, rises[t][0], stored[t] - stored[t + 1]),
            )
            prices += [
                LimitPrice(t, "storage", self.row, limit, max(0.0, price))
                for limit, binds, price in limits
                if binds
            ]
        return explained, prices

    def _worth_of_energy(self, power: float, worth: Worth, near: float) -> Range:
        """Bound it by the gain from giving more and from giving less, where those are allowed."""
        low = worth.low / self._energy_per_power(power + near)
        high = worth.high / self._energy_per_power(power - near)
        if low > high:  # It rests at a negative price, so it has no room or is committed to rest.
            low = -inf
        at_charge, at_discharge = power + self.charge_rating, self.discharge_rating - power
        return -inf if at_discharge <= near else low, inf if at_charge <= near else high

    def _energy_per_power(self, power: float) -> float:
        return 1 / self.discharge_efficiency if power > 0 else self.charge_efficiency


class _Directions(Schedule):
    """A battery's schedule, with one direction in the periods in which it would gain by both."""

    def __init__(self, battery: Battery, mismatch: float) -> None:
        self._battery, self._mismatch = battery, mismatch
        self._commitments = Commitments()
        """Each is the sign that the power must have."""
        self._charging = self._with(self._commitments.chosen)

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        return self._charging.nearest(targets, penalties)

    def can_follow(self, powers: list[float]) -> bool:
        return max(self._battery.energies(powers, self._mismatch)) <= self._battery.most

    def commit(self, powers: list[float], prices: list[float], own: Sequence[float] = ()) -> bool:
        """If the battery overflows, keep each period that wastes energy to its net direction."""
        if self.can_follow(powers):
            return False
        stored = [self._battery.energy, *(own[2 * len(powers) :] or self._charging.energies())]
        wasted = {
            t: stored[t] + self._battery.gain(t, power) - stored[t + 1]
            for t, power in enumerate(powers)
            if t not in self._commitments.chosen
        }
        least = 1e-3 * max([0.0, *wasted.values()])
        again = self.is_committed()  # Waste has only moved, and would go on moving.
        periods = [t for t, energy in wasted.items() if energy > least or (again and prices[t] < 0)]
        for t in periods:
            sign = 1 if powers[t] > 0 else -1
            self._commitments.fix(t, (sign, -sign, sign), max(map(abs, prices)))
        self._charging = self._with(self._commitments.chosen)
        return bool(periods)

    def is_committed(self) -> bool:
        return bool(self._commitments.chosen)

    def reconsider(self, prices: list[float], failed: bool) -> bool:
        """Turn the periods with runaway prices the way that those ask for.

        The others must go the opposite way, to make room or to find the energy.
        """
        worst, commitments = max(prices, key=abs), self._commitments
        if not (failed or commitments.runs_away(abs(worst))):
            return False
        wanted = [price if abs(price) > abs(worst) / 4 else -worst for price in prices]
        turned = commitments.take_next(
            t for t, x in commitments.chosen.items() if x * wanted[t] < 0
        )
        turned = turned or (worst < 0 and self._take_turns([x / -worst for x in prices]))
        self._charging = self._with(self._commitments.chosen)
        return turned

    def bounds(self) -> list[Range]:
        ratings = self._ratings(self._commitments.chosen)
        return [(0.0, rating) for each in zip(*ratings, strict=True) for rating in each]

    def _take_turns(self, prices: list[float]) -> bool:
        """Turn each period in which that earns more at these prices, which are about 1 in size.

        A battery burns a lasting surplus only by discharging and charging in turn.
        """
        chosen, turned = self._commitments.chosen, False
        best = self._earnings(prices, chosen)
        for t in sorted(chosen):
            earnings = self._earnings(prices, chosen | {t: -chosen[t]})
            if earnings > best + self._mismatch and self._commitments.take_next([t]):
                best, turned = earnings, True
        return turned

    def _earnings(self, prices: list[float], chosen: dict[int, float]) -> float:
        """Find the most that these directions earn. That plan is the nearest to a far target."""
        battery = self._battery
        far = 1e3 * (battery.charge_rating + battery.discharge_rating)
        powers = self._with(chosen).nearest([far * x for x in prices], [1.0] * len(prices))
        return sum(map(prod, zip(battery.hours, prices, powers, strict=True)))

    def _ratings(self, chosen: dict[int, float]) -> list[Range]:
        battery = self._battery
        return [
            (battery.charge_rating * (sign != 1), battery.discharge_rating * (sign != -1))
            for sign in map(chosen.get, range(len(battery.hours)))
        ]

    def _with(self, chosen: dict[int, float]) -> Charging:
        battery = self._battery
        efficiencies = (battery.charge_efficiency, battery.discharge_efficiency)
        periods = [
            Period(battery.hours[t], ratings, efficiencies, (battery.least_at(t), battery.most))
            for t, ratings in enumerate(self._ratings(chosen))
        ]
        return Charging(battery.energy, periods)
