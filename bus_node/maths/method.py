"""What the agent and the clusters ask of a method."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self

from bus_node.maths.balance import Balance
from bus_node.maths.model import Point, Voltages
from bus_node.maths.task import Outcome, Ties

Numbers = tuple[float, ...]


class Edge(Protocol):
    """What a bus shares with one neighbour, computed from copies that both have seen."""

    age: int
    """How many rounds its state has seen."""

    def copies_size(self) -> int:
        """How many numbers one exchange carries each way."""

    def voltage_size(self) -> int:
        """How many numbers each end shows of its own answer."""
        return 2

    def offer(self) -> Numbers:
        """Our copies for the next exchange, as pairs of a magnitude and an angle."""

    def extra(self) -> Numbers:
        """What goes with them that is no voltage. Only a user's method may have any."""
        return ()

    def absorb(self, theirs: Numbers) -> None:
        """Complete the exchange, with the neighbour's copies and then its extra numbers."""

    def mends(self) -> bool:
        """Whether two ends that find their states apart go on from one of them."""
        return True

    def join(self, other: Self) -> None:
        """Make a handover with the far end in the same cluster. On a tie, our state wins."""
        winner, loser = (self, other) if self.age >= other.age else (other, self)
        loser.adopt(winner.export())

    def mark_tie_line(self, is_one: bool) -> None:
        """Where one end is an area, an exchange is worth more than between two lone buses."""
        return

    def renew(self) -> None:
        """Some bus's data have changed. A handover follows, so only one end need be told."""
        return

    def disagreement(self) -> float | None:
        """The most by which the ends' last copies differed on a circuit's power, if it can tell."""
        return None

    def export(self) -> Numbers:
        """The shared state, laid out alike at both ends. The first number is its age."""

    def checksum(self) -> float:
        """One number that changes with the shared state, and is alike at both ends."""

    def is_near(self, state: Numbers) -> bool:
        """Whether the far end's state is so close to ours that the stop can ignore the rest."""

    def accepts(self, state: Numbers) -> bool:
        """Whether `state` has the shape and the range of an exported one."""

    def adopt(self, state: Numbers) -> None:
        """Continue from a state that either end exported."""


class BusMethod(Protocol):
    """One bus's share of an algorithm.

    A round is `exchanges` times: a step of its cluster, then `offer` and `absorb` on every edge. A
    round may be abandoned half way, to start with phase 0. Only the edges outlive a crash.
    """

    exchanges: int
    certifies: bool
    """Whether its stopping test shows that the answer is optimal, and balanced at this bus."""
    starts_over: bool
    """Whether it is worth a cold start when a warm one has merely run out of rounds."""
    history_size: int
    """How many rounds of history a bus keeps at most."""
    measure_names: tuple[str, ...]
    edges: Mapping[int, Edge]
    """By neighbour."""

    def balances(self) -> Sequence[Balance]:
        """The AC equations of what it was given of the bus, in each state."""

    def point(self) -> Point:
        """The round's answer, once its last step is taken."""

    def converged(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        """Whether this bus could stop at `point`, given what its neighbours show of theirs."""
        return False

    def hopeless(self) -> bool:
        """Whether more rounds would be wasted."""
        return False

    def measures(self) -> Numbers:
        """The method's own figures of the round that just ended, by `measure_names`."""
        return ()

    def residuals(self) -> tuple[float, float]:
        """The largest primal and dual residual of that round, in the method's own terms."""

    def counters(self) -> dict[str, int]:
        """How often the local problem gave trouble, by kind."""
        return {}

    def update(self, bus: Any) -> None:
        """Take new data, and keep the state of each circuit that is still there."""


class SteppingMethod(BusMethod, Protocol):
    """A method that has no cluster of its own kind, and so takes each bus's step by itself."""

    def step(self, phase: int) -> None:
        """The local work before exchange number `phase` of a round."""


class ExactMethod(BusMethod, Protocol):
    """A method at a bus whose area is solved as a whole, in a task. It has only the tie lines."""

    def terms(self) -> Ties:
        """What the task must know of them."""

    def place(self, point: Point, outcome: Outcome) -> None:
        """Make the next offers from the area's answer, in which this is the bus's part."""

    def agrees(self, t: int, point: Point) -> bool:
        """Whether the tie lines of one state have settled, as far as the outcome does not say."""
        return True

    def start_afresh(self) -> bool:
        """After a failure of the user's code, tell whether a neighbour may be to blame."""
        return False
