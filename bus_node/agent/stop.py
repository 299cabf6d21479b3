"""How every bus learns, in the same round, that all had converged in an earlier one."""

from collections.abc import Sequence

from bus_node.agent.messages import Copies
from bus_node.agent.records import Answer, Settled
from bus_node.agent.survey import Survey


class Stop:
    """Bit k of `converged` says that all buses within k lines had converged k rounds ago.

    Each round takes that knowledge one line further, so the bit of the diameter's bound speaks for
    the whole island, and it is the same at every bus. Residuals oscillate, so the answer is that of
    the round in which all had converged, not of the round in which we learn it.
    """

    def __init__(self, survey: Survey, deadline: int) -> None:
        self.converged = 0
        self.deadline = deadline
        self.survey = survey
        self._candidates: dict[int, Answer] = {}

    def close(self, answer: Answer, reports: Sequence[Copies]) -> Answer | None:
        """End a round. Return our part of an answer at which all had converged, if there is one."""
        known = self.converged
        for report in reports:
            known &= report.converged
            self.deadline = min(self.deadline, report.deadline)
        self.converged = known << 1
        if False not in answer.settled:
            self.converged |= 1
            self._candidates[answer.round] = answer
        survey = self.survey
        if not survey.done:
            survey.close(reports)
        if not (survey.done and (self.converged or self._candidates)):
            return None
        self.converged &= (2 << survey.bound) - 1
        oldest = self._candidates.pop(answer.round - survey.bound, None)
        return oldest if self.converged >> survey.bound else None

    def settled(self) -> Settled | None:
        if not (self.converged and self.survey.done):
            return None
        return Settled(self.converged.bit_length() - 1, self.survey.bound)

    def give_up(self, current_round: int) -> None:
        """End the run as soon as every bus can have heard of it."""
        if self.survey.done:
            self.deadline = min(self.deadline, current_round + self.survey.bound)
