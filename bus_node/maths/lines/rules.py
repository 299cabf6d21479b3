"""The rules by which both ends of a circuit update what they share. The manual has the reasons.

Ends that differed in any of them would drift apart, so a change needs a new `PROTOCOL_VERSION`.

Write a voltage as log V = w + jθ, with the transformer taken out. The two ends agree on the
coordinates u = (p, q, μ, φ): the power at the middle of the series element, and the middle's w and
θ. In these coordinates a bus's own problem is nearly convex.
"""

from math import exp, pow, sqrt
from typing import Final

from bus_node.maths.bounds import MAX_ANGLE
from bus_node.maths.method import Numbers
from bus_node.maths.tolerances import DUAL, Tolerances

FIRST_LEVEL: Final = 0.05
"""A run starts from this w, since most answers lie in the upper half of their bands."""
RELAXATION: Final = 1.84
PRICE_RELAXATION: Final = 1.42
PULL: Final = 0.175
"""Each adaptation pulls z and λ this share of the way back to their recent averages."""
SMOOTHING: Final = 0.62
"""The recent averages then follow them by this share of the way."""
LONG_SMOOTHING: Final = 0.08
"""This share serves for both of those steps with the long averages."""
LONG_AVERAGE_FROM: Final = 2048
"""From this age on, a line is also pulled towards its long averages."""
YOUTH: Final = 512
"""Up to this age a line adapts after every 8th exchange, and later after every 16th."""

BASE_PENALTIES: Final = [0.09, 0.027, 0.6, 0.3]
STIFFNESS_POWER: Final = 0.55
"""The base penalties of μ and φ grow with this power of a line's admittance."""
LEAST_PRICE: Final = 0.75
"""The penalties follow the price of power, down to this many price scales."""
MAX_GROWTH: Final = 1e8
GAIN_DECAY: Final = 0.92
GAIN_STEPS: Final = [0.8, 0.8, 1.15, 0.9]
BIASES: Final = [1.15, 1.9, 0.95, 1.3]
"""A bias above 1 favours heavier penalties."""
NEW_WEIGHT: Final = 0.7
"""A new penalty has this weight in its geometric mean with the last."""
LOWEST_GAIN: Final = -8.0
HIGHEST_GAIN: Final = 12.0
POWER_FLOOR: Final = 0.6
CONCAVE_FLOOR: Final = 80.0
LEVEL_FLOOR: Final = 21.0
ANGLE_FLOOR: Final = 6.7

ALIKE: Final = 0.42
"""Two drifts d and e are alike if d·e > ALIKE (d² + e²), which is within a factor of about 1.8."""
LEVEL_SHARE: Final = 0.2
"""While the voltage level slides, at least this share of a line's squared drift is in μ."""
RAMP: Final = 40.0
"""The momentum is a half after this many exchanges of sliding, until a slide has ended badly."""
MOMENTUM_RELIEF: Final = 0.8
"""Full momentum lifts this share of μ's floor, since that floor is what brakes a slide."""

REVIEW_EVERY: Final = 512
PROGRESS: Final = 0.8
"""A line has stalled if its primal residual is above this share of that at the last review."""
NEGLIGIBLE: Final = 0.3
"""A mean residual below this share of the mismatch tolerance is never a stall."""
STALL_UP: Final = 0.7
STALL_DOWN: Final = 0.3
MAX_STALLS: Final = 5.0

LARGEST_MULTIPLIER: Final = 1e15
FARTHEST_MU: Final = 20.0
FARTHEST_POWER: Final = 1e4
"""Honest copies never lead to a power of this many times the line's admittance."""
COORDINATE_SIZE: Final = 10
STATE_SIZE: Final = 4 * COORDINATE_SIZE + 6
"""A handover has this many numbers for a circuit: those of its coordinates, and then its trend."""

Four = tuple[float, float, float, float]


