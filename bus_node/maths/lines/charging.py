"""The schedule nearest to a target among those that a battery can keep to.

Dynamic programming on u, the worth of stored energy. Each period answers a worth with a power, and
so with a gain of energy that rises with u, piecewise linearly. The energy at a period's end is the
sum of those gains, cut off at its limits, and u changes only where the battery is full or empty.

At no worth, a battery may waste energy by sharing a period between charging and discharging, until
one of that period's ratings is set to 0. So u is the worth above 0, the share wasted between 0 and
−1, and below that the worth less 1.
"""

from bisect import insort
from math import inf

from bus_node.maths.horizon import Battery


class _Energy:
    """Against u. It is flat far out, and its slope changes at each knot."""

    def __init__(self, first: float) -> None:
        self.bottom = self.top = first
        self._knots: list[tuple[float, float]] = []

    def rise(self, start: float, end: float, slope: float) -> None:
        if start < end and slope > 0:
            insort(self._knots, (start, slope))
            insort(self._knots, (end, -slope))

    def cut(self, excess: float, sign: float) -> float:
        """Cut so much off its bottom (1) or its top (−1). Returns the u from which it is cut."""
        knots, end = self._knots, 0 if sign > 0 else -1
        at, slope = -sign * inf, 0.0
        while knots and excess > 0:
            place, bend = knots[end]
            if slope > 0:
                gain = slope * abs(place - at)
                if gain >= excess:
                    at += sign * excess / slope
                    knots.insert(0 if sign > 0 else len(knots), (at, sign * slope))
                    break
                excess -= gain
            at, slope = place, slope + sign * bend
            knots.pop(end)
        return at


class Charging:
    def __init__(
        self, battery: Battery, hours: list[float], ratings: list[tuple[float, float]]
    ) -> None:
        """`ratings` are the most that it may charge and discharge in each period."""
        self._hours = hours
        self._first, self._least, self._most = battery.energy, battery.least, battery.most
        self._least_at_end = battery.least_at_end
        self._periods = [_Period(battery, charge, discharge) for charge, discharge in ratings]
        self.energies = [battery.energy] * len(hours)
        """At the end of each period, under the last schedule and with what it wastes."""

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        """A period's weight is its penalty times its hours."""
        energy, cuts, count = _Energy(self._first), [], len(targets)
        for t in range(count):
            self._periods[t].add_gain(energy, targets[t], penalties[t], self._hours[t])
            least = self._least_at_end if t == count - 1 else self._least
            low = energy.cut(least - energy.bottom, 1.0)
            cuts.append((low, energy.cut(energy.top - self._most, -1.0)))
            energy.bottom, energy.top = max(energy.bottom, least), min(energy.top, self._most)

        powers, gains, worth = [0.0] * count, [0.0] * count, 0.0
        for t in range(count - 1, -1, -1):
            worth, period = max(cuts[t][0], min(worth, cuts[t][1])), self._periods[t]
            powers[t] = power = period.power(targets[t], penalties[t], worth)
            gain = period.gain(power) - max(0.0, min(-worth, 1.0)) * period.most_waste(power)
            gains[t] = self._hours[t] * gain
        stored, self.energies = self._first, []
        for gain in gains:
            stored += gain
            self.energies.append(stored)
        return powers


class _Period:
    def __init__(self, battery: Battery, charge: float, discharge: float) -> None:
        self._charge, self._discharge = charge, discharge
        self._kept, self._spent = battery.charge_efficiency, 1 / battery.discharge_efficiency
        """Energy gained for each unit charged, and lost for each unit discharged."""
        range_of_gain = self._kept * charge + self._spent * discharge
        self._wasting = range_of_gain / (charge + discharge) if charge + discharge > 0 else 1.0
        """Lost for each further unit given, by a battery that wastes all that it can."""

    def power(self, target: float, penalty: float, worth: float) -> float:
        if worth < 0:
            wanted = target - min(worth + 1, 0.0) * self._wasting / penalty
        else:
            wanted = max(0.0, target - worth * self._spent / penalty)
            wanted += min(0.0, target - worth * self._kept / penalty)
        return max(-self._charge, min(wanted, self._discharge))

    def gain(self, power: float) -> float:
        return -power * (self._spent if power > 0 else self._kept)

    def most_waste(self, power: float) -> float:
        if self._charge == 0 or self._discharge == 0:
            return 0.0
        return self.gain(power) - self._kept * self._charge + self._wasting * (power + self._charge)

    def add_gain(self, energy: _Energy, target: float, penalty: float, hours: float) -> None:
        kept, spent, wasting = self._kept, self._spent, self._wasting
        full_out, idle = penalty * (target - self._discharge), penalty * target
        full_in, per = penalty * (target + self._charge), hours / penalty
        energy.bottom -= hours * spent * self._discharge
        energy.top += hours * kept * self._charge
        energy.rise(
            full_out / wasting - 1, min(0.0, full_in / wasting) - 1, per * wasting * wasting
        )
        energy.rise(-1.0, 0.0, hours * self.most_waste(self.power(target, penalty, 0.0)))
        energy.rise(max(0.0, full_out / spent), idle / spent, per * spent * spent)
        energy.rise(max(0.0, idle / kept), full_in / kept, per * kept * kept)
