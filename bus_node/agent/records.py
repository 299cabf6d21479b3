"""What an agent keeps for its own operator. None of it goes to a peer."""

from array import array
from collections.abc import Callable
from math import nan
from typing import Literal

from msgspec import Struct

from bus_node.agent.epoch import Epoch
from bus_node.maths.method import Numbers
from bus_node.maths.model import Point, Voltages

Ending = Literal["calm", "rule", "rounds", "max_rounds", "gave_up"]
"""Why a bus stopped.

calm        every bus confirmed its own AC equations in the same round
rule        a stopping rule held everywhere that does not test the AC equations
rounds      the fixed number of rounds was run
max_rounds  the limit was reached
gave_up     some bus found that more rounds would be wasted
"""


class Answer(Struct, frozen=True, gc=False):
    """The points of an agent's buses in one round."""

    round: int
    points: list[Point]
    voltages: dict[int, Voltages]
    """Theirs, and their neighbours' own voltages in that round."""
    settled: list[bool]
    """Whether each bus's own stopping test held."""


class Stall(Struct, frozen=True, order=True):
    """Where the silent bus is that holds a run up."""

    links_away: int
    towards: int
    """The neighbour through which it lies."""
    apart: tuple[int, ...] = ()
    """If it is not silent, but in another period than its neighbour: those two buses."""


class Settled(Struct, frozen=True):
    """How far the news has come that lets a bus stop."""

    within: int
    """It has heard that all buses within this many links had settled in one round."""
    needed: int
    """At this distance that speaks for all, and every bus stops."""


class Snapshot(Struct, frozen=True):
    """All that a bus needs to resume."""

    epoch: Epoch = Epoch()
    messages: int = 0
    earlier_messages: int = 0
    earlier_rounds: int = 0
    from_cold: bool = False
    bytes: int = 0
    edges: dict[int, Numbers] = {}
    out: tuple[int, ...] = ()
    """The rows of the circuits that were switched out, and so have no state."""
    open_there: dict[int, tuple[int, ...]] = {}
    """Those that each neighbour had open."""


class History:
    """Figures of evenly spaced rounds, in bounded memory: when it is full, the spacing doubles."""

    def __init__(self, names: tuple[str, ...], capacity: int) -> None:
        self._names = ("round", "time", *names)
        self._cells = array("d")
        self._capacity = capacity
        self.spacing = 1

    def add(self, round_number: int, figures: Numbers) -> None:
        self._cells.extend((round_number, nan, *figures))
        if len(self._cells) > self._capacity * len(self._names):
            self.spacing *= 2
            self._keep(lambda number: number % self.spacing == 0)

    def stamp(self, round_number: int, time: float) -> None:
        """An agent has no clock, so its witness says when a round ended."""
        if round_number % self.spacing == 0:
            self._cells[1 - len(self._names)] = time

    def rewind(self, round_number: int) -> None:
        """Forget the rounds after this one."""
        self._keep(lambda number: number <= round_number)
        if not self._cells:
            self.spacing = 1

    def columns(self) -> dict[str, list[float]]:
        width = len(self._names)
        return {name: self._cells[i::width].tolist() for i, name in enumerate(self._names)}

    def _keep(self, wanted: Callable[[float], bool]) -> None:
        cells, width = self._cells, len(self._names)
        self._cells = array("d")
        for start in range(0, len(cells), width):
            if wanted(cells[start]):
                self._cells += cells[start : start + width]
