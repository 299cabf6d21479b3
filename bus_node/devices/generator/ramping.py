"""The schedule nearest to a target among those that keep to a generator's limits and ramp.

Dynamic programming: F_t(z) is the least distance of the periods up to t, if the last has output z.
Its derivative is piecewise linear. A ramp cuts that at its zero, and moves the two halves apart.
"""

from math import inf


class _Knot:
    """Where the derivative jumps, and its slope bends, when the knot is crossed outwards."""

    def __init__(self, place: float, jump: float, bend: float) -> None:
        self.place, self.jump, self.bend = place, jump, bend


class _Derivative:
    """It is known at one point, with the knots on either side of that in two stacks.

    Their places are stored less the ramps so far, so that none need be moved.
    """

    def __init__(self) -> None:
        self.at = self._value = self._slope = self._ramped = 0.0
        self._left: list[_Knot] = []
        self._right: list[_Knot] = []

    def add(self, weight: float, target: float) -> None:
        """Add a period's own distance. The derivative was zero at this point."""
        self._slope = weight
        self._value = weight * (self.at - target)

    def minimise(self, low: float, high: float, ramp: float) -> None:
        """Go to the minimum, and make the derivative zero for `ramp` on either side of it."""
        rightwards = self.at < low or (self._value < 0 and self.at <= high)
        sign = 1.0 if rightwards else -1.0
        ahead, behind = (self._right, self._left) if rightwards else (self._left, self._right)
        while True:
            wanted = max(low, min(self.at - self._value / self._slope, high))
            if not ahead or sign * wanted <= ahead[-1].place + self._ramped:
                self._move(wanted)
                jump = bend = 0.0
                break
            knot = ahead.pop()
            jump, bend = knot.jump, knot.bend
            self._move(sign * (knot.place + self._ramped))
            if sign * (self._value + jump) >= 0 and low <= self.at <= high:
                break
            behind.append(_Knot(-sign * self.at - self._ramped, -jump, -bend))
            self._value, self._slope = self._value + jump, max(self._slope + bend, 1e-300)
        near, far = min(sign * self._value, 0.0), max(sign * (self._value + jump), 0.0)
        behind.append(_Knot(-sign * self.at - self._ramped, sign * near, self._slope))
        ahead.append(_Knot(sign * self.at - self._ramped, sign * far, self._slope + bend))
        self._value = self._slope = 0.0
        self._ramped += ramp

    def _move(self, to: float) -> None:
        self._value += self._slope * (to - self.at)
        self.at = to


def nearest_ramping(
    targets: list[float],
    penalties: list[float],
    hours: tuple[float, ...],
    lows: list[float],
    highs: list[float],
    steps: list[float],
) -> list[float]:
    """`steps` bound the change from each period to the next. Where both cannot hold, limits win."""
    if _keeps_to_ramp(targets, lows, highs, steps):
        return [max(lows[t], min(target, highs[t])) for t, target in enumerate(targets)]
    derivative, best = _Derivative(), []
    low, high = -inf, inf
    for t, target in enumerate(targets):
        if low > highs[t] or high < lows[t]:
            derivative, low, high = _Derivative(), -inf, inf
        low, high = max(low, lows[t]), min(high, highs[t])
        derivative.add(penalties[t] * hours[t], target)
        derivative.minimise(low, high, steps[t])
        best.append(derivative.at)
        low, high = low - steps[t], high + steps[t]
    for t in range(len(best) - 2, -1, -1):
        within_reach = max(best[t + 1] - steps[t], min(best[t], best[t + 1] + steps[t]))
        best[t] = max(lows[t], min(within_reach, highs[t]))
    return best


def _keeps_to_ramp(
    targets: list[float], lows: list[float], highs: list[float], steps: list[float]
) -> bool:
    before = 0.0
    for t, target in enumerate(targets):
        output = max(lows[t], min(target, highs[t]))
        if t > 0 and abs(output - before) > steps[t - 1]:
            return False
        before = output
    return True
