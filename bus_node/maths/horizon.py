"""A bus over several periods, in per unit and hours. Only its own devices tie them together.

Periods go by their slot, which is alike at every bus. When one has passed, its slot becomes the
last of the horizon, and the devices' chain begins one slot later.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from bus_node.maths.model import BusModel, Circuit


@dataclass(frozen=True)
class Ramp:
    """Bounds the change of a generator's real output from each period to the next."""

    row: int
    per_hour: float
    slots: tuple[int, ...]
    """In the order of time, and with no gap. A generator that stops has another ramp afterwards."""
    places: tuple[int, ...]
    """Of the generator among those of the bus, in each of those slots."""


@dataclass(frozen=True)
class Battery:
    """What lies behind a generator that stands for a battery's converter."""

    row: int
    places: tuple[int, ...]
    """Of that generator among those of the bus, in each period from now on."""
    energy: float
    """When the first period begins."""
    least: float
    most: float
    least_at_end: float
    charge_rating: float
    discharge_rating: float
    charge_efficiency: float
    discharge_efficiency: float
    thermal_rating: float
    resistance: float
    idle_loss: float


@dataclass(frozen=True, kw_only=True)
class PlannedBus(BusModel):
    """Its own data are those of the present period, but it has each circuit once for each slot.

    Such a circuit's `row` is its line's row times the number of slots, plus its slot. So a line
    can be switched out in some periods only, by the means that serve for one period.
    """

    periods: tuple[BusModel, ...]
    """By slot, without circuits."""
    hours: tuple[float, ...]
    """By slot."""
    slots: tuple[int, ...]
    """In the order of time."""
    batteries: tuple[Battery, ...]
    ramps: tuple[Ramp, ...]

    @cached_property
    def by_slot(self) -> list[BusModel]:
        """Each period with its circuits."""
        circuits: list[list[Circuit]] = [[] for _ in self.periods]
        for circuit in self.circuits:
            circuits[circuit.row % len(circuits)].append(circuit)
        pairs = zip(self.periods, circuits, strict=True)
        return [replace(period, circuits=tuple(own)) for period, own in pairs]
