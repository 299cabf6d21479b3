"""The states that a method of one's own keeps of a bus's circuits, as the agent wants them."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, count, islice
from operator import add, sub, truediv
from traceback import walk_tb
from typing import Any

from bus_node.errors import InputError
from bus_node.maths.bounds import LARGEST, MAX_AGE
from bus_node.maths.method import BusMethod, Edge, Numbers
from bus_node.maths.model import Circuit
from bus_node.maths.own.interface import Algorithm, Settings
from bus_node.maths.registry import algorithm_of, options_in_force
from bus_node.maths.settings import RunSettings

NEAR = 0.1
"""States within this share of the tolerance are one. Their units are unknown, so it is relative."""
WILD = 0.9
"""Two honest views of one voltage hardly lie further apart than this, in per unit or radians."""
WILD_RATIO = 1e6
"""Nor are one end's extra numbers this many times as large as the other's."""


def settings_of(run: RunSettings) -> Settings:
    scales, options = run.scales, options_in_force(run.method, run.method_options)
    return Settings(
        run.flow_limit, run.tolerance_pu, scales.admittance, scales.load, scales.price, options
    )


@contextmanager
def users_code(kind: type[Algorithm], bus: int) -> Iterator[None]:
    """A failure of the user's code is bad input. From Python, its traceback is the cause."""
    try:
        yield
    except Exception as error:
        place = ""
        for frame, line in walk_tb(error.__traceback__):
            if frame.f_globals.get("__name__") == kind.__module__:
                file = frame.f_code.co_filename  # A class that has travelled by value has none.
                place = f" (line {line})" if file.startswith("<") else f" ({file}, line {line})"
        why = f"{type(error).__name__}: {error}".replace("\n", " ")
        raise InputError(f"{kind.__name__} failed at bus {bus}{place}: {why}") from error


def finite(given: Iterable[float], length: int | None, what: str) -> Numbers:
    """Check numbers that the user's code has returned."""
    numbers = tuple(map(float, given))
    if length not in (None, len(numbers)):
        raise ValueError(f"{what} has {len(numbers)} numbers, where {length} are due")
    if not sum(map(abs, numbers)) < LARGEST:
        raise ValueError(f"{what} is not finite: {numbers}")
    return numbers


class SharedCircuit:
    """The states of a circuit's two ends. That of the from end comes first."""

    def __init__(self, kind: type[Algorithm], settings: Settings, bus: int, circuit: Circuit):
        self.kind, self.settings, self._bus = kind, settings, bus
        far = dataclasses.replace(circuit, neighbour=bus, at_from_end=not circuit.at_from_end)
        self.circuit, self._order = circuit, 1 if circuit.at_from_end else -1
        self._ends = (circuit, far)[:: self._order]
        self.view: Numbers = (1.0, 0.0, 1.0, 0.0)
        """These are the voltages at our end and at the far one, as our last step had them."""
        self.extra: Numbers = (0.0,) * kind.extra_numbers
        self.gap = self.move = 0.0
        """How far the last two views lay from each other, and their mean from the one before."""
        self._sums: Numbers = (2.0, 0.0, 2.0, 0.0)
        self.forget()

    @property
    def state(self) -> Numbers:
        """Give that of our end."""
        return self.states[0 if self.circuit.at_from_end else 1]

    def forget(self) -> None:
        with users_code(self.kind, self._bus):
            self.states = [finite(self.started(end), None, "a state") for end in self._ends]
        self.foreign = False
        """Whether its state may be one that the method would never have come to by itself."""

    def update(self, ours: Numbers, theirs: Numbers) -> None:
        """Each has its sender's own voltage, its copy of the other, and any extra numbers."""
        turned = theirs[2:4] + theirs[:2]
        before, self._sums = self._sums, tuple(map(add, ours, turned))
        self.gap = max(map(abs, map(sub, ours, turned)))
        self.move = max(map(abs, map(sub, before, self._sums))) / 2
        self.foreign |= self.gap > WILD or (
            bool(self.extra) and math.hypot(*theirs[4:]) > WILD_RATIO * math.hypot(1, *ours[4:])
        )
        try:
            with users_code(self.kind, self._bus):
                found = self.updated(*(ours, theirs)[:: self._order])
                self.states = [
                    finite(new, len(state), "a state")
                    for new, state in zip(found, self.states, strict=True)
                ]
        except InputError:
            if not self.foreign:
                raise
            self.forget()

    def started(self, end: Circuit) -> Any:
        return self.kind.start(end, self.settings)

    def updated(self, of_from: Numbers, of_to: Numbers) -> Iterator[Any]:
        """Yield the next state of each end, from what the from end and the to end have sent."""
        sent = ((of_from, of_to), (of_to, of_from))
        for end, state, (near, far) in zip(self._ends, self.states, sent, strict=True):
            size = 3 if self.extra else 2
            ours, theirs = (near[:2], near[2:4], near[4:]), (far[2:4], far[:2], far[4:])
            yield self.kind.update(end, self.settings, state, ours[:size], theirs[:size])


