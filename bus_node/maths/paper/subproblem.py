"""Algorithm 2: a bus's nonconvex subproblem, solved by sequential convex approximation."""

import cmath
import math
from collections import Counter
from functools import cached_property
from operator import mul
from typing import TYPE_CHECKING

from bus_node.maths.balance import Balance
from bus_node.maths.model import BusModel, Point
from bus_node.maths.paper.convex import Approximation, Polygons
from bus_node.maths.settings import RunSettings

if TYPE_CHECKING:
    from bus_node.maths.paper.cones import Cones

TROUBLES = ("infeasible", "infeasible_at_first", "unsettled")
"""In the paper's scenarios 1, 2 and 4, the last approximation had no solution; an earlier one had
none, but the passes recovered; the passes ran out before the copies came to rest."""


class Subproblem:
    """Its public attributes describe the last solution."""

    def __init__(self, bus: BusModel, settings: RunSettings, troubles: Counter[str]) -> None:
        self._bus, self._paper, self._troubles = bus, settings.paper, troubles
        self._approximation = approximation = Approximation(bus, settings)
        self._backend: Polygons | Cones
        if conic := settings.paper.solver != "daqp":
            from bus_node.maths.paper import cones

            self._backend = cones.Cones(approximation, settings.paper.solver)
        else:
            self._backend = Polygons(approximation)
        self._is_simple = bool(bus.circuits) and not bus.generators and not conic
        self.balance = Balance(bus, settings.flow_limit)
        self._far_norm = math.hypot(*map(abs, approximation.admittances[1:]))
        limits = (min(each.rating, each.angle_max, -each.angle_min) for each in bus.circuits)
        self._lines_limited = min(limits, default=math.inf) < math.inf
        self._tolerance = max(settings.paper.inner_tolerance, self._backend.accuracy)
        self._point = self._previous = approximation.first_point
        self.copies: list[complex] = []
        self.outputs: tuple[float, ...] = ()
        self.price = 0j
        self.feasible = True

    @cached_property
    def _elastic(self) -> Polygons:
        """Where an approximation has no solution, this finds a better point to expand about."""
        return Polygons(self._approximation, elastic=True)

    def solve(self, net: list[complex], duals: list[complex]) -> None:
        """It is given the net voltages, the bus's own first, and their copies' duals over ρ."""
        if self._is_simple and self._in_closed_form(net, duals):
            return
        approximation, backend, width = self._approximation, self._backend, 2 * len(net)
        point = self._point.copy()
        point[:width] = approximation.centre(net, duals)
        backend.restart()
        settled = stumbled = False
        for _ in range(self._paper.max_passes):
            approximation.expand(point)
            solution = backend.solve(point)
            self.feasible = solution is not None
            if solution is None:
                stumbled = True
                self._elastic.restart()
                solution = self._elastic.solve(point)
                if solution is None:
                    break
            self._previous, (point, multipliers) = point, solution
            self.price = multipliers * self._paper.rho
            move = math.dist(point.tolist()[:width], self._previous.tolist()[:width])
            if settled := move < self._tolerance:
                break

        if stumbled:
            self._troubles["infeasible_at_first" if self.feasible else "infeasible"] += 1
        if self.feasible and not settled:
            self._troubles["unsettled"] += 1
        self._point = point
        self.copies = point[:width].view(complex).tolist()
        self.outputs = tuple(point[approximation.outputs].tolist())

    def _in_closed_form(self, net: list[complex], duals: list[complex]) -> bool:
        """Solve a bus with no generator without any QP, and say whether no limit was in the way.

        That is most buses in most rounds. Each pass is a projection onto the two balance rows.
        With v the own copy and i the current at the point of expansion, a pass moves copy j from
        net − dual by −conj(λ·Y_j)·v, and the own copy by −λ·i besides. λ is the rows' multiplier.
        """
        admittances, paper = self._approximation.admittances, self._paper
        targets = [voltage - dual for voltage, dual in zip(net, duals, strict=True)]
        target_current = sum(map(mul, admittances, targets), 0j)
        own, own_conjugate = admittances[0], admittances[0].conjugate()
        squares = abs(own) ** 2 + self._far_norm**2
        v, i, pull = net[0], sum(map(mul, admittances, net), 0j), complex(math.inf)
        for _ in range(paper.max_passes):
            # The expanded balance reads a·λ + b·conj(λ) = excess.
            excess = (targets[0] - v) * i.conjugate() + v * target_current.conjugate()
            excess += self._bus.load
            a, b = abs(i) ** 2 + abs(v) ** 2 * squares, 2 * v * (own * i).conjugate()
            determinant = a * a - abs(b) ** 2
            if not determinant > 0:
                return False
            multiplier = (a * excess - b * excess.conjugate()) / determinant
            last_v, last_pull, pull = v, pull, multiplier.conjugate() * v
            v = targets[0] - pull * own_conjugate - multiplier * i
            i = target_current - pull * squares - multiplier * i * own
            move = math.hypot(abs(v - last_v), abs(pull - last_pull) * self._far_norm)
            if move < paper.inner_tolerance:
                far = zip(targets[1:], admittances[1:], strict=True)
                copies = [v, *[t - pull * y.conjugate() for t, y in far]]
                if not self._allows(copies, net):
                    return False
                self.copies, self.price, self.feasible = copies, multiplier * paper.rho, True
                return True
            if not move < 1 and cmath.isfinite(last_pull):
                return False  # The passes diverge, and would overflow.
        return False

    def _allows(self, copies: list[complex], net: list[complex]) -> bool:
        for copy, voltage, (low, high) in zip(copies, net, self._approximation.bands, strict=True):
            if abs(copy) > high or (copy * voltage.conjugate()).real < low * abs(voltage):
                return False
        if not self._lines_limited:
            return True
        turn = abs(copies[0]) / copies[0]
        own, *others = [cmath.polar(copy * turn) for copy in copies]
        far = dict(zip(self._bus.neighbours, others, strict=True))
        return self.balance.residuals(Point(own, (), 0.0, 0.0), far)[1] == 0

    def price_error(self) -> float:
        """Tell how far the damping held the generators' marginal costs from their prices."""
        moves = (self._point - self._previous).tolist()[self._approximation.width :]
        longest = float(max(map(abs, moves), default=0.0))
        return self._paper.rho * self._approximation.damping * longest

    def infeasibility(self) -> float:
        """The paper's degree of feasibility: how far the generators are from being able to supply
        the true injection at the copies."""
        current = sum(map(mul, self._approximation.admittances, self.copies), 0j)
        needed = self.copies[0] * current.conjugate() + self._bus.load
        units = self._bus.generators
        surplus = sum((complex(unit.p_min, unit.q_min) for unit in units), 0j) - needed
        lack = needed - sum((complex(unit.p_max, unit.q_max) for unit in units), 0j)
        return math.hypot(max(0.0, surplus.real, lack.real), max(0.0, surplus.imag, lack.imag))
