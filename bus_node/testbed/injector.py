"""A transport that injects the faults of `faults.json`, and writes a trace."""

import asyncio
import time
from collections import deque
from contextlib import suppress

import msgspec

from bus_node.agent.agent import Agent
from bus_node.agent.messages import Message, PeerError
from bus_node.errors import InputError
from bus_node.service.node import Node, Transport
from bus_node.service.pacing import every
from bus_node.testbed.faults import FAULTS, Orders
from bus_node.testbed.impairment import Impairment, total_hits
from bus_node.testbed.trace import Trace

POLL_SECONDS = 0.05
MAX_HELD = 4096


def transport_under_orders(node: Node) -> Transport:
    return (FaultInjector if (node.folder / FAULTS).exists() else Transport)(node)


class FaultInjector(Transport):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._path = path = node.folder / FAULTS
        try:
            self._text = path.read_bytes()
            self._orders = msgspec.json.decode(self._text, type=Orders)
        except (OSError, msgspec.DecodeError) as error:
            raise InputError(f"{path}: {error}") from None
        self._impairments: dict[tuple[int, int], Impairment] = {}
        self._held: deque[Message] = deque(maxlen=MAX_HELD)
        self._deferred: deque[Message] = deque(maxlen=MAX_HELD)
        """What arrives while the node holds still waits here."""
        self._trace = Trace(node.folder)
        self._shown = 0.0
        node.log.warning("injecting the faults of %s", path)
        node.spawn(every(POLL_SECONDS, self._follow_orders))

    def send(self, messages: list[Message]) -> None:
        holds, rounds_done = self._orders.holds, self.node.driver.area.round()
        self.holding = tuple(
            key for key, due in holds.items() if due <= rounds_done or key in self.holding
        )
        self._held.extend(messages)
        while self._held and not self.holding:
            self._pass_on(self._held.popleft(), rounds_done)
        self._trace.flush()

    def arrive(self, message: Message) -> None:
        (self._deferred.append if self.holding else super().arrive)(message)

    def round_ended(self, agent: Agent) -> None:
        super().round_ended(agent)
        if (since := self._orders.traced_since) is not None:
            self._trace.round(time.time() - since, agent)
        if (pause := self._orders.status_seconds) and time.monotonic() - self._shown >= pause:
            self._shown = time.monotonic()
            asyncio.get_running_loop().call_soon(self._show)

    def hits(self) -> dict[int, int]:
        return dict(+total_hits(self._impairments.values()))

    def _show(self) -> None:
        if not self.node.stopped.done():
            self.node.publish()

    def _pass_on(self, message: Message, rounds_done: int) -> None:
        tie, orders = (message.sender, message.receiver), self._orders
        if (fate := self._impairments.get(tie)) is None:
            fate = self._impairments[tie] = Impairment(orders.faults, *tie, orders.seed)
        if tie not in orders.cut:
            fate.decide(message, rounds_done)
            for _ in range(fate.times):
                if fate.late:
                    asyncio.get_running_loop().call_later(fate.late, super().send, [fate.message])
                else:
                    super().send([fate.message])
        if orders.traced_since is not None:
            connection = self.node.peers.connections.get(tie)
            cut = tie in orders.cut | orders.unplugged
            is_up = connection is not None and connection.is_up()
            self._trace.message(time.time() - orders.traced_since, message, fate, cut, is_up)

    def _follow_orders(self) -> None:
        try:
            if (text := self._path.read_bytes()) == self._text:
                return
            orders = msgspec.json.decode(text, type=Orders)
        except (OSError, msgspec.DecodeError):
            return
        healed = self._orders.cut - orders.cut
        self._text, self._orders = text, orders
        self.node.carry_on()
        for tie in sorted(healed):
            self.node.reconnected(*tie)
        while self._deferred and not self.holding:
            with suppress(PeerError):
                self.node.receive(self._deferred.popleft())
