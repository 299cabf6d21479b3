"""The launcher's own reading of a cost curve."""

from itertools import pairwise

from bus_node.config.tables import Cost


def cost_at(cost: Cost, amount: float) -> float:
    """Per hour, at this many MW or MVAr."""
    if cost.piecewise:
        return max(
            y1 + (y2 - y1) / (x2 - x1) * (amount - x1)
            for (x1, y1), (x2, y2) in pairwise(cost.piecewise)
        )
    return sum((c * amount**power for power, c in enumerate(reversed(cost.polynomial))), 0.0)
