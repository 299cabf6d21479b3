"""The settings and results of Magnússon, Weeraddana and Fischione (arXiv:1401.4621).

They are shown beside ours, and no computation of ours uses the results.
"""

from dataclasses import dataclass

EARLY_ROUND, LAST_ROUND = 3_000, 10_000


@dataclass(frozen=True)
class Problem:
    """Costs are in $/h."""

    name: str
    rho: float
    sdp_bound: float
    optimum: float
    early_cost: float
    last_cost: float


SMALL = (
    Problem("paper3", 1e6, 5789.9, 5812.6, 5812.6, 5812.6),
    Problem("paper9", 1e6, 6113.2, 6135.2, 6135.9, 6135.2),
    Problem("paper14", 1e6, 8079.6, 8092.4, 8092.9, 8092.4),
    Problem("paper30", 1e6, 3624.0, 3630.7, 3634.9, 3632.5),
)
LARGE = (
    Problem("paper118", 1e7, 129654.1, 129660.6, 130094.3, 129835.2),
    Problem("paper300", 1e7, 719711.7, 719725.1, 732629.1, 720449.4),
)
