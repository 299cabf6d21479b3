"""An exact area's own problem, solved again for each state of its tie lines.

minimise    Σ hours · (cost + Σ λ·(u − z) + ρ·(u − z)²/2)
subject to  all the equations and limits of its buses, lines and devices
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import casadi
import numpy as np

from bus_node.maths.bounds import MAX_ANGLE
from bus_node.maths.model import BusProblem, LinePrice, Point
from bus_node.maths.task import Outcome, Task, Ties
from bus_node.maths.tolerances import Tolerances
from bus_node.nlp.accuracy import BARRIER, Accuracy
from bus_node.nlp.choices import Choices
from bus_node.nlp.devices import Plan
from bus_node.nlp.ipopt import Ipopt, Mask, Solution, start_at
from bus_node.nlp.network import Reals
from bus_node.nlp.program import Expression, Program

WATCH_FROM, WATCH_UNTIL = 0.25, 0.4
"""A warm solve has only the line limits that are this near, as a share of their reach."""
SLACK = 1e-4
"""The barrier gives every limit a multiplier. One that is further away than this has none."""

_COLD = {"max_iter": 500, "mumps_pivot_order": 0, "mumps_mem_percent": 100}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = _COLD | {
    "acceptable_iter": 5,
    "max_iter": 40,
    "warm_start_init_point": "yes",
    **{f"warm_start_{name}": 1e-9 for name in _PUSHES},
    "nlp_scaling_method": "none",
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
}
_DEPENDENT = {"dependency_detector": "mumps"}
"""A bus that an outage cuts off sheds its whole load, and its two balances then say the same."""


class AreaProblem:
    """Of one cluster. It outlives changes of the data."""

    def __init__(self, halted: Callable[[], bool]) -> None:
        self._halted = halted
        self.buses: list[BusProblem] = []
        self._expressions = ""
        self._last: Solution | None = None
        self._accuracy = Accuracy()

    def solve(self, task: Task) -> Outcome:
        """Under `lines`, the two ends of a tie see its λ with opposite signs."""
        self._take(task)
        terms = np.array([task.ties[row] for row in self._rows]).reshape(-1, 12)
        self._accuracy.follow(task, terms.copy())
        terms[:, 4:8] *= np.reshape([2.0 * x.at_from_end - 1 for x in self._ties], (-1, 1))
        shifts = [x.shift * x.at_from_end for x in self._ties]
        return self._minimise(terms, terms[:, 3] + shifts)

    def _shared(self) -> Expression:
        """Give u, with a row for each tie line."""
        return self._program.shared

    def _take(self, task: Task) -> bool:
        """Take the data and the commitments of a task, and tell whether they begin anew."""
        if changed := task.buses is not self.buses and task.buses != self.buses:
            self._state(task)
        if anew := changed or task.cold or task.renewed:
            unit = self._unit / task.settings.scales.price
            self._choices = Choices(self._program, self._mismatch, unit)
        elif self._last is not None:
            revise = self._choices.commit if task.commits else self._choices.reconsider
            revise(self._last)
        self.buses, self._last = task.buses, None if task.cold else self._last
        return anew

    def _minimise(self, terms: Reals, angles: Reals) -> Outcome:
        """Each tie has a row of z, λ and ρ in price scales, and a likely angle at our end."""
        self._program.parameters.low[self._terms_at] = terms.ravel("F")
        last, self._tie_angles = self._last, angles
        while (found := self._first_answer(last)).solved:
            self._last, self._is_feasible = (last := found), not self._accuracy.roughness
            if not self._choices.is_partial:
                return self._outcome(found, None)
            self._choices.commit(found)
        if found.message == "infeasible problem detected" and not self._is_feasible:
            return self._outcome(found, "Ipopt finds no point within the area's own limits")
        shown = last if last and self._is_feasible else found
        return self._outcome(shown, f"Ipopt failed: {found.message}")

    def _first_answer(self, last: Solution | None) -> Solution:
        for found in self._attempts(last):
            if found.solved or found.message == "user requested stop":
                break
        return found

    def _state(self, task: Task) -> None:
        """Ipopt is set up again only if more than bounds and parameters have changed."""
        settings, tolerances = task.settings, Tolerances(task.settings)
        self._program = program = Program(Plan(task.buses), settings.flow_limit)
        network, keys = program.network, list(program.network.index)
        placed = [*zip(program.tie_buses, network.ties, strict=True), *network.dc_ties]
        self._rows = [(keys[at][0], x.row) for at, x in placed]
        self._tie_nodes, self._ties = [at for at, _ in placed], [x for _, x in placed]
        units = 2 * np.searchsorted(network.supply.bus, np.arange(len(keys) + 1))
        self._outputs_at = list(pairwise(units.tolist()))
        shared = self._shared()
        count, width = shared.shape
        terms, self._terms_at = program.parameters.new(*np.zeros((2, 3 * count * width)))
        consensus, multiplier, penalty = casadi.horzsplit(
            casadi.reshape(terms, count, 3 * width), width
        )
        away = shared - consensus
        ties = casadi.sum2(multiplier * away + penalty * away**2 / 2)

        # The unit is the cost of one bus for one period, so that tolerances are relative.
        price, size = settings.scales.price, tolerances.load * tolerances.scale
        self._unit = price * size * network.hours.mean()
        objective = program.cost + price * casadi.dot(ties, network.hours[self._tie_nodes])
        objective /= self._unit
        self._mismatch, self._accuracy.tolerances = tolerances.mismatch, tolerances

        if (expressions := program.text(objective)) != self._expressions:
            self._expressions, self._ipopt = expressions, Ipopt(program, objective, self._halted)
        sizes = self._last and (len(self._last.values), len(self._last.multipliers))
        if sizes != (len(program.unknowns.low), len(program.rows.low)):
            self._last = None
        self._remedy: dict[str, str] = {}
        self._is_feasible = False
        """Whether these data have had an exact answer. The tie lines cannot change that."""
        self._watched: Mask = np.zeros(len(program.rows.low), bool)
        self._idle_angles, self._firsts = network.idle_angles()
        for first in set(self._firsts) - set(self._firsts[program.tie_buses]):
            program.fix(program.theta_at.start + first, 0.0)

    def _attempts(self, last: Solution | None) -> Iterator[Solution]:
        """The last is never rough, as only a close look tells why there is no answer."""
        self._program.widen_bands(self._accuracy.widening())
        if last is not None:
            yield self._warm(last)
            yield self._cold(last)
        yield (found := self._cold(self._flat()))
        if self._accuracy.roughness or self._choices.reconsider(found):
            self._accuracy.roughness = 0
            yield from self._attempts(None)
        elif found.message == "restoration failed" and not self._remedy:
            self._remedy = _DEPENDENT
            yield self._cold(self._flat())

    def _cold(self, start: Solution) -> Solution:
        options = _COLD | self._accuracy.options() | self._remedy
        return self._ipopt.solve(self._program, start, options)

    def _warm(self, found: Solution) -> Solution:
        """Most line limits are far away, and would be two thirds of the work."""
        options = _WARM | self._accuracy.options() | self._remedy
        options["mu_init"] = options["mu_target"]
        if (limits := self._program.line_limits_at).start == limits.stop:
            return self._ipopt.solve(self._program, found, options)
        room = self._room(found)
        if self._watched.sum() > 1.2 * (room < WATCH_UNTIL).sum():
            self._watched[:] = False
        while True:
            if (room[~self._watched] < WATCH_FROM).any():
                self._watched |= room < WATCH_UNTIL
            found = self._ipopt.solve(self._program, found, options, self._watched)
            if not found.solved or not ((room := self._room(found))[~self._watched] < 0).any():
                return found

    def _room(self, at: Solution) -> Reals:
        """How far each line limit is. All other rows have none."""
        program, room = self._program, np.zeros(len(self._watched))
        values = self._ipopt.rows_at(at.values, program.parameters.low)
        where = program.line_limits_at
        low, value, high = program.rows.low[where], values[where], program.rows.high[where]
        reach = np.where(high - low < np.inf, (high - low) / 2, np.minimum(abs(low), abs(high)))
        room[where] = np.minimum(high - value, value - low) / np.maximum(reach, 1e-12)
        return room

    def _flat(self) -> Solution:
        """Each island is turned towards the angles on which its tie lines have agreed."""
        program, angles, firsts = self._program, self._idle_angles, self._firsts
        values, buses = program.flat_start(), program.tie_buses
        turns = self._tie_angles[: len(buses)] - angles[buses]
        total, count = (np.bincount(firsts[buses], x, len(angles)) for x in (turns, None))
        values[program.theta_at] = angles + (total / np.maximum(count, 1))[firsts]
        return start_at(program, values)

    def _outcome(self, found: Solution, failure: str | None) -> Outcome:
        program, nodes, powers = (
            self._program,
            self._points(found),
            iter(self._choices.powers(found)),
        )
        sizes = [abs(tie.admittance) for tie in program.network.ties]
        a, b = ((found.values[at] / sizes).tolist() for at in (program.a_at, program.b_at))
        points = [
            bus.answer(nodes[index :: len(self.buses)], [next(powers) for _ in bus.devices])
            for index, bus in enumerate(self.buses)
        ]
        drops: Ties = dict.fromkeys(self._rows, (0.0, 0.0))
        drops.update(zip(self._rows, zip(a, b, strict=True), strict=False))
        return Outcome(points, drops, failure, rough=self._accuracy.roughness > 0)

    def _points(self, found: Solution) -> list[Point]:
        """Give the answer of each node."""
        program, network = self._program, self._program.network
        per_hour, count = self._unit / network.hours, len(network.index)
        magnitudes = np.exp(found.values[program.w_at])
        angles = found.values[program.theta_at].clip(-MAX_ANGLE / 2, MAX_ANGLE / 2)
        prices = program.prices(found.multipliers, found.bound_multipliers) * per_hour
        of_bands = _unless_slack(found.bound_multipliers[program.w_at]) * per_hour / magnitudes
        amounts = network.supply.rounded(found.values[program.outputs_at], self._mismatch / 20)
        outputs = tuple(amounts.reshape(2, -1).ravel("F").tolist())

        of_rows, of_ties = found.multipliers[program.line_limits_at], found.bound_multipliers
        of_ends = program.line_multipliers(
            _unless_slack(of_rows), _unless_slack(of_ties[program.b_at])
        )
        of_lines: list[tuple[LinePrice, ...]] = [()] * count
        for end in np.flatnonzero(of_ends.any(axis=1)):
            node = network.ends.bus[end]
            of_lines[node] += ((network.ends.rows[end], *(of_ends[end] * per_hour[node]).tolist()),)
        figures = np.array([magnitudes, angles, *prices, of_bands]).T.tolist()
        terminals = program.terminals(found.values, angles, amounts)
        own = [outputs[start:end] for start, end in self._outputs_at]
        return [
            Point((v, angle), own[i], of_p, of_q, of_v, of_lines[i], terminals=terminals[i])
            for i, (v, angle, of_p, of_q, of_v) in enumerate(figures)
        ]


def _unless_slack(multipliers: Reals) -> Reals:
    return np.where(abs(multipliers) > BARRIER / SLACK, multipliers, 0.0)