class Coordinate:
    """One number on which the two ends must agree, with its consensus z, price λ and penalty ρ.

    The from end pays λ price scales for each unit, and the to end is paid them.
    """

    def __init__(self, index: int, unit: float, size: float) -> None:
        """The index is its place in u, and its base penalty is a multiple of the unit."""
        self.consensus = self.multiplier = 0.0
        self.penalty = base = unit * BASE_PENALTIES[index]
        self.move = 0.0
        """The last mean of the two offers lay this far from z."""
        self.primal_residual = 0.0
        """The from end's last offer lay this far above that mean."""

        self.base, self._gain_step, self._bias = base, GAIN_STEPS[index], BIASES[index]
        self.size = size
        """A multiplier of this size is natural: 1 for a power, and the load scale for a voltage."""
        self.gain = 0.0
        self.recent = self.long = 0.0
        self.recent_multiplier = self.long_multiplier = 0.0
        self.drift = self.multiplier_drift = 0.0
        """At the last adaptation, z and λ were leaving their recent averages at this speed."""

    def start_at(self, consensus: float, multiplier: float) -> None:
        self.consensus = self.recent = self.long = consensus
        self.multiplier = self.recent_multiplier = self.long_multiplier = multiplier

    def average(self, from_end: float, to_end: float) -> None:
        """Apply ADMM's updates of z and λ, over-relaxed."""
        self.move = (from_end + to_end) * 0.5 - self.consensus
        self.primal_residual = (from_end - to_end) * 0.5
        self.consensus += RELAXATION * self.move
        self.multiplier += PRICE_RELAXATION * self.penalty * self.primal_residual

    def dual_residual(self) -> float:
        return abs(self.penalty * self.move)

    def push(self, momentum: float) -> None:
        """Go on at this share of the speed. The averages come along, so as not to pull back."""
        share = momentum * SMOOTHING
        step, multiplier_step = share * self.drift, share * self.multiplier_drift
        self.consensus += step
        self.recent += step
        self.long += step
        self.multiplier += multiplier_step
        self.recent_multiplier += multiplier_step
        self.long_multiplier += multiplier_step

    def measure_drift(self, momentum: float, per_exchange: float) -> float:
        """Measure the drift, pushes included, and return its square in ADMM's norm."""
        self.drift = primal = (self.consensus - self.recent) * per_exchange + momentum * self.drift
        away = self.multiplier - self.recent_multiplier
        self.multiplier_drift = dual = away * per_exchange + momentum * self.multiplier_drift
        return self.penalty * primal * primal + dual * dual / self.penalty

    def adapt_penalty(self, price: float, floor: float, firmness: float, noise: float) -> None:
        """Raise the gain while λ drifts further than z, and lower it in the opposite case.

        `floor` keeps the penalty above the problem's negative curvature, without which congested
        cases cycle for ever. Drifts below `noise` do not count.
        """
        up = self._bias * abs(self.multiplier_drift)
        down = self.penalty * abs(self.drift) / firmness
        lean = (up - down) / (up + down + noise * price * self.size)
        gain = GAIN_DECAY * self.gain + self._gain_step * lean
        self.gain = max(LOWEST_GAIN, min(gain, HIGHEST_GAIN))
        wanted = min(self.base * price * exp(self.gain) + firmness * floor, MAX_GROWTH * self.base)
        self.penalty = self.penalty * pow(wanted / self.penalty, NEW_WEIGHT)

    def damp(self, long_too: bool) -> None:
        """Pull z and λ towards their averages, which damps swings of up to that memory."""
        away = self.consensus - self.recent
        multiplier_away = self.multiplier - self.recent_multiplier
        self.consensus -= PULL * away
        self.multiplier -= PULL * multiplier_away
        self.recent += SMOOTHING * away
        self.recent_multiplier += SMOOTHING * multiplier_away
        if not long_too:
            self.long, self.long_multiplier = self.recent, self.recent_multiplier
            return
        step = LONG_SMOOTHING * (self.recent - self.long)
        multiplier_step = LONG_SMOOTHING * (self.recent_multiplier - self.long_multiplier)
        self.consensus -= step
        self.recent -= step
        self.long += step
        self.multiplier -= multiplier_step
        self.recent_multiplier -= multiplier_step
        self.long_multiplier += multiplier_step

    def export(self) -> Numbers:
        admm = (self.consensus, self.multiplier, self.penalty)
        averages = (self.recent, self.recent_multiplier, self.gain)
        drifts = (self.drift, self.multiplier_drift)
        return (*admm, *averages, *drifts, self.long, self.long_multiplier)

    def accepts(self, state: Numbers, reach: float) -> bool:
        """Tell whether a state is in range. `reach` bounds z, its averages and its drift."""
        return (
            all(abs(state[at]) < reach for at in (0, 3, 6, 8))
            and all(abs(state[at]) < LARGEST_MULTIPLIER for at in (1, 4, 7, 9))
            and 1e-6 < state[2] / self.base < 10 * MAX_GROWTH
            and LOWEST_GAIN <= state[5] <= HIGHEST_GAIN
        )

    def adopt(self, state: Numbers) -> None:
        self.consensus, self.multiplier, self.penalty = state[:3]
        self.recent, self.recent_multiplier, self.gain = state[3:6]
        self.drift, self.multiplier_drift, self.long, self.long_multiplier = state[6:]


