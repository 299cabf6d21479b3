"""A circuit as one of its ends keeps it: the four coordinates that it shares with the other.

Write a voltage as log V = w + jθ, with the transformer taken out, and let a + jb be one end's
log V minus the other's. The two ends agree on u = (p, q, μ, φ): the power at the middle of the
series element, and the middle's w and θ. In these coordinates the local problem is nearly convex.
"""

from math import exp, log, sqrt
from typing import Final

from bus_node.maths.bounds import MAX_ANGLE, MAX_MAGNITUDE
from bus_node.maths.lines import rules
from bus_node.maths.lines.coordinate import Coordinate
from bus_node.maths.lines.tolerances import DUAL, Tolerances
from bus_node.maths.lines.trend import REVIEW_EVERY, Trend
from bus_node.maths.method import Numbers
from bus_node.maths.model import Circuit
from bus_node.maths.settings import RunSettings

FARTHEST_W: Final = log(MAX_MAGNITUDE) - 0.01
FARTHEST_MU: Final = 20.0
FARTHEST_POWER: Final = 1e4
"""Of the line's admittance. Like that of μ, it is far beyond what honest copies can lead to."""
MOMENTUM_RELIEF: Final = 0.8
"""The share of μ's floor that full momentum lifts, since that floor is what brakes a slide."""
COORDINATE_SIZE: Final = 10
STATE_SIZE: Final = 4 * COORDINATE_SIZE + 6
"""How many numbers a handover has for a circuit: those of its coordinates, and then its trend."""

Four = tuple[float, float, float, float]


