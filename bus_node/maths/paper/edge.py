"""What two neighbours share: their net voltages, and the dual of each one's copy of the other."""

import cmath
import math

from bus_node.maths.bounds import MAX_AGE, plausible_voltages
from bus_node.maths.method import Edge, Numbers
from bus_node.maths.model import Voltage

FLAT: Voltage = (1.0, 0.0)
MAX_DUAL = 1e12


class PaperEdge(Edge):
    """The state changes once a round, on its last exchange, so an abandoned round leaves no trace.

    Both ends compute it from the numbers on the wire and so agree to the last bit. Duals are
    divided by ρ.
    """

    def __init__(self, lower_end: bool, near: float) -> None:
        """`lower_end`: whether this bus has the lower number, and so comes first in the state.

        Two states that differ by no more than `near` are as good as one.
        """
        self._near = near
        self.age = 0
        self.own_net = self.far_net = FLAT
        self.our_dual = 0j
        """Of our copy of the neighbour's voltage."""
        self.their_dual = 0j
        self.our_copy = self.their_copy = 1 + 0j
        """Of the open round, or of the last one."""
        self._lower_end = lower_end
        self._offer = FLAT
        self._closing = False

    def propose_copy(self, copy: Voltage) -> None:
        self._offer, self._closing = copy, False
        self.our_copy = cmath.rect(*copy)

    def propose_net(self, net: Voltage) -> None:
        self._offer, self._closing = net, True

    def copies_size(self) -> int:
        return 2

    def offer(self) -> Numbers:
        return self._offer

    def absorb(self, theirs: Numbers) -> None:
        magnitude, angle = theirs
        if not self._closing:
            self.their_copy = cmath.rect(magnitude, angle)
            return
        self.age += 1
        self.own_net, self.far_net = self._offer, (magnitude, angle)
        self.our_dual += self.our_copy - cmath.rect(magnitude, angle)
        self.their_dual += self.their_copy - cmath.rect(*self._offer)

    def export(self) -> Numbers:
        """The age, then for each end its net voltage and the dual of the copy that it holds."""
        ours = (*self.own_net, self.our_dual.real, self.our_dual.imag)
        theirs = (*self.far_net, self.their_dual.real, self.their_dual.imag)
        return (float(self.age), *(ours + theirs if self._lower_end else theirs + ours))

    def checksum(self) -> float:
        return math.fsum(self.export()[1:])

    def is_near(self, state: Numbers) -> bool:
        return math.dist(self.export(), state) <= self._near

    def accepts(self, state: Numbers) -> bool:
        return (
            len(state) == 9
            and 0 <= state[0] < MAX_AGE
            and plausible_voltages(state[1:3] + state[5:7])
            and all(abs(value) <= MAX_DUAL for value in state[3:5] + state[7:9])
        )

    def adopt(self, state: Numbers) -> None:
        ours, theirs = (state[1:5], state[5:9]) if self._lower_end else (state[5:9], state[1:5])
        self.age = int(state[0])
        self.own_net, self.our_dual = (ours[0], ours[1]), complex(ours[2], ours[3])
        self.far_net, self.their_dual = (theirs[0], theirs[1]), complex(theirs[2], theirs[3])
