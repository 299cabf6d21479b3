"""A circuit's part of a bus's step: the bus's copy of the far voltage, and the circuit's limits.

Let a + jb be this end's log V minus its copy of the far end's, with the transformer taken out. The
circuit's own variables are changes of a·|y| and b·|y|, which makes them powers. A name such as
`p_a` is a derivative by one of them, `g` is the gradient and `h` the Gauss-Newton Hessian.
"""

from math import exp, inf, log, pi, sin, sqrt
from typing import Final

from bus_node.maths.balance import Terminal
from bus_node.maths.bounds import MAX_MAGNITUDE
from bus_node.maths.lines.equations import HARD, Condition, Equations, Terms, bounded_price
from bus_node.maths.lines.rules import FARTHEST_MU, Four, Line
from bus_node.maths.model import Circuit
from bus_node.maths.settings import FlowLimit

FARTHEST_W: Final = log(MAX_MAGNITUDE) - 0.01

Voltage = tuple[float, float, float]
"""It holds a magnitude as it travels, the logarithm w of that magnitude, and the angle θ."""


def voltage_at(w: float, theta: float) -> Voltage:
    """Round w as a neighbour will on reading the magnitude, so that both get the same bits."""
    magnitude = exp(w)
    return magnitude, log(magnitude), theta


