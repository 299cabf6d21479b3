"""Algorithm 1: consensus ADMM on copies of the voltages, as one bus runs it."""

import cmath
import math
from collections import Counter
from collections.abc import Mapping

from bus_node.maths.balance import Balance
from bus_node.maths.bounds import MAX_AGE, MAX_ANGLE, MAX_MAGNITUDE, plausible_voltages
from bus_node.maths.method import Edge, Numbers, SteppingMethod
from bus_node.maths.model import BusModel, Point, Voltage, Voltages
from bus_node.maths.paper.convex import MIN_MAGNITUDE
from bus_node.maths.paper.subproblem import TROUBLES, Subproblem
from bus_node.maths.settings import RunSettings

FLAT: Voltage = (1.0, 0.0)
MAX_DUAL = 1e12


class PaperEdge(Edge):
    """What two neighbours share: their net voltages, and the dual of each one's copy of the other.

    That changes once a round, on its last exchange, so an abandoned round leaves no trace. Both
    ends compute it from the numbers on the wire and so agree to the last bit. Duals are over ρ.
    """

    def __init__(self, lower_end: bool, near: float) -> None:
        """The bus with the lower number comes first in the state. States within `near` are one."""
        self._lower_end, self._near = lower_end, near
        self.age = 0
        self.own_net = self.far_net = FLAT
        self.our_dual = self.their_dual = 0j
        """Ours is the dual of our copy of the neighbour's voltage."""
        self.our_copy = self.their_copy = 1 + 0j
        self._offer, self._closing = FLAT, False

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
        """Give the age, then for each end its net voltage and the dual of the copy it holds."""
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


class PaperMethod(SteppingMethod):
    """In a round's first exchange each copy goes to its voltage's owner. In the second the owner
    returns the average, which is the net voltage, and the edges update the duals."""

    exchanges = 2
    starts_over = False
    history_size = 16_384
    measure_names: tuple[str, ...] = ("disagreement", "infeasibility_pu")

    def __init__(self, bus: BusModel, settings: RunSettings) -> None:
        self.edges: dict[int, PaperEdge] = {}
        self.certifies = settings.paper.stop == "balance"
        self._settings = settings
        self._slack = 10 * settings.tolerance_pu * settings.scales.price
        self._troubles = Counter(dict.fromkeys(TROUBLES, 0))
        self._net = self._last_net = FLAT
        self.update(bus)

    def update(self, bus: BusModel) -> None:
        near = self._slack * self._settings.scales.load / self._settings.paper.rho
        self.edges = {
            n: self.edges.get(n) or PaperEdge(bus.number < n, near) for n in bus.neighbours
        }
        self._subproblem = Subproblem(bus, self._settings, self._troubles)
        self._last_cost = math.inf

    def step(self, phase: int) -> None:
        edges, subproblem = self.edges.values(), self._subproblem
        if phase == 1:
            total = sum([edge.their_copy for edge in edges], subproblem.copies[0])
            self._net = _polar(total / (len(edges) + 1), self._last_net)
            for edge in edges:
                edge.propose_net(self._net)
            return
        # The edges differ in age only after a crash.
        self._last_net = max(edges, key=lambda edge: edge.age).own_net if edges else self._net
        nets = (self._last_net, *(edge.far_net for edge in edges))
        net = [cmath.rect(max(magnitude, 1e-9), angle) for magnitude, angle in nets]
        # The duals of all copies of one voltage sum to zero, so that of our own needs no keeping.
        duals = [-sum([edge.their_dual for edge in edges], 0j)] + [edge.our_dual for edge in edges]
        subproblem.solve(net, duals)
        for edge, copy in zip(edges, subproblem.copies[1:], strict=True):
            edge.propose_copy(_polar(copy, edge.far_net))

    def balances(self) -> list[Balance]:
        return [self._subproblem.balance]

    def point(self) -> Point:
        price = self._subproblem.price
        return Point(self._net, self._subproblem.outputs, price.real, price.imag)

    def converged(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        paper = self._settings.paper
        if paper.stop == "consensus":
            return math.sqrt(self._disagreement()) <= paper.threshold
        if paper.stop == "objective":
            cost, before = self._subproblem.balance.cost(point.outputs), self._last_cost
            self._last_cost = cost
            return abs(cost - before) <= paper.threshold
        if not (self._stationary() and self._subproblem.feasible):
            return False
        # The mismatches of all buses add up in the cost, so they are also judged by the load.
        tolerance = self._settings.tolerance_pu * min(0.99, self._settings.scales.load / 2)
        return max(self._subproblem.balance.residuals(point, far)) <= tolerance

    def hopeless(self) -> bool:
        """Whether a dual has outgrown both any voltage and any sane price, or the angles at the two
        ends of a line have come to rest a whole turn apart, which no copy can undo."""
        scales, rho = self._settings.scales, self._settings.paper.rho
        limit = max(MAX_MAGNITUDE, 1e5 * scales.price * scales.admittance / rho)
        edges = self.edges.values()
        wound = any(abs(edge.own_net[1] - edge.far_net[1]) > 0.75 * math.tau for edge in edges)
        return any(abs(edge.our_dual) > limit for edge in edges) or (wound and self._stationary())

    def measures(self) -> Numbers:
        return self._disagreement(), self._subproblem.infeasibility()

    def residuals(self) -> tuple[float, float]:
        return math.sqrt(self._disagreement()), self._force()

    def counters(self) -> dict[str, int]:
        return dict(self._troubles)

    def _disagreement(self) -> float:
        """The squared distance of our copies from the net voltages."""
        total = abs(self._subproblem.copies[0] - cmath.rect(*self._net)) ** 2
        for edge in self.edges.values():
            total += abs(edge.our_copy - cmath.rect(*edge.far_net)) ** 2
        return total

    def _stationary(self) -> bool:
        """Under a high ρ the copies agree long before the force on our voltage is spent."""
        spent = self._force() <= self._slack * self._settings.scales.load
        return spent and self._subproblem.price_error() <= self._slack

    def _force(self) -> float:
        """ADMM's dual residual is the force that still acts on our voltage."""
        move = abs(cmath.rect(*self._net) - cmath.rect(*self._last_net))
        return self._settings.paper.rho * (len(self.edges) + 1) * move


def _polar(voltage: complex, near: Voltage) -> Voltage:
    """Give a voltage that is fit to be sent, with an angle within half a turn of `near`."""
    magnitude, angle = cmath.polar(voltage)
    angle += math.tau * round((near[1] - angle) / math.tau)
    if MIN_MAGNITUDE <= magnitude <= MAX_MAGNITUDE and abs(angle) <= MAX_ANGLE:
        return magnitude, angle
    return near
