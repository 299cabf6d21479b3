"""The `lines` method at one bus: a local step, then an average on each circuit."""

from collections.abc import Mapping
from math import exp
from typing import Final

from bus_node.maths.balance import Balance
from bus_node.maths.bounds import MAX_ANGLE
from bus_node.maths.lines.edge import LinesEdge
from bus_node.maths.lines.line import LineEnd
from bus_node.maths.lines.step import LocalStep
from bus_node.maths.lines.tolerances import COST, Tolerances
from bus_node.maths.method import Numbers
from bus_node.maths.model import BusModel, Point, Voltages
from bus_node.maths.settings import RunSettings

WARM_START_STEPS: Final = 10
SCALE_PER_PRICE: Final = 0.1
"""The tolerance scale that a price of 1 vouches for, at a bus with no cost of its own."""
HOPELESS_PRICE: Final = 1e6
"""In price scales. Where limits cannot all be met, prices grow without bound."""
HOPELESS_STEPS: Final = 500
"""In a row, in which the bus could not balance within its own limits."""
SMOOTHING: Final = 1 / 8
"""The price of a voltage limit still swings when all else has settled, so it is averaged."""
FORGETTING: Final = 20.0
"""That average reaches back over no more than one in so many of the steps with these data."""


class LinesMethod:
    exchanges = 1
    certifies = True
    starts_over = True
    history_size = 128
    measure_names: tuple[str, ...] = ()

    def __init__(self, bus: BusModel, settings: RunSettings, slot: int = 0) -> None:
        self._settings, self._slot = settings, slot
        self._tolerances = Tolerances(settings)
        self.price_scale = settings.scales.price
        self._relaxed_steps = self._relaxed_in_a_row = 0
        self._take(bus)

    def step_in_private(self) -> None:
        """One that no exchange follows."""
        if self.local.behind:
            self._warm_start()
        self.local.take()

    def step(self, phase: int) -> None:
        self.step_in_private()
        self._steps += 1
        share = min(1.0, max(SMOOTHING, FORGETTING / self._steps))
        self._price_w += share * (self.local.problem.price_w - self._price_w)
        if self.local.feasible:
            self._relaxed_in_a_row = 0
        else:
            self._relaxed_in_a_row += 1
            self._relaxed_steps += 1

    def point(self) -> Point:
        local, scale = self.local, self.price_scale
        voltage = (exp(local.w), local.theta)
        outputs = tuple([output.now for output in local.problem.supply.outputs])
        price_p, price_q = scale * local.price_p, scale * local.price_q
        price_v = scale * self._price_w / voltage[0]
        return Point(voltage, outputs, price_p, price_q, (), (), price_v, local.line_prices(scale))

    def agrees(self, point: Point) -> bool:
        """Whether its lines have settled."""
        cost_error, scale = 0.0, self.tolerance_scale(point)
        for line in self.lines:
            if not line.dual_residuals_within(scale):
                return False
            cost_error += line.cost_error()
        return not abs(cost_error) > COST * scale * self._tolerances.load

    def converged(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        if not self.agrees(point):
            return False
        if not self.local.feasible or not (self.lines or self.local.size < 1e-9):
            return False
        mismatch, violation = self._balance.residuals(point, far)
        return mismatch <= self._tolerances.mismatch and violation <= self._tolerances.mismatch

    def hopeless(self) -> bool:
        if self.local.feasible:
            return max(abs(self.local.price_p), abs(self.local.price_q)) > HOPELESS_PRICE
        return self._relaxed_in_a_row >= HOPELESS_STEPS

    def measures(self) -> Numbers:
        return ()

    def residuals(self) -> tuple[float, float]:
        agreed = [each for line in self.lines for each in line.agreed]
        primal = max([0.0, *[abs(each.primal_residual) for each in agreed]])
        return primal, self.price_scale * max([0.0, *[each.dual_residual() for each in agreed]])

    def counters(self) -> dict[str, int]:
        return {"infeasible_subproblems": self._relaxed_steps}

    def update(self, bus: BusModel) -> None:
        last, states = self.local, {line.circuit.row: line.export() for line in self.lines}
        ages = {neighbour: edge.age for neighbour, edge in self.edges.items()}
        self._take(bus)
        for line in self.lines:
            if line.circuit.row in states:
                line.adopt(states[line.circuit.row])
            else:
                line.start_from(last.w, last.theta, last.price_p, last.price_q)
        self.local.behind, self._relaxed_in_a_row = True, 0
        for neighbour, edge in self.edges.items():
            edge.age = ages.get(neighbour, 1)  # Older than that of a bus which has just started.

    def _take(self, bus: BusModel) -> None:
        settings = self._settings
        self._steps: int = 0
        self._price_w: float = 0.0
        self.lines: list[LineEnd] = [LineEnd(c, settings, self._tolerances) for c in bus.circuits]
        self._balance: Balance = Balance(bus, settings.flow_limit, self._slot)
        self.local: LocalStep = LocalStep(bus, self.lines, settings)
        self.edges: Mapping[int, LinesEdge] = {
            far: LinesEdge(self.local, [x for x in self.lines if x.circuit.neighbour == far])
            for far in bus.neighbours
        }

    def tolerance_scale(self, point: Point) -> float:
        """The network's cost in natural units, as far as this bus can vouch for it.

        The public estimate ignores congestion, so it is near 0 where free power could serve all
        the load. Our own cost is a sure lower bound. A price only shows that some bus has a cost,
        and that bus then applies its sure bound.
        """
        scale, settings = self._tolerances.scale, self._settings
        if scale == 1.0:
            return scale
        own = abs(self._balance.cost(point)) / (self.price_scale * self._tolerances.load)
        if own > 1e-9:
            return max(scale, min(1.0, own / settings.bus_count))
        for line in self.lines:
            scale = max(scale, SCALE_PER_PRICE * min(1.0, abs(line.p.multiplier)))
        return scale

    def _warm_start(self) -> None:
        """Catch up with the lines in private, so that our first offer does not shake them."""
        self.local.behind = False
        if self.lines:
            starts = [line.warm_start() for line in self.lines]
            self.local.w = max(-3.0, min(1.0, sum(w for w, _ in starts) / len(starts)))
            theta = sum(theta for _, theta in starts) / len(starts)
            self.local.theta = max(-MAX_ANGLE / 2, min(theta, MAX_ANGLE / 2))
        for _ in range(WARM_START_STEPS):
            self.local.take()
