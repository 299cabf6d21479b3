"""What a line learns from its own past: whether it is sliding, and whether it has stalled."""

from typing import Final

from bus_node.maths.lines.rules import MAX_STALLS
from bus_node.maths.method import Numbers

ALIKE: Final = 0.42
"""Two drifts d and e are alike if d·e > ALIKE (d² + e²): within a factor of about 1.8."""
LEVEL_SHARE: Final = 0.2
"""Of a line's squared drift, at least this much is in μ while the voltage level slides."""
RAMP: Final = 32.0
"""Exchanges of sliding after which the momentum is a half, until a slide has ended badly."""

REVIEW_EVERY: Final = 512
PROGRESS: Final = 0.8
"""A line has stalled if its primal residual is above this share of that at the last review."""
NEGLIGIBLE: Final = 0.3
"""Of the mismatch tolerance."""
STALL_UP: Final = 0.7
STALL_DOWN: Final = 0.3


class Trend:
    def __init__(self) -> None:
        self.born = 0.0
        """The link's count of exchanges when the data last changed."""
        self.streak = 0.0
        """For how many exchanges the voltage level has been sliding steadily."""
        self.caution = 0.0
        """Grows with each slide that ended at speed."""
        self.residual = self.last_residual = 0.0
        """The primal residual as a power, summed since the last review and before it."""
        self.stalls = 0.0
        """The logarithm of the firmness."""

    def momentum(self) -> float:
        """Nesterov's, restarted whenever the slide ends."""
        return self.streak / (self.streak + RAMP * (1 + self.caution))

    def follow(self, drift: float, before: float, level_share: float, exchanges: int) -> None:
        """Take in the drift of μ over the last `exchanges`, and the one before."""
        if drift * before > ALIKE * (drift * drift + before * before) and level_share > LEVEL_SHARE:
            self.streak += exchanges
        else:
            momentum = self.momentum()
            self.caution += momentum * momentum
            self.streak = 0.0

    def review(self, tolerance: float) -> None:
        """A line whose ends disagree as much as ever, though it is not sliding, is circling."""
        if self.last_residual > 0:
            least = max(PROGRESS * self.last_residual, NEGLIGIBLE * tolerance * REVIEW_EVERY)
            stalled = self.streak <= REVIEW_EVERY and self.residual > least
            change = STALL_UP if stalled else -STALL_DOWN
            self.stalls = max(0.0, min(self.stalls + change, MAX_STALLS))
        self.last_residual, self.residual = self.residual, 0.0

    def export(self) -> Numbers:
        return self.born, self.streak, self.caution, self.residual, self.last_residual, self.stalls

    def accepts(self, state: Numbers, age: float) -> bool:
        in_range = all(0 <= value < 1e30 for value in state)
        return in_range and state[0] <= age and state[5] <= MAX_STALLS

    def adopt(self, state: Numbers) -> None:
        self.born, self.streak, self.caution, self.residual, self.last_residual, self.stalls = state
