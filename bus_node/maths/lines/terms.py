"""One circuit's part of the local problem, linearised at the bus's present point.

The circuit's own variables are changes of a·|y| and b·|y|, which makes them powers. A name such as
`p_a` is a derivative by one of them, `g` is the gradient and `h` the Gauss-Newton Hessian.
"""

from math import cos, exp, inf, pi, sin

from bus_node.maths.lines.line import LineEnd
from bus_node.maths.settings import FlowLimit


class CircuitTerms:
    def __init__(self, line: LineEnd, flow_limit: FlowLimit) -> None:
        circuit = line.circuit
        self._half_charging, self._half_leak = circuit.charging / 2, circuit.conductance / 2
        self._rating = circuit.rating
        self._limits_p, self._limits_current = flow_limit == "P", flow_limit == "I"
        # Beyond a right angle a line carries less, not more, so no sensible answer lies there.
        low = min(max(circuit.angle_min - circuit.shift, -pi / 2), pi / 2)
        high = min(max(circuit.angle_max - circuit.shift, -pi / 2), pi / 2)
        self._b_min = low if circuit.at_from_end else -high
        self._b_max = high if circuit.at_from_end else -low
        self.line = line
        self.rated = circuit.rating < inf

        self.g_w = self.g_t = self.g_a = self.g_b = 0.0
        self.h_ww = self.h_tt = self.h_wa = self.h_wb = self.h_tb = 0.0
        self.h_aa = self.h_ab = self.h_bb = 0.0
        self.flow_p = self.flow_q = 0.0
        """The exact power that leaves the bus. Its derivative by w is twice itself."""
        self.flow_p_a = self.flow_q_a = 0.0
        """Its derivative by b is −j times this one."""
        self.b_low = self.b_high = 0.0
        self.limit_w = self.limit_a = self.limit_b = self.limit_ww = 0.0
        self.limit_low, self.limit_high = -1e30, 1e30
        """The flow limit is limit_low ≤ limit_w·dw + limit_a·da + limit_b·db ≤ limit_high."""

        self.da = self.db = self.limit_price = self.b_price = 0.0
        """The solver's answer."""

    def linearise(self, w: float, theta: float) -> None:
        line = self.line
        a, b, z, sign = line.a, line.b, line.impedance, line.sign
        rho_p, rho_q = line.p.penalty, line.q.penalty
        rho_mu, rho_phi, half_z = line.mu.penalty, line.phi.penalty, z * 0.5

        # The coordinates u. The derivatives of p and q by w are 2p and 2q.
        inner_w = w - line.log_tap
        mu, phi = inner_w - a * 0.5, theta - line.shift - b * 0.5
        square = exp(2 * mu)
        real, imag = line.conductance * square, -line.susceptance * square  # of conj(y)·e^2μ
        p, q = sign * (real * a + imag * b), sign * (imag * a - real * b)
        p_a, q_a = z * (sign * real - p), z * (sign * imag - q)
        p_b, q_b = z * sign * imag, -z * sign * real

        # The gradient is Jᵀ(ρ(u − z) + σλ), where J is the Jacobian of u.
        pull_p = rho_p * (p - line.p.consensus) + sign * line.p.multiplier
        pull_q = rho_q * (q - line.q.consensus) + sign * line.q.multiplier
        pull_mu = rho_mu * (mu - line.mu.consensus) + sign * line.mu.multiplier
        pull_phi = rho_phi * (phi - line.phi.consensus) + sign * line.phi.multiplier
        self.g_w = 2 * (pull_p * p + pull_q * q) + pull_mu
        self.g_t = pull_phi
        self.g_a = pull_p * p_a + pull_q * q_a - pull_mu * half_z
        self.g_b = pull_p * p_b + pull_q * q_b - pull_phi * half_z

        # The Hessian is JᵀρJ.
        rho_p_w, rho_q_w, rho_p_a, rho_q_a = 2 * rho_p * p, 2 * rho_q * q, rho_p * p_a, rho_q * q_a
        self.h_ww = 2 * (rho_p_w * p + rho_q_w * q) + rho_mu
        self.h_tt = rho_phi
        self.h_wa = rho_p_w * p_a + rho_q_w * q_a - rho_mu * half_z
        self.h_wb = rho_p_w * p_b + rho_q_w * q_b
        self.h_tb = -rho_phi * half_z
        self.h_aa = rho_p_a * p_a + rho_q_a * q_a + rho_mu * half_z * half_z
        self.h_ab = rho_p_a * p_b + rho_q_a * q_b
        self.h_bb = rho_p * p_b * p_b + rho_q * q_b * q_b + rho_phi * half_z * half_z

        # The flow is (conj(y) + (G − jB)/2)·e^2w − conj(y)·e^(2μ + jb).
        cos_b, sin_b, square = cos(b), sin(b), exp(2 * inner_w)
        across_p, across_q = real * cos_b - imag * sin_b, real * sin_b + imag * cos_b
        self.flow_p = (line.conductance + self._half_leak) * square - across_p
        self.flow_q = -(line.susceptance + self._half_charging) * square - across_q
        self.flow_p_a, self.flow_q_a = z * across_p, z * across_q

        self.b_low, self.b_high = (self._b_min - b) / z, (self._b_max - b) / z
        if self.rated:
            self._linearise_limit(w)

    def _linearise_limit(self, w: float) -> None:
        p, q, p_a, q_a = self.flow_p, self.flow_q, self.flow_p_a, self.flow_q_a
        rating = self._rating
        if self._limits_p:
            self.limit_w, self.limit_a, self.limit_b = 2 * p, p_a, q_a
            self.limit_low, self.limit_high = -rating - p, rating - p
            return

        power_of_v = 2.0
        if self._limits_current:
            per_volt = exp(-w)
            p, q, p_a, q_a = p * per_volt, q * per_volt, p_a * per_volt, q_a * per_volt
            power_of_v = 1.0
        # The limit is (p² + q² − rating²)/(2·rating) ≤ 0.
        square = (p * p + q * q) / rating
        self.limit_w = power_of_v * square
        self.limit_a, self.limit_b = (p * p_a + q * q_a) / rating, (p * q_a - q * p_a) / rating
        self.limit_high = (rating - square) * 0.5

        # Its curvature counts at the price that it had in the last step.
        price = self.limit_price
        self.limit_ww = price * power_of_v * power_of_v * square
        if price != 0:
            round_a_and_b = price * (p_a * p_a + q_a * q_a) / rating
            self.h_wa += price * power_of_v * self.limit_a
            self.h_wb += price * power_of_v * self.limit_b
            self.h_aa += round_a_and_b
            self.h_bb += round_a_and_b

    def within_limits(self, dw: float) -> bool:
        """Whether the answer keeps to the limits on the angle and the flow. NaN does not."""
        flow = self.limit_w * dw + self.limit_a * self.da + self.limit_b * self.db
        return self.b_low <= self.db <= self.b_high and self.limit_low <= flow <= self.limit_high
