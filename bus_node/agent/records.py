"""The records that an agent keeps. Only the epoch ever goes to a peer."""

import struct
from array import array
from collections.abc import Callable
from math import nan
from typing import Final, Literal

from msgspec import Struct

from bus_node.maths.method import Numbers
from bus_node.maths.model import Point, Voltages

COLD_EVERY: Final = 1000
"""An epoch whose number is a multiple of this starts from nothing, as the first one does."""
LONGEST_LEAP: Final = 2**32
"""A bus catches up by no more epochs at a time, so that no neighbour can use the numbers up."""

Ending = Literal["calm", "rule", "rounds", "max_rounds", "gave_up"]
"""A bus stops for one of these reasons.

calm        every bus confirmed its own AC equations in the same round
rule        the stopping rule held everywhere, but it does not vouch for the answer
rounds      the fixed number of rounds was run
max_rounds  the limit was reached
gave_up     some bus found that more rounds would be wasted
"""


class Epoch(Struct, frozen=True, order=True, gc=False):
    """An epoch is a stretch of rounds with no restart or change of data. The greatest one wins."""

    number: int = 0
    start: int = 0
    """This many rounds count as done when it begins."""

    @property
    def cold(self) -> bool:
        return self.number % COLD_EVERY == 0 and self.start == 0

    def next_warm(self, start: int = 0) -> "Epoch":
        number = self.number + 1
        return Epoch(number + (number % COLD_EVERY == 0), start)

    def next_cold(self) -> "Epoch":
        return Epoch((self.number // COLD_EVERY + 1) * COLD_EVERY)

    def towards(self, greater: "Epoch") -> "Epoch":
        farthest = self.number + LONGEST_LEAP
        return greater if greater.number <= farthest else Epoch(farthest)


class Answer(Struct, frozen=True, gc=False):
    """An answer holds the points of an agent's buses in one round."""

    round: int
    points: list[Point]
    voltages: list[dict[int, Voltages]]
    """Each bus was shown these voltages of that round by its neighbours."""
    settled: list[bool]
    """Each entry says whether that bus's own stopping test held."""


class Stall(Struct, frozen=True, order=True):
    """A silent bus holds the run up. It lies `links_away`, beyond the neighbour `towards`."""

    links_away: int
    towards: int
    apart: tuple[int, ...] = ()
    """If the cause is two neighbours in different periods, these are their numbers."""


class Settled(Struct, frozen=True):
    """All buses `within` so many links had settled in one round. All stop once that is `needed`."""

    within: int
    needed: int


class Snapshot(Struct, frozen=True):
    """A snapshot holds all that a bus needs to resume."""

    epoch: Epoch = Epoch()
    messages: int = 0
    earlier_messages: int = 0
    earlier_rounds: int = 0
    from_cold: bool = False
    bytes: int = 0
    steps: int = 0
    earlier_steps: int = 0
    edges: dict[int, Numbers] = {}
    out: tuple[int, ...] = ()
    """The circuits with these rows were switched out, and so have no state."""
    open_there: dict[int, tuple[int, ...]] = {}
    """Each neighbour had these rows open at its end."""


class History:
    """A history keeps the figures of evenly spaced rounds. When it is full, the spacing doubles."""

    def __init__(self, names: tuple[str, ...], capacity: int) -> None:
        self._names, self._capacity = ("round", "time", *names), capacity
        self._cells, self._layout = array("d"), "d" * len(self._names)
        self.spacing = 1

    def add(self, round_number: int, figures: Numbers) -> None:
        self._cells.frombytes(struct.pack(self._layout, round_number, nan, *figures))
        if len(self._cells) > self._capacity * len(self._names):
            self.spacing *= 2
            self._keep(lambda number: number % self.spacing == 0)

    def stamp(self, round_number: int, time: float) -> None:
        """Note when the last round ended, which an agent cannot know, as it has no clock."""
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
