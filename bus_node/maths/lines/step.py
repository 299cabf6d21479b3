"""The local step: one Gauss-Newton step on the bus's own problem."""

from collections.abc import Sequence
from math import exp, inf
from typing import Final

from bus_node.maths.lines.closed_form import ClosedForm
from bus_node.maths.lines.line import LineEnd
from bus_node.maths.lines.problem import LocalProblem
from bus_node.maths.lines.qp import DenseQp
from bus_node.maths.model import BusModel, LinePrice
from bus_node.maths.settings import RunSettings

MAX_MOVE: Final = 0.2
"""Of any w, a or b in one step: about as far as the linearisation can be trusted."""


class LocalStep:
    def __init__(self, bus: BusModel, lines: Sequence[LineEnd], settings: RunSettings) -> None:
        self.w = self.theta = 0.0
        self.price_p = self.price_q = 0.0
        """The multipliers of the balance, in units of the price scale."""
        self.feasible = True
        """Whether the last QP could be solved without relaxing it."""
        self.size = inf
        """How far the last step moved w or an output."""
        self.behind = False
        """Whether this point is far behind the state of the lines."""

        self.problem = problem = LocalProblem(bus, lines, settings)
        plain = bool(lines) and not (problem.supply.couplings or problem.supply.piecewise)
        self._closed_form = ClosedForm(problem) if plain else None
        self._dense: DenseQp | None = None
        self._was_dense = False

    def voltage_squared(self) -> float:
        return exp(2 * self.w)

    def line_prices(self, scale: float) -> tuple[LinePrice, ...]:
        if not self._was_dense:
            return ()
        return tuple(
            [
                (x.line.circuit.row, scale * x.limit_price, scale * x.b_price / x.line.impedance)
                for x in self.problem.circuits
                if x.limit_price != 0 or x.b_price != 0
            ]
        )

    def take(self) -> None:
        self.problem.linearise(self.w, self.theta)
        self.feasible = True
        self._was_dense = self._closed_form is None or not self._closed_form.solve()
        if self._was_dense:
            self._dense = dense = self._dense or DenseQp(self.problem)
            self.feasible = dense.solve(relaxed=False)
            if not (self.feasible or dense.solve(relaxed=True)):
                return
        self._move()

    def _move(self) -> None:
        problem = self.problem
        largest = abs(problem.dw)
        for terms in problem.circuits:
            largest = max(largest, max(abs(terms.da), abs(terms.db)) * terms.line.impedance)
        share = 1.0 if largest <= MAX_MOVE else MAX_MOVE / largest

        self.w += share * problem.dw
        self.theta += share * problem.dtheta
        for terms in problem.circuits:
            line = terms.line
            line.a += share * (terms.da * line.impedance)
            line.b += share * (terms.db * line.impedance)
        self.size = max(largest, problem.supply.move(share))
        self.price_p, self.price_q = problem.price_p, problem.price_q
