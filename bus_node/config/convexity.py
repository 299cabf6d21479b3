"""How far a cost is from convex, as a share of its size."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

from bus_node.config.tables import Cost
from bus_node.maths.cost import CostCurve

NOTICEABLE = 1e-6
CLEAR = 1e-3
"""Rounding in published cases stays far below this."""

_FAR_MW = 1e6
"""Stands in for an infinite limit."""
_STEPS = 256


def shortfall(cost: Cost, low: float, high: float) -> float:
    """Zero for a convex cost. A polynomial need only be convex between `low` and `high`."""
    if cost.piecewise:
        return _of_points(cost.piecewise)
    coefficients = cost.polynomial
    if len(coefficients) < 3 or (len(coefficients) == 3 and coefficients[0] > 0):
        return 0.0
    low, high = max(low, min(high, 0) - _FAR_MW), min(high, max(low, 0) + _FAR_MW)
    # An even spacing would step over a dent near zero when a limit is very far away.
    first, step = math.asinh(low), (math.asinh(high) - math.asinh(low)) / _STEPS
    amounts = [math.sinh(first + index * step) for index in range(_STEPS + 1)]
    if not all(right - left > 1e-9 for left, right in pairwise(amounts)):
        return 0.0
    curve = CostCurve((*coefficients[:-1], 0.0))
    return _of_points([(amount, curve(amount)) for amount in amounts])


def _of_points(points: Sequence[tuple[float, float]]) -> float:
    """How far the lines of some segments pass above later or earlier points, at most."""
    widths = [x2 - x1 for (x1, _), (x2, _) in pairwise(points)]
    slopes = [(y2 - y1) / (x2 - x1) for (x1, y1), (x2, y2) in pairwise(points)]
    highest, lowest = accumulate(slopes, max), reversed(list(accumulate(reversed(slopes), min)))
    onwards = sum((top - s) * w for top, s, w in zip(highest, slopes, widths, strict=True))
    backwards = sum((s - low) * w for low, s, w in zip(lowest, slopes, widths, strict=True))
    return max(onwards, backwards) / (max(abs(cost) for _, cost in points) or 1.0)
