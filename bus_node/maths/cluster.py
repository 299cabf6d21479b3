"""Connected buses in one process, which step together and average their inner lines directly."""

from collections.abc import Mapping, Sequence
from math import fsum

from bus_node.maths.balance import balance_of
from bus_node.maths.horizon import PlannedBus
from bus_node.maths.method import Committing, Edge, Numbers
from bus_node.maths.model import BusModel, Point, Voltages
from bus_node.maths.registry import make_method
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Task


class Member:
    """A bus, with the method's state of it."""

    def __init__(self, bus: BusModel, settings: RunSettings, part: BusModel) -> None:
        """The method is given that `part` of the bus, which is all of it outside exact areas."""
        self._settings = settings
        self.number = bus.number
        self.bus, self.part = bus, part
        self.balance = balance_of(bus, settings.flow_limit)
        self.method = make_method(part, settings)

    def update(self, bus: BusModel, part: BusModel) -> None:
        self.bus, self.part = bus, part
        self.balance = balance_of(bus, self._settings.flow_limit)
        self.method.update(part)

    def start_cold(self) -> None:
        self.method = make_method(self.part, self._settings)


class Cluster:
    """It holds its members' edges, so it is made anew when any member changes."""

    def __init__(self, members: Sequence[Member], inner_rounds: int) -> None:
        self.members = list(members)
        self._inner_rounds = inner_rounds if len(members) > 1 else 1
        self._methods = [member.method for member in members]
        place = {member.number: index for index, member in enumerate(members)}
        self._inner: list[list[tuple[Edge, Edge]]] = [[] for _ in members]
        """The two ends of each inner line, the higher bus's first, under the later member."""
        for index, member in enumerate(members):
            for far, edge in member.method.edges.items():
                if far in place and far < member.number:
                    far_end = self._methods[place[far]].edges[member.number]
                    self._inner[max(index, place[far])].append((edge, far_end))
        self._committing = [
            (index, member.method)
            for index, member in enumerate(members)
            if isinstance(member.part, PlannedBus) and isinstance(member.method, Committing)
        ]
        self._suspect = 0
        """The member that last failed to converge."""
        self.failure: str | None = None
        """That of its last task."""

    def task(self) -> Task | None:
        """What must be solved elsewhere, and its outcome taken in, before the next step."""
        return None

    def take(self, outcome: Outcome) -> None:
        raise NotImplementedError

    def step(self, phase: int, answer: bool = False) -> list[Point]:
        """All the work before one exchange on the lines that leave the cluster.

        Returns the points if an `answer` is wanted, by member like all lists here. A line is
        averaged as soon as both its ends have stepped, while they are in the processor's cache.
        """
        points = []
        for left in range(self._inner_rounds - 1, -1, -1):
            for index, method in enumerate(self._methods):
                method.step(phase)
                if answer and left == 0:
                    points.append(method.point())
                for edge, far_end in self._inner[index]:
                    edge.meet(far_end)
        return points

    def hand_over(self) -> None:
        """As between neighbours, the older state of each inner line wins, or the higher bus's."""
        for edge, far_end in [ends for own in self._inner for ends in own]:
            winner, loser = (edge, far_end) if edge.age >= far_end.age else (far_end, edge)
            loser.adopt(winner.export())

    def renew(self) -> None:
        for method in self._methods:
            for edge in method.edges.values():
                edge.renew()
        for _, committing in self._committing:
            committing.forget_commitments()

    def judge(self, points: list[Point], voltages: Mapping[int, Voltages]) -> list[bool]:
        """Whether each bus could stop at its point."""
        return [method.converged(points[i], voltages) for i, method in enumerate(self._methods)]

    def judge_together(self, points: list[Point], voltages: Mapping[int, Voltages]) -> list[bool]:
        """Whether all could, said of each. That is far sooner known."""
        for _ in points:
            if not self._methods[self._suspect].converged(points[self._suspect], voltages):
                return [False] * len(points)
            self._suspect = (self._suspect + 1) % len(points)
        return [True] * len(points)

    def commit(self, points: list[Point], voltages: Mapping[int, Voltages]) -> None:
        """Let each bus that has converged on what a device cannot follow fix its choices."""
        for index, method in self._committing:
            method.commit(points[index], voltages)

    def hopeless(self) -> bool:
        return any(method.hopeless() for method in self._methods)

    def figures(self, points: list[Point], voltages: Mapping[int, Voltages]) -> Numbers:
        """The cost, the worst mismatch, and the method's own measures of a lone bus."""
        costs, worst = [], 0.0
        for i, member in enumerate(self.members):
            costs.append(member.balance.cost(points[i]))
            mismatch, _ = member.balance.residuals(points[i], voltages)
            worst = max(mismatch, worst)
        return (fsum(costs), worst, *self._methods[0].measures())
