"""Algorithm 1: consensus ADMM on copies of the voltages, as one bus runs it."""

import cmath
import math
from collections import Counter
from collections.abc import Mapping

from bus_node.maths.balance import Balance
from bus_node.maths.bounds import MAX_ANGLE, MAX_MAGNITUDE
from bus_node.maths.method import Numbers
from bus_node.maths.model import BusModel, Point, Voltage, Voltages
from bus_node.maths.paper.approximation import MIN_MAGNITUDE
from bus_node.maths.paper.edge import FLAT, PaperEdge
from bus_node.maths.paper.subproblem import TROUBLES, Subproblem
from bus_node.maths.settings import RunSettings


class PaperMethod:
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
        self._balance = Balance(bus, self._settings.flow_limit)
        self._subproblem = Subproblem(bus, self._settings, self._troubles)
        self._last_cost = math.inf

    def step(self, phase: int) -> None:
        if phase == 0:
            self._update_copies()
        else:
            self._update_net()

    def point(self) -> Point:
        price = self._subproblem.price
        return Point(self._net, self._subproblem.outputs, price.real, price.imag)

    def converged(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        paper = self._settings.paper
        if paper.stop == "consensus":
            return math.sqrt(self._disagreement()) <= paper.threshold
        if paper.stop == "objective":
            cost, before = self._balance.cost(point), self._last_cost
            self._last_cost = cost
            return abs(cost - before) <= paper.threshold
        return self._stationary() and self._balanced(point, far)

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

    def _update_copies(self) -> None:
        edges = self.edges.values()
        # The edges differ in age only after a crash.
        self._last_net = max(edges, key=lambda edge: edge.age).own_net if edges else self._net
        nets = (self._last_net, *(edge.far_net for edge in edges))
        net = [cmath.rect(max(magnitude, 1e-9), angle) for magnitude, angle in nets]
        # The duals of all copies of one voltage sum to zero, so that of our own needs no keeping.
        duals = [-sum([edge.their_dual for edge in edges], 0j)] + [edge.our_dual for edge in edges]
        self._subproblem.solve(net, duals)
        for edge, copy in zip(edges, self._subproblem.copies[1:], strict=True):
            edge.propose_copy(_polar(copy, edge.far_net))

    def _update_net(self) -> None:
        edges = self.edges.values()
        total = sum([edge.their_copy for edge in edges], self._subproblem.copies[0])
        self._net = _polar(total / (len(edges) + 1), self._last_net)
        for edge in edges:
            edge.propose_net(self._net)

    def _disagreement(self) -> float:
        """The squared distance of our copies from the net voltages."""
        total = abs(self._subproblem.copies[0] - cmath.rect(*self._net)) ** 2
        for edge in self.edges.values():
            total += abs(edge.our_copy - cmath.rect(*edge.far_net)) ** 2
        return total

    def _stationary(self) -> bool:
        """ADMM's dual residual is the force that still acts on our voltage.

        Under a high ρ the copies agree long before that force is spent.
        """
        spent = self._force() <= self._slack * self._settings.scales.load
        return spent and self._subproblem.price_error() <= self._slack

    def _force(self) -> float:
        move = abs(cmath.rect(*self._net) - cmath.rect(*self._last_net))
        return self._settings.paper.rho * (len(self.edges) + 1) * move

    def _balanced(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        """The mismatches of all buses add up in the cost, so they are also judged by the load."""
        settings = self._settings
        tolerance = settings.tolerance_pu * min(0.99, settings.scales.load / 2)
        mismatch, violation = self._balance.residuals(point, far)
        return self._subproblem.feasible and max(mismatch, violation) <= tolerance


def _polar(voltage: complex, near: Voltage) -> Voltage:
    """A magnitude and an angle fit to be sent, the angle within half a turn of that of `near`."""
    magnitude, angle = cmath.polar(voltage)
    angle += math.tau * round((near[1] - angle) / math.tau)
    if MIN_MAGNITUDE <= magnitude <= MAX_MAGNITUDE and abs(angle) <= MAX_ANGLE:
        return magnitude, angle
    return near
