"""One number on which the two ends of a circuit must come to agree, and its ADMM state."""

from math import exp, sqrt
from typing import Final

from bus_node.maths.lines import rules
from bus_node.maths.lines.rules import LONG_SMOOTHING, PULL, RELAXATION, SMOOTHING
from bus_node.maths.method import Numbers

LARGEST_MULTIPLIER: Final = 1e15


class Coordinate:
    """Both ends hold the same bits: each computes them, in the same way, from the same copies."""

    def __init__(self, base: float, size: float, multiplier: float) -> None:
        self.base = base
        self.size = size
        """The natural size of its multiplier: 1 for a power, the load scale for a voltage."""
        self.consensus = self.recent = self.long = 0.0
        """z, and two running averages of it."""
        self.multiplier = self.recent_multiplier = self.long_multiplier = multiplier
        """λ, in price scales. The from end pays it for each unit, and the to end is paid it."""
        self.penalty = base
        self.gain = 0.0
        self.drift = self.multiplier_drift = 0.0
        """How far z and λ had left their recent averages at the last adaptation, per exchange."""

        self.move = 0.0
        """How far the last average lay from z. Times the penalty, it is the dual residual."""
        self.primal_residual = 0.0
        """Half of what the from end's last offer exceeded the to end's by."""

    def start_at(self, consensus: float, multiplier: float) -> None:
        self.consensus = self.recent = self.long = consensus
        self.multiplier = self.recent_multiplier = self.long_multiplier = multiplier

    def average(self, from_end: float, to_end: float) -> None:
        """ADMM's updates of z and λ, over-relaxed."""
        self.move = (from_end + to_end) * 0.5 - self.consensus
        self.primal_residual = (from_end - to_end) * 0.5
        self.consensus += RELAXATION * self.move
        self.multiplier += RELAXATION * self.penalty * self.primal_residual

    def dual_residual(self) -> float:
        return abs(self.penalty * self.move)

    def difference(self, state: Numbers) -> float:
        """How far the other end's state pulls elsewhere, in the units of the dual residual."""
        return abs(self.multiplier - state[1]) + self.penalty * abs(self.consensus - state[0])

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

    def measure_drift(self, momentum: float, period: int) -> float:
        """Pushes count as drift. Returns its square in the norm in which ADMM contracts."""
        self.drift = (self.consensus - self.recent) / period + momentum * self.drift
        away = self.multiplier - self.recent_multiplier
        self.multiplier_drift = away / period + momentum * self.multiplier_drift
        primal, dual = self.drift, self.multiplier_drift
        return self.penalty * primal * primal + dual * dual / self.penalty

    def adapt_penalty(self, price: float, floor: float, bias: float, noise: float) -> None:
        """The gain rises while λ drifts further than z, and falls in the opposite case.

        `floor` keeps the penalty above the problem's negative curvature, without which congested
        cases cycle for ever. A `bias` above 1 favours heavier penalties. Drifts below `noise` do
        not count.
        """
        up, down = abs(self.multiplier_drift), self.penalty * abs(self.drift) / bias
        lean = (up - down) / (up + down + noise)
        gain = rules.GAIN_DECAY * self.gain + rules.GAIN_STEP * lean
        self.gain = max(rules.LOWEST_GAIN, min(gain, rules.HIGHEST_GAIN))
        wanted = min(self.base * price * exp(self.gain) + floor, rules.MAX_GROWTH * self.base)
        self.penalty = sqrt(self.penalty * wanted)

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
        """`reach` bounds z, its averages and its drift."""
        return (
            all(abs(value) < reach for value in state[:4:3] + state[6::2])
            and all(abs(value) < LARGEST_MULTIPLIER for value in state[1:5:3] + state[7::2])
            and 1e-6 < state[2] / self.base < 10 * rules.MAX_GROWTH
            and rules.LOWEST_GAIN <= state[5] <= rules.HIGHEST_GAIN
        )

    def adopt(self, state: Numbers) -> None:
        self.consensus, self.multiplier, self.penalty = state[:3]
        self.recent, self.recent_multiplier, self.gain = state[3:6]
        self.drift, self.multiplier_drift, self.long, self.long_multiplier = state[6:]
