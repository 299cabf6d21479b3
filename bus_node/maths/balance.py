"""The AC equations of one bus, with each neighbour's own voltage put in."""

from collections.abc import Iterable, Mapping, Sequence
from math import cos, inf, log, sin, sqrt

from bus_node.maths.cost import CostCurve
from bus_node.maths.model import DC_POWER, BusModel, Circuit, Point, Voltages
from bus_node.maths.settings import FlowLimit


class Flow:
    """What a circuit carries, seen from this bus."""

    def __init__(self, circuit: Circuit, p: float, q: float, lead: float) -> None:
        self.circuit = circuit
        self.p, self.q = p, q
        """This power leaves the bus."""
        self.lead = lead
        """It is our angle minus the neighbour's."""
        self.carried = self.carried_there = 0.0
        """The rating bounds these sizes at the two ends. They stay 0 where there is none."""


class Terminal:
    """A circuit's constants as plain floats, since a bus near its answer asks every round."""

    def __init__(self, circuit: Circuit, from_end: bool) -> None:
        own, far = circuit.admittances_at(from_end)
        self.circuit = circuit
        self.neighbour: int = circuit.neighbour
        self.own_g, self.own_b, self._far_g, self._far_b = own.real, own.imag, far.real, far.imag
        self.rating: float = circuit.rating
        self.lead_min, self.lead_max = circuit.lead_limits
        self.row, self.is_dc = circuit.row, circuit.dc is not None
        self.is_apart = self.is_dc or circuit.steering is not None
        """Whether it has a voltage of its own, which is then put in the next two."""
        self.magnitude = self.angle = 0.0
        self.far_magnitude = self.far_angle = 0.0
        """The voltage of the far terminal is put here."""
        self.at = 0
        """That has this place in what the neighbour shows us."""

    def leaving(self, magnitude: float, angle: float) -> tuple[float, float]:
        """Give the real and the reactive power that leave the bus here."""
        if self.is_apart:
            magnitude, angle = self.magnitude, self.angle
        square, product = magnitude * magnitude, magnitude * self.far_magnitude
        along, across = product * cos(angle - self.far_angle), product * sin(angle - self.far_angle)
        p = self.own_g * square + self._far_g * along + self._far_b * across
        return p, -self.own_b * square + self._far_g * across - self._far_b * along


