"""Choices that a step leaves open, so as to stay convex, and that a bus then fixes in private.

A bus that has converged on a value that its device cannot take fixes the nearest that it can. If
that leaves the network no answer, the device's prices run away, and it takes the other choice.
"""

from collections.abc import Iterable
from math import inf

RUNAWAY = 30.0
"""Prices have run away once they are this many times what they were at the last choice."""


class Commitments:
    """Those of one device, by period. Prices are in price scales."""

    def __init__(self) -> None:
        self.chosen: dict[int, float] = {}
        self._untried: dict[int, list[float]] = {}
        self._price_at_fixing = self._price_since = inf

    def fix(self, period: int, choices: Iterable[float], price: float) -> None:
        """Take the first of these choices, and keep the others in case it fails."""
        self.chosen[period], *self._untried[period] = choices
        self._price_at_fixing = self._price_since = max(price, 1.0)

    def runs_away(self, price: float) -> bool:
        """Tell whether the price has run away. It is then given time to come back."""
        if ran := price > RUNAWAY * self._price_since:
            self._price_since = price
        self._price_since = max(self._price_at_fixing, min(self._price_since, price))
        return ran

    def take_next(self, periods: Iterable[int]) -> bool:
        """Take the next choice in these periods, and tell whether any had one left."""
        changed = {t: self._untried[t].pop(0) for t in periods if self._untried[t]}
        self.chosen |= changed
        return bool(changed)
