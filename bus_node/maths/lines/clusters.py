"""Clusters under the `lines` method: one that sweeps over its buses, and one that asks Ipopt."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import fsum, log
from typing import Final, cast

from bus_node.maths.cluster import Cluster, Heard, Member, SteppingCluster
from bus_node.maths.lines.end import voltage_at
from bus_node.maths.lines.equations import Equations
from bus_node.maths.lines.method import LinesMethod
from bus_node.maths.lines.node import Node
from bus_node.maths.method import Numbers
from bus_node.maths.model import BusProblem, Point
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Task

MOST_FAILURES: Final = 3
"""After this many failures in a row Ipopt is not asked again, and the run is given up."""


def cluster_of(members: list[Member], settings: RunSettings, rounds: int, cold: bool) -> Cluster:
    """Make the cluster of these members, with so many inner rounds for each exchange."""
    if members[0].part is not members[0].bus:
        return ExactCluster(members, settings, cold)
    if isinstance(members[0].method, LinesMethod):
        return SweptCluster(members, rounds)
    return SteppingCluster(members, rounds)


def outward(bus: BusProblem, area: Mapping[int, BusProblem]) -> BusProblem:
    """Leave to the method at a bus of an exact area only the lines that leave the area.

    A bus with no inner line is a cluster by itself, and steps as a lone bus does.
    """
    inner = {key for key, circuit in bus.circuits.items() if circuit.neighbour in area}
    return replace(bus.without(inner), devices=()) if inner else bus


class SweptCluster(Cluster):
    """It steps all its nodes in one loop, be it a lone bus, an area or a whole island."""

    def __init__(self, members: Sequence[Member], inner_rounds: int) -> None:
        super().__init__(members, inner_rounds)
        self.methods = [cast(LinesMethod, member.method) for member in members]
        self._with_devices = [i for i, member in enumerate(members) if member.part.devices]
        plain = [self.methods[i] for i, member in enumerate(members) if not member.part.devices]
        self._plain_nodes = [node for method in plain for node in method.nodes]
        self._equations, self._hopeless = Equations(), False
        self._far: list[Node] = []
        self._is_plain = all(node.is_plain for method in self.methods for node in method.nodes)

    def step(self, phase: int) -> None:
        for _ in range(self._inner_rounds):
            self._hopeless = False
            for node in self._plain_nodes:
                node.step(self._equations)
                self._hopeless |= node.finish_round()
            for index in self._with_devices:
                self._hopeless |= self.methods[index].step_with_devices()

    def points(self) -> list[Point]:
        return [method.point() for method in self.methods]

    def renew(self) -> None:
        super().renew()
        for method in self.methods:
            method.forget_commitments()

    def is_unsettled(self) -> bool:
        return self.methods[self.suspect].is_restless() or super().is_unsettled()

    def island_figures(self) -> Numbers:
        """Read the nodes directly, since making all points would take longer than a round."""
        if not self._is_plain:
            return super().island_figures()
        self._far = self._far or [
            self.methods[self.place[end.neighbour]].nodes[t]
            for method in self.methods
            for t, node in enumerate(method.nodes)
            for end in node.ends
        ]
        costs, worst, at, hours = [], 0.0, 0, self.members[0].balance.hours
        for method in self.methods:
            cost = 0.0
            for t, node in enumerate(method.nodes):
                for end in node.ends:
                    voltage, at = self._far[at].voltage, at + 1
                    end.far_magnitude, end.far_angle = voltage[0], voltage[2]
                outputs = method.outputs(t)
                worst = max(node.mismatch(node.voltage[0], node.voltage[2], outputs), worst)
                cost += hours[t] * node.cost(outputs)
            costs.append(cost)
        return fsum(costs), worst

    def may_commit(self) -> bool:
        return any(self.methods[index].may_commit() for index in self._with_devices)

    def commit(self, points: list[Point], voltages: Heard) -> None:
        for index in self._with_devices:
            self.methods[index].commit(points[index], voltages[index])

    def hopeless(self) -> bool:
        return self._hopeless


class ExactCluster(SweptCluster):
    """Its members' methods never step. They are put where Ipopt's answer is, and offer that."""

    def __init__(self, members: Sequence[Member], settings: RunSettings, cold: bool) -> None:
        super().__init__(members, 1)
        self._settings, self._cold = settings, cold
        self._mismatch = self.methods[0].tolerances.mismatch
        self._buses = [member.bus for member in members]
        self._schedules = [[x.schedule(self._mismatch) for x in bus.devices] for bus in self._buses]
        self._points = [_at_rest(member) for member in members]
        """They are Ipopt's last answer, once there is one."""
        self._answered = self._is_exact = self._answer_is_exact = False
        self._failures = 0
        self._renewed = self._commits = False

    def task(self) -> Task | None:
        if self._answered or self._failures >= MOST_FAILURES:
            return None
        ties = {
            (t, end.circuit.row): end.line.terms()
            for method in self.methods
            for t, node in enumerate(method.nodes)
            for end in node.ends
        }
        task = Task(self._settings, self._buses, ties, self._cold, self._renewed, self._commits)
        self._cold = self._renewed = self._commits = False
        return task

    def renew(self) -> None:
        super().renew()
        self._renewed = True

    def take(self, outcome: Outcome) -> None:
        self._answered, self.failure = True, outcome.failure
        self._is_exact = outcome.failure is None and not outcome.rough
        self._failures = 0 if outcome.failure is None else self._failures + 1
        self._points = outcome.points or self._points
        for index, point in enumerate(outcome.points):
            method = self.methods[index]
            for t, own in enumerate(point.states):
                node, scale = method.nodes[t], method.tolerances.price
                node.voltage = voltage_at(log(own.voltage[0]), own.voltage[1])
                node.price_p, node.price_q = own.price_p / scale, own.price_q / scale
                for end in node.ends:
                    (a, b), (magnitude, angle) = outcome.drops[t, end.row], own.terminal(end.row)
                    terminal = voltage_at(log(magnitude), angle)
                    end.place(terminal, 2 * terminal[1] if end.is_dc else a, b)

    def step(self, phase: int) -> None:
        self._answered = False
        self._answer_is_exact = self._is_exact and self._answer_is_exact

    def points(self) -> list[Point]:
        self._answer_is_exact = self._is_exact
        return self._points

    def judge(self, points: list[Point], voltages: Heard) -> list[bool]:
        return [
            self._settled(i, point, voltages) and self._can_follow(i, point)
            for i, point in enumerate(points)
        ]

    def commit(self, points: list[Point], voltages: Heard) -> None:
        follows = all(self._can_follow(i, point) for i, point in enumerate(points))
        self._commits = not follows and all(
            self._settled(i, point, voltages) for i, point in enumerate(points)
        )

    def hopeless(self) -> bool:
        dear = any(node.hopeless() for method in self.methods for node in method.nodes)
        return self._failures >= MOST_FAILURES or (dear and self.failure is None)

    def _can_follow(self, index: int, point: Point) -> bool:
        return all(x.can_follow(point.schedules[i]) for i, x in enumerate(self._schedules[index]))

    def _settled(self, index: int, point: Point, voltages: Heard) -> bool:
        method = self.methods[index]
        if not self._answer_is_exact:
            return False
        if method.edges and not all(method.agrees(t, own) for t, own in enumerate(point.states)):
            return False
        return max(self.members[index].balance.residuals(point, voltages[index])) <= self._mismatch


def _at_rest(member: Member) -> Point:
    schedules = [[0.0] * len(device.places) for device in member.bus.devices]
    return member.bus.answer(member.method.point().states, schedules)
