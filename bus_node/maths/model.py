"""What one bus knows. Powers and voltages are in per unit, angles in radians, costs per hour."""

import cmath
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import msgspec

from bus_node.maths.cost import CostCurve
from bus_node.maths.device import LEVERS, Device, Range

Voltage = tuple[float, float]
"""It is a magnitude and an angle. The angle is never wrapped."""
Voltages = tuple[float, ...]
"""It holds such a pair for each slot of one bus, or for each circuit and slot of one link."""
LinePrice = tuple[int, float, float]
"""It is a circuit's row, and the multipliers of the limits on this end's flow and on its lead."""
FREE = CostCurve()
DC_POWER = 2e4
"""A DC line's terminal has the angle 0, and the log voltage ±P/DC_POWER if P enters the line."""


@dataclass(frozen=True)
class Coupling:
    """low ≤ per_p·p + per_q·q ≤ high: a side of a capability curve, or a fixed power factor."""

    per_p: float
    per_q: float
    low: float
    high: float


@dataclass(frozen=True)
class GeneratorModel:
    """A generator or a dispatchable load. Limits may be infinite."""

    p_min: float
    p_max: float
    q_min: float
    q_max: float
    p_cost: CostCurve = FREE
    q_cost: CostCurve = FREE
    couplings: tuple[Coupling, ...] = ()
    dc_line: int = 0
    """If it is a converter, this is the row of its circuit."""


IDLE = GeneratorModel(0.0, 0.0, 0.0, 0.0)


class Steering(NamedTuple):
    """The ranges of τ and σ, by which a circuit's terminal has the log voltage (w − τ, θ − σ)."""

    tap: Range = (0.0, 0.0)
    shift: Range = (0.0, 0.0)


class DcLaw(NamedTuple):
    """If this end's converter gives p, then per_p·p + offset enters the line at its from end."""

    per_p: float
    offset: float


@dataclass(frozen=True)
class Circuit:
    """A line or transformer, seen from this bus's end."""

    neighbour: int
    at_from_end: bool
    admittance: complex
    """It is that of the series element."""
    charging: float = 0.0
    tap: float = 1.0
    """It is the ratio of the transformer, which sits at the from end."""
    shift: float = 0.0
    rating: float = math.inf
    angle_min: float = -math.inf
    """It bounds the from end's angle minus the to end's."""
    angle_max: float = math.inf
    row: int = 0
    """It tells parallel circuits apart."""
    open: bool = False
    """The circuit is switched out at this end. A method is given closed circuits only."""
    conductance: float = 0.0
    """It leads to earth, half at each end like the charging."""
    steering: Steering | None = None
    """Only the bus that has this control knows of it. A shifter's angle limits are its own too."""
    dc: DcLaw | None = None
    """A DC line has no admittance. All that it carries passes through its converters."""

    @property
    def lead_limits(self) -> tuple[float, float]:
        """Give the bounds on this bus's angle minus the neighbour's."""
        low, high = self.angle_min, self.angle_max
        return (low, high) if self.at_from_end else (-high, -low)

    @property
    def terminal_admittances(self) -> tuple[complex, complex]:
        """Give (own, far), such that the current leaving this bus is own·V + far·V_neighbour."""
        return self.admittances_at(self.at_from_end)

    def admittances_at(self, from_end: bool) -> tuple[complex, complex]:
        ratio = cmath.rect(self.tap, self.shift)
        total = self.admittance + 0.5 * complex(self.conductance, self.charging)
        if from_end:
            return total / self.tap**2, -self.admittance / ratio.conjugate()
        return total, -self.admittance / ratio


@dataclass(frozen=True)
class BusModel:
    number: int
    load: complex
    shunt: complex
    """It is an admittance: a positive real part consumes, and a positive imaginary one injects."""
    v_min: float
    v_max: float
    generators: tuple[GeneratorModel, ...] = ()
    circuits: tuple[Circuit, ...] = ()
    """Parallel circuits stand in the same order at both their ends."""
    neighbour_bands: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Only the paper's method needs these v_min and v_max of the neighbours."""
    is_after_outage: bool = False
    """In such a state the generators cost nothing, so prices begin at 0."""

    @cached_property
    def neighbours(self) -> tuple[int, ...]:
        return tuple(sorted({circuit.neighbour for circuit in self.circuits}))

    def without(self, rows: Collection[int]) -> "BusModel":
        if not rows:
            return self
        return replace(
            self,
            circuits=tuple(each for each in self.circuits if each.row not in rows),
            generators=tuple(IDLE if each.dc_line in rows else each for each in self.generators),
        )


