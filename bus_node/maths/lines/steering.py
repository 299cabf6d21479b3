"""The ends whose terminal has another voltage than their bus: steered ones, and a DC line's.

The copies are of the terminal's voltage, so the far end treats a steered circuit as any other.
"""

from math import exp, inf, pi
from typing import Final

from bus_node.maths.device import Range
from bus_node.maths.lines.end import End, Voltage, less, voltage_at
from bus_node.maths.lines.equations import HARD, Condition, Equations, Terms, bounded_price
from bus_node.maths.lines.rules import Line
from bus_node.maths.lines.supply import Output
from bus_node.maths.model import DC_POWER, Circuit, DcLaw, Steering
from bus_node.maths.settings import FlowLimit

DAMPING: Final = 1e-4
"""A lever gets this share of its circuit's curvature, or a bus behind levers would have none."""


class Lever:
    """The τ of a tap or the σ of a shifter, which is one more variable of the step."""

    def __init__(self, ends: Range) -> None:
        self._ends, (self.low, self.high) = ends, ends
        self.now = max(self.low, min(0.0, self.high))
        self.planned: float | None = None
        """If a device has a schedule for it, the bus answers with this."""
        self.pull = self.stiffness = 0.0
        """The extra cost of that device has this slope where it now is, and this curvature."""
        self.rest = self.compliance = self.change = 0.0
        self.price = 0.0
        """It is the multiplier of its limits, and positive if it would rise."""
        self._held, self._pivot = 0.0 if self.low < self.high else 1.0, 1.0
        self._condition: Condition = (0.0, 0.0, 0.0, 0.0, 0.0)

    def keep_within(self, low: float, high: float) -> None:
        """Narrow its own range to what a commitment allows."""
        self.low, self.high = max(low, self._ends[0]), min(high, self._ends[1])
        self._held = self._held if self.low < self.high else 1.0

    def answer(self) -> float:
        return self.now if self.planned is None else self.planned

    def eliminate(self, equations: Equations, condition: Condition, pivot: float) -> None:
        w, t, p, q, slope = condition
        self._condition, self._pivot = (w, t, p, q, slope + self.pull), pivot + self.stiffness
        self.rest, self.compliance = -(slope + self.pull) / self._pivot, 1 / self._pivot
        if self._held != 0:
            self.rest, self.compliance = (self.high if self._held > 0 else self.low) - self.now, 0.0
        equations.eliminate(self._condition, self.rest, self.compliance)

    def substitute(self, equations: Equations, other_force: float) -> None:
        """Find its change from the answer, and correct a wrong guess of its limits."""
        wanted = -(equations.force(self._condition) + other_force) / self._pivot
        self.change = wanted if self._held == 0 else self.rest
        value, beyond = self.now + self.change, wanted - self.change
        self.price = beyond * self._pivot
        if self.low < self.high:
            self._held = equations.guesses.held(self._held, value, self.low, self.high, beyond)

    def move(self, share: float) -> None:
        self.now += share * self.change


