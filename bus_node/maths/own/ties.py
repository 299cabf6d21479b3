"""A bus of an area under an `AreaMethod`. It keeps its tie lines, and the area steps in a task."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bus_node.maths.balance import Balance
from bus_node.maths.method import ExactMethod, Numbers
from bus_node.maths.model import BusProblem, Circuit, Point
from bus_node.maths.own.area import shared_values
from bus_node.maths.own.circuits import SharedCircuit, WithCircuits
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Ties


class SharedTie(SharedCircuit):
    """Its method has arrays for states, and sees the shared values."""

    disagreement = 0.0
    """This is the sum of the squares by which the two ends' shared values last differed."""

    def started(self, end: Circuit) -> Any:
        state = np.array(super().started(end), float)
        self._shape = state.shape
        return state.ravel().tolist()

    def updated(self, of_from: Numbers, of_to: Numbers) -> Iterator[Any]:
        one = shared_values(self.circuit, of_from[:2], of_from[2:4], of_from[4:])
        other = shared_values(self.circuit, of_to[2:4], of_to[:2], of_to[4:])
        self.disagreement = float(np.square(one - other)[:8].sum())
        seen = ((one.copy(), other.copy()), (other, one))
        for end, state, pair in zip(self._ends, self.states, seen, strict=True):
            found = self.kind.update(
                end, self.settings, np.array(state).reshape(self._shape), *pair
            )
            yield np.array(found, float).ravel().tolist()


class TieMethod(WithCircuits, ExactMethod):
    measure_names = ("disagreement",)
    _shared = SharedTie

    def __init__(self, bus: BusProblem, run: RunSettings) -> None:
        super().__init__(run)
        self.update(bus)

    def update(self, bus: BusProblem) -> None:
        self._bus = bus
        self._connect(bus.number, bus.circuits)
        self._ties = {
            (t, each.row): self._circuits[bus.key(t, each)]
            for t, state in enumerate(bus.states)
            for each in state.circuits
        }

    def balances(self) -> list[Balance]:
        return [Balance(state, self._settings.flow_limit) for state in self._bus.states]

    def point(self) -> Point:
        """Give a flat one, which stands in until the area has an answer."""
        outputs = ((0.0, 0.0) * len(state.generators) for state in self._bus.states)
        return self._bus.answer([Point((1.0, 0.0), each, 0.0, 0.0) for each in outputs], ())

    def measures(self) -> Numbers:
        return (sum(getattr(each, "disagreement", 0.0) for each in self._ties.values()),)

    def terms(self) -> Ties:
        return {key: each.state for key, each in self._ties.items()}

    def place(self, point: Point, outcome: Outcome) -> None:
        self.certifies = not outcome.stalled
        for key, each in self._ties.items():
            each.view, each.extra = outcome.ties[key][:4], outcome.ties[key][4:]
