"""When a neighbour's message is believed, although it is older than what we think it has said.

Such a message has usually been overtaken. But if the later one was false, no honest message will
ever catch up with it, and the link would wait for good.
"""

from typing import Final

INSISTENT_TICKS: Final = 30


class Belief:
    def __init__(self) -> None:
        self._ticks = 0
        """Those in a row in which the neighbour was heard, and all that it said was outdated."""
        self._ticked = False

    def tick(self) -> None:
        self._ticked = True

    def reconnected(self) -> None:
        """Nothing can have overtaken the first message on a new stream."""
        self._ticks = INSISTENT_TICKS

    def confirm(self) -> None:
        """The neighbour has said something that is up to date."""
        self._ticks = 0

    def yields(self) -> bool:
        """It has said something that is not. Whether the mistake is ours."""
        self._ticks += self._ticked
        self._ticked = False
        return self._ticks >= INSISTENT_TICKS
