"""Whether a battery charges or discharges, in the periods in which it would gain by doing both.

Lists are in the order of time. `powers` are what the battery gives to its converter, and `prices`
what those powers are worth, in price scales.
"""

from bus_node.maths.commitments import Commitments
from bus_node.maths.horizon import Battery, PlannedBus
from bus_node.maths.model import BusModel, Point

SPILL = 0.1
"""The overflow that passes for rounding, in hours times the tolerance of a mismatch."""


class Directions:
    def __init__(self, battery: Battery, hours: list[float], mismatch: float) -> None:
        self._battery, self._hours = battery, hours
        self._spill = SPILL * mismatch * min(1.0, *hours)
        self.commitments = Commitments()
        """Each is the sign that the power must have."""

    def ratings(self) -> list[tuple[float, float]]:
        """List the most that it may charge and discharge in each period."""
        battery, signs = self._battery, map(self.commitments.chosen.get, range(len(self._hours)))
        return [
            (battery.charge_rating * (sign != 1), battery.discharge_rating * (sign != -1))
            for sign in signs
        ]

    def energies(self, powers: list[float]) -> list[float]:
        """Follow the energy from these net powers alone. It overflows if they rely on waste."""
        battery, energy, found = self._battery, self._battery.energy, []
        for t, power in enumerate(powers):
            energy += self._gain(t, power)
            rounded = max(battery.least, min(energy, battery.most))
            found.append(rounded if energy - rounded <= self._spill else energy)
        return found

    def commit(self, powers: list[float], stored: list[float], prices: list[float]) -> bool:
        """If the battery overflows, fix each period that wastes energy, and tell whether any did.

        `stored` are the energies that the plan counted on.
        """
        if max(self.energies(powers)) <= self._battery.most:
            return False
        before, price = [self._battery.energy, *stored], max(map(abs, prices))
        wasted = {
            t: before[t] + self._gain(t, power) - stored[t]
            for t, power in enumerate(powers)
            if t not in self.commitments.chosen
        }
        least = 1e-3 * max([0.0, *wasted.values()])
        periods = [t for t, energy in wasted.items() if energy > least]
        for t in periods:
            sign = 1 if powers[t] > 0 else -1
            self.commitments.fix(t, (sign, -sign, sign), price)
        return bool(periods)

    def reconsider(self, prices: list[float], failed: bool = False) -> bool:
        """Turn periods round if prices run away or the solver failed, and tell whether any were.

        The periods with the runaway prices must go the way that those ask for. The others must go
        the opposite way, to make room or to find the energy.
        """
        worst, commitments = max(prices, key=abs), self.commitments
        if not (failed or commitments.runs_away(abs(worst))):
            return False
        wanted = [price if abs(price) > abs(worst) / 4 else -worst for price in prices]
        return commitments.take_next(t for t, x in commitments.chosen.items() if x * wanted[t] < 0)

    def _gain(self, t: int, power: float) -> float:
        battery = self._battery
        per_unit = 1 / battery.discharge_efficiency if power > 0 else battery.charge_efficiency
        return -power * per_unit * self._hours[t]


def overflows(bus: BusModel, point: Point) -> bool:
    """Tell whether a battery of the bus would overflow if it followed this answer."""
    return isinstance(bus, PlannedBus) and any(
        period.energies[index] > battery.most
        for index, battery in enumerate(bus.batteries)
        for period in point.periods
    )
