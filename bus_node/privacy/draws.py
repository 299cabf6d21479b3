"""Noise that is drawn once for each value of a cost or a load, and what that has spent.

The first value of a secret is its level. A later one is declared as that first noisy value plus
its noisy difference from it, so the first noise stays in all of them and does not average away.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from random import Random, SystemRandom
from typing import NamedTuple

from msgspec.structs import replace

from bus_node.config.tables import Draw
from bus_node.devices.generator.table import Cost, Curve

STEPS = 2**20
"""The number of steps that one Δ is rounded to. Stored draws depend on it."""
Limits = tuple[tuple[float, float], ...]


class Secret(NamedTuple):
    """Numbers that are hidden together: some amounts, or else the marginal costs of curves."""

    bus: int
    of: str
    delta: float
    epsilon: float
    amounts: Sequence[float] = ()
    curves: Sequence[Curve] = ()

    @property
    def limits(self) -> Limits:
        """The limits between which each parabola is needed now."""
        return tuple(curve.limits for curve in self.curves)

    @property
    def curvature(self) -> float:
        """The factor of the square in its cost, or 0 if it has none."""
        return float(sum(x for curve in self.curves for x in curve.cost.polynomial[-3:-2]))

    def places(self, limits: Limits) -> tuple[int, ...]:
        """Round its numbers to whole steps, with the knots of any parabola at these limits."""
        pairs = zip(self.curves, limits, strict=True)
        slopes = (x for curve, ends in pairs for x in marginal_costs(curve.cost, *ends).values())
        step, half = Fraction(self.delta) / STEPS, Fraction(1, 2)
        return tuple(math.floor(x / step + half) for x in (*map(Fraction, self.amounts), *slopes))

    def key(self) -> tuple[int, str, str]:
        """Return the key of its stored draw. That must never change, and no limit is part of it."""
        shapes = [
            (bool(x.cost.piecewise), *map(str, marginal_costs(x.cost, 0, 1).values()))
            for x in self.curves
        ]
        value: object = shapes if shapes else [*self.places(())]
        words = f"{value} {float(self.delta).hex()} {float(self.epsilon).hex()}"
        return self.bus, self.of, hashlib.sha256(words.encode()).hexdigest()[:32]


class Draws:
    def __init__(self, earlier: Iterable[Draw] = (), seed: int | None = None) -> None:
        """With a `seed` anybody can work out the noise, so it hides nothing."""
        self._seed = seed
        self._known: dict[tuple[int, str, str], list[Draw]] = defaultdict(list)
        self._bases: dict[object, dict[float, Draw]] = defaultdict(dict)
        """For each level, the first draw of each curvature. The first of them is the level."""
        self._adopted: list[Draw] = []
        self.all: list[Draw] = []
        """Every draw, in the order of their making."""
        self.spent: dict[tuple[int, str], float] = defaultdict(float)
        """The ε that has been spent, by bus and by secret."""
        self.without_level: dict[tuple[int, str], float] = defaultdict(float)
        """The part of that ε which was spent by draws that know of no level."""
        for draw in dict.fromkeys(earlier):
            self._keep(draw)

    def most_spent(self) -> float:
        """Find the most ε of any one secret. A draw with no level counts for all its parts."""
        totals = (
            spent + self.without_level.get((bus, of.partition(",")[0]), 0.0) * ("," in of)
            for (bus, of), spent in self.spent.items()
        )
        return max(totals, default=0.0)

    def known(self, secret: Secret) -> Draw | None:
        """Look up the draw of this value. Of several, take the first that spans the limits."""
        count = len(secret.places(secret.limits)) if secret.curves else 0
        fitting = [x for x in self._known.get(secret.key(), ()) if len(x.values) >= count]
        spanning = (x for x in fitting if _spans(x.limits, secret.limits))
        return next(spanning, fitting[0] if fitting else None)

    def of(self, secret: Secret) -> Draw:
        """Return the draw of this value, and make one if there is none."""
        if (draw := self.known(secret)) is None:
            adopted, self._adopted = self._adopted, []
            for each in adopted:
                self._count(each)
            self._keep(draw := self._new(secret))
        return draw

    def adopt(self, secret: Secret, values: tuple[float, ...], limits: Limits) -> None:
        """Take noisy values that are already paid for as a draw. It is kept with the next one."""
        draw = self._based(secret, values, limits, spends=0)
        if draw.places or self.known(secret) is None:
            self._index(draw)
            self._adopted.append(draw)

    def _new(self, secret: Secret) -> Draw:
        bases = self._bases_of(secret, len(secret.places(secret.limits)))
        base = bases.get(secret.curvature) or next(iter(bases.values()), None)
        places = secret.places(limits := base.limits if base else secret.limits)
        seed = f"{self._seed} {secret.key()} {list(places)}"
        source = SystemRandom() if self._seed is None else Random(seed)
        moves = [a - b for a, b in zip(places, base.places, strict=True)] if base else list(places)
        if secret.curvature and secret.curvature in bases:  # All its knots move alike.
            moves = moves[:1]
        # Rounding can widen each number's change by up to a step.
        deltas = len(moves) if secret.curves else 1
        scale = (deltas * STEPS + len(moves)) / Fraction(secret.epsilon)
        noisy = [move + laplace(scale, source) for move in moves] * (len(places) // len(moves))
        starts, step = base.values if base else [0.0] * len(places), Fraction(secret.delta) / STEPS
        values = tuple(float(Fraction(x) + n * step) for x, n in zip(starts, noisy, strict=True))
        return self._based(secret, values, limits, spends=2 if base else 1)

    def _based(
        self, secret: Secret, values: tuple[float, ...], limits: Limits, spends: int
    ) -> Draw:
        """Make a draw of these values, with the true ones if later draws are to build on it."""
        draw = Draw(*secret.key(), float(secret.epsilon), values, limits, secret.delta, spends)
        if secret.curvature in self._bases_of(secret, len(values)):
            return draw
        return replace(draw, places=secret.places(limits), curvature=secret.curvature)

    def _bases_of(self, own: Secret | Draw, count: int) -> dict[float, Draw]:
        """Each Δ and ε have a level of their own, and so has each form of a cost."""
        is_parabola = count == 2 and bool(own.curvature)
        return self._bases[own.bus, own.of, own.delta, own.epsilon, count, is_parabola]

    def _keep(self, draw: Draw) -> None:
        self._index(draw)
        self._count(draw)

    def _index(self, draw: Draw) -> None:
        self._known[draw.bus, draw.of, draw.data].append(draw)
        if draw.places:
            self._bases_of(draw, len(draw.values)).setdefault(draw.curvature, draw)

    def _count(self, draw: Draw) -> None:
        self.all.append(draw)
        self.spent[draw.bus, draw.of] += draw.spends * draw.epsilon
        if not draw.delta:
            self.without_level[draw.bus, draw.of] += draw.epsilon


def _spans(knots: Limits, limits: Limits) -> bool:
    pairs = zip(knots, limits, strict=True)
    return all(low <= least and most <= high for (low, high), (least, most) in pairs)


def marginal_costs(cost: Cost, low: float, high: float) -> dict[float, Fraction]:
    """Give the exact slope at each knot: a segment's start, a parabola's limits, or else 0."""
    if cost.piecewise:
        points = [(Fraction(x), Fraction(y)) for x, y in cost.piecewise]
        return {float(x1): (y2 - y1) / (x2 - x1) for (x1, y1), (x2, y2) in pairwise(points)}
    square, linear, _ = map(Fraction, (0, 0, 0, *cost.polynomial)[-3:])
    return {x: 2 * square * Fraction(x) + linear for x in ((low, high) if square else (0.0,))}


def laplace(scale: Fraction, source: Random) -> int:
    """Draw a whole number z, with a probability in proportion to exp(−|z| / scale).

    Floating-point noise leaks through its low bits, so this is the exact method of Canonne, Kamath
    and Steinke (2020). OpenDP has it too, but would add 275 MB to a bus's image.
    """
    while True:
        size = _geometric(scale.numerator, source) // scale.denominator
        sign = source.choice((1, -1))
        if size or sign > 0:  # Or else 0 would count twice.
            return sign * size


def _geometric(scale: int, source: Random) -> int:
    """Draw a whole number n from 0, with a probability in proportion to exp(−n / scale)."""
    remainder, quotient = source.randrange(scale), 0
    while not _coin(remainder, scale, source):
        remainder = source.randrange(scale)
    while _coin(1, 1, source):
        quotient += 1
    return quotient * scale + remainder


def _coin(numerator: int, denominator: int, source: Random) -> bool:
    """Return True with the probability exp(−x), for a fraction x from 0 to 1.

    The first k trials all succeed with the probability xᵏ / k!, so an even run sums the series.
    """
    trial = 1
    while source.randrange(denominator * trial) < numerator:
        trial += 1
    return trial % 2 == 1
