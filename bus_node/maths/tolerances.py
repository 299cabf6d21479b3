"""The public scales of a network, and how closely its buses must settle by them."""

from math import inf, sqrt
from typing import Final

from bus_node.maths.settings import RunSettings

DUAL: Final = 1e-4
COST: Final = 5e-5
MAX_COST_SCALE: Final = 16.0
"""A cost above load × price loosens the test of the dual residuals by at most this factor."""


class Tolerances:
    def __init__(self, settings: RunSettings) -> None:
        scales = settings.scales
        self.admittance, self.price, self.bus_count = (
            scales.admittance,
            scales.price,
            settings.bus_count,
        )
        self.load = load = scales.load
        self.mismatch = settings.tolerance_pu * min(0.99, 0.1 * load * sqrt(settings.bus_count))
        """A small network has small loads, beside which the usual tolerance would be coarse."""
        cost = scales.cost / (scales.price * load) if scales.cost < inf else 1.0
        self.scale = min(1.0, cost)
        """The cost is judged relatively, so a network that runs cheaply must settle further."""
        self.least_price = 0.5 * max(1.0, min(cost, MAX_COST_SCALE))
        """Dual residuals are judged by a line's price, but by no lower one than this."""
