"""Choices that a step leaves open, so as to stay convex, and that a bus then fixes in private.

A bus that has converged on a value that its device cannot take fixes the nearest that it can. If
that leaves the network no answer, the device's prices run away, and it takes the next choice.
"""

from collections.abc import Sequence
from math import inf

from bus_node.maths.device import Schedule

RUNAWAY = 30.0
"""Prices have run away once they are this many times what they were at the last choice."""


class Committing(Schedule):
    """A schedule that may commit each period to one of some choices. Prices are in price scales."""

    def __init__(self, choices: Sequence[float], most_moves: int) -> None:
        """The choices rise. A period moves on from the one that it first took at most so often."""
        self.choices, self._most_moves = choices, most_moves
        self.chosen: dict[int, float] = {}
        self._moves: dict[int, int] = {}
        self._price_at_fixing = self._price_since = inf

    def is_committed(self) -> bool:
        return bool(self.chosen)

    def fix(self, period: int, choice: float, prices: list[float]) -> None:
        self.chosen[period], self._moves[period] = choice, 0
        self._price_at_fixing = self._price_since = max(1.0, *map(abs, prices))

    def runs_away(self, price: float) -> bool:
        """Tell whether the price has run away. It is then given time to come back."""
        if ran := price > RUNAWAY * self._price_since:
            self._price_since = price
        self._price_since = max(self._price_at_fixing, min(self._price_since, price))
        return ran

    def move(self, ways: dict[int, float]) -> bool:
        """Move these periods one choice up or down, by the sign. Tell whether any could move."""
        moved = False
        for t, way in ways.items():
            place = self.choices.index(self.chosen[t]) + (way > 0) - (way < 0)
            if way and 0 <= place < len(self.choices) and self._moves[t] < self._most_moves:
                self.chosen[t], moved = self.choices[place], True
                self._moves[t] += 1
        return moved