class LineEnd:
    def __init__(self, circuit: Circuit, settings: RunSettings, tolerances: Tolerances) -> None:
        self._tolerances = tolerances
        self.circuit = circuit
        self.sign = 1.0 if circuit.at_from_end else -1.0
        self.conductance, self.susceptance = circuit.admittance.real, circuit.admittance.imag
        self.impedance = 1 / abs(circuit.admittance)
        transformer, none = (log(circuit.tap), circuit.shift), (0.0, 0.0)
        self.log_tap, self.shift = transformer if circuit.at_from_end else none
        self.far_log_tap, self.far_shift = none if circuit.at_from_end else transformer

        self.a = self.b = 0.0
        """Our own w and θ minus our copy of the far end's."""
        self.far_magnitude = self.far_angle = 0.0
        """That copy, as we last offered it."""
        self.quick = False
        """Whether it ties an area to a neighbour."""

        # `light` softens lightly loaded networks, such as distribution feeders.
        scales = settings.scales
        light = min(1.0, scales.load / scales.admittance / 0.03)
        relative = abs(circuit.admittance) / scales.admittance
        power = light**0.65 * relative**-0.4 / scales.load
        voltage = (light * relative) ** 0.4 * scales.admittance
        voltage *= relative ** (rules.STIFFNESS_POWER - 0.4)
        base_p, base_q, base_mu, base_phi = rules.BASE_PENALTIES
        self.p = Coordinate(base_p * power, 1.0, multiplier=-1.0)
        self.q = Coordinate(base_q * power, 1.0, multiplier=0.0)
        self.mu = Coordinate(base_mu * voltage, scales.load, multiplier=0.0)
        self.phi = Coordinate(base_phi * voltage, scales.load, multiplier=0.0)
        self.agreed = [self.p, self.q, self.mu, self.phi]
        self._trend = Trend()

    def start_from(self, w: float, theta: float, price_p: float, price_q: float) -> None:
        """Switched in at a running bus, it starts with no flow at that bus's voltage and prices."""
        self.p.start_at(0.0, -price_p)
        self.q.start_at(0.0, -price_q)
        self.mu.start_at(w - self.log_tap, 0.0)
        self.phi.start_at(theta - self.shift, 0.0)

    def copy_far_end(self, w: float, theta: float) -> None:
        far_w = w - self.log_tap - self.a + self.far_log_tap
        self.far_magnitude = exp(max(-FARTHEST_W, min(far_w, FARTHEST_W)))
        self.far_angle = theta - self.shift - self.b + self.far_shift

    def coordinates(self, w: float, theta: float, far_w: float, far_theta: float) -> Four:
        """u, from a copy of this end's voltage and one of the far end's."""
        w, far_w = w - self.log_tap, far_w - self.far_log_tap
        theta, far_theta = theta - self.shift, far_theta - self.far_shift
        a, b, mu = w - far_w, theta - far_theta, (w + far_w) * 0.5
        scale = self.sign * exp(2 * mu)
        p = scale * (self.conductance * a - self.susceptance * b)
        q = -scale * (self.conductance * b + self.susceptance * a)
        return p, q, mu, (theta + far_theta) * 0.5

    def average(self, ours: Four, theirs: Four, exchange: int) -> None:
        """Complete the link's exchange of this number."""
        from_end, to_end = (ours, theirs) if self.sign > 0 else (theirs, ours)
        self.p.average(from_end[0], to_end[0])
        self.q.average(from_end[1], to_end[1])
        self.mu.average(from_end[2], to_end[2])
        self.phi.average(from_end[3], to_end[3])

        age = exchange - int(self._trend.born)
        if self.quick or self._trend.born > 0:
            period = 4 if 4 * age <= rules.YOUTH else 8
        else:
            period = 8 if age <= rules.YOUTH else 16
        if self._trend.streak != 0:
            momentum = self._trend.momentum()
            self.mu.push(momentum)
            self.phi.push(momentum)
        if age % period == 0:
            self._watch_trend(age, period)
            self._adapt_penalties(period)
            for each in self.agreed:
                each.damp(long_too=age >= rules.LONG_AVERAGE_FROM)

    def _watch_trend(self, age: int, period: int) -> None:
        trend, mu = self._trend, self.mu
        momentum, before = trend.momentum(), mu.drift
        square = self.p.measure_drift(0.0, period) + self.q.measure_drift(0.0, period)
        square += mu.measure_drift(momentum, period) + self.phi.measure_drift(momentum, period)
        level_share = mu.penalty * mu.drift * mu.drift / square if square else 0.0
        trend.follow(mu.drift, before, level_share, period)
        voltages = (abs(mu.primal_residual) + abs(self.phi.primal_residual)) / self.impedance
        powers = abs(self.p.primal_residual) + abs(self.q.primal_residual)
        trend.residual += (voltages + powers) * period
        if age % REVIEW_EVERY == 0:
            trend.review(self._tolerances.mismatch)

    def _adapt_penalties(self, period: int) -> None:
        z, firmness = self.impedance, exp(self._trend.stalls)
        power, mu, phi = self.power_price(), abs(self.mu.multiplier), abs(self.phi.multiplier)
        # Under a negative price the losses earn money, and so bend the cost the wrong way.
        reward = self.p.multiplier * self.conductance - self.q.multiplier * self.susceptance
        power_floor = rules.POWER_FLOOR * (power + (mu + phi) * z) * z
        power_floor += rules.CONCAVE_FLOOR * max(0.0, reward) * z * z
        relief = 1 - MOMENTUM_RELIEF * self._trend.momentum()

        price = max(power, rules.LEAST_PRICE)
        for each in self.agreed:
            floor = rules.VOLTAGE_FLOOR * phi if each is self.phi else power_floor
            noise = 1e-7 * price * each.size / period
            if each is self.mu:
                floor = (rules.VOLTAGE_FLOOR * mu + rules.VOLTAGE_FLOOR * phi) * relief
                # A slide too slow to matter is no reason to lighten.
                noise += DUAL * self._tolerances.scale * price * each.size
            each.adapt_penalty(price, firmness * floor, firmness, noise)

    def renew(self, exchange: int) -> None:
        """The data have changed, so what the line has learnt of its trend is void."""
        self._trend = Trend()
        self._trend.born = float(exchange)

    def dual_residuals_within(self, scale: float) -> bool:
        """Agreement alone says little when the penalties are high."""
        limit = self._dual_limit(scale)
        mu, phi = self.mu, self.phi
        return (
            self.p.dual_residual() <= limit
            and self.q.dual_residual() <= limit
            and mu.dual_residual() <= 3 * limit * mu.size
            and phi.dual_residual() <= 5 * limit * phi.size
        )

    def is_near(self, state: Numbers) -> bool:
        """A difference between the ends is a force that no residual shows, so it must be small."""
        limit = self._dual_limit(self._tolerances.scale)
        parts, _ = self._parts(state)
        return all(
            each.difference(parts[i]) <= limit * each.size for i, each in enumerate(self.agreed)
        )

    def _dual_limit(self, scale: float) -> float:
        return DUAL * scale * max(self.power_price(), self._tolerances.least_price)

    def cost_error(self) -> float:
        """What the last disagreement is worth at the line's multipliers."""
        total = 0.0
        for each in self.agreed:
            total += each.multiplier * each.primal_residual
        return total

    def terms(self) -> Numbers:
        """What an end's own problem needs of the shared state: every z, every λ and every ρ."""
        terms = [each.consensus for each in self.agreed]
        terms += [each.multiplier for each in self.agreed]
        return tuple(terms + [each.penalty for each in self.agreed])

    def power_price(self) -> float:
        p, q = self.p.multiplier, self.q.multiplier
        return sqrt(p * p + q * q)

    def warm_start(self) -> tuple[float, float]:
        """Set a and b to the consensus. Return the w and θ of this bus that go with them."""
        mu, phi = max(-FARTHEST_MU, min(self.mu.consensus, FARTHEST_MU)), self.phi.consensus
        power = complex(self.p.consensus, -self.q.consensus)
        drop = power / (self.sign * exp(2 * mu) * self.circuit.admittance)
        self.a, self.b = max(-0.5, min(0.5, drop.real)), max(-1.5, min(1.5, drop.imag))
        return mu + self.a / 2 + self.log_tap, phi + self.b / 2 + self.shift

    def export(self) -> Numbers:
        state: Numbers = ()
        for each in self.agreed:
            state += each.export()
        return state + self._trend.export()

    def accepts(self, state: Numbers, age: float) -> bool:
        parts, trend = self._parts(state)
        power = FARTHEST_POWER / self.impedance
        reaches = (power, power, FARTHEST_MU, MAX_ANGLE)
        in_range = all(each.accepts(parts[i], reaches[i]) for i, each in enumerate(self.agreed))
        return in_range and self._trend.accepts(trend, age)

    def adopt(self, state: Numbers) -> None:
        parts, trend = self._parts(state)
        for each, part in zip(self.agreed, parts, strict=True):
            each.adopt(part)
        self._trend.adopt(trend)

    def _parts(self, state: Numbers) -> tuple[list[Numbers], Numbers]:
        size = COORDINATE_SIZE
        return [state[i * size : (i + 1) * size] for i in range(4)], state[4 * size :]
