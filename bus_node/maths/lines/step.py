"""The local step: one Gauss-Newton step on the bus's own problem, which is one small QP.

    minimise    cost + Σ ρ·(u − z ± λ/ρ)²/2
    subject to  the balance of P and Q, the voltage band, and generator, flow and angle limits

The QP's variables are changes: of w and θ, then of a·|y| and b·|y| for each circuit, then the
generators'. Rows 0 and 1 are the balance. Costs are divided by the price scale.
"""

from collections.abc import Sequence
from math import cos, exp, inf, log, pi, sin
from typing import Final

from bus_node.maths.lines.line import LineEnd
from bus_node.maths.lines.qp import Qp
from bus_node.maths.lines.supply import StepSupply
from bus_node.maths.method import MAX_ANGLE
from bus_node.maths.model import BusModel
from bus_node.maths.settings import RunSettings

MAX_MOVE: Final = 0.2
"""Of any w, a or b in one step: about as far as the linearisation can be trusted."""
DAMPING: Final = 1e-4
"""On the generators, as a share of the mean penalty on p. Linear costs need it."""


class _Columns:
    """A circuit's place in the QP, and the constants that its terms need."""

    def __init__(self, line: LineEnd, at: int, row: int) -> None:
        circuit = line.circuit
        self.line = line
        self.at = at
        self.row = row
        """Of its flow limit, or 0."""
        self.limit_price = 0.0
        self.rating = circuit.rating
        self.half_charging = circuit.charging / 2
        # Beyond a right angle a line carries less, not more, so no sensible answer lies there.
        low = min(max(circuit.angle_min - circuit.shift, -pi / 2), pi / 2)
        high = min(max(circuit.angle_max - circuit.shift, -pi / 2), pi / 2)
        self.b_min, self.b_max = (low, high) if circuit.at_from_end else (-high, -low)


