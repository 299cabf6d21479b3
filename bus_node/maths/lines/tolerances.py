"""How closely the buses must settle, as far as the public settings tell."""

from math import inf, sqrt
from typing import Final

from bus_node.maths.settings import RunSettings

DUAL: Final = 1e-4
COST: Final = 5e-5
MAX_COST_SCALE: Final = 16.0
"""How far a cost above load × price may loosen the test of the dual residuals."""


class Tolerances:
    def __init__(self, settings: RunSettings) -> None:
        scales = settings.scales
        self.load = load = scales.load
        self.mismatch = settings.tolerance_pu * min(0.99, 0.1 * load * sqrt(settings.bus_count))
        """A small network has small loads, beside which the usual tolerance would be coarse."""
        cost = scales.cost / (scales.price * load) if scales.cost < inf else 1.0
        self.scale = min(1.0, cost)
        """The cost is judged relatively, so a network that runs cheaply must settle further."""
        self.least_price = 0.5 * max(1.0, min(cost, MAX_COST_SCALE))
        """Dual residuals are judged by a line's price, but by no lower one than this."""
