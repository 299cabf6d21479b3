"""What the solvers ask of a device, which ties one output of a bus together over several states.

Lists have an entry for each state in which the device runs, in the order of the states. A power is
what the device gives to its converter, and a price is what that power is worth.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal, NamedTuple

from bus_node.rows import Element

Range = tuple[float, float]
LEVERS = ("tap", "shift")


@dataclass(frozen=True)
class Converter:
    """What lies between a device and its bus. By default it loses and limits nothing."""

    resistance: float = 0.0
    idle_loss: float = 0.0
    rating: float = inf


class Variable(NamedTuple):
    low: float
    high: float
    start: float


class Rule(NamedTuple):
    """A linear constraint, with coefficients for some powers and some of the own variables."""

    low: float
    high: float
    powers: dict[int, float]
    own: dict[int, float] = {}  # noqa: RUF012


class Worth(NamedTuple):
    """What one more unit of a device's power would gain in a state, at the bus's prices."""

    low: float
    likely: float
    high: float
    """There is a range only while a limit of the output itself binds."""


class LimitPrice(NamedTuple):
    state: int
    element: Element
    key: int
    """It is a bus's number, a generator's place among the bus's, or else a row."""
    limit: str
    price: float | None
    """It is per hour and p.u. or radian, but per p.u. hour for an energy. None is unknown."""


class Schedule(ABC):
    """The search for a device's powers during one run.

    A device that is not convex also makes choices here. `commitments.py` says how.
    """

    @abstractmethod
    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        """Find the nearest powers that the device allows, weighted by penalty times hours."""

    def can_follow(self, powers: list[float]) -> bool:
        """Tell whether the device can really give these powers, which its rules allow."""
        return True

    def commit(self, powers: list[float], prices: list[float], own: Sequence[float] = ()) -> bool:
        """Fix the choices that keep it from following, and tell whether there were any.

        Ipopt passes the device's own variables. Otherwise the powers are those of `nearest`.
        """
        return False

    def is_committed(self) -> bool:
        return False

    def reconsider(self, prices: list[float], failed: bool) -> bool:
        """Change choices if prices run away or the solver failed, and tell whether it did."""
        return False

    def bounds(self) -> list[Range]:
        """List the bounds that its choices put on the first of its own variables."""
        return []


@dataclass(frozen=True, kw_only=True)
class Device(ABC):
    row: int
    states: tuple[int, ...] = ()
    """It runs in these, or by default in all."""
    quantity: Literal["power", "voltage", "tap", "shift"] = "power"
    """In place of an output it may tie the bus's voltage, or a lever of a circuit."""
    places: tuple[int, ...]
    """Its output has these places among the bus's generators. A lever's are its circuit's row."""
    hours: tuple[float, ...]
    converter: Converter = Converter()
    is_held: bool = False
    """Whether it holds the outages to the intact grid. Otherwise its states are periods."""

    @property
    def entries(self) -> list[tuple[int, int]]:
        """List each state in which it runs, with its place there."""
        return list(zip(self.states or range(len(self.places)), self.places, strict=True))

    def without(self, stopped: Collection[tuple[str, int, int]]) -> "Device | None":
        """Leave out the states in which its quantity and place have stopped with their circuit."""
        left = [entry for entry in self.entries if (self.quantity, *entry) not in stopped]
        if len(left) == len(self.places):
            return self
        states, places = tuple(t for t, _ in left), tuple(place for _, place in left)
        hours = tuple(x for x, entry in zip(self.hours, self.entries, strict=True) if entry in left)
        return replace(self, states=states, places=places, hours=hours) if left else None

    @abstractmethod
    def schedule(self, mismatch: float) -> Schedule:
        """Begin a search for the buses' own method, with this tolerance of a power."""

    @abstractmethod
    def rules(self) -> list[Rule]:
        """State its limits for Ipopt and the relaxation."""

    def variables(self) -> list[Variable]:
        """List the own variables that its rules need beside its powers."""
        return []

    def limit_prices(
        self, powers: list[float], worths: list[Worth], near: float
    ) -> tuple[list[float], list[LimitPrice]]:
        """Give the share of each worth that its own limits explain, and the prices of those.

        A limit binds if it is within `near`. Its states count from 0, as in its lists.
        """
        return [0.0] * len(powers), []

    def is_possible(self) -> bool:
        """Tell whether its own limits leave it any schedule."""
        return True


def threaded(ranges: Sequence[Range], steps: Sequence[Range]) -> list[float]:
    """Choose a number in each range, so that each rises to the next by one of its `steps`.

    That is how the multipliers of a chain of limits hang together. They fit only within the
    tolerance, so where a range and a step disagree, the range wins.
    """
    reach = [ranges[0]]
    for (low, high), (least, most) in zip(ranges[1:], steps, strict=True):
        ends = (reach[-1][0] + least, reach[-1][1] + most)
        reach.append((clipped(ends[0], low, high), clipped(ends[1], low, high)))
    chosen = [clipped(0.0, *reach.pop())]
    for within, (least, most) in zip(reversed(reach), reversed(steps), strict=True):
        chosen.append(clipped(chosen[-1] - clipped(0.0, least, most), *within))
    return chosen[::-1]


def clipped(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))
