"""The step of an `AreaMethod`, whose `solve` is an area's problem with the method's penalty."""

from typing import cast

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from bus_node.errors import InputError
from bus_node.maths.bounds import LARGEST, MAX_MAGNITUDE
from bus_node.maths.own.area import Area, AreaMethod, AreaStep, SharedValues
from bus_node.maths.own.circuits import finite, settings_of, users_code
from bus_node.maths.registry import algorithm_of
from bus_node.maths.task import Outcome, Task, Ties
from bus_node.nlp.area import AreaProblem
from bus_node.nlp.program import Expression

PULL = 2.5e-5
"""An area has settled once its penalty pulls by less than this share of the price.

A tie's flow has four such pulls, and together they must not hide a difference of 1e-4 in price.
"""
STALL = 0.01
"""One that moves by only this share of the tolerance, or of its angles' turn, is going nowhere."""
_NO_ANGLES = [0, 2, 4, 5, 6, 7]
"""Once the two ends' multipliers no longer cancel, all angles may turn together without end."""


class OwnProblem(AreaProblem):
    def solve(self, task: Task) -> Outcome:
        if anew := self._take(task):
            self._kind = cast(type[AreaMethod], algorithm_of(task.settings.method))
            self._at_from_end = np.array([x.at_from_end for x in self._ties])
            self._values = [SharedValues(x) for x in self._ties]
        kind = self._kind
        if not self._ties:
            return self._minimise(np.zeros((0, 24)), np.zeros(0))
        try:
            with users_code(kind, task.buses[0].number):
                return self._step(kind, task, anew)
        except InputError as error:
            return Outcome([], {}, str(error), error=error)

    def _shared(self) -> Expression:
        return self._program.tie_values()

    def _step(self, kind: type[AreaMethod], task: Task, anew: bool) -> Outcome:
        if anew:
            self._settings = settings = settings_of(task.settings)
            area = Area([bus.states[0] for bus in task.buses], self._ties, self._penalised)
            self._own, self._shape = (
                kind(area, settings),
                np.shape(kind.start(self._ties[0], settings)),
            )
        states = np.array([task.ties[row] for row in self._rows]).reshape(
            len(self._rows), *self._shape
        )
        if not isinstance(step := self._own.step(states), AreaStep):
            raise TypeError(
                f"`step` returned {type(step).__name__}, and not the answer of a `solve`"
            )
        count, views = kind.extra_numbers, step.outcome.ties
        extra = finite(
            np.ravel(step.extra), count * len(views), "`extra`, which has a row for each tie,"
        )
        ties = {row: views[row] + extra[count * i :][:count] for i, row in enumerate(self._rows)}
        stalled = step.outcome.stalled and not step.settled
        return replace(
            step.outcome, ties=ties, rough=not (step.settled or stalled), stalled=stalled
        )

    def _penalised(self, centre: ArrayLike, linear: ArrayLike, quadratic: ArrayLike) -> AreaStep:
        terms, settings = np.empty((len(self._ties), 24)), self._settings
        z, weight = terms[:, :8], terms[:, 16:]
        z[:], terms[:, 8:16], weight[:] = centre, linear, quadratic
        terms[:, 8:] /= settings.price
        if not (abs(terms).max() < LARGEST and weight.min() >= 0):
            given = f"; its options are {dict(settings.options)}" if settings.options else ""
            raise ValueError(
                f"a penalty must be finite, and its quadratic weights not below 0{given}"
            )
        outcome = self._minimise(terms, np.where(self._at_from_end, z[:, 1], z[:, 3]))
        views = self._views(outcome)
        each = zip(self._values, views.values(), self._ties, strict=True)
        shared = np.array([values(view, tie.at_from_end) for values, view, tie in each])
        away = abs(shared - z)
        is_slack = weight * away <= PULL * self._accuracy.tolerances.scale
        move = away[:, _NO_ANGLES].max()
        only_turns = is_slack[:, _NO_ANGLES].all() and move <= STALL * away.max()
        stalled = bool(only_turns or move <= STALL * self._mismatch)
        return AreaStep(shared, bool(is_slack.all()), replace(outcome, ties=views, stalled=stalled))

    def _views(self, outcome: Outcome) -> Ties:
        """Give each tie the voltage of our terminal, and our copy of the far one's."""
        views, size = Ties(), len(self.buses)
        for node, tie, (t, row) in zip(self._tie_nodes, self._ties, self._rows, strict=True):
            magnitude, angle = outcome.points[node % size].states[t].terminal(row)
            (a, b), sign = outcome.ties[t, row], 1 if tie.at_from_end else -1
            far = 1 / magnitude if tie.dc else magnitude * tie.tap**-sign * np.exp(-a)
            views[t, row] = (
                magnitude,
                angle,
                min(float(far), MAX_MAGNITUDE),
                angle - sign * tie.shift - b,
            )
        return views
