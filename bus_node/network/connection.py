"""The traffic with one neighbour, over whichever stream is up."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import grpc

from bus_node.agent.messages import Message, PeerError
from bus_node.logs import Rationed, service_log
from bus_node.network import wire
from bus_node.storage.status import NeighbourStatus

MAX_QUEUED = 64
"""Beyond this the oldest frames are dropped, and the agent repeats what mattered."""

STREAM_ERRORS = (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError)

Stream = grpc.aio.StreamStreamCall[Any, Any] | grpc.aio.ServicerContext[Any, Any]


class Connection:
    def __init__(
        self,
        bus: int,
        neighbour: int,
        deliver: Callable[[Message], None],
        opened: Callable[[int, int], None],
    ) -> None:
        """`deliver` may raise PeerError. `opened` is told of each new stream."""
        self.bus, self.neighbour = bus, neighbour
        self._deliver = deliver
        self._opened = opened
        self._log = Rationed(service_log(f"bus {bus}"))
        self._queue: deque[bytes] | None = None
        """None while there is no stream."""
        self._wanted: asyncio.Future[None] | None = None
        """What the writer waits for while the queue is empty."""
        self._tasks: tuple[asyncio.Task[None], ...] = ()
        self._started = time.monotonic()
        self._heard: float | None = None
        self._refused = 0
        self._closed = False
        self._problem: str | None = None

    def is_up(self) -> bool:
        return self._queue is not None

    def send(self, message: Message) -> None:
        """With no stream the message is lost, as it might be on any network."""
        if self._queue is not None:
            self._queue.append(wire.encode(message))
            if (wanted := self._wanted) is not None and not wanted.done():
                wanted.set_result(None)

    async def carry(self, stream: Stream) -> None:
        """Use a stream whose handshake is done, until it breaks or a newer one replaces it."""
        if self._closed:
            return
        self._drop_stream()
        self._queue = queue = deque[bytes](maxlen=MAX_QUEUED)
        self._tasks = tasks = (
            asyncio.create_task(self._read(stream)),
            asyncio.create_task(self._write(stream, queue)),
        )
        self._problem = None
        self._log.say(logging.INFO, f"connected to bus {self.neighbour}")
        try:
            self._opened(self.bus, self.neighbour)
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            if self._tasks is tasks:
                self._drop_stream()
                self.complain("the connection was lost", logging.INFO)

    def close(self) -> None:
        self._closed = True
        self._drop_stream()

    def _drop_stream(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._tasks, self._queue, self._wanted = (), None, None

    def complain(self, problem: str, level: int = logging.WARNING) -> None:
        """Say why there is no stream. A failed attempt takes nothing from one that works."""
        if self._queue is None:
            self._problem = problem
        self._log.say(level, f"bus {self.neighbour}: {problem}")

    def status(self, quiet_seconds: float, carries: bool) -> NeighbourStatus:
        seconds = time.monotonic() - (self._heard or self._started)
        return NeighbourStatus(
            bus=self.neighbour,
            connected=self.is_up(),
            silent=self._heard is None or seconds > quiet_seconds,
            silent_seconds=round(seconds, 3),
            refused=self._refused,
            problem=self._problem,
            of=self.bus,
            open=not carries,
        )

    async def _read(self, stream: Stream) -> None:
        read, deliver, sender, receiver = stream.read, self._deliver, self.neighbour, self.bus
        try:
            while isinstance(data := await read(), bytes):
                try:
                    deliver(wire.decode(data, sender, receiver))
                except PeerError as error:
                    self._refused += 1
                    self._problem = f"refused: {error}"
                    self._log.say(logging.WARNING, f"bus {sender}: {self._problem}")
                else:
                    self._heard, self._problem = time.monotonic(), None
        except STREAM_ERRORS:
            pass

    async def _write(self, stream: Stream, queue: deque[bytes]) -> None:
        """gRPC allows a stream one write at a time, so all go through here."""
        write, create_future = stream.write, asyncio.get_running_loop().create_future
        try:
            while True:
                while queue:
                    await write(queue.popleft())
                self._wanted = wanted = create_future()
                await wanted
        except STREAM_ERRORS:
            pass
