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

    def yields(self) -> bool:
        """Whether an outdated message, if it came now, would show that the mistake is ours."""
        return self._ticks + self._ticked >= INSISTENT_TICKS

    def hear(self, outdated: bool) -> None:
        self._ticks = self._ticks + self._ticked if outdated else 0
        self._ticked = False
