"""The four equations that are left of a bus's own problem, whatever the size of the bus.

The problem's Hessian is an arrow. Each variable x of a circuit or a generator is coupled only to
v = (dw, dθ, π_p, π_q), where π are the bus's prices, and so has an optimality condition

    pivot·x + c·v + g = 0.

Its answer is x = rest − compliance·(c·v). A free variable has the compliance 1/pivot, and one that
is held at a limit has none. Putting that answer into the conditions of v leaves M·v + r = 0.
"""

from typing import Final

from bus_node.maths.lines.guesses import Guesses

HARD: Final = 1e9
"""A constraint is a spring this many times as stiff as the lines, so a step always has an answer.

The spring is preloaded with its last multiplier, so it gives way only while that changes.
"""
HOPELESS_PRICE: Final = 4e6
"""Prices pass this many price scales where limits cannot all be met. They can near it, and come
back, while the voltage level has yet to slide to where it belongs."""

Condition = tuple[float, float, float, float, float]
"""It holds the four entries of c, and then g."""


class Terms:
    """What a circuit needs again to find its variables, once v is known."""

    def __init__(self) -> None:
        self.first = self.second = self.limit = (0.0, 0.0, 0.0, 0.0, 0.0)
        """These are the conditions of da, db and the rating's multiplier, in their turn."""
        self.per_first = self.per_second = self.per_limit = self.second_by_first = 0.0
        self.limit_a = self.limit_b = self.softness = 0.0
        self.da = self.db = self.new_flow_price = 0.0


class Equations:
    """The workspace of a step. The buses of a cluster share one, which so stays in the cache."""

    def __init__(self) -> None:
        self.ww = self.wt = self.wp = self.wq = self.tt = 0.0
        self.tp = self.tq = self.pp = self.pq = self.qq = 0.0
        """These are the upper triangle of M."""
        self.w = self.t = self.p = self.q = 0.0
        """These are r."""
        self._supply_pp = self._supply_pq = self._supply_qq = self._supply_p = self._supply_q = 0.0
        """The outputs' part of both is kept apart, so that it can be redone alone."""
        self.dw = self.dtheta = self.price_p = self.price_q = 0.0
        """These are v, once it is solved for."""
        self.price_w = 0.0
        """It is the multiplier of the voltage band."""
        self.give = 0.0
        """The springs of the constraints have given way by this much in all."""
        self.largest = 0.0
        """It is the largest change of a logarithm of a voltage, or of an angle across a line."""
        self.guesses = Guesses()
        self.terms: list[Terms] = []

    def reset(self, load_p: float, load_q: float) -> None:
        self.ww = self.wt = self.wp = self.wq = self.tt = 0.0
        self.tp = self.tq = self.pp = self.pq = self.qq = 0.0
        self.w = self.t = 0.0
        self.p, self.q = load_p, load_q

    def add(self, other: "Equations") -> None:
        """Add the circuits of other equations to these."""
        self.ww, self.wt, self.tt = self.ww + other.ww, self.wt + other.wt, self.tt + other.tt
        self.wp, self.wq, self.tp = self.wp + other.wp, self.wq + other.wq, self.tp + other.tp
        self.tq, self.pp, self.pq = self.tq + other.tq, self.pp + other.pp, self.pq + other.pq
        self.qq, self.w, self.t = self.qq + other.qq, self.w + other.w, self.t + other.t
        self.p, self.q = self.p + other.p, self.q + other.q

    def draw(self, p: float, q: float) -> None:
        """Take a power from the bus that grows with the square of its voltage."""
        self.p += p
        self.q += q
        self.wp += 2 * p
        self.wq += 2 * q

    def eliminate(self, condition: Condition, rest: float, compliance: float) -> None:
        w, t, p, q = condition[0], condition[1], condition[2], condition[3]
        by_w, by_t, by_p, by_q = compliance * w, compliance * t, compliance * p, compliance * q
        self.ww -= by_w * w
        self.wt -= by_w * t
        self.wp -= by_w * p
        self.wq -= by_w * q
        self.tt -= by_t * t
        self.tp -= by_t * p
        self.tq -= by_t * q
        self.pp -= by_p * p
        self.pq -= by_p * q
        self.qq -= by_q * q
        self.w += rest * w
        self.t += rest * t
        self.p += rest * p
        self.q += rest * q

    def reset_supply(self, softness: float, price_p: float, price_q: float) -> None:
        """Begin with the springs of the balance, preloaded with these prices."""
        self._supply_pp, self._supply_pq, self._supply_qq = -softness, 0.0, -softness
        self._supply_p, self._supply_q = softness * price_p, softness * price_q

    def supply(self, p: float, q: float, rest: float, compliance: float) -> None:
        """Eliminate a variable that feeds the bus with so much p and q for each unit."""
        self._supply_pp -= compliance * p * p
        self._supply_pq -= compliance * p * q
        self._supply_qq -= compliance * q * q
        self._supply_p -= rest * p
        self._supply_q -= rest * q

    def solve(
        self, pull_w: float, stiffness_w: float, held: bool, way: float, least: float
    ) -> None:
        """Eliminate dθ and the prices, which leaves a parabola in dw. If it is held, it is `way`.

        `least` is the curvature that is assumed where rounding has left less.
        """
        per_tt = 1 / max(self.tt, least)
        by_w, by_p, by_q = self.wt * per_tt, self.tp * per_tt, self.tq * per_tt
        ww, w = self.ww + stiffness_w - by_w * self.wt, self.w + pull_w - by_w * self.t
        wp, wq = self.wp - by_w * self.tp, self.wq - by_w * self.tq
        pp, p = self.pp + self._supply_pp - by_p * self.tp, self.p + self._supply_p - by_p * self.t
        qq, q = self.qq + self._supply_qq - by_q * self.tq, self.q + self._supply_q - by_q * self.t
        pq = self.pq + self._supply_pq - by_p * self.tq

        # Cramer's rule would lose the balance where one output alone must keep both p and q.
        per_pp = 1 / min(pp, -1e-300)
        q_by_p, w_by_p = pq * per_pp, wp * per_pp
        ww, w, wq, q = ww - w_by_p * wp, w - w_by_p * p, wq - w_by_p * pq, q - q_by_p * p
        per_qq = 1 / min(qq - q_by_p * pq, -1e-15 * abs(qq) - 1e-300)
        curvature = max(ww - wq * wq * per_qq, least)
        free = -(w - wq * q * per_qq) / curvature

        self.dw = dw = way if held else free
        self.price_w, self.largest = curvature * (free - dw), abs(dw)
        self.price_q = price_q = -(q + wq * dw) * per_qq
        self.price_p = price_p = -(p * per_pp + w_by_p * dw + q_by_p * price_q)
        self.dtheta = -(self.t * per_tt + by_w * dw + by_p * price_p + by_q * price_q)

    def force(self, condition: Condition) -> float:
        """Return c·v + g at the answer."""
        w, t, p, q, g = condition
        return w * self.dw + t * self.dtheta + p * self.price_p + q * self.price_q + g


def bounded_price(multiplier: float) -> float:
    """Keep a spring's preload from winding up while its constraint cannot be met."""
    return max(-2 * HOPELESS_PRICE, min(multiplier, 2 * HOPELESS_PRICE))