class End(Terminal):
    def __init__(self, circuit: Circuit, line: Line, flow_limit: FlowLimit) -> None:
        super().__init__(circuit, circuit.at_from_end)
        self.line = line
        self.sign = sign = 1.0 if circuit.at_from_end else -1.0
        tap: float = circuit.tap
        self._per_tap, self._log_tap, self._shift = 1 / tap, log(tap), float(circuit.shift)

        # Beyond a right angle a line carries less, not more, so no sensible answer lies there.
        low: float = min(max(circuit.angle_min - self._shift, -pi / 2), pi / 2)
        high: float = min(max(circuit.angle_max - self._shift, -pi / 2), pi / 2)
        self._widest = (low, high) if sign > 0 else (-high, -low)
        self._b_min, self._b_max = self._widest
        self._rating, self._per_rating = self.rating, 1 / self.rating
        self._conductance, self._susceptance = line.conductance, line.susceptance
        self._limits_q, self._limits_current = flow_limit != "P", flow_limit == "I"

        self.a = self.b = 0.0
        self.own: Voltage = (1.0, 0.0, 0.0)
        """It is the voltage of this terminal, which for a plain end is the bus's."""
        self.copy: Voltage = (1.0, 0.0, 0.0)
        self.u: Four = (0.0, 0.0, 0.0, 0.0)
        """These are the coordinates of those two."""

        self._at_rating = self._at_angle = 0.0
        """They guess which limit holds: the lower (−1), the upper (1) or none (0)."""
        self.flow_price = self.angle_price = 0.0
        """These are the multipliers of those limits in the last step."""

    def confine(self, reach: float) -> None:
        """Keep b within its limits, and within this of 0 as far as those allow."""
        low, high = self._widest
        self._b_min, self._b_max = max(low, min(-reach, high)), min(high, max(reach, low))

    def coordinates(self, own: Voltage, far: Voltage) -> Four:
        """Compute u from a copy of this end's voltage and one of the far end's."""
        sign = self.sign
        a, b = own[1] - far[1] - sign * self._log_tap, own[2] - far[2] - sign * self._shift
        scale = sign * (own[0] * far[0] * self._per_tap)
        p = scale * (self._conductance * a - self._susceptance * b)
        q = -scale * (self._conductance * b + self._susceptance * a)
        return p, q, (own[1] + far[1] - self._log_tap) * 0.5, (own[2] + far[2] - self._shift) * 0.5

    def attach(self, bus: Voltage, a: float, b: float) -> None:
        """Give the terminal the voltage that goes with this of the bus, and place the copy."""
        self.place(bus, a, b)

    def answer(self, bus: Voltage, outputs: tuple[float, ...]) -> tuple[float, float]:
        """Give the terminal's magnitude and angle in the bus's answer."""
        return bus[0], bus[2]

    def continue_from(self, last: "End") -> None:
        self.line.adopt(last.line.export())

    def place(self, own: Voltage, a: float, b: float) -> None:
        """Give the terminal this voltage, and put the copy this far from it."""
        self.own = own
        level = own[1] - self.sign * self._log_tap
        far_w = max(-FARTHEST_W, min(level - a, FARTHEST_W))
        self.copy = copy = voltage_at(far_w, own[2] - self.sign * self._shift - b)
        self.a, self.b, self.u = level - far_w, b, self.coordinates(own, copy)

    def start_line(self, own: Voltage, price_p: float, price_q: float) -> None:
        """Start a line that is switched in with no flow, at this bus's voltage and prices."""
        line, through = self.line, 1.0 if self.sign > 0 else 0.0
        line.p.start_at(0.0, -price_p)
        line.q.start_at(0.0, -price_q)
        line.mu.start_at(own[1] - through * self._log_tap, 0.0)
        line.phi.start_at(own[2] - through * self._shift, 0.0)

    def follow_consensus(self) -> tuple[float, float]:
        """Set a and b to the consensus, and return the w and θ of this bus that go with them."""
        line, through = self.line, 1.0 if self.sign > 0 else 0.0
        mu = max(-FARTHEST_MU, min(line.mu.consensus, FARTHEST_MU))
        admittance = self.sign * exp(2 * mu) * complex(line.conductance, line.susceptance)
        drop = complex(line.p.consensus, -line.q.consensus) / admittance
        self.a, self.b = max(-0.5, min(0.5, drop.real)), max(-1.5, min(1.5, drop.imag))
        w, theta = mu + self.a / 2, line.phi.consensus + self.b / 2
        return w + through * self._log_tap, theta + through * self._shift

    def eliminate(self, equations: Equations, terms: Terms, feasible: bool) -> None:
        """Linearise the circuit at the bus's point, and put its variables into the equations."""
        line, sign, magnitude = self.line, self.sign, self.own[0]
        z, half_z = line.impedance, line.impedance * 0.5
        rho_p, rho_q = line.p.penalty, line.q.penalty
        rho_mu, rho_phi = line.mu.penalty, line.phi.penalty

        # The derivatives of p and q by w are 2p and 2q.
        p, q, mu, phi = self.u
        square = magnitude * self.copy[0] * self._per_tap
        real, imag = self._conductance * square, -self._susceptance * square  # of conj(y)·e^2μ
        p_a, q_a = z * (sign * real - p), z * (sign * imag - q)
        p_b, q_b = z * sign * imag, -z * sign * real

        # The gradient is Jᵀ(ρ(u − z) + σλ), where J is the Jacobian of u.
        pull_p = rho_p * (p - line.p.consensus) + sign * line.p.multiplier
        pull_q = rho_q * (q - line.q.consensus) + sign * line.q.multiplier
        pull_mu = rho_mu * (mu - line.mu.consensus) + sign * line.mu.multiplier
        pull_phi = rho_phi * (phi - line.phi.consensus) + sign * line.phi.multiplier
        equations.w += 2 * (pull_p * p + pull_q * q) + pull_mu
        equations.t += pull_phi
        g_a = pull_p * p_a + pull_q * q_a - pull_mu * half_z
        g_b = pull_p * p_b + pull_q * q_b - pull_phi * half_z

        # The Hessian is JᵀρJ.
        rho_p_w, rho_q_w, rho_p_a, rho_q_a = 2 * rho_p * p, 2 * rho_q * q, rho_p * p_a, rho_q * q_a
        equations.ww += 2 * (rho_p_w * p + rho_q_w * q) + rho_mu
        equations.tt += rho_phi
        h_wa = rho_p_w * p_a + rho_q_w * q_a - rho_mu * half_z
        h_wb, h_tb = rho_p_w * p_b + rho_q_w * q_b, -rho_phi * half_z
        h_aa = rho_p_a * p_a + rho_q_a * q_a + rho_mu * half_z * half_z
        h_ab = rho_p_a * p_b + rho_q_a * q_b
        h_bb = rho_p * p_b * p_b + rho_q * q_b * q_b + rho_phi * half_z * half_z

        # The exact flow is own·v² − conj(y)·e^(2μ + jb). Its derivative by b is −j that by a.
        sin_b, square = sin(self.b), magnitude * magnitude
        cos_b = sqrt(1 - sin_b * sin_b)
        across_p, across_q = real * cos_b - imag * sin_b, real * sin_b + imag * cos_b
        flow_p, flow_q = self.own_g * square - across_p, -self.own_b * square - across_q
        flow_p_a, flow_q_a = z * across_p, z * across_q
        equations.draw(flow_p, flow_q)

        # The rating holds (|flow|² − rating²)/(2·rating) ≤ 0, where a current is flow/v.
        weight, power_of_v = self._per_rating, 2.0
        if self._limits_current:
            weight, power_of_v = weight / square, 1.0
        weight_q = weight if self._limits_q else 0.0
        normal_p, normal_q = weight * flow_p, weight_q * flow_q
        size = normal_p * flow_p + normal_q * flow_q
        limit_w, room = power_of_v * size, (self._rating - size) * 0.5
        limit_a = normal_p * flow_p_a + normal_q * flow_q_a
        limit_b = normal_p * flow_q_a - normal_q * flow_p_a
        if self.flow_price != 0 and feasible:  # Its curvature counts at its last price.
            price = self.flow_price
            equations.ww += price * power_of_v * limit_w
            h_wa += price * power_of_v * limit_a
            h_wb += price * power_of_v * limit_b
            h_aa += price * (weight * flow_p_a * flow_p_a + weight_q * flow_q_a * flow_q_a)
            h_ab += price * (weight - weight_q) * flow_p_a * flow_q_a
            h_bb += price * (weight * flow_q_a * flow_q_a + weight_q * flow_p_a * flow_p_a)

        # The change of a goes first, which takes a share of its condition out of that of b.
        terms.per_first = per = 1 / h_aa
        terms.first = (h_wa, 0.0, flow_p_a, flow_q_a, g_a)
        equations.eliminate(terms.first, -g_a * per, per)
        terms.second_by_first = share = h_ab * per
        terms.per_second = per = 1 / max(h_bb - share * h_ab, 1e-12 * h_bb)
        terms.second = less((h_wb, h_tb, flow_q_a, -flow_p_a, g_b), share, terms.first)
        rest = -terms.second[4] * per
        if self._at_angle != 0:
            rest, per = self._way_to_angle_limit(), 0.0
        equations.eliminate(terms.second, rest, per)

        limit_b -= share * limit_a
        terms.limit_a, terms.limit_b = limit_a, limit_b
        terms.limit = (limit_w, 0.0, 0.0, 0.0, -room)
        if self._at_rating != 0:  # Its multiplier is then one more variable.
            by_a, by_b = limit_a * terms.per_first, limit_b * per
            terms.softness = softness = terms.per_first / HARD
            row = less(less(terms.limit, by_a, terms.first), by_b, terms.second)
            overrun = limit_b * rest - by_a * g_a - room + softness * self.flow_price
            terms.limit = (row[0], row[1], row[2], row[3], overrun)
            terms.per_limit = per = 1 / (by_a * limit_a + by_b * limit_b + softness)
            equations.eliminate(terms.limit, overrun * per, -per)

    def substitute(self, equations: Equations, terms: Terms) -> None:
        """Find the circuit's variables from the answer, and correct a wrong guess of its limits."""
        z, limit = self.line.impedance, equations.force(terms.limit)
        terms.new_flow_price = price = limit * terms.per_limit if self._at_rating != 0 else 0.0
        db = wanted = -(equations.force(terms.second) + terms.limit_b * price) * terms.per_second
        self.angle_price = 0.0
        if self._at_angle != 0:
            db = self._way_to_angle_limit()
            self.angle_price = (wanted - db) / (terms.per_second * z)
        first = -(equations.force(terms.first) + terms.limit_a * price) * terms.per_first
        terms.da, terms.db = (first - terms.second_by_first * db) * z, db * z
        equations.largest = max(equations.largest, max(abs(terms.da), abs(terms.db)))

        guesses, overrun = equations.guesses, limit + terms.limit_a * first + terms.limit_b * db
        if self._at_rating != 0:
            equations.give += terms.softness * abs(price - self.flow_price)
            overrun = 0.0
        if self._per_rating != 0:
            self._at_rating = guesses.held(self._at_rating, overrun, -inf, 0.0, price)
        b, price = self.b + terms.db, self.angle_price
        self._at_angle = guesses.held(self._at_angle, b, self._b_min, self._b_max, price)

    def move(self, bus: Voltage, terms: Terms, share: float) -> None:
        """Take this share of the answer. The bus's own voltage has taken it already."""
        self.flow_price = bounded_price(terms.new_flow_price)
        self.place(bus, self.a + share * terms.da, self.b + share * terms.db)

    def _way_to_angle_limit(self) -> float:
        return ((self._b_max if self._at_angle > 0 else self._b_min) - self.b) / self.line.impedance


def less(x: Condition, share: float, y: Condition) -> Condition:
    """Subtract a share of one condition from another."""
    w, t, p, q, g = y
    return x[0] - share * w, x[1] - share * t, x[2] - share * p, x[3] - share * q, x[4] - share * g
