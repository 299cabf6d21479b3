"""Noise that is drawn once for each value of a cost or a load, and what that has spent."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from random import Random, SystemRandom
from typing import NamedTuple

from bus_node.config.tables import Draw
from bus_node.privacy.laplace import laplace

STEPS = 2**20
"""Of the grid, within one Δ. Stored draws depend on it."""


class Secret(NamedTuple):
    """Numbers that are hidden together."""

    bus: int
    of: str
    values: Sequence[Fraction]
    deltas: int = 1
    """Changes of the values are hidden if their sizes add up to no more than so many Δ."""
    curves: str = ""
    """If the values are points of curves, this tells those from all others."""
    limits: tuple[tuple[float, float], ...] = ()
    """Between which each curve is needed. A draw between wider ones serves as well."""


class Draws:
    def __init__(self, earlier: Iterable[Draw] = (), seed: int | None = None) -> None:
        """With a `seed` anybody can work out the noise, so it hides nothing."""
        self._seed = seed
        self._known: dict[tuple[int, str, str], list[Draw]] = defaultdict(list)
        self.all: list[Draw] = []
        """In the order of their making."""
        self.spent: dict[tuple[int, str], float] = defaultdict(float)
        """The ε, by bus and by what of it was drawn."""
        for draw in dict.fromkeys(earlier):
            self._keep(draw)

    def of(self, secret: Secret, delta: float, epsilon: float) -> Draw:
        """The first that serves, or else a new one."""
        step = Fraction(delta) / STEPS
        places = [math.floor(value / step + Fraction(1, 2)) for value in secret.values]
        words = f"{secret.curves or places} {float(delta).hex()} {float(epsilon).hex()}"
        key = (secret.bus, secret.of, hashlib.sha256(words.encode()).hexdigest()[:32])
        for draw in self._known[key]:
            pairs = zip(draw.limits, secret.limits, strict=True)
            if all(low <= least and most <= high for (low, high), (least, most) in pairs):
                return draw
        seed = f"{self._seed} {key} {places}"
        source = SystemRandom() if self._seed is None else Random(seed)
        # Rounding can widen each value's change by up to a step.
        scale = (secret.deltas * STEPS + len(places)) / Fraction(epsilon)
        noisy = tuple(float((place + laplace(scale, source)) * step) for place in places)
        self._keep(draw := Draw(*key, float(epsilon), noisy, secret.limits))
        return draw

    def _keep(self, draw: Draw) -> None:
        self._known[draw.bus, draw.of, draw.data].append(draw)
        self.all.append(draw)
        self.spent[draw.bus, draw.of] += draw.epsilon
