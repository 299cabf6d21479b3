"""The generators' part of the local problem: their costs and limits."""

from collections.abc import Sequence

from bus_node.maths.cost import CostCurve
from bus_node.maths.model import GeneratorModel


class Output:
    """The p or the q of one generator."""

    def __init__(self, cost: CostCurve, low: float, high: float, real: bool) -> None:
        self.cost = cost
        self.low, self.high = low, high
        self.real = real
        self.now = 0.0
        self.slope = self.curvature = 0.0
        """Of the polynomial part of the cost, with the damping."""
        self.change = 0.0
        """The solver's answer."""
        self.held = 0
        """At its lower limit (−1), at its upper one (1), or free."""
        self.pull = self.stiffness = self.pull_w = 0.0
        """Of a device's extra cost: its slope at no output, its curvature, and its slope by w."""

    def pull_to(self, centre: float, slope: float, stiffness: float) -> None:
        """The extra cost has this slope at the centre."""
        self.pull, self.stiffness = slope - stiffness * centre, stiffness


class Supply:
    def __init__(self, generators: Sequence[GeneratorModel], price_scale: float) -> None:
        outputs: list[Output] = []
        for each in generators:
            outputs.append(Output(each.p_cost, each.p_min, each.p_max, real=True))
            outputs.append(Output(each.q_cost, each.q_min, each.q_max, real=False))
        self.outputs = outputs
        self.couplings = [(2 * i, c) for i, g in enumerate(generators) for c in g.couplings]
        """Each with the index of its generator's p."""
        self.piecewise = [i for i, output in enumerate(outputs) if output.cost.segments]
        self.per_price = 1 / price_scale
        self.damping = self.total_p = self.total_q = self.pull_w = 0.0

    def linearise(self, damping: float) -> None:
        self.damping, self.total_p, self.total_q, self.pull_w = damping, 0.0, 0.0, 0.0
        for output in self.outputs:
            slope, curvature = output.cost.derivatives(output.now)
            output.slope = slope * self.per_price
            output.curvature = damping + max(curvature, 0.0) * self.per_price
            if output.stiffness != 0 or output.pull != 0:
                output.slope += output.pull + output.stiffness * output.now
                output.curvature += output.stiffness
                self.pull_w += output.pull_w
            if output.real:
                self.total_p += output.now
            else:
                self.total_q += output.now

    def move(self, share: float) -> float:
        """Take this share of the answer. Returns the largest move."""
        largest = 0.0
        for output in self.outputs:
            moved = share * output.change
            output.now += moved
            largest = max(largest, abs(moved))
        return largest