class Point(msgspec.Struct, frozen=True, gc=False):
    """A bus's part of an answer."""

    voltage: Voltages
    outputs: tuple[float, ...]
    """They are p and q of the first generator, then of the second, and so on."""
    price_p: float
    price_q: float
    price_v: float | None = None
    """It is the multiplier of the voltage band, or None if the method knows no multipliers."""
    line_prices: tuple[LinePrice, ...] = ()
    """These are the ones that are not 0. Like the band's, they are positive at an upper limit."""
    parts: "tuple[Point, ...]" = ()
    """An answer for several states has one for each. Its own outputs are then the first one's."""
    schedules: tuple[list[float], ...] = ()
    """Each device gives these powers in the states in which it runs."""
    terminals: tuple[tuple[int, float, float], ...] = ()
    """Each is the row and the voltage of a terminal that is steered, or is a DC line's."""

    def terminal(self, row: int) -> Voltages:
        """Give the voltage that the circuit of this row has at our end, in one state."""
        for each in self.terminals:
            if each[0] == row:
                return each[1:]
        return self.voltage

    @property
    def states(self) -> "tuple[Point, ...]":
        return self.parts or (self,)


class Layout(NamedTuple):
    """A bus as it is laid out for the solvers, from which its devices are then made."""

    buses: Sequence[BusModel]
    places: Sequence[dict[int, int]]
    """In each state, the generator of each row has this place among the bus's."""
    hours: tuple[float, ...]
    base: float

    @property
    def has_outages(self) -> bool:
        return self.buses[-1].is_after_outage


@dataclass(frozen=True)
class BusProblem:
    """A bus in each state of the grid, with the devices that tie those states together.

    A plain run has one state, and each outage adds one. A horizon has one for each period, in the
    order of time. In messages the states go by their slots, which are alike at every bus. When a
    period has passed, its slot becomes that of the last.
    """

    states: tuple[BusModel, ...]
    hours: tuple[float, ...] = (1.0,)
    slots: tuple[int, ...] = (0,)
    devices: tuple[Device, ...] = ()
    switched: frozenset[int] = frozenset()
    """In these slots it has an open line, so its island may be far smaller than the scales say."""

    @property
    def number(self) -> int:
        return self.states[0].number

    @cached_property
    def in_slot_order(self) -> list[int]:
        return sorted(range(len(self.slots)), key=self.slots.__getitem__)

    @cached_property
    def circuits(self) -> dict[int, Circuit]:
        """List each circuit in each state, by the key under which its switch is announced."""
        return {self.key(t, x): x for t in self.in_slot_order for x in self.states[t].circuits}

    @cached_property
    def neighbours(self) -> tuple[int, ...]:
        return tuple(sorted({circuit.neighbour for circuit in self.circuits.values()}))

    def key(self, t: int, circuit: Circuit) -> int:
        return circuit.row * len(self.slots) + self.slots[t]

    def without(self, keys: Collection[int]) -> "BusProblem":
        """Leave out the circuits with these keys, and stop their converters and controls."""
        if not keys:
            return self
        rows: list[set[int]] = [set() for _ in self.slots]
        for key in keys:
            rows[self.in_slot_order[key % len(self.slots)]].add(key // len(self.slots))
        states = tuple(bus.without(own) for bus, own in zip(self.states, rows, strict=True))
        stopped = {
            *((lever, t, row) for t, own in enumerate(rows) for row in own for lever in LEVERS),
            *(
                ("power", t, place)
                for t, own in enumerate(rows)
                for place, unit in enumerate(self.states[t].generators if own else ())
                if unit.dc_line in own
            ),
        }
        devices = filter(None, (device.without(stopped) for device in self.devices))
        return replace(self, states=states, devices=tuple(devices))

    def opened(self, keys: Collection[int]) -> "BusProblem":
        """Leave out the circuits with these keys, and note in which slots that happens."""
        slots = frozenset(key % len(self.slots) for key in keys)
        return replace(self.without(set(keys)), switched=slots) if keys else self

    def answer(self, states: Sequence[Point], schedules: Sequence[list[float]]) -> Point:
        """Put together the answers of the states, and the schedules of the devices."""
        voltage = tuple([x for t in self.in_slot_order for x in states[t].voltage])
        return msgspec.structs.replace(
            states[0], voltage=voltage, parts=tuple(states), schedules=tuple(schedules)
        )
