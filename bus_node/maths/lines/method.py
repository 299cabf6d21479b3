"""The `lines` method at one bus: a local step, then an average on each circuit."""

from collections.abc import Mapping
from math import exp, log
from typing import Final

from bus_node.maths.balance import Balance
from bus_node.maths.lines.line import LineEnd
from bus_node.maths.lines.rules import RULES
from bus_node.maths.lines.step import LocalStep
from bus_node.maths.lines.tolerances import COST, Tolerances
from bus_node.maths.method import MAX_MAGNITUDE, Numbers
from bus_node.maths.model import BusModel, Point, Voltage
from bus_node.maths.settings import RunSettings

FARTHEST_W: Final = log(MAX_MAGNITUDE) - 0.01
WARM_START_STEPS: Final = 10
HOPELESS_PRICE: Final = 1e6
"""In price scales. Where limits cannot all be met, prices grow without bound."""
HOPELESS_STEPS: Final = 500
"""In a row, in which the bus could not balance within its own limits."""


class LinesEdge:
    """The circuits to one neighbour. An offer is our voltage, then a copy of theirs for each."""

    def __init__(self, method: "LinesMethod", lines: list[LineEnd]) -> None:
        self._method = method
        self._lines = lines
        self._size = lines[0].state_size
        self._age = 0
        self._offered: Numbers = ()

    def copies_size(self) -> int:
        return 2 + 2 * len(self._lines)

    def offer(self) -> Numbers:
        local = self._method.local
        values = [exp(local.w), local.theta]
        for line in self._lines:
            far_w, far_theta = line.copy_of_far_end(local.w, local.theta)
            values.append(exp(max(-FARTHEST_W, min(far_w, FARTHEST_W))))
            values.append(far_theta)
        self._offered = tuple(values)
        return self._offered

    def absorb(self, theirs: Numbers) -> None:
        self._age += 1
        ours, at = self._offered, 2
        w, theta, far_w, far_theta = log(ours[0]), ours[1], log(theirs[0]), theirs[1]
        for line in self._lines:
            line.average(
                line.coordinates(w, theta, log(ours[at]), ours[at + 1]),
                line.coordinates(log(theirs[at]), theirs[at + 1], far_w, far_theta),
                self._age,
            )
            at += 2

    def renew(self) -> None:
        for line in self._lines:
            line.renew(self._age)

    def export(self) -> Numbers:
        return (float(self._age), *[value for line in self._lines for value in line.export()])

    def accepts(self, state: Numbers) -> bool:
        if len(state) != 1 + self._size * len(self._lines) or not 0 <= state[0] < 1e15:
            return False
        return all(line.accepts(part, state[0]) for line, part in self._parts(state))

    def adopt(self, state: Numbers) -> None:
        if state[0] > self._age + 1:
            self._method.warm = False
        self._age = int(state[0])
        for line, part in self._parts(state):
            line.adopt(part)

    def _parts(self, state: Numbers) -> list[tuple[LineEnd, Numbers]]:
        return [
            (line, state[1 + self._size * i : 1 + self._size * (i + 1)])
            for i, line in enumerate(self._lines)
        ]


class LinesMethod:
    exchanges = 1
    certifies = True
    history_size = 128
    measure_names: tuple[str, ...] = ()

    def __init__(self, bus: BusModel, settings: RunSettings) -> None:
        self._balance = Balance(bus, settings.flow_limit)
        self._settings = settings
        self._tolerances = Tolerances(settings)
        self._lines = [LineEnd(circuit, settings, self._tolerances) for circuit in bus.circuits]
        self._scale_per_price = RULES[settings.rules].price_tolerance_scale
        self._price_scale = settings.scales.price
        self._relaxed_steps = self._relaxed_in_a_row = 0
        self.local = LocalStep(bus, self._lines, settings)
        self.warm = True
        """False while our own point is far behind the state of the lines."""
        self.edges: Mapping[int, LinesEdge] = {
            neighbour: LinesEdge(self, [e for e in self._lines if e.circuit.neighbour == neighbour])
            for neighbour in bus.neighbours
        }

    def step(self, phase: int) -> None:
        if not self.warm:
            self._warm_start()
        self.local.take()
        if self.local.feasible:
            self._relaxed_in_a_row = 0
        else:
            self._relaxed_in_a_row += 1
            self._relaxed_steps += 1

    def point(self) -> Point:
        local, scale = self.local, self._price_scale
        voltage = (exp(local.w), local.theta)
        return Point(voltage, local.supply.outputs(), scale * local.price_p, scale * local.price_q)

    def converged(self, point: Point, far: Mapping[int, Voltage]) -> bool:
        cost_error, scale = 0.0, self._tolerance_scale(point)
        for line in self._lines:
            if not line.dual_residuals_within(scale):
                return False
            cost_error += line.cost_error()
        if abs(cost_error) > COST * scale * self._tolerances.load:
            return False
        if not self.local.feasible or not (self._lines or self.local.size < 1e-9):
            return False
        mismatch, violation = self._balance.residuals(point, far)
        return mismatch <= self._tolerances.mismatch and violation <= self._tolerances.mismatch

    def hopeless(self) -> bool:
        if self.local.feasible:
            return max(abs(self.local.price_p), abs(self.local.price_q)) > HOPELESS_PRICE
        return self._relaxed_in_a_row >= HOPELESS_STEPS

    def measures(self) -> Numbers:
        return ()

    def counters(self) -> dict[str, int]:
        return {"infeasible_subproblems": self._relaxed_steps}

    def update(self, bus: BusModel) -> None:
        self._balance = Balance(bus, self._settings.flow_limit)
        self.local = LocalStep(bus, self._lines, self._settings)
        self.warm, self._relaxed_in_a_row = False, 0

    def _tolerance_scale(self, point: Point) -> float:
        """The network's cost in natural units, as far as this bus can vouch for it.

        The public estimate ignores congestion, so it is near 0 where free power could serve all
        the load. Our own cost is a sure lower bound. A price only shows that some bus has a cost,
        and that bus then applies its sure bound.
        """
        scale, settings = self._tolerances.scale, self._settings
        if scale == 1.0 or not self._scale_per_price:
            return scale
        own = abs(self._balance.cost(point)) / (self._price_scale * self._tolerances.load)
        if own > 1e-9:
            return max(scale, min(1.0, own / settings.bus_count))
        for line in self._lines:
            scale = max(scale, self._scale_per_price * min(1.0, abs(line.p.multiplier)))
        return scale

    def _warm_start(self) -> None:
        """Catch up with the lines in private, so that our first offer does not shake them."""
        self.warm = True
        if self._lines:
            starts = [line.warm_start() for line in self._lines]
            self.local.w = max(-3.0, min(1.0, sum(w for w, _ in starts) / len(starts)))
            self.local.theta = sum(theta for _, theta in starts) / len(starts)
        for _ in range(WARM_START_STEPS):
            self.local.take()
