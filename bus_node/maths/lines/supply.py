"""The generators' part of the local step: their costs and limits.

Its variables are changes of p and q for each generator, then one for each piecewise cost, which
sits on top of that cost's segments.
"""

from collections.abc import Sequence

from bus_node.maths.lines.qp import Qp
from bus_node.maths.model import CostCurve, GeneratorModel


class _Output:
    """The p or the q of one generator."""

    def __init__(self, cost: CostCurve, low: float, high: float) -> None:
        self.now = 0.0
        self.cost = cost
        self.polynomial = bool(cost.coefficients)
        self.low, self.high = low, high


class StepSupply:
    def __init__(
        self,
        generators: Sequence[GeneratorModel],
        price_scale: float,
        first_column: int,
        first_row: int,
    ) -> None:
        self._per_price = 1 / price_scale
        self._first_column, self._first_row = first_column, first_row
        self._outputs: list[_Output] = []
        for generator in generators:
            self._outputs.append(_Output(generator.p_cost, generator.p_min, generator.p_max))
            self._outputs.append(_Output(generator.q_cost, generator.q_min, generator.q_max))
        self._couplings = [(2 * i, c) for i, g in enumerate(generators) for c in g.couplings]
        self._piecewise = [i for i, output in enumerate(self._outputs) if output.cost.segments]

        self.columns = len(self._outputs) + len(self._piecewise)
        self.rows = len(self._couplings) + sum([len(o.cost.segments) for o in self._outputs])
        self.equalities = [
            first_row + i for i, (_, c) in enumerate(self._couplings) if c.low == c.high
        ]

    def outputs(self) -> tuple[float, ...]:
        return tuple([output.now for output in self._outputs])

    def total(self) -> tuple[float, float]:
        p = q = 0.0
        for index in range(0, len(self._outputs), 2):
            p += self._outputs[index].now
            q += self._outputs[index + 1].now
        return p, q

    def write(self, qp: Qp, damping: float) -> None:
        """Rows 0 and 1 of the QP are the balance."""
        n, outputs, first = qp.variables, self._outputs, self._first_column
        for index, output in enumerate(outputs):
            at, slope, curvature = first + index, 0.0, 0.0
            if output.polynomial:
                slope, curvature = output.cost.derivatives(output.now)
            qp.gradient[at] = slope * self._per_price
            qp.hessian[at * n + at] = damping + max(curvature, 0.0) * self._per_price
            qp.matrix[index % 2 * n + at] = -1.0
            qp.lower[at], qp.upper[at] = output.low - output.now, output.high - output.now

        row = self._first_row
        for index, coupling in self._couplings:
            value = coupling.per_p * outputs[index].now + coupling.per_q * outputs[index + 1].now
            qp.matrix[row * n + first + index] = coupling.per_p
            qp.matrix[row * n + first + index + 1] = coupling.per_q
            qp.lower[n + row], qp.upper[n + row] = coupling.low - value, coupling.high - value
            row += 1

        top = first + len(outputs)
        for index in self._piecewise:
            qp.hessian[top * n + top] = damping
            row = self._write_piecewise(qp, index, top, row)
            top += 1

    def move(self, change: list[float], share: float) -> float:
        """Take this share of the QP's answer. Returns the largest move."""
        largest = 0.0
        for index, output in enumerate(self._outputs):
            moved = share * change[self._first_column + index]
            output.now += moved
            largest = max(largest, abs(moved))
        return largest

    def _write_piecewise(self, qp: Qp, index: int, top: int, row: int) -> int:
        """Variable `top` is the change in cost, over the steepest slope so that it is a power.

        Returns the next free row.
        """
        n, output = qp.variables, self._outputs[index]
        steepest = max([abs(slope) for slope, _ in output.cost.segments]) or 1.0
        values = [slope * output.now + intercept for slope, intercept in output.cost.segments]
        highest = max(values)
        qp.gradient[top] = steepest * self._per_price
        for (slope, _), value in zip(output.cost.segments, values, strict=True):
            qp.matrix[row * n + self._first_column + index] = slope / steepest
            qp.matrix[row * n + top] = -1.0
            qp.upper[n + row] = (highest - value) / steepest
            row += 1
        return row
