"""Noticing that the two ends of a link hold different states, and making them one again.

Each end computes the shared state from its own offer and the one that it received. If a copy was
altered on the way, their multipliers no longer cancel, and ADMM would settle on a feasible point
that is not the optimum. Any state that both ends hold is as good a place to go on from as another.
"""

from typing import Final

from bus_node.agent.messages import Copies
from bus_node.maths.method import Edge, Numbers

ROUNDING: Final = 1e-9
"""Checksums this close count as equal, since two machines' exp and log may differ in a last bit."""
WARY_EXCHANGES: Final = 16
"""After a difference, this many offers enclose the whole state."""


class Mender:
    """Both ends compare the same two checksums, so they enclose their states at the same times."""

    def __init__(self) -> None:
        self.checksum = 0.0
        """Of the state from which our open offer was made."""
        self.doubt = False
        """Whether, in the open round, the ends may have differed by enough to matter."""
        self._wary = 0

    def enclosure(self, edge: Edge) -> Numbers:
        """For a new offer. A state that the neighbour would refuse is left out."""
        self.checksum = edge.checksum()
        state = edge.export() if self._wary else ()
        return state if state and edge.accepts(state) else ()

    def differs(self, edge: Edge, theirs: Copies) -> bool:
        """For the answer to that offer, before it is absorbed."""
        ours, far = self.checksum, theirs.checksum
        if abs(ours - far) <= ROUNDING * max(1.0, max(abs(ours), abs(far))):
            self._wary = max(0, self._wary - 1)
            return False
        self._wary = WARY_EXCHANGES
        self.doubt = self.doubt or not theirs.state or not edge.is_near(theirs.state)
        return True
