"""Algorithm 2 in closed form, for a bus with no generator at which no limit binds.

Each pass is then a projection onto the two balance rows. That is most buses in most rounds, and it
needs no QP.
"""

import cmath
import math
from operator import mul

from bus_node.maths.balance import Balance
from bus_node.maths.model import BusModel, Point
from bus_node.maths.settings import RunSettings


class Shortcut:
    def __init__(
        self,
        bus: BusModel,
        settings: RunSettings,
        admittances: list[complex],
        bands: list[tuple[float, float]],
    ) -> None:
        """The bus injects the current admittances·copies. `bands` bound the copies."""
        self._bus, self._settings = bus, settings
        self._balance = Balance(bus, settings.flow_limit)
        self._admittances, self._bands = admittances, bands
        self._far_norm = math.hypot(*map(abs, admittances[1:]))
        self._lines_limited = any(
            min(circuit.rating, circuit.angle_max, -circuit.angle_min) < math.inf
            for circuit in bus.circuits
        )

    def solve(
        self, net: list[complex], duals: list[complex]
    ) -> tuple[list[complex], complex] | None:
        """The copies and the balance's multiplier λ, or None if it takes the general way.

        With v the own copy and i the current at the point of expansion, a pass moves copy j from
        net − dual by −conj(λ·Y_j)·v, and the own copy by −λ·i besides.
        """
        admittances, paper = self._admittances, self._settings.paper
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
                return None
            multiplier = (a * excess - b * excess.conjugate()) / determinant
            last_v, last_pull, pull = v, pull, multiplier.conjugate() * v
            v = targets[0] - pull * own_conjugate - multiplier * i
            i = target_current - pull * squares - multiplier * i * own
            move = math.hypot(abs(v - last_v), abs(pull - last_pull) * self._far_norm)
            if move < paper.inner_tolerance:
                copies = [
                    t - pull * y.conjugate() for t, y in zip(targets, admittances, strict=True)
                ]
                copies[0] = v
                return (copies, multiplier) if self._within_limits(copies, net) else None
            if not move < 1 and cmath.isfinite(last_pull):
                return None  # The passes diverge, and would overflow.
        return None

    def _within_limits(self, copies: list[complex], net: list[complex]) -> bool:
        for copy, voltage, (low, high) in zip(copies, net, self._bands, strict=True):
            if abs(copy) > high or (copy * voltage.conjugate()).real < low * abs(voltage):
                return False
        if not self._lines_limited:
            return True
        turn = abs(copies[0]) / copies[0]
        own, *others = [cmath.polar(copy * turn) for copy in copies]
        far = dict(zip(self._bus.neighbours, others, strict=True))
        point = Point(own, (), 0.0, 0.0)
        return self._balance.residuals(point, far)[1] == 0
