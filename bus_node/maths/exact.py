"""The cluster of an area that solves its whole problem in each round, as a task for Ipopt."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Final, cast

from bus_node.maths.cluster import Cluster, Heard, Member
from bus_node.maths.method import ExactMethod
from bus_node.maths.model import BusProblem, Point
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Task
from bus_node.maths.tolerances import Tolerances

MOST_FAILURES: Final = 3
"""After this many failures in a row Ipopt is not asked again, and the run is given up."""


def outward(bus: BusProblem, area: Mapping[int, BusProblem]) -> BusProblem:
    """Leave to the method at a bus of an exact area only the lines that leave the area.

    A bus with no inner line is a cluster by itself, and under `lines` it steps as a lone bus does.
    """
    inner = {key for key, circuit in bus.circuits.items() if circuit.neighbour in area}
    return replace(bus.without(inner), devices=()) if inner else bus


class ExactCluster(Cluster):
    """Its members' methods never step. They are put where Ipopt's answer is, and offer that."""

    def __init__(self, members: Sequence[Member], settings: RunSettings, cold: bool) -> None:
        super().__init__(members)
        self._settings, self._cold = settings, cold
        self.methods = [cast(ExactMethod, member.method) for member in members]
        self._mismatch = Tolerances(settings).mismatch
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
        ties = {key: x for method in self.methods for key, x in method.terms().items()}
        task = Task(self._settings, self._buses, ties, self._cold, self._renewed, self._commits)
        self._cold = self._renewed = self._commits = False
        return task

    def renew(self) -> None:
        super().renew()
        self._renewed = True

    def take(self, outcome: Outcome) -> None:
        if outcome.error and True not in [method.start_afresh() for method in self.methods]:
            raise outcome.error
        self._answered, self.failure = True, outcome.failure
        self._is_exact = outcome.failure is None and not outcome.rough
        self._failures = 0 if outcome.failure is None else self._failures + 1
        self._points = outcome.points or self._points
        for index, point in enumerate(outcome.points):
            self.methods[index].place(point, outcome)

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
        return self._failures >= MOST_FAILURES or (self.failure is None and super().hopeless())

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
