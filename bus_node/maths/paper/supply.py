"""The generators' share of the convex subproblem."""

import math

import numpy as np

from bus_node.maths.cost import CostCurve
from bus_node.maths.model import GeneratorModel
from bus_node.maths.paper.convex import Reals


class SubproblemSupply:
    """The variables are p and q of each generator, then the level of each piecewise cost.

    A level is a cost divided by its steepest slope, so that it is about as large as a power.
    """

    def __init__(self, generators: tuple[GeneratorModel, ...]) -> None:
        self._costs = [cost for unit in generators for cost in (unit.p_cost, unit.q_cost)]
        self._pieces = [(i, cost) for i, cost in enumerate(self._costs) if cost.segments]
        self._level_slopes = [(_steepest(cost), 0.0) for _, cost in self._pieces]
        self.outputs = len(self._costs)
        self.size = self.outputs + len(self._pieces)
        self.bounds = [
            limits
            for unit in generators
            for limits in ((unit.p_min, unit.p_max), (unit.q_min, unit.q_max))
        ] + [(-math.inf, math.inf)] * len(self._pieces)

        self.rows: list[tuple[Reals, float, float]] = []
        """Each with its lower and upper bound."""
        for index, unit in enumerate(generators):
            for coupling in unit.couplings:
                row = np.zeros(self.size)
                row[2 * index : 2 * index + 2] = coupling.per_p, coupling.per_q
                self.rows.append((row, coupling.low, coupling.high))
        for level, (output, cost) in enumerate(self._pieces, self.outputs):
            steepest = _steepest(cost)
            for slope, intercept in cost.segments:
                row = np.zeros(self.size)
                row[output], row[level] = -slope / steepest, 1.0
                self.rows.append((row, intercept / steepest, math.inf))

    def first_values(self) -> list[float]:
        values = [min(max(0.0, low), high) for low, high in self.bounds[: self.outputs]]
        for output, cost in self._pieces:
            values.append(CostCurve(segments=cost.segments)(values[output]) / _steepest(cost))
        return values

    def derivatives(self, values: list[float]) -> list[tuple[float, float]]:
        """The cost's slope and curvature in each variable."""
        smooth = [cost.derivatives(value) for cost, value in zip(self._costs, values, strict=False)]
        return smooth + self._level_slopes


def _steepest(cost: CostCurve) -> float:
    return max(abs(slope) for slope, _ in cost.segments) or 1.0
