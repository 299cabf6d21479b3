"""A bus in one state of the grid, and its step: one Gauss-Newton step on its own problem.

    minimise    cost + Σ σλ·(u − z) + ρ·(u − z)²/2
    subject to  the balance of P and Q, the voltage band, and generator, flow and angle limits

The step guesses which limits hold, solves by elimination, and corrects the guess. The guess of the
last step is nearly always right. Costs and prices are in price scales.
"""

from math import inf, log
from typing import Final

from msgspec.structs import replace

from bus_node.maths.balance import Balance
from bus_node.maths.bounds import MAX_ANGLE
from bus_node.maths.lines.end import End, Voltage, voltage_at
from bus_node.maths.lines.equations import HARD, HOPELESS_PRICE, Equations, Terms, bounded_price
from bus_node.maths.lines.guesses import BOLD_TRIES
from bus_node.maths.lines.rules import FIRST_LEVEL, Line
from bus_node.maths.lines.steering import DcEnd, SteeredEnd
from bus_node.maths.lines.supply import Unit
from bus_node.maths.model import IDLE, BusModel, Circuit, LinePrice, Point
from bus_node.maths.settings import FlowLimit
from bus_node.maths.tolerances import Tolerances

MAX_MOVE: Final = 0.2
"""No w, a or b moves further in one step, which is about as far as the linearisation holds."""
DAMPING: Final = 1e-4
"""Linear costs need some curvature, so outputs get this share of the mean penalty on p."""
TRIES_PER_LIMIT: Final = 20
MOST_GIVE: Final = 1e-6
"""A step is infeasible if its constraints give way by more than this share of the load scale."""
WARM_START_STEPS: Final = 10
FIRST_REACH: Final = 1.0
CONFINED_STEPS: Final = 16
"""So many first steps keep b within that reach. A weak line at a right angle would stay there."""
HOPELESS_STEPS: Final = 500
"""A bus gives up after this many infeasible steps in a row."""
SMOOTHING: Final = 1 / 8
"""The price of a voltage limit still swings when all else has settled, so it is averaged."""
FORGETTING: Final = 20.0
"""That average reaches back over no more than one in so many of the steps with these data."""