class OwnEdge(Edge):
    """All the circuits to one neighbour. Its offers are laid out like those of `lines`."""

    def __init__(self, circuits: Sequence[SharedCircuit], age: int) -> None:
        self.age = age
        self._circuits, self._kind = circuits, circuits[0].kind
        self._near = NEAR * circuits[0].settings.tolerance
        self._offered: list[Numbers] = []

    def copies_size(self) -> int:
        return 4 * len(self._circuits)

    def voltage_size(self) -> int:
        return 2 * len(self._circuits) if self._kind.is_for_areas else 2

    def offer(self) -> Numbers:
        self._offered = [each.view + each.extra for each in self._circuits]
        return tuple(number for each in self._circuits for number in each.view)

    def extra(self) -> Numbers:
        return tuple(number for each in self._circuits for number in each.extra)

    def absorb(self, theirs: Numbers) -> None:
        self.age += 1
        views, extra = iter(theirs), iter(theirs[self.copies_size() :])
        for each, ours in zip(self._circuits, self._offered, strict=True):
            each.update(ours, (*islice(views, 4), *islice(extra, len(each.extra))))

    def mends(self) -> bool:
        return self._kind.mends_state

    def export(self) -> Numbers:
        return (
            float(self.age),
            *chain.from_iterable(end for each in self._circuits for end in each.states),
        )

    def checksum(self) -> float:
        """The sum is weighted, since the two ends' multipliers are often each other's negatives."""
        return math.fsum(map(truediv, self.export()[1:], count(1)))

    def is_near(self, state: Numbers) -> bool:
        pairs = zip(self.export(), state, strict=True)
        return all(math.isclose(a, b, rel_tol=self._near, abs_tol=self._near) for a, b in pairs)

    def accepts(self, state: Numbers) -> bool:
        fits = len(state) == len(self.export()) and 0 <= state[0] < MAX_AGE
        return fits and sum(map(abs, state)) < LARGEST

    def adopt(self, state: Numbers) -> None:
        self.age, numbers = int(state[0]), iter(state[1:])
        for each in self._circuits:
            states = [tuple(islice(numbers, len(end))) for end in each.states]
            each.states, each.foreign = states, each.foreign or states != each.states


class WithCircuits(BusMethod):
    """What the methods for a bus and for an area have in common at a bus."""

    exchanges = 1
    certifies = True
    starts_over = False
    history_size = 1024
    measure_names: tuple[str, ...] = ()
    _shared = SharedCircuit

    def __init__(self, run: RunSettings) -> None:
        self._kind, self._settings = algorithm_of(run.method), settings_of(run)
        self._circuits: dict[int, SharedCircuit] = {}
        self.edges: Mapping[int, OwnEdge] = {}
        self._fresh_starts = 0

    def counters(self) -> dict[str, int]:
        return {"fresh_starts": self._fresh_starts} if self._fresh_starts else {}

    def residuals(self) -> tuple[float, float]:
        gap = move = 0.0
        for each in self._circuits.values():
            gap, move = max(gap, each.gap), max(move, each.move)
        return gap, move

    def start_afresh(self) -> bool:
        """Forget all states if a neighbour may have put one out of range, and tell whether so."""
        if not any(each.foreign for each in self._circuits.values()):
            return False
        self._fresh_starts += 1
        for each in self._circuits.values():
            each.forget()
        for edge in self.edges.values():
            edge.age += 2  # So that the neighbours take our state, and not we theirs.
        return True

    def _connect(self, bus: int, circuits: Mapping[int, Circuit]) -> None:
        """Make the edges. A circuit keeps its states as long as it keeps its key."""
        kept, kind, settings = self._circuits, self._kind, self._settings
        self._circuits = {key: self._shared(kind, settings, bus, x) for key, x in circuits.items()}
        for key in kept.keys() & circuits.keys():
            each = self._circuits[key]
            each.states, each.foreign = kept[key].states, kept[key].foreign
        self.edges = {
            far: OwnEdge(
                [each for each in self._circuits.values() if each.circuit.neighbour == far],
                self.edges[far].age if far in self.edges else 0,
            )
            for far in sorted({each.neighbour for each in circuits.values()})
        }