class Balance:
    """The equations of a bus in one state."""

    def __init__(
        self, bus: BusModel, flow_limit: FlowLimit, terminals: Sequence[Terminal] = ()
    ) -> None:
        """A subclass may give its own `terminals`."""
        self.bus, self._flow_limit = bus, flow_limit
        self.load_p, self.load_q = bus.load.real, bus.load.imag
        self.shunt_g, self.shunt_b = bus.shunt.real, bus.shunt.imag
        self._costs: list[CostCurve] = [x for g in bus.generators for x in (g.p_cost, g.q_cost)]
        self.terminals = list(terminals) or [Terminal(x, x.at_from_end) for x in bus.circuits]

    def mismatch(self, magnitude: float, angle: float, outputs: tuple[float, ...]) -> float:
        """Give the size of the bus's power mismatch, with the far voltages of the terminals."""
        excess_p, excess_q = self._drawn(magnitude, outputs)
        for terminal in self.terminals:
            p, q = terminal.leaving(magnitude, angle)
            excess_p += p
            excess_q += q
        return sqrt(excess_p * excess_p + excess_q * excess_q)

    def residuals(self, point: Point, far: Mapping[int, Voltages]) -> tuple[float, float]:
        """Give the size of the bus's power mismatch, and its worst overrun of a limit."""
        bus, outputs = self.bus, point.outputs
        magnitude, angle = point.voltage[0], point.voltage[1]
        violation = _worse(0.0, bus.v_min, magnitude, bus.v_max)
        for index, generator in enumerate(bus.generators):
            p, q = outputs[2 * index], outputs[2 * index + 1]
            violation = _worse(violation, generator.p_min, p, generator.p_max)
            violation = _worse(violation, generator.q_min, q, generator.q_max)
            for each in generator.couplings:
                violation = _worse(violation, each.low, each.per_p * p + each.per_q * q, each.high)
        self.hear(point, far)
        excess_p, excess_q = self._drawn(magnitude, outputs)
        for terminal in self.terminals:
            p, q = terminal.leaving(magnitude, angle)
            excess_p += p
            excess_q += q
            violation = max(violation, self._carried(p, q, magnitude) - terminal.rating)
            violation = _worse(
                violation, terminal.lead_min, angle - terminal.far_angle, terminal.lead_max
            )
            if terminal.is_dc:  # Both ends must mean the same power.
                apart = log(terminal.magnitude * terminal.far_magnitude)
                violation = max(violation, 2 * DC_POWER * abs(apart))
        return sqrt(excess_p * excess_p + excess_q * excess_q), violation

    def hear(self, point: Point, far: Mapping[int, Voltages]) -> None:
        """Put the voltages of this state in the terminals."""
        for terminal in self.terminals:
            theirs, at = far[terminal.neighbour], terminal.at
            terminal.far_magnitude, terminal.far_angle = theirs[at], theirs[at + 1]
            if terminal.is_apart:
                terminal.magnitude, terminal.angle = point.terminal(terminal.row)

    def flows(self, point: Point, far: Mapping[int, Voltages]) -> list[Flow]:
        flows, magnitude, angle = [], point.voltage[0], point.voltage[1]
        self.hear(point, far)
        for terminal in self.terminals:
            p, q = terminal.leaving(magnitude, angle)
            if terminal.is_dc:
                p, q = self._converted(terminal.row, point.outputs)
            flows.append(flow := Flow(terminal.circuit, p, q, angle - terminal.far_angle))
            if terminal.rating == inf:
                continue
            flow.carried = self._carried(p, q, magnitude)
            far_end = Terminal(terminal.circuit, not terminal.circuit.at_from_end)
            far_end.is_apart = False
            far_end.far_magnitude, far_end.far_angle = point.terminal(terminal.row)
            p, q = far_end.leaving(terminal.far_magnitude, terminal.far_angle)
            flow.carried_there = self._carried(p, q, terminal.far_magnitude)
        return flows

    def cost(self, outputs: tuple[float, ...]) -> float:
        total = 0.0
        for at, curve in enumerate(self._costs):
            total += curve.at(outputs[at])
        return total

    def _converted(self, row: int, outputs: tuple[float, ...]) -> tuple[float, float]:
        """Give what the converter of this DC line takes from the bus."""
        for place, unit in enumerate(self.bus.generators):
            if unit.dc_line == row:
                return -outputs[2 * place], -outputs[2 * place + 1]
        return 0.0, 0.0

    def _drawn(self, magnitude: float, outputs: tuple[float, ...]) -> tuple[float, float]:
        """Give what the load and the shunt draw, less the outputs."""
        p = self.load_p + self.shunt_g * magnitude * magnitude
        q = self.load_q - self.shunt_b * magnitude * magnitude
        for at in range(0, len(outputs), 2):
            p -= outputs[at]
            q -= outputs[at + 1]
        return p, q

    def _carried(self, p: float, q: float, magnitude: float) -> float:
        size = abs(p) if self._flow_limit == "P" else sqrt(p * p + q * q)
        return size / magnitude if self._flow_limit == "I" else size


class Balances:
    """The equations of a bus in each of its states."""

    def __init__(self, states: Iterable[Balance], hours: Iterable[float]) -> None:
        self.states, self.hours = list(states), list(hours)

    def residuals(self, point: Point, far: Mapping[int, Voltages]) -> tuple[float, float]:
        """Give the worst mismatch and the worst overrun of all states."""
        each = [self.states[t].residuals(own, far) for t, own in enumerate(point.states)]
        return max([mismatch for mismatch, _ in each]), max([overrun for _, overrun in each])

    def cost(self, point: Point) -> float:
        """Add up each state's cost times its hours."""
        total = 0.0
        for t, own in enumerate(point.states):
            total += self.hours[t] * self.states[t].cost(own.outputs)
        return total

    def mismatch(self, point: Point, far: Mapping[int, Voltages]) -> float:
        worst = 0.0
        for t, own in enumerate(point.states):
            self.states[t].hear(own, far)
            worst = max(self.states[t].mismatch(own.voltage[0], own.voltage[1], own.outputs), worst)
        return worst


def _worse(violation: float, low: float, value: float, high: float) -> float:
    return max(violation, max(low - value, value - high))
