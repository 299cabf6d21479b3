"""The schedule nearest to a target among those that a battery can keep to.

Dynamic programming on u, the worth of stored energy. Each period answers a worth with a power, and
so with a gain of energy that rises with u, piecewise linearly. The energy at a period's end is the
sum of those gains, cut off at its limits, and u changes only where the battery is full or empty,
or as its energy decays.

At no worth, a battery may waste energy by sharing a period between charging and discharging, until
one of that period's ratings is set to 0. So u is the worth above 0, the share wasted between 0 and
−1, and below that the worth less 1.
"""

from math import inf


class _Knot:
    def __init__(self, place: float, bend: float, beside: float) -> None:
        """It begins or ends a slope, on which `beside` lies."""
        self.place, self.bend, self.is_waste = place, bend, -1 < beside < 0


def _scaled(u: float, factor: float) -> float:
    """Multiply the worth that u stands for. A share that is wasted stays as it is."""
    return u * factor if u > 0 else (u + 1) * factor - 1 if u < -1 else u


class _Energy:
    """The energy against u. It is flat far out, and its slope bends at each knot."""

    def __init__(self, first: float) -> None:
        self.bottom = self.top = first
        self._knots: list[_Knot] = []

    def rise(self, start: float, end: float, slope: float) -> None:
        if start < end and slope > 0:
            self._insert(_Knot(start, slope, (start + end) / 2))
            self._insert(_Knot(end, -slope, (start + end) / 2))

    def decay(self, left: float) -> None:
        """Leave this share of the energy. Each unit of that must then be worth more."""
        self.bottom, self.top, dearer = self.bottom * left, self.top * left, 1 / left
        for knot in self._knots:
            knot.place = _scaled(knot.place, dearer)
            knot.bend *= left if knot.is_waste else left * left

    def _insert(self, knot: _Knot) -> None:
        """Search as `bisect` does, which would box each place that it compares."""
        low, high = 0, len(self._knots)
        while low < high:
            middle = (low + high) >> 1
            if self._knots[middle].place <= knot.place:
                low = middle + 1
            else:
                high = middle
        self._knots.insert(low, knot)

    def cut(self, excess: float, sign: float) -> float:
        """Cut so much off its bottom (1) or its top (−1), and return the u of the cut."""
        knots, end = self._knots, 0 if sign > 0 else -1
        at, slope = -sign * inf, 0.0
        while knots and excess > 0:
            place, bend = knots[end].place, knots[end].bend
            if slope > 0:
                gain = slope * abs(place - at)
                if gain >= excess:
                    beside = (at + place) / 2
                    at += sign * excess / slope
                    knots.insert(0 if sign > 0 else len(knots), _Knot(at, sign * slope, beside))
                    break
                excess -= gain
            at, slope = place, slope + sign * bend
            knots.pop(end)
        return at


class Charging:
    def __init__(self, energy: float, periods: "list[Period]") -> None:
        self._first, self._periods = energy, periods
        self._gains = [0.0] * len(periods)
        self.thrifty: list[float] | None = None
        """This is the last schedule, if that wasted nothing."""

    def energies(self) -> list[float]:
        """List those at the end of each period, under the last schedule and with its waste."""
        found = [self._first]
        for t, period in enumerate(self._periods):
            found.append(period.left * found[-1] + self._gains[t])
        return found[1:]

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        """Weigh each period by its penalty times its hours."""
        energy = _Energy(self._first)
        for t, period in enumerate(self._periods):
            if period.left < 1:
                energy.decay(period.left)
            period.add_gain(energy, targets[t], penalties[t])
            period.least_worth = energy.cut(period.least - energy.bottom, 1.0)
            period.most_worth = energy.cut(energy.top - period.most, -1.0)
            energy.bottom = max(energy.bottom, period.least)
            energy.top = min(energy.top, period.most)

        powers, worth, wastes = [0.0] * len(targets), 0.0, False
        for t in range(len(targets) - 1, -1, -1):
            period = self._periods[t]
            worth = max(period.least_worth, min(worth, period.most_worth))
            powers[t] = power = period.power(targets[t], penalties[t], worth)
            waste = min(-worth, 1.0) * period.most_waste(power) if worth < 0 else 0.0
            self._gains[t] = period.hours * (period.gain(power) - waste - period.drain)
            wastes = wastes or waste > 0
            worth = _scaled(worth, period.left) if period.left < 1 else worth
        self.thrifty = None if wastes else powers
        return powers


class Period:
    def __init__(
        self,
        hours: float,
        ratings: tuple[float, float],
        efficiencies: tuple[float, float],
        energies: tuple[float, float],
        drain: float = 0.0,
        left: float = 1.0,
    ) -> None:
        """The first two pairs are for charging and discharging. The last bounds its end."""
        self.hours, self.drain, self.left = hours, drain, left
        """So much of the energy at its start is left by self-discharge."""
        self.least, self.most = energies
        self.least_worth = self.most_worth = 0.0
        """Beyond these worths the battery would end the period empty or full."""
        charge, discharge = ratings
        self._charge, self._discharge = charge, discharge
        self._kept, self._spent = efficiencies[0], 1 / efficiencies[1]
        """So much energy is gained for each unit charged, and lost for each one discharged."""
        range_of_gain = self._kept * charge + self._spent * discharge
        self._wasting = range_of_gain / (charge + discharge) if charge + discharge > 0 else 1.0
        """A battery that wastes all that it can loses this much for each further unit given."""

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

    def add_gain(self, energy: _Energy, target: float, penalty: float) -> None:
        kept, spent, wasting, hours = self._kept, self._spent, self._wasting, self.hours
        full_out, idle = penalty * (target - self._discharge), penalty * target
        full_in, per = penalty * (target + self._charge), hours / penalty
        energy.bottom -= hours * (spent * self._discharge + self.drain)
        energy.top += hours * (kept * self._charge - self.drain)
        energy.rise(
            full_out / wasting - 1, min(0.0, full_in / wasting) - 1, per * wasting * wasting
        )
        energy.rise(-1.0, 0.0, hours * self.most_waste(self.power(target, penalty, 0.0)))
        energy.rise(max(0.0, full_out / spent), idle / spent, per * spent * spent)
        energy.rise(max(0.0, idle / kept), full_in / kept, per * kept * kept)
