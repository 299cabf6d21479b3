"""Time for the simulator: it jumps from one moment at which something is due to the next."""

import heapq
from typing import Generic, TypeVar

Item = TypeVar("Item")

LATENCY = 0.001
"""Seconds that a message takes when no fault delays it. Computing takes no virtual time."""
_TICKS_PER_SECOND = 1_000_000
"""Moments are whole microseconds, so that what is sent together arrives together."""


class VirtualClock(Generic[Item]):
    def __init__(self) -> None:
        self.now = 0.0
        self._moment = 0
        self._moments: list[int] = []
        self._due: dict[int, list[Item]] = {}

    def due_in(self, seconds: float) -> list[Item]:
        """What is due then, for the caller to add to."""
        moment = self._moment + (round(seconds * _TICKS_PER_SECOND) or 1)
        items = self._due.get(moment)
        if items is None:
            items = self._due[moment] = []
            heapq.heappush(self._moments, moment)
        return items

    def advance(self) -> list[Item] | None:
        """Jump to the next moment and return what is due, in order. None if nothing ever is."""
        if not self._moments:
            return None
        self._moment = heapq.heappop(self._moments)
        self.now = self._moment / _TICKS_PER_SECOND
        return self._due.pop(self._moment)