class LocalStep:
    def __init__(self, bus: BusModel, lines: Sequence[LineEnd], settings: RunSettings) -> None:
        self.w = self.theta = 0.0
        self.price_p = self.price_q = 0.0
        """The multipliers of the balance, in units of the price scale."""
        self.feasible = True
        """Whether the last QP could be solved without relaxing it."""
        self.size = inf
        """How far the last step moved w or an output."""

        self._load_p, self._load_q = bus.load.real, bus.load.imag
        self._shunt_p, self._shunt_q = bus.shunt.real, -bus.shunt.imag
        self._flow_limit = settings.flow_limit
        self._lone_penalty = 1 / settings.scales.load
        self._w_min, self._w_max = log(max(bus.v_min, 0.05)), log(min(max(bus.v_max, 0.05), 5.0))

        rows = 2
        self._circuits: list[_Columns] = []
        for index, line in enumerate(lines):
            limited = line.circuit.rating < inf
            self._circuits.append(_Columns(line, 2 + 2 * index, rows if limited else 0))
            rows += limited
        first_output = 2 + 2 * len(lines)
        self.supply = supply = StepSupply(bus.generators, settings.scales.price, first_output, rows)
        self._n = first_output + supply.columns
        self._qp = Qp(self._n, rows + supply.rows, equalities=[0, 1, *supply.equalities])

    def take(self) -> None:
        damping = self._write_network()
        self.supply.write(self._qp, damping)
        solution = self._qp.solve()
        self.feasible = solution is not None
        if solution := solution or self._qp.solve(relaxed=True):
            self._move(*solution)

    def _write_network(self) -> float:
        """The consensus terms, the balance and the limits of the lines. Returns the damping."""
        qp, n, w, theta = self._qp, self._n, self.w, self.theta
        hessian, gradient, matrix = qp.hessian, qp.gradient, qp.matrix
        lower, upper = qp.lower, qp.upper
        leaving_p, leaving_q = self._shunt_p * exp(2 * w), self._shunt_q * exp(2 * w)
        h_ww = h_tt = g_w = g_t = total_penalty = 0.0

        for columns in self._circuits:
            line, i, z = columns.line, columns.at, columns.line.impedance
            j, a, b, half_z = i + 1, line.a, line.b, z * 0.5
            penalty_p, penalty_q = line.p.penalty, line.q.penalty
            penalty_mu, penalty_phi, sign = line.mu.penalty, line.phi.penalty, line.sign
            total_penalty += penalty_p

            # The coordinates, and the derivatives of p and q by a·|y| and b·|y|. By w they double.
            inner_w = w - line.log_tap
            mu, phi = inner_w - a * 0.5, theta - line.shift - b * 0.5
            square = exp(2 * mu)
            real, imag = line.conductance * square, -line.susceptance * square  # of conj(y)·e^2μ
            p, q = sign * (real * a + imag * b), sign * (imag * a - real * b)
            p_a, q_a = z * (sign * real - p), z * (sign * imag - q)
            p_b, q_b = z * sign * imag, -z * sign * real

            # Consensus.
            pull_p = penalty_p * (p - line.p.consensus) + sign * line.p.multiplier
            pull_q = penalty_q * (q - line.q.consensus) + sign * line.q.multiplier
            pull_mu = penalty_mu * (mu - line.mu.consensus) + sign * line.mu.multiplier
            pull_phi = penalty_phi * (phi - line.phi.consensus) + sign * line.phi.multiplier
            g_w += 2 * (pull_p * p + pull_q * q) + pull_mu
            g_t += pull_phi
            gradient[i] = pull_p * p_a + pull_q * q_a - pull_mu * half_z
            gradient[j] = pull_p * p_b + pull_q * q_b - pull_phi * half_z
            wp, wq, wp_a, wq_a = (
                2 * penalty_p * p,
                2 * penalty_q * q,
                penalty_p * p_a,
                penalty_q * q_a,
            )
            h_ww += 2 * (wp * p + wq * q) + penalty_mu
            h_tt += penalty_phi
            h_wa = wp * p_a + wq * q_a - penalty_mu * half_z
            h_wb = wp * p_b + wq * q_b
            h_aa = wp_a * p_a + wq_a * q_a + penalty_mu * half_z * half_z
            h_ab = wp_a * p_b + wq_a * q_b
            h_bb = penalty_p * p_b * p_b + penalty_q * q_b * q_b + penalty_phi * half_z * half_z

            # Balance: the exact power that leaves the bus. Its derivative by b is −j times by a.
            cos_b, sin_b, square = cos(b), sin(b), exp(2 * inner_w)
            across_p, across_q = real * cos_b - imag * sin_b, real * sin_b + imag * cos_b
            flow_p = line.conductance * square - across_p
            flow_q = -(line.susceptance + columns.half_charging) * square - across_q
            flow_p_a, flow_q_a = z * across_p, z * across_q
            leaving_p += flow_p
            leaving_q += flow_q
            matrix[i], matrix[j] = flow_p_a, flow_q_a
            matrix[n + i], matrix[n + j] = flow_q_a, -flow_p_a

            # Limits.
            lower[j], upper[j] = (columns.b_min - b) / z, (columns.b_max - b) / z
            if columns.row:
                ww, wa, wb, aa = self._write_flow_limit(columns, flow_p, flow_q, flow_p_a, flow_q_a)
                h_ww, h_wa, h_wb, h_aa, h_bb = h_ww + ww, h_wa + wa, h_wb + wb, h_aa + aa, h_bb + aa

            row_i, row_j = i * n, j * n
            hessian[i] = hessian[row_i] = h_wa
            hessian[j] = hessian[row_j] = h_wb
            hessian[n + j] = hessian[row_j + 1] = -penalty_phi * half_z
            hessian[row_i + i] = h_aa
            hessian[row_i + j] = hessian[row_j + i] = h_ab
            hessian[row_j + j] = h_bb

        if not self._circuits:
            h_ww = h_tt = total_penalty = self._lone_penalty
        hessian[0], hessian[n + 1], gradient[0], gradient[1] = h_ww, h_tt, g_w, g_t
        matrix[0], matrix[n] = 2 * leaving_p, 2 * leaving_q
        lower[0], upper[0] = self._w_min - w, self._w_max - w
        lower[1], upper[1] = -MAX_ANGLE / 2 - theta, MAX_ANGLE / 2 - theta
        supplied_p, supplied_q = self.supply.total()
        lower[n] = upper[n] = supplied_p - self._load_p - leaving_p
        lower[n + 1] = upper[n + 1] = supplied_q - self._load_q - leaving_q
        return DAMPING * total_penalty / (len(self._circuits) or 1)

    def _write_flow_limit(
        self, columns: _Columns, p: float, q: float, p_a: float, q_a: float
    ) -> tuple[float, float, float, float]:
        """Write its row. Return its curvature in (w, w), (w, a), (w, b) and (a, a) = (b, b)."""
        qp, rating = self._qp, columns.rating
        start, bound = columns.row * self._n, self._n + columns.row
        at = start + columns.at
        if self._flow_limit == "P":
            qp.matrix[start], qp.matrix[at], qp.matrix[at + 1] = 2 * p, p_a, q_a
            qp.lower[bound], qp.upper[bound] = -rating - p, rating - p
            return 0.0, 0.0, 0.0, 0.0

        power_of_v = 2.0
        if self._flow_limit == "I":
            per_volt = exp(-self.w)
            p, q, p_a, q_a = p * per_volt, q * per_volt, p_a * per_volt, q_a * per_volt
            power_of_v = 1.0
        # The limit is (p² + q² − rating²)/(2·rating) ≤ 0.
        square = (p * p + q * q) / rating
        by_a, by_b = (p * p_a + q * q_a) / rating, (p * q_a - q * p_a) / rating
        qp.matrix[start] = power_of_v * square
        qp.matrix[at], qp.matrix[at + 1] = by_a, by_b
        qp.upper[bound] = (rating - square) * 0.5
        price = columns.limit_price
        if not price:
            return 0.0, 0.0, 0.0, 0.0
        return (
            price * power_of_v * power_of_v * square,
            price * power_of_v * by_a,
            price * power_of_v * by_b,
            price * (p_a * p_a + q_a * q_a) / rating,
        )

    def _move(self, change: list[float], multipliers: list[float]) -> None:
        n, largest = self._n, abs(change[0])
        for columns in self._circuits:
            change[columns.at] = a = change[columns.at] * columns.line.impedance
            change[columns.at + 1] = b = change[columns.at + 1] * columns.line.impedance
            if not (-largest <= a <= largest and -largest <= b <= largest):
                largest = max(abs(a), abs(b))
        share = 1.0 if largest <= MAX_MOVE else MAX_MOVE / largest

        self.w += share * change[0]
        self.theta += share * change[1]
        for columns in self._circuits:
            line = columns.line
            line.a += share * change[columns.at]
            line.b += share * change[columns.at + 1]
            if columns.row:
                columns.limit_price = multipliers[n + columns.row] if self.feasible else 0.0
        self.size = max(largest, self.supply.move(change, share))
        self.price_p, self.price_q = multipliers[n], multipliers[n + 1]
