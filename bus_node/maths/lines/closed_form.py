"""The local problem solved by elimination, which serves while no flow or angle limit binds.

The Hessian is an arrow: a circuit's two variables, and each output, are coupled only to
v = (dw, dθ, π_p, π_q), where π are the prices. Each such variable x has an optimality condition

    pivot·x + c·v + g = 0

Putting that x into the conditions of v subtracts c·cᵀ/pivot from their matrix M, and c·g/pivot from
their constant r. What is left, M·v + r = 0, has four unknowns whatever the size of the bus.
"""

from typing import Final

from bus_node.maths.lines.problem import LocalProblem
from bus_node.maths.lines.supply import Output

GUESSES: Final = 4
"""At which outputs are held at a limit. The first is that of the last step."""


class ClosedForm:
    def __init__(self, problem: LocalProblem) -> None:
        self._problem = problem
        self._ww = self._wt = self._wp = self._wq = self._tt = 0.0
        self._tp = self._tq = self._pp = self._pq = self._qq = 0.0
        """The upper triangle of M, before the outputs are eliminated."""
        self._w = self._t = self._p = self._q = 0.0
        """r, likewise."""

    def solve(self) -> bool:
        """Put the answer in the problem. False if this way does not reach it."""
        if not self._eliminate_circuits():
            return False
        for _ in range(GUESSES):
            if not self._solve_reduced():
                return False
            if self._outputs_settle():
                return self._substitute_back()
        return False

    def _eliminate_circuits(self) -> bool:
        problem = self._problem
        self._ww, self._tt = problem.h_ww, problem.h_tt
        self._wp, self._wq = 2 * problem.leaving_p, 2 * problem.leaving_q
        self._wt = self._tp = self._tq = self._pp = self._pq = self._qq = 0.0
        self._w, self._t = problem.g_w, problem.g_t
        self._p, self._q = -problem.surplus_p, -problem.surplus_q
        for c in problem.circuits:
            # da goes first, which takes this share of its condition out of that of db.
            share = c.h_ab / c.h_aa
            pivot = c.h_bb - share * c.h_ab
            if c.limit_price != 0 or not pivot > 1e-12 * c.h_bb:
                return False
            self._eliminate(c.h_aa, c.h_wa, 0.0, c.flow_p_a, c.flow_q_a, c.g_a)
            self._eliminate(
                pivot,
                c.h_wb - share * c.h_wa,
                c.h_tb,
                c.flow_q_a - share * c.flow_p_a,
                -c.flow_p_a - share * c.flow_q_a,
                c.g_b - share * c.g_a,
            )
        return self._tt > 0

    def _eliminate(self, pivot: float, w: float, t: float, p: float, q: float, g: float) -> None:
        """A variable whose c is (w, t, p, q)."""
        per = 1 / pivot
        per_w, per_t, per_p, per_q = per * w, per * t, per * p, per * q
        self._ww -= per_w * w
        self._wt -= per_w * t
        self._wp -= per_w * p
        self._wq -= per_w * q
        self._tt -= per_t * t
        self._tp -= per_t * p
        self._tq -= per_t * q
        self._pp -= per_p * p
        self._pq -= per_p * q
        self._qq -= per_q * q
        self._w -= per_w * g
        self._t -= per_t * g
        self._p -= per_p * g
        self._q -= per_q * g

    def _solve_reduced(self) -> bool:
        """Eliminate dθ, the outputs and the prices. What is left is a parabola in dw."""
        problem = self._problem
        by_w, by_p, by_q = self._wt / self._tt, self._tp / self._tt, self._tq / self._tt
        ww, w = self._ww - by_w * self._wt, self._w - by_w * self._t
        wp, wq = self._wp - by_w * self._tp, self._wq - by_w * self._tq
        pp, p = self._pp - by_p * self._tp, self._p - by_p * self._t
        qq, q = self._qq - by_q * self._tq, self._q - by_q * self._t
        pq = self._pq - by_p * self._tq

        # A free output changes by (π − slope)/curvature, and a held one goes to its limit.
        for output in problem.supply.outputs:
            per_price = 0.0 if output.held else 1 / output.curvature
            fixed = _to_limit(output) if output.held else -output.slope * per_price
            if output.real:
                pp, p = pp - per_price, p - fixed
            else:
                qq, q = qq - per_price, q - fixed

        determinant = pp * qq - pq * pq
        if not determinant > 1e-12 * pp * qq:
            return False
        # π = π⁰ + π′·dw
        p_0, q_0 = (pq * q - qq * p) / determinant, (pq * p - pp * q) / determinant
        p_1, q_1 = (pq * wq - qq * wp) / determinant, (pq * wp - pp * wq) / determinant
        curvature, slope = ww + wp * p_1 + wq * q_1, w + wp * p_0 + wq * q_0
        if not curvature > 0:
            return False
        free = -slope / curvature
        problem.dw = dw = min(max(free, problem.w_low), problem.w_high)
        problem.price_w = curvature * (free - dw)
        problem.price_p, problem.price_q = p_0 + p_1 * dw, q_0 + q_1 * dw
        moved = by_w * dw + by_p * problem.price_p + by_q * problem.price_q
        problem.dtheta = -self._t / self._tt - moved
        return True

    def _outputs_settle(self) -> bool:
        """Whether the prices bear out the guess. If not, correct it."""
        problem, settled = self._problem, True
        for output in problem.supply.outputs:
            price = problem.price_p if output.real else problem.price_q
            change = (price - output.slope) / output.curvature
            wanted = output.now + change
            held = 1 if wanted >= output.high else -1 if wanted <= output.low else 0
            if held != output.held and not (output.held and output.low == output.high):
                # From one limit, the answer is more often in between than at the other.
                output.held, settled = 0 if held == -output.held else held, False
            output.change = _to_limit(output) if output.held else change
        return settled

    def _substitute_back(self) -> bool:
        problem = self._problem
        dw, dtheta, price_p, price_q = problem.dw, problem.dtheta, problem.price_p, problem.price_q
        for c in problem.circuits:
            rest_a = c.g_a + c.h_wa * dw + c.flow_p_a * price_p + c.flow_q_a * price_q
            rest_b = c.g_b + c.h_wb * dw + c.flow_q_a * price_p - c.flow_p_a * price_q
            share = c.h_ab / c.h_aa
            c.db = (share * rest_a - rest_b - c.h_tb * dtheta) / (c.h_bb - share * c.h_ab)
            c.da = -rest_a / c.h_aa - share * c.db
            if not c.within_limits(dw):
                return False
        return problem.theta_low <= dtheta <= problem.theta_high


def _to_limit(output: Output) -> float:
    return (output.high if output.held > 0 else output.low) - output.now
