"""A cost as its marginal costs at a few knots, which is the form in which it can be hidden."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from bus_node.config.tables import Cost, Generator


class Curve(NamedTuple):
    key: str
    cost: Cost
    limits: tuple[float, float]
    """Of a parabola. No other cost's knots depend on them, so it has zeros."""


def curves_of(unit: Generator) -> Iterator[Curve]:
    """Real power that is free has a price of 0. Reactive power that is free has no curve."""
    for key, cost, limits in (
        ("cost", unit.cost, (unit.p_min_mw, unit.p_max_mw)),
        ("reactive_cost", unit.reactive_cost, (unit.q_min_mvar, unit.q_max_mvar)),
    ):
        if key == "cost" or cost.piecewise or any(cost.polynomial[:-1]):
            yield Curve(key, cost, limits if any(cost.polynomial[:-2]) else (0.0, 0.0))


def marginal_costs(cost: Cost, low: float, high: float) -> dict[float, Fraction]:
    """Exactly, by knot: where each segment begins, both limits of a parabola, or else one."""
    if cost.piecewise:
        points = [(Fraction(x), Fraction(y)) for x, y in cost.piecewise]
        return {float(x1): (y2 - y1) / (x2 - x1) for (x1, y1), (x2, y2) in pairwise(points)}
    square, linear, _ = map(Fraction, (0, 0, 0, *cost.polynomial)[-3:])
    return {x: 2 * square * Fraction(x) + linear for x in ((low, high) if square else (0.0,))}


def unhideable(generator: Generator) -> Iterator[tuple[str, str]]:
    """The key of each cost that has no such form, and why."""
    for key, cost, limits in curves_of(generator):
        if any(cost.polynomial[:-3]):
            yield key, "a polynomial above the second degree cannot be hidden; make it piecewise"
        elif not all(map(math.isfinite, limits)):
            yield key, "a quadratic cost cannot be hidden without finite limits"