class Node(Balance):
    def __init__(self, bus: BusModel, flow_limit: FlowLimit, tolerances: Tolerances) -> None:
        units = [Unit(each, tolerances.price) for each in bus.generators]
        ends = [_end(each, bus, units, flow_limit, tolerances) for each in bus.circuits]
        super().__init__(bus, flow_limit, ends)
        self.ends, self.units, self._tolerances = ends, units, tolerances
        self.is_plain = not any(end.is_apart for end in ends)
        self._has_ac = not all(end.is_dc for end in ends)
        self._w_min, self._w_max = log(max(bus.v_min, 0.05)), log(min(max(bus.v_max, 0.05), 5.0))
        limits = 1 + len(self.ends) + sum([len(unit.p.knots) for unit in self.units])
        self._most_tries = TRIES_PER_LIMIT * limits

        self.voltage = voltage_at(FIRST_LEVEL, 0.0)
        self.price_p = self.price_q = self._price_w = self._mean_price_w = 0.0
        self._at_band = self._mean_penalty = 0.0
        self.pull_w = self.stiffness_w = 0.0
        """The extra costs of the bus's devices have this slope and this curvature by w."""
        self.level = FIRST_LEVEL
        """The last step took w here, or would have if it moved only the outputs."""
        self.feasible = True
        """It says whether the last step could keep to all constraints."""
        self.moved = inf
        """The last step moved w or an output this far."""
        self.behind = False
        """It says whether this point is far behind the state of the lines."""
        self.infeasible_steps = self._infeasible_in_a_row = 0
        self._steps = 0.0
        for end in self.ends:
            end.confine(FIRST_REACH)
            end.attach(self.voltage, 0.0, 0.0)

    def continue_from(self, last: "Node") -> None:
        """Keep the state of each circuit that this node had before its data changed."""
        known = {end.circuit.row: end for end in last.ends}
        prices = (last.price_p, last.price_q) if last.feasible else (1.0, 0.0)
        for end in self.ends:
            if end.circuit.row in known:
                end.continue_from(known[end.circuit.row])
            else:
                end.start_line(last.voltage, prices[0], prices[1])
        self.behind, self.infeasible_steps = True, last.infeasible_steps

    def penalty_of_lines(self) -> float:
        """Tell how hard the lines together resist a change of the bus's real power."""
        softness = 0.0
        for end in self.ends:
            softness += 1 / end.line.p.penalty
        return 1 / (softness or self._tolerances.load)

    def step(self, equations: Equations, linearised: bool = False) -> None:
        """Take a step. The equations may still hold the circuits from `step_outputs`."""
        if self.behind:
            self._catch_up(equations)
        guesses = equations.guesses
        for tries in range(self._most_tries):
            if tries > 0 or not linearised:
                self._linearise(equations)
            guesses.begin(tries)
            self._solve(equations)
            self._substitute(equations)
            if guesses.wrong == 0:
                self._move(equations)
                return
            if guesses.choose():
                self._substitute(equations)
        self.feasible = False

    def step_outputs(self, equations: Equations) -> None:
        """Move only the outputs, which is all that the devices need between two exchanges."""
        self._linearise(equations)
        for tries in range(BOLD_TRIES):
            equations.guesses.begin(tries)
            self._solve(equations)
            self._substitute_outputs(equations)
            if equations.guesses.wrong == 0 and equations.largest + equations.give <= MAX_MOVE:
                for unit in self.units:
                    unit.move(1.0)
                self.level = self.voltage[1] + equations.dw
                return

    def finish_round(self) -> bool:
        """Offer the last step on the lines within the cluster, and tell whether it is hopeless."""
        for end in self.ends:
            if end.line.is_inner:
                end.line.meet(end.sign, end.u)
        self._steps += 1
        if self._steps == CONFINED_STEPS:
            self._release()
        share = min(1.0, max(SMOOTHING, FORGETTING / self._steps))
        self._mean_price_w += share * (self._price_w - self._mean_price_w)
        if self.feasible:
            self._infeasible_in_a_row = 0
        else:
            self._infeasible_in_a_row += 1
            self.infeasible_steps += 1
        return self.hopeless()

    def hopeless(self) -> bool:
        if self.feasible:
            return max(abs(self.price_p), abs(self.price_q)) > HOPELESS_PRICE
        return self._infeasible_in_a_row >= HOPELESS_STEPS

    def point(self, outputs: tuple[float, ...]) -> Point:
        """Give the answer with these outputs, and with all prices in the currency."""
        scale, magnitude, theta = self._tolerances.price, self.voltage[0], self.voltage[2]
        lines: list[LinePrice] = [
            (end.circuit.row, scale * end.flow_price, scale * end.angle_price)
            for end in self.ends
            if end.flow_price != 0 or end.angle_price != 0
        ]
        price_p, price_q = scale * self.price_p, scale * self.price_q
        price_v = scale * self._mean_price_w / magnitude
        point = Point((magnitude, theta), outputs, price_p, price_q, price_v, tuple(lines))
        if self.is_plain:
            return point
        apart = [(x.row, *x.answer(self.voltage, outputs)) for x in self.ends if x.is_apart]
        return replace(point, terminals=tuple(apart))

    def _linearise(self, equations: Equations) -> None:
        """Put the load, the shunt and the circuits into the equations, with the guessed limits."""
        magnitude, penalty = self.voltage[0], 0.0
        while len(equations.terms) < len(self.ends):
            equations.terms.append(Terms())
        equations.reset(self.load_p, self.load_q)
        equations.draw(self.shunt_g * magnitude * magnitude, -self.shunt_b * magnitude * magnitude)
        for index, end in enumerate(self.ends):
            end.eliminate(equations, equations.terms[index], self.feasible)
            penalty += end.line.p.penalty
        if not self._has_ac:
            equations.ww = equations.tt = self._mean_penalty = 1 / self._tolerances.load
        if self.ends:
            self._mean_penalty = penalty / float(len(self.ends))

    def _solve(self, equations: Equations) -> None:
        """Put the outputs into the equations too, and solve them."""
        penalty = self._mean_penalty
        softness = 1 / (HARD * penalty)
        equations.reset_supply(softness, self.price_p, self.price_q)
        for unit in self.units:
            unit.eliminate(equations, DAMPING * penalty, softness)
        way = (self._w_max if self._at_band > 0 else self._w_min) - self.voltage[1]
        equations.solve(self.pull_w, self.stiffness_w, self._at_band != 0, way, 1e-18 * penalty)
        repriced = abs(equations.price_p - self.price_p) + abs(equations.price_q - self.price_q)
        equations.give = softness * repriced

    def _substitute(self, equations: Equations) -> None:
        """Find all variables from the answer, and correct wrong guesses of their limits."""
        self._substitute_outputs(equations)
        for index, end in enumerate(self.ends):
            end.substitute(equations, equations.terms[index])

    def _substitute_outputs(self, equations: Equations) -> None:
        w, price = self.voltage[1] + equations.dw, equations.price_w
        self._at_band = equations.guesses.held(self._at_band, w, self._w_min, self._w_max, price)
        for unit in self.units:
            unit.substitute(equations)

    def _move(self, equations: Equations) -> None:
        w, theta = self.voltage[1], self.voltage[2]
        largest = equations.largest
        self.feasible = equations.give <= MOST_GIVE * self._tolerances.load
        if not largest + equations.give + abs(equations.dtheta) < inf:
            return
        share = 1.0 if largest <= MAX_MOVE else MAX_MOVE / largest
        self.voltage = voltage = _within_bounds(
            w + share * equations.dw, theta + share * equations.dtheta
        )
        for unit in self.units:
            largest = max(largest, unit.move(share))
        for index, end in enumerate(self.ends):
            end.move(voltage, equations.terms[index], share)
        self.moved, self._price_w, self.level = largest, equations.price_w, voltage[1]
        self.price_p = bounded_price(equations.price_p)
        self.price_q = bounded_price(equations.price_q)

    def _release(self) -> None:
        for end in self.ends:
            end.confine(inf)

    def _catch_up(self, equations: Equations) -> None:
        """Step towards the state of the lines in private, so that our offer does not shake them."""
        self.behind = False
        self._release()
        if starts := [end.follow_consensus() for end in self.ends if not end.is_dc]:
            w, theta = sum([x[0] for x in starts]), sum([x[1] for x in starts])
            self.voltage = _within_bounds(w / len(starts), theta / len(starts))
        for end in self.ends:
            end.attach(self.voltage, end.a, end.b)
        for _ in range(WARM_START_STEPS):
            self.step(equations)


def _end(
    circuit: Circuit, bus: BusModel, units: list[Unit], limit: FlowLimit, tolerances: Tolerances
) -> End:
    """A DC line whose converter is out of service gets one that gives nothing."""
    price = 0.0 if bus.is_after_outage else 1.0
    line = Line(circuit.admittance or complex(tolerances.admittance), tolerances, price)
    if circuit.steering is not None:
        return SteeredEnd(circuit, line, limit, circuit.steering)
    if circuit.dc is None:
        return End(circuit, line, limit)
    place = max([-1, *[i for i, x in enumerate(bus.generators) if x.dc_line == circuit.row]])
    converter = units[place] if place >= 0 else Unit(IDLE, 1.0)
    return DcEnd(circuit, line, circuit.dc, converter.p, place)


def _within_bounds(w: float, theta: float) -> Voltage:
    return voltage_at(max(-3.0, min(w, 2.0)), max(-MAX_ANGLE / 2, min(theta, MAX_ANGLE / 2)))
