"""The circuits to one neighbour, in all states of the grid.

For each circuit in each state, an offer has the voltage of our terminal, and then a copy of the
far one's.
"""

from math import hypot, log

from bus_node.maths.bounds import MAX_AGE
from bus_node.maths.lines.node import Node
from bus_node.maths.lines.rules import STATE_SIZE, Line
from bus_node.maths.method import Numbers


class LinesEdge:
    def __init__(self, nodes: list[Node], neighbour: int, age: int) -> None:
        """The nodes are in the order of their slots."""
        self._ends = [end for node in nodes for end in node.ends if end.neighbour == neighbour]
        self._nodes = [node for node in nodes for end in node.ends if end.neighbour == neighbour]
        """Each end belongs to the node in the same place."""
        for end in self._ends:
            end.line.exchanges = age

    @property
    def age(self) -> int:
        return self._ends[0].line.exchanges

    def copies_size(self) -> int:
        return 4 * len(self._ends)

    def voltage_size(self) -> int:
        return 2 * len(self._ends)

    def offer(self) -> Numbers:
        values: list[float] = []
        for end in self._ends:
            values.append(end.own[0])
            values.append(end.own[2])
            values.append(end.copy[0])
            values.append(end.copy[2])
            end.line.hear(end.sign, end.u)
        return tuple(values)

    def extra(self) -> Numbers:
        return ()

    def mends(self) -> bool:
        return True

    def absorb(self, theirs: Numbers) -> None:
        for index, end in enumerate(self._ends):
            at = 4 * index
            far = (theirs[at], log(theirs[at]), theirs[at + 1])
            own = (theirs[at + 2], log(theirs[at + 2]), theirs[at + 3])
            end.line.hear(-end.sign, end.coordinates(own, far))
            end.line.average()

    def join(self, other: "LinesEdge") -> None:
        """Let both ends hold the very same lines, which their steps then average at once."""
        winner, loser = (self, other) if self.age >= other.age else (other, self)
        loser._take_age(winner.age)
        for index, end in enumerate(loser._ends):
            end.line = winner._ends[index].line
            end.line.is_inner = True

    def mark_tie_line(self, is_one: bool) -> None:
        for end in self._ends:
            end.line.is_tie_line = is_one

    def renew(self) -> None:
        for end in self._ends:
            end.line.renew()

    def disagreement(self) -> float:
        lines = [end.line for end in self._ends]
        return 2 * max([hypot(x.p.primal_residual, x.q.primal_residual) for x in lines])

    def export(self) -> Numbers:
        return (float(self.age), *[value for end in self._ends for value in end.line.export()])

    def checksum(self) -> float:
        total = 0.0
        for end in self._ends:
            total += end.line.checksum()
        return total

    def is_near(self, state: Numbers) -> bool:
        return all(line.is_near(own) for line, own in self._shares(state))

    def accepts(self, state: Numbers) -> bool:
        fits = len(state) == 1 + STATE_SIZE * len(self._ends) and 0 <= state[0] < MAX_AGE
        return fits and all(line.accepts(own, state[0]) for line, own in self._shares(state))

    def adopt(self, state: Numbers) -> None:
        self._take_age(int(state[0]))
        for line, own in self._shares(state):
            line.adopt(own)

    def _take_age(self, age: int) -> None:
        for index, end in enumerate(self._ends):
            self._nodes[index].behind |= age > end.line.exchanges + 1
            end.line.exchanges = age

    def _shares(self, state: Numbers) -> list[tuple[Line, Numbers]]:
        return [
            (end.line, state[1 + STATE_SIZE * i : 1 + STATE_SIZE * (i + 1)])
            for i, end in enumerate(self._ends)
        ]
