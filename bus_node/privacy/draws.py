"""Noise that is drawn once for each value of a cost or a load, and what that has spent."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from random import Random, SystemRandom

from bus_node.config.tables import Draw
from bus_node.privacy.laplace import laplace

STEPS = 2**20
"""Of the grid, within one Δ. Stored draws depend on it."""


class Draws:
    def __init__(self, earlier: Iterable[Draw] = (), seed: int | None = None) -> None:
        """With a `seed` anybody can work out the noise, so it hides nothing."""
        self._seed = seed
        self._known: dict[tuple[int, str, str], Draw] = {}
        self.all: list[Draw] = []
        """In the order of their making."""
        self.spent: dict[tuple[int, str], float] = defaultdict(float)
        """The ε, by bus and by what of it was drawn."""
        for draw in earlier:
            self._keep(draw)

    def noisy(
        self,
        bus: int,
        of: str,
        values: Sequence[Fraction],
        delta: float,
        epsilon: float,
        deltas: int = 1,
    ) -> tuple[float, ...]:
        """Hide any changes of the values whose sizes add up to so many `deltas`."""
        step = Fraction(delta) / STEPS
        places = [math.floor(value / step + Fraction(1, 2)) for value in values]
        words = f"{places} {float(delta).hex()} {float(epsilon).hex()} {deltas}"
        key = (bus, of, hashlib.sha256(words.encode()).hexdigest()[:32])
        if key not in self._known:
            source = SystemRandom() if self._seed is None else Random(f"{self._seed} {key}")
            # Rounding can widen each value's change by up to a step.
            scale = (deltas * STEPS + len(places)) / Fraction(epsilon)
            noisy = (float((place + laplace(scale, source)) * step) for place in places)
            self._keep(Draw(*key, float(epsilon), tuple(noisy)))
        return self._known[key].values

    def _keep(self, draw: Draw) -> None:
        """A second draw for the same data is never used, but it too has been spent."""
        if (first := self._known.get(key := (draw.bus, draw.of, draw.data))) != draw:
            self._known[key] = first or draw
            self.all.append(draw)
            self.spent[draw.bus, draw.of] += draw.epsilon
