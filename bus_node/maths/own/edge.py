"""The circuits to one neighbour, under a method of one's own. Offers are as in `lines`."""

import dataclasses
import math
from collections.abc import Callable
from traceback import walk_tb
from typing import Any

from bus_node.errors import InputError
from bus_node.maths.bounds import MAX_AGE
from bus_node.maths.method import Edge, Numbers
from bus_node.maths.model import Circuit, Voltage
from bus_node.maths.own.interface import Method, Settings, State, View

NEAR = 0.1
"""Of the tolerance. The units of a state are unknown, so its numbers are compared relatively."""
LARGEST = 1e100
WILD = 0.9
"""In per unit or radians. Two honest views of one voltage hardly lie further apart."""
FLAT: View = ((1.0, 0.0), (1.0, 0.0))


def guarded(kind: type[Method], bus: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """A failure of the user's code is bad input. From Python, its traceback is the cause."""
    try:
        return function(*arguments)
    except Exception as error:
        place = ""
        for frame, line in walk_tb(error.__traceback__):
            if frame.f_globals.get("__name__") == kind.__module__:
                place = f" ({frame.f_code.co_filename}, line {line})"
        why = f"{type(error).__name__}: {error}".replace("\n", " ")
        raise InputError(f"{kind.__name__} failed at bus {bus}{place}: {why}") from error


class SharedCircuit:
    """The states of a circuit's two ends, ours first."""

    def __init__(self, kind: type[Method], settings: Settings, bus: int, circuit: Circuit) -> None:
        self._kind, self._settings, self._bus = kind, settings, bus
        far = dataclasses.replace(circuit, neighbour=bus, at_from_end=not circuit.at_from_end)
        self._ends = (circuit, far)
        self.circuit = circuit
        self.states: list[Numbers] = guarded(kind, bus, self._started)
        self.view = FLAT
        """Of our last step."""
        self.gap = self.move = 0.0
        """How far the last two views lay from each other, and their mean from the one before."""
        self._mean = _flat(FLAT)
        self.foreign = False
        """Whether its state may be one that the method would never have come to by itself."""

    def forget(self) -> None:
        self.states, self.foreign = guarded(self._kind, self._bus, self._started), False

    def update(self, ours: View, theirs: View) -> None:
        pairs = list(zip(_flat(ours), _flat(theirs), strict=True))
        before, self._mean = self._mean, tuple((a + b) / 2 for a, b in pairs)
        self.gap = max(abs(a - b) for a, b in pairs)
        self.move = max(abs(a - b) for a, b in zip(before, self._mean, strict=True))
        self.foreign |= self.gap > WILD
        try:
            self.states = guarded(self._kind, self._bus, self._updated, ours, theirs)
        except InputError:
            if not self.foreign:
                raise
            self.forget()

    def export(self) -> Numbers:
        """The from end's comes first."""
        ours, theirs = self.states
        return ours + theirs if self.circuit.at_from_end else theirs + ours

    def adopt(self, state: Numbers) -> None:
        self.foreign |= state != self.export()
        ours = len(self.states[0])
        cut = ours if self.circuit.at_from_end else len(state) - ours
        self.states = [state[:cut], state[cut:]][:: 1 if self.circuit.at_from_end else -1]

    def _started(self) -> list[Numbers]:
        return [_numbers(self._kind.start(end, self._settings)) for end in self._ends]

    def _updated(self, ours: View, theirs: View) -> list[Numbers]:
        views = ((ours, theirs), (theirs[::-1], ours[::-1]))
        return [
            _numbers(self._kind.update(end, self._settings, state, *pair), len(state))
            for end, state, pair in zip(self._ends, self.states, views, strict=True)
        ]


def _flat(view: View) -> Numbers:
    return (*view[0], *view[1])


def _numbers(state: State, length: int | None = None) -> Numbers:
    numbers = tuple(map(float, state))
    if length not in (None, len(numbers)):
        raise ValueError(f"`update` returned {len(numbers)} numbers for a state of {length}")
    if not all(abs(number) < LARGEST for number in numbers):
        raise ValueError(f"a state is not finite: {numbers}")
    return numbers


class OwnEdge(Edge):
    def __init__(self, circuits: list[SharedCircuit], tolerance: float, age: int) -> None:
        self.age = age
        self._circuits = circuits
        self._near = NEAR * tolerance
        self._offered: list[View] = []

    def copies_size(self) -> int:
        return 2 + 2 * len(self._circuits)

    def offer(self) -> Numbers:
        self._offered = views = [each.view for each in self._circuits]
        return (*views[0][0], *(number for _, far in views for number in far))

    def absorb(self, theirs: Numbers) -> None:
        self.age += 1
        voltages: list[Voltage] = list(zip(theirs[::2], theirs[1::2], strict=True))
        for each, ours, copy in zip(self._circuits, self._offered, voltages[1:], strict=True):
            each.update(ours, (copy, voltages[0]))

    def export(self) -> Numbers:
        return (float(self.age), *(number for each in self._circuits for number in each.export()))

    def checksum(self) -> float:
        """Weighted, since the two ends' multipliers are often each other's negatives."""
        return math.fsum(number / place for place, number in enumerate(self.export()[1:], start=1))

    def is_near(self, state: Numbers) -> bool:
        pairs = zip(self.export(), state, strict=True)
        return all(math.isclose(a, b, rel_tol=self._near, abs_tol=self._near) for a, b in pairs)

    def accepts(self, state: Numbers) -> bool:
        fits = len(state) == len(self.export()) and 0 <= state[0] < MAX_AGE
        return fits and all(abs(number) < LARGEST for number in state)

    def adopt(self, state: Numbers) -> None:
        self.age, rest = int(state[0]), state[1:]
        for each in self._circuits:
            size = len(each.export())
            each.adopt(rest[:size])
            rest = rest[size:]
