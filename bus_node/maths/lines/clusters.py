"""The cluster of the `lines` method, which sweeps over its buses, and the choice of a cluster."""

from collections.abc import Sequence
from math import fsum
from typing import Final, cast

from bus_node.maths.cluster import Cluster, Heard, Member, SteppingCluster
from bus_node.maths.exact import ExactCluster
from bus_node.maths.lines.equations import Equations
from bus_node.maths.lines.method import LinesMethod
from bus_node.maths.lines.node import Node
from bus_node.maths.method import Numbers
from bus_node.maths.model import Point
from bus_node.maths.registry import method_traits
from bus_node.maths.settings import RunSettings

INNER_ROUNDS: Final = 12
"""A swept area takes this many rounds within itself for each exchange on its tie lines."""


def cluster_of(members: list[Member], settings: RunSettings, in_area: bool, cold: bool) -> Cluster:
    if members[0].part is not members[0].bus or method_traits(settings.method).is_for_areas:
        return ExactCluster(members, settings, cold)
    if isinstance(members[0].method, LinesMethod):
        return SweptCluster(members, INNER_ROUNDS if in_area and len(members) > 1 else 1)
    return SteppingCluster(members)


class SweptCluster(Cluster):
    """It steps all its nodes in one loop, be it a lone bus, an area or a whole island."""

    def __init__(self, members: Sequence[Member], inner_rounds: int) -> None:
        super().__init__(members)
        self._inner_rounds = inner_rounds
        self.methods = [cast(LinesMethod, member.method) for member in members]
        self._with_devices = [i for i, member in enumerate(members) if member.part.devices]
        plain = [self.methods[i] for i, member in enumerate(members) if not member.part.devices]
        self._plain_nodes = [node for method in plain for node in method.nodes]
        self._equations, self._hopeless = Equations(), False
        self._far: list[Node] = []
        self._lines = list({id(x.line): x.line for y in self._plain_nodes for x in y.ends}.values())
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
        return (fsum(costs), worst, *self.progress())

    def progress(self) -> Numbers:
        """The two ends of an inner line hold the same one, so each is read once."""
        if self._with_devices:
            return super().progress()
        primal = dual = 0.0
        for line in self._lines:
            own = line.residuals()
            primal, dual = max(primal, own[0]), max(dual, own[1])
        return primal, self.methods[0].tolerances.price * dual

    def may_commit(self) -> bool:
        return any(self.methods[index].may_commit() for index in self._with_devices)

    def commit(self, points: list[Point], voltages: Heard) -> None:
        for index in self._with_devices:
            self.methods[index].commit(points[index], voltages[index])

    def hopeless(self) -> bool:
        return self._hopeless
