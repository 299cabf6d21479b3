"""The AC equations of one bus, with each neighbour's own voltage put in."""

from collections.abc import Mapping
from dataclasses import replace
from math import cos, sin, sqrt

from msgspec import Struct

from bus_node.maths.horizon import PlannedBus
from bus_node.maths.model import BusModel, Circuit, Point, Voltages
from bus_node.maths.settings import FlowLimit


class Flow(Struct, frozen=True):
    circuit: Circuit
    power: complex
    """That leaves the bus."""
    lead: float
    """Our angle minus the neighbour's."""
    carried: float
    """What the rating bounds, at this end."""
    carried_there: float


class _Terminal:
    """A circuit's constants as plain floats, since a bus near its answer asks every round."""

    def __init__(self, circuit: Circuit) -> None:
        own, far = circuit.terminal_admittances
        self.circuit, self.neighbour = circuit, circuit.neighbour
        self.own_g, self.own_b, self.far_g, self.far_b = own.real, own.imag, far.real, far.imag
        self.rating = circuit.rating
        self.lead_min, self.lead_max = circuit.lead_limits

    def leaving(self, magnitude: float, far_magnitude: float, lead: float) -> tuple[float, float]:
        """The real and the reactive power that leave the bus here."""
        square, product = magnitude * magnitude, magnitude * far_magnitude
        along, across = product * cos(lead), product * sin(lead)
        p = self.own_g * square + self.far_g * along + self.far_b * across
        return p, -self.own_b * square + self.far_g * across - self.far_b * along


class Balance:
    def __init__(self, bus: BusModel, flow_limit: FlowLimit, slot: int = 0) -> None:
        self._flow_limit = flow_limit
        self._at = 2 * slot
        self._load_p, self._load_q = bus.load.real, bus.load.imag
        self._shunt_g, self._shunt_b = bus.shunt.real, bus.shunt.imag
        self._v_min, self._v_max = bus.v_min, bus.v_max
        self._generators = list(bus.generators)
        self._terminals = [_Terminal(circuit) for circuit in bus.circuits]

    def in_periods(self) -> list["Balance"]:
        """In the order of time."""
        return [self]

    def residuals(self, point: Point, far: Mapping[int, Voltages]) -> tuple[float, float]:
        """The size of the bus's power mismatch, and its worst overrun of a limit."""
        magnitude, angle = point.voltage
        square = magnitude * magnitude
        excess_p = self._load_p + self._shunt_g * square
        excess_q = self._load_q - self._shunt_b * square
        violation = _worse(0.0, self._v_min, magnitude, self._v_max)

        for index, generator in enumerate(self._generators):
            p, q = point.outputs[2 * index], point.outputs[2 * index + 1]
            excess_p -= p
            excess_q -= q
            violation = _worse(violation, generator.p_min, p, generator.p_max)
            violation = _worse(violation, generator.q_min, q, generator.q_max)
            for coupling in generator.couplings:
                value = coupling.per_p * p + coupling.per_q * q
                violation = _worse(violation, coupling.low, value, coupling.high)

        for terminal in self._terminals:
            theirs = far[terminal.neighbour]
            lead = angle - theirs[self._at + 1]
            p, q = terminal.leaving(magnitude, theirs[self._at], lead)
            excess_p += p
            excess_q += q
            violation = max(violation, self._carried(p, q, magnitude) - terminal.rating)
            violation = _worse(violation, terminal.lead_min, lead, terminal.lead_max)
        return sqrt(excess_p * excess_p + excess_q * excess_q), violation

    def flows(self, point: Point, far: Mapping[int, Voltages]) -> list[Flow]:
        """Of one period."""
        flows, (magnitude, angle) = [], point.voltage
        for terminal in self._terminals:
            circuit, theirs = terminal.circuit, far[terminal.neighbour]
            far_magnitude, lead = theirs[self._at], angle - theirs[self._at + 1]
            far_end = _Terminal(replace(circuit, at_from_end=not circuit.at_from_end))
            here = terminal.leaving(magnitude, far_magnitude, lead)
            there = far_end.leaving(far_magnitude, magnitude, -lead)
            carried = self._carried(*here, magnitude), self._carried(*there, far_magnitude)
            flows.append(Flow(circuit, complex(*here), lead, *carried))
        return flows

    def _carried(self, p: float, q: float, magnitude: float) -> float:
        size = abs(p) if self._flow_limit == "P" else sqrt(p * p + q * q)
        return size / magnitude if self._flow_limit == "I" else size

    def cost(self, point: Point) -> float:
        total = 0.0
        for index, generator in enumerate(self._generators):
            total += generator.p_cost(point.outputs[2 * index])
            total += generator.q_cost(point.outputs[2 * index + 1])
        return total


class HorizonBalance(Balance):
    """The worst residuals of all periods, and the sum of their costs times their hours."""

    def __init__(self, bus: PlannedBus, flow_limit: FlowLimit) -> None:
        periods = bus.by_slot
        super().__init__(periods[0], flow_limit)
        self._periods = [Balance(periods[slot], flow_limit, slot) for slot in bus.slots]
        self._hours = [bus.hours[slot] for slot in bus.slots]

    def in_periods(self) -> list[Balance]:
        return self._periods

    def residuals(self, point: Point, far: Mapping[int, Voltages]) -> tuple[float, float]:
        mismatch = violation = 0.0
        for t, balance in enumerate(self._periods):
            own_mismatch, own_violation = balance.residuals(point.periods[t], far)
            mismatch, violation = max(own_mismatch, mismatch), max(own_violation, violation)
        return mismatch, violation

    def cost(self, point: Point) -> float:
        total = 0.0
        for t, balance in enumerate(self._periods):
            total += self._hours[t] * balance.cost(point.periods[t])
        return total


def balance_of(bus: BusModel, flow_limit: FlowLimit) -> Balance:
    if isinstance(bus, PlannedBus):
        return HorizonBalance(bus, flow_limit)
    return Balance(bus, flow_limit)


def _worse(violation: float, low: float, value: float, high: float) -> float:
    return max(violation, max(low - value, value - high))
