"""A cluster whose own problem is solved whole, by Ipopt. Its tie lines keep the same rules."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import log
from typing import Final

from msgspec import structs

from bus_node.maths.cluster import Cluster, Member
from bus_node.maths.directions import overflows
from bus_node.maths.horizon import PlannedBus
from bus_node.maths.lines.horizon import HorizonMethod
from bus_node.maths.lines.method import LinesMethod
from bus_node.maths.lines.tolerances import Tolerances
from bus_node.maths.model import BusModel, Point, Voltages
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Task

MOST_FAILURES: Final = 3
"""In a row. After that Ipopt is not asked again, and the run is given up."""


def outward(bus: BusModel, area: Mapping[int, BusModel]) -> BusModel:
    """What is left to the method at a bus of an exact area: the lines that leave the area.

    A bus with no inner line is a cluster by itself, and steps as a lone bus does.
    """
    ties = tuple([circuit for circuit in bus.circuits if circuit.neighbour not in area])
    if len(ties) == len(bus.circuits):
        return bus
    if isinstance(bus, PlannedBus):
        return replace(bus, circuits=ties, batteries=(), ramps=())
    return replace(bus, circuits=ties)


class ExactCluster(Cluster):
    """Its members' methods never step. They are put where Ipopt's answer is, and offer that."""

    def __init__(self, members: Sequence[Member], settings: RunSettings, cold: bool) -> None:
        super().__init__(members, 1)
        self._settings, self._cold = settings, cold
        self._mismatch = Tolerances(settings).mismatch
        self._buses = [member.bus for member in members]
        self._periods = [_in_periods(member) for member in members]
        self._ties = [line for own in self._periods for method in own for line in method.lines]
        self._points = [_at_rest(member) for member in members]
        """Ipopt's last answer, once there is one."""
        self._answered = self._is_exact = self._answer_is_exact = False
        self._failures = 0
        self._renewed = self._commits = False

    def task(self) -> Task | None:
        if self._answered or self._failures >= MOST_FAILURES:
            return None
        ties = {line.circuit.row: line.terms() for line in self._ties}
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
        if not outcome.points:
            return
        self._points = outcome.points
        for index, point in enumerate(outcome.points):
            for t, method in enumerate(self._periods[index]):
                own, local = point.periods[t] if point.periods else point, method.local
                local.w, local.theta = log(own.voltage[0]), own.voltage[1]
                local.price_p = own.price_p / method.price_scale
                local.price_q = own.price_q / method.price_scale
        for line in self._ties:
            line.a, line.b = outcome.drops[line.circuit.row]

    def step(self, phase: int, answer: bool = False) -> list[Point]:
        self._answered = False
        self._answer_is_exact = self._is_exact and (answer or self._answer_is_exact)
        return self._points if answer else []

    def judge(self, points: list[Point], voltages: Mapping[int, Voltages]) -> list[bool]:
        return [
            self._settled(i, point, voltages) and not overflows(self._buses[i], point)
            for i, point in enumerate(points)
        ]

    def commit(self, points: list[Point], voltages: Mapping[int, Voltages]) -> None:
        self._commits = any(map(overflows, self._buses, points)) and all(
            self._settled(i, point, voltages) for i, point in enumerate(points)
        )

    def hopeless(self) -> bool:
        dear = any(method.hopeless() for own in self._periods for method in own)
        return self._failures >= MOST_FAILURES or (dear and self.failure is None)

    def _settled(self, index: int, point: Point, voltages: Mapping[int, Voltages]) -> bool:
        if not self._answer_is_exact:
            return False
        for t, method in enumerate(self._periods[index]):
            if method.lines and not method.agrees(point.periods[t] if point.periods else point):
                return False
        mismatch, violation = self.members[index].balance.residuals(point, voltages)
        return mismatch <= self._mismatch and violation <= self._mismatch


def _at_rest(member: Member) -> Point:
    bus, point = member.bus, member.method.point()
    if not isinstance(bus, PlannedBus):
        return point
    energies = tuple([battery.energy for battery in bus.batteries])
    periods = tuple([structs.replace(each, energies=energies) for each in point.periods])
    return structs.replace(point, periods=periods)


def _in_periods(member: Member) -> list[LinesMethod]:
    """In the order of time."""
    method = member.method
    if isinstance(method, HorizonMethod):
        return method.in_periods()
    assert isinstance(method, LinesMethod)
    return [method]