class Line:
    """The state that the two ends of a circuit share, in one state of the grid.

    Each end computes it in the same way from the same copies, so both hold the same bits. Two ends
    in one cluster simply hold the same object.
    """

    def __init__(self, admittance: complex, tolerances: Tolerances, price: float = 1.0) -> None:
        """Power begins at this price, in price scales."""
        self._tolerances = tolerances
        self.conductance, self.susceptance = admittance.real, admittance.imag
        size = abs(admittance)
        self.impedance = 1 / size
        self.is_tie_line = self.is_inner = self._has_one = False
        self.exchanges = self._born = 0
        """The link has made this many exchanges in all, and before the data last changed."""
        self._from_end = self._to_end = (0.0, 0.0, 0.0, 0.0)
        self._streak = 0.0
        """The voltage level has been sliding steadily for this many exchanges."""
        self._caution = 0.0
        """It grows with each slide that ended at speed."""
        self._residual = self._last_residual = 0.0
        """They sum the primal residual as a power, since the last review and before it."""
        self._stalls = 0.0
        """It is the logarithm of the firmness."""

        # `light` softens lightly loaded networks, such as distribution feeders.
        load, relative = tolerances.load, size / tolerances.admittance
        light = min(1.0, load / tolerances.admittance / 0.03)
        power = pow(light, 0.65) * pow(relative, -0.4) / load
        voltage = pow(light, 0.4) * pow(relative, STIFFNESS_POWER) * tolerances.admittance
        self.p, self.q = Coordinate(0, power, 1.0), Coordinate(1, power, 1.0)
        self.mu, self.phi = Coordinate(2, voltage, load), Coordinate(3, voltage, load)
        self.p.start_at(0.0, -price)
        self.mu.start_at(FIRST_LEVEL, 0.0)

    def coordinates(self) -> list[Coordinate]:
        return [self.p, self.q, self.mu, self.phi]

    def age(self) -> int:
        """Count the exchanges since the data last changed."""
        return self.exchanges - self._born

    def renew(self) -> None:
        """Forget the trend, since the data have changed."""
        self._born = self.exchanges
        self._streak = self._caution = self._residual = self._last_residual = self._stalls = 0.0

    def hear(self, sign: float, coordinates: Four) -> None:
        """Take the offer of the from end (1) or of the to end (−1)."""
        if sign > 0:
            self._from_end = coordinates
        else:
            self._to_end = coordinates

    def meet(self, sign: float, coordinates: Four) -> None:
        """Take the offer of an end in the same cluster. The second completes the exchange."""
        self.hear(sign, coordinates)
        self._has_one = not self._has_one
        if not self._has_one:
            self.average()

    def average(self) -> None:
        """Complete an exchange with the last offers of both ends."""
        self.exchanges += 1
        self.p.average(self._from_end[0], self._to_end[0])
        self.q.average(self._from_end[1], self._to_end[1])
        self.mu.average(self._from_end[2], self._to_end[2])
        self.phi.average(self._from_end[3], self._to_end[3])
        if self._streak != 0:
            momentum = self._momentum()
            self.mu.push(momentum)
            self.phi.push(momentum)

        age = self.age()
        if self.is_tie_line or self._born > 0:
            period = 4 if age <= YOUTH // 4 else 8
        else:
            period = 8 if age <= YOUTH else 16
        if age & (period - 1) == 0:
            self._watch_trend(age, float(period))
            self._adapt_penalties(float(period))
            long_too = age >= LONG_AVERAGE_FROM
            self.p.damp(long_too)
            self.q.damp(long_too)
            self.mu.damp(long_too)
            self.phi.damp(long_too)

    def _momentum(self) -> float:
        """Return Nesterov's momentum, which restarts whenever a slide ends."""
        return self._streak / (self._streak + RAMP * (1 + self._caution))

    def _watch_trend(self, age: int, period: float) -> None:
        """Learn from the drifts whether the voltage level slides, and whether the line stalls."""
        p, q, mu, phi = self.p, self.q, self.mu, self.phi
        momentum, before, per = self._momentum(), mu.drift, 1 / period
        square = p.measure_drift(0.0, per) + q.measure_drift(0.0, per)
        square += mu.measure_drift(momentum, per) + phi.measure_drift(momentum, per)
        alike = mu.drift * before > ALIKE * (mu.drift * mu.drift + before * before)
        if alike and mu.penalty * mu.drift * mu.drift > LEVEL_SHARE * square:
            self._streak += period
        else:
            self._streak, self._caution = 0.0, self._caution + momentum * momentum

        voltages = (abs(mu.primal_residual) + abs(phi.primal_residual)) / self.impedance
        self._residual += (voltages + abs(p.primal_residual) + abs(q.primal_residual)) * period
        if age % REVIEW_EVERY == 0:
            if self._last_residual > 0:
                negligible = NEGLIGIBLE * self._tolerances.mismatch * REVIEW_EVERY
                stuck = self._residual > max(PROGRESS * self._last_residual, negligible)
                change = STALL_UP if stuck and self._streak <= REVIEW_EVERY else -STALL_DOWN
                self._stalls = max(0.0, min(self._stalls + change, MAX_STALLS))
            self._last_residual, self._residual = self._residual, 0.0

    def _adapt_penalties(self, period: float) -> None:
        z, firmness = self.impedance, exp(self._stalls)
        power, mu, phi = self._power_price(), abs(self.mu.multiplier), abs(self.phi.multiplier)
        # Under a negative price the losses earn money, and so bend the cost the wrong way.
        reward = self.p.multiplier * self.conductance - self.q.multiplier * self.susceptance
        power_floor = POWER_FLOOR * (power + (mu + phi) * z) * z
        power_floor += CONCAVE_FLOOR * max(0.0, reward) * z * z
        level_floor = (LEVEL_FLOOR * mu + phi) * (1 - MOMENTUM_RELIEF * self._momentum())

        price, noise = max(power, LEAST_PRICE), 1e-7 / period
        self.p.adapt_penalty(price, power_floor, firmness, noise)
        self.q.adapt_penalty(price, power_floor, firmness, noise)
        # A slide too slow to matter is no reason to lighten.
        self.mu.adapt_penalty(price, level_floor, firmness, noise + DUAL * self._tolerances.scale)
        self.phi.adapt_penalty(price, ANGLE_FLOOR * phi, firmness, noise)

    def residuals(self) -> tuple[float, float]:
        """Give the largest primal and dual one. Every round asks, so it makes no list."""
        p, q, mu, phi = self.p, self.q, self.mu, self.phi
        primal = max(abs(p.primal_residual), abs(q.primal_residual))
        primal = max(primal, max(abs(mu.primal_residual), abs(phi.primal_residual)))
        dual = max(p.dual_residual(), q.dual_residual())
        return primal, max(dual, max(mu.dual_residual(), phi.dual_residual()))

    def dual_residuals_within(self, scale: float) -> bool:
        """Tell whether z has come to rest. Agreement alone says little under high penalties."""
        limit = self._dual_limit(scale)
        return (
            self.p.dual_residual() <= 0.3 * limit  # It hides twice this between two bids.
            and self.q.dual_residual() <= limit
            and self.mu.dual_residual() <= 3 * limit * self.mu.size
            and self.phi.dual_residual() <= 5 * limit * self.phi.size
        )

    def cost_error(self) -> float:
        """Return what the last disagreement is worth at the line's multipliers."""
        total = 0.0
        for each in self.coordinates():
            total += each.multiplier * each.primal_residual
        return total

    def checksum(self) -> float:
        p, q, mu, phi = self.p, self.q, self.mu, self.phi
        consensus = p.consensus + q.consensus + mu.consensus + phi.consensus
        return consensus + p.multiplier + q.multiplier + mu.multiplier + phi.multiplier

    def terms(self) -> Numbers:
        """List what an end's own problem needs: every z, then every λ, and then every ρ."""
        agreed = self.coordinates()
        terms = [each.consensus for each in agreed] + [each.multiplier for each in agreed]
        return tuple(terms + [each.penalty for each in agreed])

    def export(self) -> Numbers:
        shared = [value for each in self.coordinates() for value in each.export()]
        sums = (self._residual, self._last_residual)
        return (*shared, float(self._born), self._streak, self._caution, *sums, self._stalls)

    def is_near(self, state: Numbers) -> bool:
        """Compare with the far end's state. A difference is a force that no residual shows."""
        limit = self._dual_limit(self._tolerances.scale)
        return all(
            abs(each.multiplier - own[1]) + each.penalty * abs(each.consensus - own[0])
            <= limit * each.size
            for each, own in self._shares(state)
        )

    def accepts(self, state: Numbers, age: float) -> bool:
        power, trend = FARTHEST_POWER / self.impedance, state[4 * COORDINATE_SIZE :]
        reaches = (power, power, FARTHEST_MU, MAX_ANGLE)
        return (
            all(each.accepts(own, reaches[i]) for i, (each, own) in enumerate(self._shares(state)))
            and all(0 <= value < 1e30 for value in trend)
            and trend[0] <= age
            and trend[5] <= MAX_STALLS
        )

    def adopt(self, state: Numbers) -> None:
        for each, own in self._shares(state):
            each.adopt(own)
        trend = state[4 * COORDINATE_SIZE :]
        self._born, self._streak, self._caution = int(trend[0]), trend[1], trend[2]
        self._residual, self._last_residual, self._stalls = trend[3:]

    def _shares(self, state: Numbers) -> list[tuple[Coordinate, Numbers]]:
        size = COORDINATE_SIZE
        return [(x, state[i * size : (i + 1) * size]) for i, x in enumerate(self.coordinates())]

    def _power_price(self) -> float:
        return sqrt(self.p.multiplier * self.p.multiplier + self.q.multiplier * self.q.multiplier)

    def _dual_limit(self, scale: float) -> float:
        return DUAL * scale * max(self._power_price(), self._tolerances.least_price)
