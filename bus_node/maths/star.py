"""What ties outages together: after each, a quantity stays near its value in the intact grid."""

from dataclasses import dataclass
from math import inf

from bus_node.maths.centring import nearest_star
from bus_node.maths.device import Device, LimitPrice, Rule, Schedule, Worth, clipped


@dataclass(frozen=True, kw_only=True)
class Star(Device):
    """Its first state is the intact grid."""

    is_held: bool = True
    reserve: float = 0.0
    """The quantity may move this far."""

    def schedule(self, mismatch: float) -> Schedule:
        return Centring(self.reserve)

    def rules(self) -> list[Rule]:
        later = range(1, len(self.places))
        return [Rule(-self.reserve, self.reserve, {0: -1, t: 1}) for t in later]

    def limit_prices(
        self, powers: list[float], worths: list[Worth], near: float
    ) -> tuple[list[float], list[LimitPrice]]:
        """Each outage passes on to the intact grid as much of its gain as that can bear.

        So a limit that binds in all states has its whole price in the intact one.
        """
        moves, (intact, *after) = [x - powers[0] for x in powers[1:]], worths
        ranges = [
            (-inf if -x >= self.reserve - near else 0.0, inf if x >= self.reserve - near else 0.0)
            for x in moves
        ]
        ranges = [
            (clipped(x.low, *own), clipped(x.high, *own))
            for x, own in zip(after, ranges, strict=True)
        ]
        passed = [clipped(x.likely, *own) for x, own in zip(after, ranges, strict=True)]
        total = sum(passed)
        rest = clipped(total, -intact.high, -intact.low) - total
        for t, own in enumerate(ranges):
            wanted = passed[t] + rest
            passed[t] = clipped(wanted, *own)
            rest = wanted - passed[t]
        prices = [
            LimitPrice(t, "generator", self.places[t], limit, max(0.0, sign * passed[t - 1]))
            for t, move in enumerate(moves, start=1)
            for limit, sign in (("redispatch_up", 1), ("redispatch_down", -1))
            if 0 < self.reserve <= sign * move + near
        ]
        return [-sum(passed), *passed], prices


class Centring(Schedule):
    def __init__(self, reserve: float) -> None:
        self._reserve, self._centre = reserve, 0.0

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        planned = nearest_star(targets, penalties, self._reserve, self._centre)
        self._centre = planned[0]
        return planned
