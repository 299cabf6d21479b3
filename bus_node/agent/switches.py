"""The switches at the two ends of the circuits to one neighbour, as far as this end knows them."""

from bus_node.agent.messages import Positions

Rows = tuple[int, ...]


class Switches:
    """A circuit is out while either end has it open. Every message repeats the positions."""

    def __init__(self) -> None:
        self.here: Rows = ()
        self.there: Rows = ()
        self.positions: Positions | None = None
        """For our messages. None as long as nothing was ever open."""
        self._turn = 0
        self._heard = (0, 0)
        """The neighbour's life and turn when it last told us."""

    def set(self, here: Rows, there: Rows) -> None:
        if (here, there) != (self.here, self.there):
            self._turn += here != self.here
            self.here, self.there = here, there
            self.positions = Positions(here, there, self._turn)

    def is_overtaken(self, life: int, theirs: Positions) -> bool:
        """Whether we have had later positions of the far end than these."""
        return life == self._heard[0] and theirs.turn < self._heard[1]

    def hear(self, life: int, theirs: Positions) -> None:
        self._heard = (life, theirs.turn)
        self.set(self.here, theirs.open)

    def out(self) -> frozenset[int]:
        return frozenset(self.here + self.there)
