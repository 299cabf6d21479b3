"""The local problem as a dense QP for DAQP, which takes every kind of limit and cost.

Minimise x·Hx/2 + g·x with lower ≤ (x, Ax) ≤ upper. The columns are w and θ, two for each circuit,
one for each output, and one on top of the segments of each piecewise cost. The rows are the balance
of P and Q, the flow limits, the couplings and the segments.
"""

from typing import Final

from bus_node.maths.lines.problem import LocalProblem
from bus_node.maths.model import Coupling

UNBOUNDED: Final = 1e30
STEEP: Final = 100.0
"""Of a fixed ratio of reactive to real power."""

_EQUALITY: Final = 5
_SOFT: Final = 8


class DenseQp:
    """Its buffers are flat, since their single cells are far quicker to set than an array's."""

    def __init__(self, problem: LocalProblem) -> None:
        # Loading these takes a third of a bus's start and memory, and most buses never get here.
        import daqp
        import numpy as np

        self._solve = daqp.solve
        self._problem, supply = problem, problem.supply
        self._first_output = 2 + 2 * len(problem.circuits)
        self._first_coupling = 2 + sum([terms.rated for terms in problem.circuits])
        self._n = n = self._first_output + len(supply.outputs) + len(supply.piecewise)
        rows = self._first_coupling + len(supply.couplings)
        rows += sum([len(output.cost.segments) for output in supply.outputs])

        hessian, matrix, gradient = np.zeros((n, n)), np.zeros((rows, n)), np.zeros(n)
        lower, upper = np.full(n + rows, -UNBOUNDED), np.full(n + rows, UNBOUNDED)
        self._arrays = (hessian.data, gradient.data, matrix.data, upper.data, lower.data)
        self._hessian, self._gradient, self._matrix, self._upper, self._lower = [
            view.cast("B").cast("d") for view in self._arrays
        ]
        self._strict = np.zeros(n + rows, np.intc)
        self._strict[n : n + 2] = _EQUALITY
        for index, (_, coupling) in enumerate(supply.couplings):
            if coupling.low == coupling.high:
                self._strict[n + self._first_coupling + index] = _EQUALITY
        self._relaxed = np.array([0] * n + [_SOFT] * rows, np.intc)

    def solve(self, relaxed: bool) -> bool:
        """Put the answer in the problem, if there is one. `relaxed` makes A's rows penalties."""
        self._write_network()
        self._write_supply(relaxed)
        sense = self._relaxed if relaxed else self._strict
        x, objective, flag, info = self._solve(*self._arrays, sense, primal_tol=1e-10)
        if flag < 1 or not abs(objective) < UNBOUNDED:
            return False
        self._read(x.tolist(), info["lam"].tolist(), relaxed)
        return True

    def _write_network(self) -> None:
        problem, n, i, row = self._problem, self._n, 2, 2
        hessian, gradient, matrix = self._hessian, self._gradient, self._matrix
        lower, upper = self._lower, self._upper
        hessian[0], hessian[n + 1] = problem.h_ww, problem.h_tt
        gradient[0], gradient[1] = problem.g_w, problem.g_t
        matrix[0], matrix[n] = 2 * problem.leaving_p, 2 * problem.leaving_q
        lower[0], upper[0] = problem.w_low, problem.w_high
        lower[1], upper[1] = problem.theta_low, problem.theta_high
        lower[n] = upper[n] = problem.surplus_p
        lower[n + 1] = upper[n + 1] = problem.surplus_q
        for terms in problem.circuits:
            j = i + 1
            gradient[i], gradient[j] = terms.g_a, terms.g_b
            hessian[i] = hessian[i * n] = terms.h_wa
            hessian[j] = hessian[j * n] = terms.h_wb
            hessian[n + j] = hessian[j * n + 1] = terms.h_tb
            hessian[i * n + i], hessian[j * n + j] = terms.h_aa, terms.h_bb
            hessian[i * n + j] = hessian[j * n + i] = terms.h_ab
            matrix[i], matrix[j] = terms.flow_p_a, terms.flow_q_a
            matrix[n + i], matrix[n + j] = terms.flow_q_a, -terms.flow_p_a
            lower[j], upper[j] = terms.b_low, terms.b_high
            if terms.rated:
                matrix[row * n] = terms.limit_w
                matrix[row * n + i], matrix[row * n + j] = terms.limit_a, terms.limit_b
                lower[n + row], upper[n + row] = terms.limit_low, terms.limit_high
                row += 1
            i += 2

    def _write_supply(self, relaxed: bool) -> None:
        supply, n, first = self._problem.supply, self._n, self._first_output
        outputs, matrix, lower, upper = supply.outputs, self._matrix, self._lower, self._upper
        for index, output in enumerate(outputs):
            at = first + index
            self._gradient[at], self._hessian[at * n + at] = output.slope, output.curvature
            matrix[index % 2 * n + at] = -1.0
            lower[at], upper[at] = output.low - output.now, output.high - output.now

        row = self._first_coupling
        for index, coupling in supply.couplings:
            value = coupling.per_p * outputs[index].now + coupling.per_q * outputs[index + 1].now
            matrix[row * n + first + index] = coupling.per_p
            matrix[row * n + first + index + 1] = coupling.per_q
            lower[n + row], upper[n + row] = coupling.low - value, coupling.high - value
            is_steep = abs(coupling.per_p) > STEEP * abs(coupling.per_q) > 0
            if is_steep and coupling.low == coupling.high and not relaxed:
                self._bound_q_for_p(first + index, coupling, coupling.low - value)
            row += 1

        # Variable `top` is the change in cost, over the steepest slope so that it is a power.
        top = first + len(outputs)
        for index in supply.piecewise:
            now, segments = outputs[index].now, outputs[index].cost.segments
            steepest = max([abs(slope) for slope, _ in segments]) or 1.0
            highest = max([slope * now + intercept for slope, intercept in segments])
            self._hessian[top * n + top] = supply.damping
            self._gradient[top] = steepest * supply.per_price
            for slope, intercept in segments:
                matrix[row * n + first + index], matrix[row * n + top] = slope / steepest, -1.0
                upper[n + row] = (highest - (slope * now + intercept)) / steepest
                row += 1
            top += 1

    def _bound_q_for_p(self, p: int, coupling: Coupling, rest: float) -> None:
        """A bound on p would be so nearly parallel to the coupling that DAQP takes them for one."""
        lower, upper = self._lower, self._upper
        ends = [(rest - coupling.per_p * end) / coupling.per_q for end in (lower[p], upper[p])]
        lower[p + 1], upper[p + 1] = max(lower[p + 1], min(ends)), min(upper[p + 1], max(ends))
        lower[p], upper[p] = -UNBOUNDED, UNBOUNDED

    def _read(self, x: list[float], multipliers: list[float], relaxed: bool) -> None:
        problem, n, i, row = self._problem, self._n, 2, 2
        problem.dw, problem.dtheta = x[0], x[1]
        problem.price_p, problem.price_q = multipliers[n], multipliers[n + 1]
        problem.price_w = multipliers[0]
        for terms in problem.circuits:
            terms.da, terms.db, terms.b_price = x[i], x[i + 1], multipliers[i + 1]
            if terms.rated:
                terms.limit_price = 0.0 if relaxed else multipliers[n + row]
                row += 1
            i += 2
        for output in problem.supply.outputs:
            output.change = x[i]
            i += 1
