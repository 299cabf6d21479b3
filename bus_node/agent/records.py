"""What an agent keeps for its own operator. None of it goes to a peer."""

from array import array
from collections.abc import Callable
from typing import Literal

from msgspec import Struct

from bus_node.agent.messages import Epoch
from bus_node.maths.method import Numbers
from bus_node.maths.model import Point, Voltage

Ending = Literal["calm", "rule", "rounds", "max_rounds", "gave_up", "diameter"]
"""Why a bus stopped.

calm        every bus confirmed its own AC equations in the same round
rule        a stopping rule held everywhere that does not test the AC equations
rounds      the fixed number of rounds was run
max_rounds  the limit was reached
gave_up     some bus found that more rounds would be wasted
diameter    a neighbour went on after this bus stopped, so the bound on the diameter is too low
"""


class Answer(Struct, frozen=True):
    """A bus's point in one round, with its neighbours' own voltages in that round."""

    round: int
    point: Point
    far: dict[int, Voltage]
    converged: bool


class Snapshot(Struct, frozen=True):
    """All that an agent needs to resume."""

    epoch: Epoch
    messages: int
    edges: dict[int, Numbers]


class History:
    """Figures of evenly spaced rounds, in bounded memory: when it is full, the spacing doubles."""

    def __init__(self, names: tuple[str, ...], capacity: int) -> None:
        self._names = ("round", *names)
        self._cells = array("d")
        self._capacity = capacity
        self.spacing = 1

    def add(self, round_number: int, figures: Numbers) -> None:
        self._cells.append(round_number)
        self._cells.extend(figures)
        if len(self._cells) > self._capacity * len(self._names):
            self.spacing *= 2
            self._keep(lambda number: number % self.spacing == 0)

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
