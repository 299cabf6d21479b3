"""Connected buses in one process, which step together and average their inner lines directly."""

from collections.abc import Mapping, Sequence
from math import fsum
from typing import cast

from bus_node.maths.balance import Balance, Balances
from bus_node.maths.method import BusMethod, Edge, Numbers, SteppingMethod
from bus_node.maths.model import BusModel, BusProblem, Point, Voltages
from bus_node.maths.registry import make_method, method_traits
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Task

Heard = Sequence[Mapping[int, Voltages]]
"""By member, it has what each of its neighbours shows it."""


class Member:
    """A bus, with the method's state of it."""

    def __init__(self, bus: BusProblem, settings: RunSettings, part: BusProblem) -> None:
        """The method is given that `part` of the bus, which is all of it outside exact areas."""
        self._settings = settings
        self.number: int = bus.number
        self.bus, self.part = bus, part
        self.method: BusMethod = make_method(self._given(), settings)
        self.balance = self._balances()

    def update(self, bus: BusProblem, part: BusProblem) -> None:
        self.bus, self.part = bus, part
        self.method.update(self._given())
        self.balance = self._balances()

    def start_cold(self) -> None:
        self.method = make_method(self._given(), self._settings)
        self.balance = self._balances()

    def shown(self, point: Point, neighbour: int) -> Voltages:
        """Give the voltages of the terminals that a neighbour's circuits have in this answer."""
        if (circuits := self._shown.get(neighbour)) is None:
            return point.voltage
        states = point.states
        return tuple([x for t, row in circuits for x in states[t].terminal(row)])

    def _balances(self) -> Balances:
        """Use the method's own, if it has the whole bus, and lay out what each link shows."""
        bus, limit = self.bus, self._settings.flow_limit
        own = (
            self.method.balances() if self.part is bus else [Balance(x, limit) for x in bus.states]
        )
        shown: dict[int, list[tuple[int, int]]] = {far: [] for far in bus.neighbours}
        apart = set()
        for t in bus.in_slot_order if method_traits(self._settings.method).over_states else ():
            for terminal in own[t].terminals:
                terminal.at = 2 * len(shown[terminal.neighbour])
                shown[terminal.neighbour].append((t, terminal.row))
                if terminal.is_apart:
                    apart.add(terminal.neighbour)
        self._shown = {
            far: circuits
            for far, circuits in shown.items()
            if far in apart or [t for t, _ in circuits] not in (bus.in_slot_order, [])
        }
        """Each has a state and a row. Other links have just the bus's own voltage in each state."""
        return Balances(own, bus.hours)

    def _given(self) -> BusProblem | BusModel:
        return (
            self.part if method_traits(self._settings.method).over_states else self.part.states[0]
        )


class Cluster:
    """It holds its members' edges, so it is made anew when any member changes.

    All lists here are by member.
    """

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = list(members)
        self.place = {member.number: index for index, member in enumerate(members)}
        self._pairs = [
            (index, self.place[far])
            for index, member in enumerate(members)
            for far in member.bus.neighbours
            if far in self.place
        ]
        for edge, far_end, _ in self._inner_lines():
            edge.join(far_end)
        self.suspect = 0
        """This member was the last that failed to converge."""
        self.failure: str | None = None
        """It says why the last task failed, if it did."""

    def task(self) -> Task | None:
        """Tell what must be solved elsewhere, and its outcome taken in, before the next step."""
        return None

    def take(self, outcome: Outcome) -> None:
        raise NotImplementedError

    def step(self, phase: int) -> None:
        """Do all the work before one exchange on the lines that leave the cluster."""
        raise NotImplementedError

    def points(self) -> list[Point]:
        """Give the answers of the last step."""
        return [member.method.point() for member in self.members]

    def renew(self) -> None:
        """Forget what was learnt under the last data, since some bus's have changed."""
        for member in self.members:
            for edge in member.method.edges.values():
                edge.renew()

    def heard(self, points: list[Point]) -> list[dict[int, Voltages]]:
        """Tell what the members show each other of these answers."""
        heard: list[dict[int, Voltages]] = [{} for _ in points]
        for near, far in self._pairs:
            ours, theirs = self.members[near], self.members[far]
            heard[near][theirs.number] = theirs.shown(points[far], ours.number)
        return heard

    def judge(self, points: list[Point], voltages: Heard) -> list[bool]:
        """Tell whether each bus could stop at its point."""
        return [x.method.converged(points[i], voltages[i]) for i, x in enumerate(self.members)]

    def is_unsettled(self) -> bool:
        """Tell whether some bus of a whole island could not stop at the answer of the last step.

        That is far sooner known than what `judge` finds, since few points need be made.
        """
        points: dict[int, Point] = {}
        for _ in self.members:
            member = self.members[self.suspect]
            for number in (member.number, *member.bus.neighbours):
                if number not in points:
                    points[number] = self.members[self.place[number]].method.point()
            far = {
                n: self.members[self.place[n]].shown(points[n], member.number)
                for n in member.bus.neighbours
            }
            if not member.method.converged(points[member.number], far):
                return True
            self.suspect = (self.suspect + 1) % len(self.members)
        return False

    def may_commit(self) -> bool:
        """Tell whether `commit` could have any work at the answer of the last step."""
        return False

    def commit(self, points: list[Point], voltages: Heard) -> None:
        """Let each bus that has converged on what a device cannot follow fix its choices."""

    def hopeless(self) -> bool:
        """Tell whether more rounds would be wasted."""
        return any(member.method.hopeless() for member in self.members)

    def figures(self, points: list[Point], voltages: Heard) -> Numbers:
        """Give the cost, the worst mismatch, and then the `progress`."""
        costs, worst = [], 0.0
        for i, member in enumerate(self.members):
            costs.append(member.balance.cost(points[i]))
            worst = max(member.balance.mismatch(points[i], voltages[i]), worst)
        return (fsum(costs), worst, *self.progress())

    def progress(self) -> Numbers:
        """Give the largest primal and dual residual, and the sums of the method's measures."""
        primal = dual = 0.0
        for member in self.members:
            residuals = member.method.residuals()
            primal, dual = max(primal, residuals[0]), max(dual, residuals[1])
        if not self.members[0].method.measure_names:
            return primal, dual
        measures = zip(*[member.method.measures() for member in self.members], strict=True)
        return (primal, dual, *map(fsum, measures))

    def island_figures(self) -> Numbers:
        """Give those of a whole island at the answer of the last step."""
        points = self.points()
        return self.figures(points, self.heard(points))

    def _inner_lines(self) -> list[tuple[Edge, Edge, int]]:
        """List both ends of each, the higher bus's first, and the place of the later member."""
        place, members = self.place, self.members
        return [
            (edge, members[place[far]].method.edges[member.number], max(index, place[far]))
            for index, member in enumerate(members)
            for far, edge in member.method.edges.items()
            if far in place and far < member.number
        ]


class SteppingCluster(Cluster):
    """Each member's method steps in its turn, and an inner line exchanges once both ends have."""

    def __init__(self, members: Sequence[Member]) -> None:
        super().__init__(members)
        self._methods = [cast(SteppingMethod, member.method) for member in members]
        self._inner: list[list[tuple[Edge, Edge]]] = [[] for _ in members]
        for edge, far_end, later in self._inner_lines():
            self._inner[later].append((edge, far_end))

    def step(self, phase: int) -> None:
        for index, method in enumerate(self._methods):
            method.step(phase)
            for edge, far_end in self._inner[index]:
                ours, theirs = edge.offer() + edge.extra(), far_end.offer() + far_end.extra()
                edge.absorb(theirs)
                far_end.absorb(ours)
