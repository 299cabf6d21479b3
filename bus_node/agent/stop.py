"""How every bus learns, in the same round, that all had converged in an earlier one."""

from collections.abc import Iterable

from bus_node.agent.messages import Copies
from bus_node.agent.records import Answer


class Stop:
    """Bit k of `converged` says that all buses within k lines had converged k rounds ago.

    Each round takes that knowledge one line further, so bit `diameter` speaks for the whole
    island, and it is the same at every bus. Residuals oscillate, so the answer is that of the
    round in which all had converged, not of the round in which we learn it.
    """

    def __init__(self, diameter: int, deadline: int) -> None:
        self.converged = 0
        self.deadline = deadline
        self._diameter = diameter
        self._window = (2 << diameter) - 1
        self._candidates: dict[int, Answer] = {}

    def close(self, answer: Answer, reports: Iterable[Copies]) -> Answer | None:
        """End a round. Return our part of an answer at which all had converged, if there is one."""
        known = self.converged
        for report in reports:
            known &= report.converged
            if report.deadline < self.deadline:
                self.deadline = report.deadline
        self.converged = (known << 1 | answer.converged) & self._window
        if answer.converged:
            self._candidates[answer.round] = answer
        oldest = self._candidates.pop(answer.round - self._diameter, None)
        return oldest if self.converged >> self._diameter else None

    def give_up(self, current_round: int) -> None:
        """End the run as soon as every bus can have heard of it."""
        self.deadline = min(self.deadline, current_round + self._diameter)
