"""Getting a stream to each neighbour: the lower number dials, and the higher accepts."""

import asyncio
import logging
import re
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, NoReturn

import grpc

from bus_node.agent.messages import Message, PeerError
from bus_node.config.address import identity
from bus_node.config.tables import ServiceConfig
from bus_node.logs import Rationed, service_log
from bus_node.network import handshake, transport, wire
from bus_node.network.connection import STREAM_ERRORS, Connection
from bus_node.network.credentials import Keyring
from bus_node.stubs.peer_pb2 import Hello

HANDSHAKE_SECONDS = 15.0
FIRST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 1.0

_NAME_TROUBLE = "errors resolving|dns resolution failed|lookup failed|name resolution"
_TLS_TROUBLE = "handshak|ssl|tls|certificate|hostname|socket closed|reset by peer"
"""gRPC has no code for these, and its words differ from version to version."""

Context = grpc.aio.ServicerContext[Any, Any]
Spawn = Callable[[Coroutine[None, None, None]], asyncio.Task[None]]


@dataclass
class _Peer:
    hello: Hello
    address: str
    dialling: asyncio.Task[None] | None = None


class Peers:
    def __init__(
        self,
        config: ServiceConfig,
        keyring: Keyring | None,
        deliver: Callable[[Message], None],
        opened: Callable[[int, int], None],
    ) -> None:
        self.connections: dict[tuple[int, int], Connection] = {}
        """By our bus and the neighbour, like `_peers`."""
        self._peers: dict[tuple[int, int], _Peer] = {}
        self._label, self._keyring, self._periods = config.label, keyring, config.run.periods
        self._deliver, self._opened = deliver, opened
        self._strangers = Rationed(service_log(config.label))
        self.configure(config)

    def configure(self, config: ServiceConfig) -> None:
        """A stream stays up unless its lines or its address have changed."""
        addresses = {each.bus: each.address for each in config.neighbours}
        wanted = {tie: (handshake.hello(config, *tie), addresses[tie[1]]) for tie in config.ties}
        for tie, peer in list(self._peers.items()):
            if wanted.get(tie) != (peer.hello, peer.address):
                del self._peers[tie]
                self.connections.pop(tie).close()
                if peer.dialling is not None:
                    peer.dialling.cancel()
        for tie in sorted(wanted.keys() - self._peers.keys()):
            self._peers[tie] = _Peer(*wanted[tie])
            self.connections[tie] = Connection(*tie, self._deliver, self._opened)

    def dial(self, spawn: Spawn) -> None:
        """Those that are ours to dial, and that are not being dialled yet."""
        for (bus, neighbour), peer in self._peers.items():
            if bus < neighbour and peer.dialling is None:
                peer.dialling = spawn(self._dial(self.connections[bus, neighbour], peer))

    def handler(self) -> grpc.GenericRpcHandler:
        """Frames stay bytes here, so that a broken one is refused like any other bad message."""
        methods: dict[str, Any] = {wire.METHOD: grpc.stream_stream_rpc_method_handler(self._accept)}
        return grpc.method_handlers_generic_handler(wire.SERVICE, methods)

    async def _dial(self, connection: Connection, peer: _Peer) -> NoReturn:
        """Each attempt has a channel of its own.

        A channel that is kept backs off for up to two minutes when a name does not resolve, and
        no option shortens that. A new one also finds a neighbour whose name has a new address.
        """
        neighbour, pause = connection.neighbour, FIRST_PAUSE_SECONDS
        while True:
            credentials = None if self._keyring is None else self._keyring.credentials
            channel = transport.open_channel(peer.address, neighbour, credentials, self._periods)
            async with channel:
                call: Any = channel.stream_stream(f"/{wire.SERVICE}/{wire.METHOD}")()
                if await self._greet(call, connection, peer):
                    await connection.carry(call)
                    pause = FIRST_PAUSE_SECONDS
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, LONGEST_PAUSE_SECONDS)

    async def _greet(
        self, call: grpc.aio.StreamStreamCall[Any, Any], connection: Connection, peer: _Peer
    ) -> bool:
        ours, address = peer.hello, peer.address
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                try:
                    await call.write(handshake.encode(ours))
                    reply = await call.read()
                except STREAM_ERRORS:
                    reply = None
                if not isinstance(reply, bytes):
                    connection.complain(*_explain(address, await call.code(), await call.details()))
                    return False
            difference = handshake.difference(ours, handshake.decode(reply))
        except TimeoutError:
            connection.complain(f"no answer from {address}", logging.INFO)
            return False
        except PeerError as error:
            connection.complain(f"refused: {error}")
            return False
        if difference is not None:
            connection.complain(f"the configs differ: {difference}")
        return difference is None

    async def _accept(self, _frames: object, context: Context) -> None:
        """Nothing is written until the caller is known to be the neighbour that it claims to be."""
        callers = {neighbour for bus, neighbour in self._peers if neighbour < bus}
        if self._keyring is not None:
            names = list(context.peer_identities() or ())
            callers = {number for number in callers if identity(number).encode() in names}
            if not callers:
                shown = ", ".join(name.decode(errors="replace") for name in names)
                await self._turn_away(context, f"no neighbour that dials it is {shown!r:.80}")
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                theirs = handshake.decode(await context.read())
        except (PeerError, TimeoutError):
            why = "a stream must open with a hello"
            await self._turn_away(context, why, grpc.StatusCode.INVALID_ARGUMENT)
        tie = (theirs.receiver, theirs.sender)
        # Only a bus on the border is owned up to, since an area's inner buses are its secret.
        if not any(bus == theirs.receiver for bus, _ in self._peers):
            await self._turn_away(context, f"it is not bus {theirs.receiver}, or has no neighbours")
        if tie not in self._peers or theirs.sender > theirs.receiver:
            await self._turn_away(context, f"bus {theirs.sender} is no neighbour that dials it")
        if theirs.sender not in callers:
            await self._turn_away(context, f"the certificate is not that of bus {theirs.sender}")

        connection, ours = self.connections[tie], self._peers[tie].hello
        difference = handshake.difference(ours, theirs)
        if difference is not None:
            connection.complain(f"the configs differ: {difference}")
        try:
            await context.write(handshake.encode(ours))
        except STREAM_ERRORS:
            return
        if difference is None:
            await connection.carry(context)

    async def _turn_away(
        self, context: Context, why: str, code: grpc.StatusCode = grpc.StatusCode.PERMISSION_DENIED
    ) -> NoReturn:
        text = f"turned away by {self._label}: {why}"
        host = context.peer().rpartition(":")[0]
        self._strangers.say(logging.WARNING, f"a caller from {host} was {text}")
        await context.abort(code, text)


def _explain(address: str, code: grpc.StatusCode, details: str) -> tuple[str, int]:
    """Why a call failed, and how loudly to say so: a neighbour that is not up yet is normal."""
    details = re.sub(r"[^ -~]", "?", details.rpartition("last error: ")[2])[:300]
    if code != grpc.StatusCode.UNAVAILABLE:
        return f"{address}: {details}", logging.WARNING
    if "Connection refused" in details:
        return f"nothing listens at {address}", logging.INFO
    if re.search(_NAME_TROUBLE, details, re.IGNORECASE):
        hint = "check the neighbour's `address`, and that its host is up"
        return f"the name in {address} does not resolve ({hint})", logging.INFO
    if re.search(_TLS_TROUBLE, details, re.IGNORECASE):
        hint = "compare both buses' certificates and `insecure`"
        return f"no connection to {address} ({hint}): {details}", logging.WARNING
    return f"no connection to {address}: {details}", logging.INFO
