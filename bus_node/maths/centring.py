"""The plan nearest to a target among those whose later entries stay within reach of the first.

Given that centre, each other entry is a clip. So the search is in one number, by which the distance
has a rising, piecewise linear slope.
"""

from math import inf
from typing import Final

MOST_STEPS: Final = 60


def nearest_star(
    targets: list[float], penalties: list[float], reserve: float, centre: float
) -> list[float]:
    """Search by Newton's method from this centre, and bisect where that would leave the bracket."""
    low, high = -inf, inf
    for _ in range(MOST_STEPS):
        bend = penalties[0]
        slope = bend * (centre - targets[0])
        for t in range(1, len(targets)):
            away, weight = centre - targets[t], penalties[t]
            if abs(away) >= reserve:
                slope += weight * (away - reserve if away > 0 else away + reserve)
                bend += weight
        if not abs(slope) > 1e-13 * bend:
            break
        if slope > 0:
            high = centre
        else:
            low = centre
        centre -= slope / bend
        if reserve == 0:
            break
        if not low < centre < high and high - low < inf:
            centre = (low + high) / 2
    planned = [max(centre - reserve, min(target, centre + reserve)) for target in targets]
    planned[0] = centre
    return planned
