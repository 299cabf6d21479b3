"""How the buses of an island find a bound on its diameter, all in the same round.

They elect the bus with the most links, since that tends to be central, and learn its eccentricity
e. No two buses are more than 2e lines apart. Each round takes a claim one line further, so a bus
that first hears of a leader in round k is k lines from it. After 3e + 2 rounds, any better leader
or greater distance would have reached every bus, so the claim that a bus then holds is final.
"""

from collections.abc import Mapping, Sequence

from bus_node.agent.messages import Claim, Copies


class Survey:
    def __init__(self, claim: Claim | None, bound: int = 0, rounds_left: int = 0) -> None:
        """With no claim to make, the bound is given, and holds after `rounds_left` rounds."""
        self.claim = claim
        """What we tell our neighbours, or None once the survey is over."""
        self.bound = bound
        self.done = claim is None and rounds_left == 0
        self._rounds = 0
        self._due = rounds_left

    def close(self, reports: Sequence[Copies]) -> None:
        self._rounds += 1
        if (ours := self.claim) is not None:
            best = max([ours, *[each.claim for each in reports if each.claim is not None]])
            links, leader, reach = best
            if (links, leader) != (ours[0], ours[1]):
                reach = self._rounds
            self.claim, self.bound, self._due = (
                (links, leader, reach),
                2 * reach,
                _rounds_for(reach),
            )
        if self._rounds >= self._due:
            self.claim, self.done = None, True


def foreseen(neighbours: Mapping[int, Sequence[int]]) -> Survey:
    """The survey that these connected buses would make if each ran alone."""
    leader = max(neighbours, key=lambda bus: (len(neighbours[bus]), bus))
    seen, ring, reach = {leader}, {leader}, 0
    while ring := {far for bus in ring for far in neighbours[bus]} - seen:
        seen |= ring
        reach += 1
    return Survey(None, 2 * reach, _rounds_for(reach) if reach else 0)


def _rounds_for(reach: int) -> int:
    return 3 * reach + 2
