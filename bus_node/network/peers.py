"""Getting a stream to each neighbour: the lower number dials, and the higher accepts."""

import asyncio
import logging
import re
from collections.abc import Mapping
from typing import Any, NoReturn

import grpc

from bus_node.agent.messages import PeerError
from bus_node.config.address import identity
from bus_node.config.tables import BusConfig
from bus_node.logs import Rationed, bus_log
from bus_node.network import handshake, transport, wire
from bus_node.network.connection import STREAM_ERRORS, Connection

HANDSHAKE_SECONDS = 15.0
FIRST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 1.0

_TLS_TROUBLE = "handshak|ssl|tls|certificate|hostname|socket closed|reset by peer"
"""gRPC has no code for it, and its words differ from version to version."""

Context = grpc.aio.ServicerContext[Any, Any]


class Peers:
    def __init__(
        self,
        config: BusConfig,
        connections: Mapping[int, Connection],
        credentials: transport.Credentials | None,
    ) -> None:
        self._number = config.bus.number
        self._connections = connections
        self._credentials = credentials
        self._hellos = {number: handshake.hello(config, number) for number in connections}
        self._callers = {number for number in connections if number < self._number}
        self._strangers = Rationed(bus_log(self._number))

    def handler(self) -> grpc.GenericRpcHandler:
        """Frames stay bytes here, so that a broken one is refused like any other bad message."""
        methods: dict[str, Any] = {wire.METHOD: grpc.stream_stream_rpc_method_handler(self._accept)}
        return grpc.method_handlers_generic_handler(wire.SERVICE, methods)

    async def dial(self, neighbour: int, address: str) -> NoReturn:
        """Each attempt has a channel of its own.

        A channel that is kept backs off for up to two minutes when a name does not resolve, and
        no option shortens that. A new one also finds a neighbour whose name has a new address.
        """
        connection, pause = self._connections[neighbour], FIRST_PAUSE_SECONDS
        while True:
            async with transport.open_channel(address, neighbour, self._credentials) as channel:
                call: Any = channel.stream_stream(f"/{wire.SERVICE}/{wire.METHOD}")()
                if await self._greet(call, connection, address):
                    await connection.carry(call)
                    pause = FIRST_PAUSE_SECONDS
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, LONGEST_PAUSE_SECONDS)

    async def _greet(
        self, call: grpc.aio.StreamStreamCall[Any, Any], connection: Connection, address: str
    ) -> bool:
        ours = self._hellos[connection.neighbour]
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
        callers = self._callers
        if self._credentials is not None:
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
        if theirs.receiver != self._number:
            await self._turn_away(context, f"it is not bus {theirs.receiver}")
        if theirs.sender not in self._callers:
            await self._turn_away(context, f"bus {theirs.sender} is no neighbour that dials it")
        if theirs.sender not in callers:
            await self._turn_away(context, f"the certificate is not that of bus {theirs.sender}")

        connection, ours = self._connections[theirs.sender], self._hellos[theirs.sender]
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
        text = f"turned away by bus {self._number}: {why}"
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
    if re.search(_TLS_TROUBLE, details, re.IGNORECASE):
        hint = "compare both buses' certificates and `insecure`"
        return f"no connection to {address} ({hint}): {details}", logging.WARNING
    return f"no connection to {address}: {details}", logging.INFO
