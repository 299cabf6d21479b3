"""How every bus learns, in the same round, that all had converged in an earlier one.

Bit k of `converged` says that all buses within k lines had converged k rounds ago. Each round takes
that knowledge one line further, so the bit of a bound on the diameter speaks for the whole island,
and it is the same at every bus. Residuals oscillate, so the answer is that of the round in which
all had converged, not of the round in which we learn it.

A survey finds the bound. The buses elect the one with the most links, since that tends to be
central, and learn its eccentricity e. No two buses are more than 2e lines apart. A bus that first
hears of a leader in round k is k lines from it. After 3e + 2 rounds, any better leader or greater
distance would have reached every bus, so the claim that a bus then holds is final.

Under a method like a user's, one bus may stop without vouching for its answer, and then none may.
So each k has two bits there, and the upper one says that all those buses vouched as well.
"""

from collections.abc import Mapping, Sequence

from bus_node.agent.messages import Claim, Copies
from bus_node.agent.records import Answer, Settled


class Stop:
    def __init__(self, deadline: int, claim: Claim | None, reach: int, bits: int) -> None:
        """With no claim to make, the leader's `reach` is given, and only the rounds are awaited."""
        self.deadline, self.claim, self._reach = deadline, claim, reach
        self.bound = -1 if claim or reach else 0
        """The bound on the diameter is -1 while the survey lasts."""
        self.converged = self._rounds = 0
        self._bits = bits
        self._candidates: dict[int, Answer] = {}

    def close(self, answer: Answer, reports: list[Copies], vouches: bool) -> Answer | None:
        """End a round. Return our part of an answer at which all had converged, if there is one."""
        known = self.converged
        for report in reports:
            known &= report.converged
            self.deadline = min(self.deadline, report.deadline)
        self.converged = known << self._bits
        if False not in answer.settled:
            self.converged |= (1 << self._bits) - 1 if vouches else 1
            self._candidates[answer.round] = answer
        if self.bound < 0:
            self._survey(reports)
        if self.bound < 0 or not (self.converged or self._candidates):
            return None
        self.converged &= (1 << self._bits * (self.bound + 1)) - 1
        oldest = self._candidates.pop(answer.round - self.bound, None)
        return oldest if self.converged >> self._bits * self.bound else None

    def none_doubts(self) -> bool:
        """Say whether no bus is known to have doubted the answer that `close` has returned."""
        return self.converged.bit_length() == self._bits * (self.bound + 1)

    def may_agree(self) -> bool:
        """Say whether the end of the open round could bring a final answer."""
        return self.converged << self._bits >> self._bits * max(self.bound, 0) != 0

    def pass_over(self) -> None:
        """End a round that has no links, and whose answer cannot become the final one."""
        self.converged <<= self._bits
        if self.bound < 0:
            self._survey([])

    def settled(self) -> Settled | None:
        within = (self.converged.bit_length() - 1) // self._bits
        return Settled(within, self.bound) if min(within, self.bound) >= 0 else None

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
