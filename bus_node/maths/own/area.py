"""What a method for areas implements. All is in per unit, radians and cost per hour."""

import cmath
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bus_node.maths.method import Numbers
from bus_node.maths.model import DC_POWER, BusModel, Circuit
from bus_node.maths.own.interface import Algorithm, Settings
from bus_node.maths.task import Outcome

Reals = NDArray[np.float64]


@dataclass(frozen=True)
class AreaStep:
    """An area's answer to one penalty. `dataclasses.replace` sets `settled` or `extra`."""

    shared: Reals
    """It has a row of the shared values for each tie."""
    settled: bool
    """Whether the area takes this for optimal. That the AC equations hold is tested for it."""
    outcome: Outcome = field(repr=False)
    extra: ArrayLike = ()
    """If the method declares extra numbers, this has a row of them for each tie."""


@dataclass(frozen=True)
class Area:
    """The connected buses of one area, as they are in the first state of the grid."""

    buses: Sequence[BusModel]
    ties: Sequence[Circuit]
    """Each line that leaves the area is here once for each period or outage."""
    minimise: Callable[[ArrayLike, ArrayLike, ArrayLike], AreaStep] = field(repr=False)


class AreaMethod(Algorithm):
    """One area's share of an algorithm.

    The two ends of a tie share the values of `SHARED`. `update` gets each end's as an array, with
    any extra numbers behind them. A state is an array of any fixed shape.
    """

    is_for_areas = True
    SHARED: ClassVar = ("vm_from", "va_from", "vm_to", "va_to", "p_from", "q_from", "p_to", "q_to")
    """The powers enter the line. They follow from the voltages, so only those travel."""
    FLAT: ClassVar = (1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    def __init__(self, area: Area, settings: Settings) -> None:
        self.area = area
        self.settings = settings

    @abstractmethod
    def step(self, states: Reals) -> AreaStep:
        """Give the answer of a `solve`. `states[i]` is the state of `self.area.ties[i]`."""

    def solve(self, centre: ArrayLike, linear: ArrayLike, quadratic: ArrayLike) -> AreaStep:
        """Minimise the area's cost plus Σ linear·(x − centre) + quadratic·(x − centre)²/2.

        x has a row of shared values for each tie, and each argument is broadcast to that shape.
        The answer is `settled` if the quadratic part has all but ceased to pull.
        """
        return self.area.minimise(centre, linear, quadratic)


class SharedValues:
    """It works out a tie's shared values from the voltages."""

    def __init__(self, circuit: Circuit) -> None:
        self._is_dc = bool(circuit.dc)
        self._admittances = (*circuit.admittances_at(True), *circuit.admittances_at(False))

    def __call__(self, view: Numbers, is_of_from_end: bool) -> Numbers:
        """A view has its sender's own voltage, its copy of the other, and any extra numbers."""
        start, end = (view[:2], view[2:4]) if is_of_from_end else (view[2:4], view[:2])
        if self._is_dc:
            carried = DC_POWER * math.log(start[0])
            return (1.0, 0.0, 1.0, 0.0, carried, 0.0, -carried, 0.0, *view[4:])
        (ff, ft, tt, tf), v, w = self._admittances, cmath.rect(*start), cmath.rect(*end)
        s, t = v * (ff * v + ft * w).conjugate(), w * (tt * w + tf * v).conjugate()
        return (*start, *end, s.real, s.imag, t.real, t.imag, *view[4:])
