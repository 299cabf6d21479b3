"""Two ways to run a history's folders. Both use the served bus's own code, on one event loop."""

import asyncio
import random
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import AsyncExitStack, closing
from functools import cache, partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bus_node.agent.messages import Message
from bus_node.agent.records import Stall
from bus_node.config.file import load_config
from bus_node.folder.files import write_atomically
from bus_node.folder.status import NeighbourStatus
from bus_node.maths.task import Task
from bus_node.operator import updating
from bus_node.service.node import Node, Transport
from bus_node.service.serve import served
from bus_node.stubs.operator_pb2 import UpdateRequest
from bus_node.testbed.faults import FAULTS, Duplicate, Loss, MessageFault, Orders
from bus_node.testbed.impairment import Impairment
from bus_node.testbed.injector import FaultInjector
from tests.harness.network import at_rest

STEP_SECONDS = 1e-4
MOST_STEPS = 20_000_000
"""Enough for a warm and a cold run to use up all their rounds, in async mode under loss."""


class Hosts(ABC):
    tls: bool
    tick_seconds: float

    def __init__(self, folders: dict[int, Path], owners: dict[int, int], seed: int) -> None:
        self.folders, self.owners, self.draw = folders, owners, random.Random(seed)
        self.nodes: dict[int, Node] = {}
        """Those that are up."""
        self.loss = self.repeats = 0.0
        self.for_good: dict[int, MessageFault] = {}
        """These faults lose copies that are not sent again."""

    @abstractmethod
    async def start(self, key: int) -> None: ...

    @abstractmethod
    async def stop(self, key: int) -> None: ...

    @abstractmethod
    async def run(self, steps: int) -> None:
        """For about as long as this many messages take."""

    def time(self) -> float:
        """The clock by which updates are held back."""
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    async def update(self, key: int, request: UpdateRequest) -> None:
        await asyncio.to_thread(updating.update, self.folders[key], request)

    async def feed(self, key: int, requests: list[UpdateRequest]) -> list[bool]:
        """Whether each was refused."""
        with closing(updating.Feed(self.folders[key])) as feed:
            replies = await asyncio.to_thread(feed.send, requests)
        return [bool(reply.error) for reply in replies]

    async def settle(self, waiting: Collection[int]) -> None:
        """Run until all buses have ended, but for those that are `waiting` for a clock."""
        for _ in range(MOST_STEPS // 100):
            await self.run(100)
            for node in self.nodes.values():
                if node.stopped.done():
                    node.stopped.result()
            areas = {key: node.driver.area for key, node in self.nodes.items()}
            held = any(node.intake.held_until() for node in self.nodes.values())
            if at_rest(areas, self.owners, waiting) and not held:
                return
        raise AssertionError("the buses hang")


class Wired(Hosts):
    """With no gRPC: messages are lost, repeated and overtaken as the seed says."""

    tls, tick_seconds = False, 3600.0

    def __init__(self, folders: dict[int, Path], owners: dict[int, int], seed: int) -> None:
        super().__init__(folders, owners, seed)
        self._in_flight: list[Message] = []
        self._tasks: list[tuple[Node, Task]] = []
        self._seconds, self._seed = 0.0, seed

    def time(self) -> float:
        return self._seconds

    monotonic = time

    async def start(self, key: int) -> None:
        folder = self.folders[key]
        self._seconds += STEP_SECONDS
        node = self.nodes[key] = Node(folder, load_config(folder), None, self._transport)
        node.peers.dial = lambda spawn: None
        node.solve = lambda task: self._tasks.append((node, task))
        node.spawn = lambda work: work.close()  # No seed governs a real timer.
        node.stall = lambda: (
            Stall(1, 0) if len(self.nodes) < len(self.folders) else Node.stall(node)
        )
        for connection in node.peers.connections.values():
            connection.status = partial(self._heard, connection.status)
        node.start()

    async def stop(self, key: int) -> None:
        self.nodes.pop(key).close()

    async def update(self, key: int, request: UpdateRequest) -> None:
        if key not in self.nodes:
            updating.update(self.folders[key], request)
            return
        assert await self.feed(key, [request]) == [False]

    async def feed(self, key: int, requests: list[UpdateRequest]) -> list[bool]:
        if key not in self.nodes:
            return await super().feed(key, requests)
        self._seconds += STEP_SECONDS
        return [bool(reply.error) for reply in self.nodes[key].intake.update(requests)]

    async def run(self, steps: int) -> None:
        draw, in_flight = self.draw, self._in_flight
        for _ in range(steps):
            if self._tasks and draw.random() < (0.1 if in_flight else 0.7):
                owner, task = self._tasks.pop(0)
                if not owner.stopped.done():
                    owner.finish(task, owner.solver.solve(task))
                continue
            if not in_flight:
                await self._pause(100)  # For the buses that wait for nobody.
                for node in self.nodes.values():
                    node._tick()
                continue
            message = in_flight.pop(draw.randrange(len(in_flight)))
            if draw.random() < self.repeats:
                in_flight.append(message)
            if (
                node := self.nodes.get(self.owners[message.receiver])
            ) and draw.random() >= self.loss:
                node.receive(message)
        await self._pause(steps)

    async def _pause(self, steps: int) -> None:
        self._seconds += steps * STEP_SECONDS
        for node in self.nodes.values():
            node.intake.look()
        await asyncio.sleep(0)

    def _heard(self, status: Callable[..., NeighbourStatus], *arguments: object) -> NeighbourStatus:
        """A neighbour is silent only while it is down."""
        is_up = self.owners[(found := status(*arguments)).bus] in self.nodes
        return replace(found, connected=is_up, silent=not is_up)

    def _transport(self, node: Node) -> Transport:
        def send(messages: list[Message]) -> None:
            for message in messages:
                fate = fate_of(message.sender, message.receiver)
                fate.decide(message, 0)
                self._in_flight.append(fate.message)

        fate_of = cache(partial(Impairment, self.for_good, seed=self._seed))
        transport = Transport(node)
        transport.send = send if self.for_good else self._in_flight.extend
        return transport


class OverGrpc(Hosts):
    tls, tick_seconds = True, 0.02

    def __init__(self, folders: dict[int, Path], owners: dict[int, int], seed: int) -> None:
        super().__init__(folders, owners, seed)
        self._stacks = {key: AsyncExitStack() for key in folders}

    async def start(self, key: int) -> None:
        """The weather of the moment stays with it until it stops."""
        weather = {0: Loss(rate=self.loss), 1: Duplicate(rate=self.repeats)}
        orders = Orders(faults=weather | self.for_good)
        write_atomically(self.folders[key] / FAULTS, msgspec.json.encode(orders))
        bus = served(self.folders[key], FaultInjector)
        self.nodes[key] = await self._stacks[key].enter_async_context(bus)

    async def stop(self, key: int) -> None:
        del self.nodes[key]
        await self._stacks[key].aclose()

    async def run(self, steps: int) -> None:
        await asyncio.sleep(steps * STEP_SECONDS)
