"""A service's answers, for whoever follows them. Nothing here ever waits for a reader."""

import asyncio
from collections.abc import AsyncGenerator

from bus_node.folder.report import BusResult
from bus_node.folder.status import LastAnswer
from bus_node.network.transport import put_latest

BACKLOG = 16
"""A reader that is so many answers behind misses the oldest."""


class Answers:
    def __init__(self) -> None:
        self.present: bytes | None = None
        """What `result.json` should hold."""
        self.last: LastAnswer | None = None
        self._readers: set[asyncio.Queue[bytes]] = set()

    def announce(self, result: BusResult, text: bytes) -> None:
        self.last = LastAnswer(result.status, result.time, result.updated)
        for unread in self._readers:
            put_latest(unread, text)

    async def follow(self) -> AsyncGenerator[bytes]:
        self._readers.add(unread := asyncio.Queue[bytes](BACKLOG))
        try:
            if self.present is not None:
                yield self.present
            while True:
                yield await unread.get()
        finally:
            self._readers.remove(unread)
