"""The switches at the two ends of the circuits to one neighbour, as far as this end knows them."""

from bus_node.agent.messages import Message, Positions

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

    def hear(self, message: Message) -> bool:
        """Take in the far end's positions. False if the message was overtaken by a later one."""
        theirs = message.positions or Positions()
        life, turn = self._heard
        if message.life == life and theirs.turn < turn:
            return False
        self._heard = (message.life, theirs.turn)
        self.set(self.here, theirs.open)
        return True

    def out(self) -> frozenset[int]:
        return frozenset(self.here + self.there)
