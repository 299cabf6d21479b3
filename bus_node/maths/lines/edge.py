"""The circuits to one neighbour. An offer is our voltage, then a copy of theirs for each."""

from math import exp, hypot, log

from bus_node.maths.bounds import MAX_AGE
from bus_node.maths.lines.line import STATE_SIZE, Four, LineEnd
from bus_node.maths.lines.step import LocalStep
from bus_node.maths.method import Numbers


class LinesEdge:
    """Both ends average the numbers as they travel, so that both get the same bits."""

    def __init__(self, local: LocalStep, lines: list[LineEnd]) -> None:
        self.age = 0
        self._local = local
        self._lines = lines
        self._w = self._theta = 0.0
        """Our voltage, as the neighbour reads it from our last offer."""

    def copies_size(self) -> int:
        return 2 + 2 * len(self._lines)

    def state_size(self) -> int:
        return 1 + STATE_SIZE * len(self._lines)

    def offer(self) -> Numbers:
        values = [self._prepare(), self._theta]
        for line in self._lines:
            values.append(line.far_magnitude)
            values.append(line.far_angle)
        return tuple(values)

    def absorb(self, theirs: Numbers) -> None:
        self.age += 1
        far_w, far_theta, at = log(theirs[0]), theirs[1], 2
        for line in self._lines:
            far = line.coordinates(log(theirs[at]), theirs[at + 1], far_w, far_theta)
            line.average(self._offered(line), far, self.age)
            at += 2

    def meet(self, other: "LinesEdge") -> None:
        self._prepare()
        other._prepare()
        self.age = other.age = self.age + 1
        for index, line in enumerate(self._lines):
            far_end = other._lines[index]
            ours, theirs = self._offered(line), other._offered(far_end)
            line.average(ours, theirs, self.age)
            far_end.average(theirs, ours, self.age)

    def mark_tie_line(self, is_one: bool) -> None:
        for line in self._lines:
            line.quick = is_one

    def renew(self) -> None:
        for line in self._lines:
            line.renew(self.age)

    def disagreement(self) -> float:
        return 2 * max([hypot(x.p.primal_residual, x.q.primal_residual) for x in self._lines])

    def export(self) -> Numbers:
        return (float(self.age), *[value for line in self._lines for value in line.export()])

    def checksum(self) -> float:
        total = 0.0
        for line in self._lines:
            for each in line.agreed:
                total += each.consensus + each.multiplier
        return total

    def is_near(self, state: Numbers) -> bool:
        return all(line.is_near(part) for line, part in self._parts(state))

    def accepts(self, state: Numbers) -> bool:
        if len(state) != self.state_size() or not 0 <= state[0] < MAX_AGE:
            return False
        return all(line.accepts(part, state[0]) for line, part in self._parts(state))

    def adopt(self, state: Numbers) -> None:
        if state[0] > self.age + 1:
            self._local.behind = True
        self.age = int(state[0])
        for line, part in self._parts(state):
            line.adopt(part)

    def _prepare(self) -> float:
        """Fix the copies of the next exchange. Returns our own magnitude."""
        w, theta = self._local.w, self._local.theta
        for line in self._lines:
            line.copy_far_end(w, theta)
        magnitude = exp(w)
        self._w, self._theta = log(magnitude), theta
        return magnitude

    def _offered(self, line: LineEnd) -> Four:
        return line.coordinates(self._w, self._theta, log(line.far_magnitude), line.far_angle)

    def _parts(self, state: Numbers) -> list[tuple[LineEnd, Numbers]]:
        return [
            (line, state[1 + STATE_SIZE * i : 1 + STATE_SIZE * (i + 1)])
            for i, line in enumerate(self._lines)
        ]
