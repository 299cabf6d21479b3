"""A bus of an area under an `AreaMethod`. It keeps its tie lines, and the area steps in a task."""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from bus_node.maths.balance import Balance
from bus_node.maths.method import ExactMethod, Numbers
from bus_node.maths.model import BusProblem, Circuit, Point
from bus_node.maths.own.area import SharedValues
from bus_node.maths.own.circuits import SharedCircuit, WithCircuits
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Ties


class SharedTie(SharedCircuit):
    """Its method has arrays for states, and sees the shared values."""

    disagreement = 0.0
    """This is the sum of the squares by which the two ends' shared values last differed."""

    def started(self, end: Circuit) -> Any:
        state = np.array(super().started(end), float)
        self._shape, self._values = state.shape, SharedValues(self.circuit)
        return state.ravel().tolist()

    def updated(self, of_from: Numbers, of_to: Numbers) -> Iterator[Any]:
        one, other = self._values(of_from, True), self._values(of_to, False)
        self.disagreement = math.dist(one[:8], other[:8]) ** 2
        seen = np.array([one, other, other, one])
        for i, state in enumerate(np.array(self.states).reshape(2, *self._shape)):
            found = self.kind.update(
                self._ends[i], self.settings, state, seen[2 * i], seen[2 * i + 1]
            )
            yield np.asarray(found, float).ravel().tolist()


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
            (t, each.row): cast(SharedTie, self._circuits[bus.key(t, each)])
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
        return (sum([each.disagreement for each in self._ties.values()], 0.0),)

    def terms(self) -> Ties:
        return {key: each.state for key, each in self._ties.items()}

    def place(self, point: Point, outcome: Outcome) -> None:
        self.certifies = not outcome.stalled
        for key, each in self._ties.items():
            each.view, each.extra = outcome.ties[key][:4], outcome.ties[key][4:]
