"""How every bus learns, in the same round, that all had converged in an earlier one.

Bit k of `converged` says that all buses within k lines had converged k rounds ago. Each round takes
that knowledge one line further, so the bit of a bound on the diameter speaks for the whole island,
and it is the same at every bus. Residuals oscillate, so the answer is that of the round in which
all had converged, not of the round in which we learn it.

A survey finds the bound. The buses elect the one with the most links, since that tends to be
central, and learn its eccentricity e. No two buses are more than 2e lines apart. A bus that first
hears of a leader in round k is k lines from it. After 3e + 2 rounds, any better leader or greater
distance would have reached every bus, so the claim that a bus then holds is final.
"""

from collections.abc import Mapping, Sequence

from bus_node.agent.messages import Claim, Copies
from bus_node.agent.records import Answer, Settled


class Stop:
    def __init__(self, deadline: int, claim: Claim | None, reach: int = 0) -> None:
        """With no claim to make, the leader's `reach` is given, and only the rounds are awaited."""
        self.deadline, self.claim, self._reach = deadline, claim, reach
        self.bound = -1 if claim or reach else 0
        """The bound on the diameter is -1 while the survey lasts."""
        self.converged = self._rounds = 0
        self._candidates: dict[int, Answer] = {}

    def close(self, answer: Answer, reports: list[Copies]) -> Answer | None:
        """End a round. Return our part of an answer at which all had converged, if there is one."""
        known = self.converged
        for report in reports:
            known &= report.converged
            self.deadline = min(self.deadline, report.deadline)
        self.converged = known << 1
        if False not in answer.settled:
            self.converged |= 1
            self._candidates[answer.round] = answer
        if self.bound < 0:
            self._survey(reports)
        if self.bound < 0 or not (self.converged or self._candidates):
            return None
        self.converged &= (2 << self.bound) - 1
        oldest = self._candidates.pop(answer.round - self.bound, None)
        return oldest if self.converged >> self.bound else None

    def may_agree(self) -> bool:
        """Say whether the end of the open round could bring a final answer."""
        return self.converged << 1 >> max(self.bound, 0) != 0

    def pass_over(self) -> None:
        """End a round that has no links, and whose answer cannot become the final one."""
        self.converged <<= 1
        if self.bound < 0:
            self._survey([])

    def settled(self) -> Settled | None:
        known = self.converged and self.bound >= 0
        return Settled(self.converged.bit_length() - 1, self.bound) if known else None

    def give_up(self, current_round: int) -> None:
        """End the run as soon as every bus can have heard of it."""
        if self.bound >= 0:
            self.deadline = min(self.deadline, current_round + self.bound)

    def _survey(self, reports: list[Copies]) -> None:
        self._rounds += 1
        if (ours := self.claim) is not None:
            links, leader, reach = max([ours, *[x.claim for x in reports if x.claim is not None]])
            self._reach = reach if (links, leader) == (ours[0], ours[1]) else self._rounds
            self.claim = (links, leader, self._reach)
        if self._rounds >= 3 * self._reach + 2:
            self.claim, self.bound = None, 2 * self._reach


def leaders_reach(neighbours: Mapping[int, Sequence[int]]) -> int:
    """Return the eccentricity that these connected buses would find if each ran alone."""
    leader = max(neighbours, key=lambda bus: (len(neighbours[bus]), bus))
    seen, ring, reach = {leader}, {leader}, 0
    while ring := {far for bus in ring for far in neighbours[bus]} - seen:
        seen |= ring
        reach += 1
    return reach
