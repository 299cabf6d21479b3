"""What one bus knows. Powers and voltages are in per unit, angles in radians, costs per hour."""

import cmath
import math
from dataclasses import dataclass, field
from functools import cached_property

import msgspec

from bus_node.maths.cost import CostCurve

Voltage = tuple[float, float]
"""Magnitude and angle. The angle is never wrapped."""
Voltages = tuple[float, ...]
"""One bus's, as such a pair for each slot of the horizon. With no horizon there is one."""
LinePrice = tuple[int, float, float]
"""A circuit's row, and the multipliers of the limits on this end's flow and on its lead."""
FREE = CostCurve()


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


@dataclass(frozen=True)
class Circuit:
    """A line or transformer, seen from this bus's end."""

    neighbour: int
    at_from_end: bool
    admittance: complex
    """Of the series element."""
    charging: float = 0.0
    tap: float = 1.0
    """The transformer's ratio. The transformer sits at the from end."""
    shift: float = 0.0
    rating: float = math.inf
    angle_min: float = -math.inf
    """Bounds the from end's angle minus the to end's."""
    angle_max: float = math.inf
    row: int = 0
    """Tells parallel circuits apart."""
    open: bool = False
    """Switched out at this end. A method is given closed circuits only."""
    conductance: float = 0.0
    """To earth, half at each end like the charging."""

    @property
    def lead_limits(self) -> tuple[float, float]:
        """The bounds on this bus's angle minus the neighbour's."""
        low, high = self.angle_min, self.angle_max
        return (low, high) if self.at_from_end else (-high, -low)

    @cached_property
    def terminal_admittances(self) -> tuple[complex, complex]:
        """(own, far), such that the current leaving this bus is own·V + far·V_neighbour."""
        ratio = cmath.rect(self.tap, self.shift)
        total = self.admittance + 0.5 * complex(self.conductance, self.charging)
        if self.at_from_end:
            return total / self.tap**2, -self.admittance / ratio.conjugate()
        return total, -self.admittance / ratio


@dataclass(frozen=True)
class BusModel:
    number: int
    load: complex
    shunt: complex
    """As an admittance: a positive real part consumes, a positive imaginary part injects."""
    v_min: float
    v_max: float
    generators: tuple[GeneratorModel, ...] = ()
    circuits: tuple[Circuit, ...] = ()
    """Parallel circuits stand in the same order at both their ends."""
    neighbour_bands: dict[int, tuple[float, float]] = field(default_factory=dict)
    """The neighbours' v_min and v_max, for the paper's method only."""

    @cached_property
    def neighbours(self) -> tuple[int, ...]:
        return tuple(sorted({circuit.neighbour for circuit in self.circuits}))


class Point(msgspec.Struct, frozen=True, gc=False):
    """A bus's part of an answer."""

    voltage: Voltages
    outputs: tuple[float, ...]
    """p and q of the first generator, then of the second, and so on."""
    price_p: float
    price_q: float
    periods: "tuple[Point, ...]" = ()
    """Of a horizon, in the order of time. Its own outputs and prices are then the first one's."""
    energies: tuple[float, ...] = ()
    """Of each battery, at the end of such a period."""
    price_v: float | None = None
    """The multiplier of the voltage band. None if the method knows neither it nor the next."""
    line_prices: tuple[LinePrice, ...] = ()
    """Those that are not 0. Like the band's, they are positive at an upper limit."""