class SteeredEnd(End):
    """The circuit is eliminated as if its terminal were a bus, and then the two levers are."""

    def __init__(
        self, circuit: Circuit, line: Line, flow_limit: FlowLimit, steering: Steering
    ) -> None:
        super().__init__(circuit, line, flow_limit)
        self.tap, self.shift = Lever(steering.tap), Lever(steering.shift)
        self._terminal, self._cross = Equations(), 0.0
        self._least_lead, self._most_lead = -inf, inf
        """A shifter's angle limits bound b + σ by these."""
        if steering.shift != (0.0, 0.0):
            written = self.sign * self._shift
            self._least_lead, self._most_lead = self.lead_min - written, self.lead_max - written
            self._widest = (-pi / 2, pi / 2)
        self._at_lead = self._per_lead = 0.0
        self._lead: Condition = (0.0, 0.0, 0.0, 0.0, 0.0)
        self._lead_price = self._new_lead_price = 0.0

    def attach(self, bus: Voltage, a: float, b: float) -> None:
        self.place(voltage_at(bus[1] - self.tap.now, bus[2] - self.shift.now), a, b)

    def continue_from(self, last: End) -> None:
        super().continue_from(last)
        if isinstance(last, SteeredEnd):
            for lever, before in ((self.tap, last.tap), (self.shift, last.shift)):
                lever.now = max(lever.low, min(before.now, lever.high))

    def follow_consensus(self) -> tuple[float, float]:
        w, theta = super().follow_consensus()
        return w + self.tap.now, theta + self.shift.now

    def answer(self, bus: Voltage, outputs: tuple[float, ...]) -> tuple[float, float]:
        return bus[0] * exp(-self.tap.answer()), bus[2] - self.shift.answer()

    def eliminate(self, equations: Equations, terms: Terms, feasible: bool) -> None:
        own, pull_tap = self._terminal, 0.0
        if self._limits_current and self.rating < inf:  # It bounds the current on the bus's side.
            self._rating = self.rating * exp(self.tap.now)
            self._per_rating, pull_tap = 1 / self._rating, -self.flow_price * self._rating
        own.reset(0.0, 0.0)
        super().eliminate(own, terms, feasible)
        damping_w, damping_t = DAMPING * self.line.mu.penalty, DAMPING * self.line.phi.penalty
        per = self._per_lead = self._hold_lead(terms) if self._at_lead != 0 else 0.0
        equations.add(own)

        lead = self._lead
        of_shift = less((-own.wt, -own.tt, -own.tp, -own.tq, -own.t), -per, lead)
        pivot = max(own.tt + per * (1 - 2 * lead[1]), 0.0) + damping_t
        self.shift.eliminate(equations, of_shift, pivot)
        self._cross = cross = own.wt - per * lead[0]
        share = cross * self.shift.compliance
        w, t, p, q, _ = less((-own.ww, -own.wt, -own.wp, -own.wq, 0.0), share, of_shift)
        slope = pull_tap - own.w + cross * self.shift.rest
        pivot = max(own.ww - share * cross, 0.0) + damping_w
        self.tap.eliminate(equations, (w, t, p, q, slope), pivot)

    def substitute(self, equations: Equations, terms: Terms) -> None:
        own, second, limit = self._terminal, terms.second, terms.limit
        self.tap.substitute(equations, 0.0)
        self.shift.substitute(equations, self._cross * self.tap.change)
        own.dw, own.dtheta = equations.dw - self.tap.change, equations.dtheta - self.shift.change
        own.price_p, own.price_q = equations.price_p, equations.price_q
        own.guesses, own.give, own.largest = equations.guesses, 0.0, abs(own.dw)

        price = self._new_lead_price = (own.force(self._lead) + self.shift.change) * self._per_lead
        force = price * self.line.impedance
        terms.second = less(second, -force, (0.0, 0.0, 0.0, 0.0, 1.0))
        if self._at_rating != 0:
            terms.limit = less(limit, force * terms.limit_b, (0.0, 0.0, 0.0, 0.0, terms.per_second))
        super().substitute(own, terms)
        terms.second, terms.limit = second, limit
        equations.give += own.give
        equations.largest = max(equations.largest, own.largest)

        lead = self.b + terms.db + self.shift.now + self.shift.change
        self._at_lead = own.guesses.held(
            self._at_lead, lead, self._least_lead, self._most_lead, price
        )
        self.angle_price += price

    def move(self, bus: Voltage, terms: Terms, share: float) -> None:
        self.tap.move(share)
        self.shift.move(share)
        self._lead_price = bounded_price(self._new_lead_price)
        self.flow_price = bounded_price(terms.new_flow_price)
        self.attach(bus, self.a + share * terms.da, self.b + share * terms.db)

    def _hold_lead(self, terms: Terms) -> float:
        """Eliminate the multiplier of a shifter's angle limit, and give its stiffness."""
        by_b = self.line.impedance * terms.per_second
        row, softness = terms.second, self.line.impedance * by_b / HARD
        compliance = self.line.impedance * by_b
        if self._at_rating != 0:
            row = less(row, -terms.limit_b * terms.per_limit, terms.limit)
            compliance *= max(0.0, 1 - terms.limit_b**2 * terms.per_second * terms.per_limit)
        bound = self._most_lead if self._at_lead > 0 else self._least_lead
        overrun = self.b + self.shift.now - bound + softness * self._lead_price
        if self._at_angle != 0:  # Then b is held too, and only the shift can give way.
            overrun += self._way_to_angle_limit() * self.line.impedance
            by_b = compliance = 0.0
        self._lead = lead = less((0.0, 0.0, 0.0, 0.0, overrun), by_b, row)
        per = 1 / (compliance + softness)
        self._terminal.eliminate(lead, lead[4] * per, -per)
        return per


class DcEnd(End):
    """It is a resistor between two terminals of its own, whose copies say what power it carries.

    Only p needs agreeing on, and that pulls on the converter.
    """

    def __init__(
        self, circuit: Circuit, line: Line, law: DcLaw, converter: Output, place: int
    ) -> None:
        """The converter is the real output in this place."""
        super().__init__(circuit, line, "P")
        self._per_p, self._offset = float(law.per_p), float(law.offset)
        self._converter, self._place = converter, place
        self._conductance, self._susceptance = DC_POWER / 2, 0.0
        line.mu.start_at(0.0, 0.0)

    def attach(self, bus: Voltage, a: float, b: float) -> None:
        own = voltage_at(self._level(self._converter.now), 0.0)
        self.place(own, 2 * own[1], 0.0)

    def start_line(self, own: Voltage, price_p: float, price_q: float) -> None:
        self.line.p.start_at(0.0, -price_p)

    def answer(self, bus: Voltage, outputs: tuple[float, ...]) -> tuple[float, float]:
        return exp(self._level(outputs[2 * self._place] if self._place >= 0 else 0.0)), 0.0

    def eliminate(self, equations: Equations, terms: Terms, feasible: bool) -> None:
        agreed, converter = self.line.p, self._converter
        pull = self.sign * agreed.multiplier + agreed.penalty * (self._offset - agreed.consensus)
        converter.line_pull = self._per_p * pull
        converter.line_stiffness = self._per_p * self._per_p * agreed.penalty

    def substitute(self, equations: Equations, terms: Terms) -> None:
        return

    def move(self, bus: Voltage, terms: Terms, share: float) -> None:
        self.attach(bus, 0.0, 0.0)

    def _level(self, output: float) -> float:
        return max(-2.0, min(self.sign * (self._per_p * output + self._offset) / DC_POWER, 2.0))
