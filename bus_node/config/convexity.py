"""How far a cost is from convex, as a share of its size."""

import numpy as np

from bus_node.config.tables import Cost

NOTICEABLE = 1e-6
CLEAR = 1e-3
"""Rounding in published cases stays far below this."""

_FAR_MW = 1e6
"""Stands in for an infinite limit."""
_SAMPLES = 257


def shortfall(cost: Cost, low: float, high: float) -> float:
    """Zero for a convex cost. A polynomial need only be convex between `low` and `high`."""
    if cost.piecewise:
        return _of_points(*np.transpose(cost.piecewise))
    coefficients = cost.polynomial
    if len(coefficients) < 3 or (len(coefficients) == 3 and coefficients[0] > 0):
        return 0.0
    low, high = max(low, min(high, 0) - _FAR_MW), min(high, max(low, 0) + _FAR_MW)
    # An even spacing would step over a dent near zero when a limit is very far away.
    amounts = np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), _SAMPLES))
    if not (np.diff(amounts) > 1e-9).all():
        return 0.0
    return _of_points(amounts, np.polyval([*coefficients[:-1], 0.0], amounts))


def _of_points(amounts: np.ndarray, costs: np.ndarray) -> float:
    """How far the lines of some segments pass above later or earlier points, at most."""
    widths = np.diff(amounts)
    slopes = np.diff(costs) / widths
    onwards = (np.maximum.accumulate(slopes) - slopes) @ widths
    backwards = (slopes - np.minimum.accumulate(slopes[::-1])[::-1]) @ widths
    return float(max(onwards, backwards) / (np.abs(costs).max() or 1.0))
