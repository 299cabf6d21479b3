"""One gRPC stream to each neighbour, which the lower number dials and the higher accepts."""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, NoReturn

import grpc

from bus_node.agent.messages import Message, PeerError
from bus_node.config.address import identity, target
from bus_node.config.tables import ServiceConfig
from bus_node.folder.status import NeighbourStatus
from bus_node.logs import Rationed, service_log
from bus_node.network import wire
from bus_node.network.credentials import Credentials, Keyring
from bus_node.stubs.peer_pb2 import Hello

MAX_MESSAGE_BYTES = 256 * 1024
STATE_BYTES = 32 * 1024
"""A frame may be this much longer for each outage, or further period of a horizon."""
MAX_CALLS = 256
"""A bus serves this many calls at once, on top of its neighbours' streams."""
MAX_STRANGERS = 128
"""It takes this many more connections. Each needs a file descriptor, as do the bus's files."""
HANDSHAKE_SECONDS = 15.0
FIRST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 1.0
MAX_QUEUED = 64
"""Beyond this the oldest frames are dropped, and the agent repeats what mattered."""
STREAM_ERRORS = (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError)

_NAME_TROUBLE = "errors resolving|dns resolution failed|lookup failed|name resolution"
_TLS_TROUBLE = "handshak|ssl|tls|certificate|hostname|socket closed|reset by peer"
"""gRPC has no code for these, and its words differ from version to version."""

_BOTH_ENDS = (
    # Without pings, a stream across a silent partition would hang for ever.
    ("grpc.keepalive_time_ms", 5_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
    # Probing for bandwidth costs pings, and would let a peer widen the window that bounds it.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.enable_channelz", 0),
)
_SERVER_OPTIONS = (
    *_BOTH_ENDS,
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
    ("grpc.max_concurrent_streams", 8),
    ("grpc.server_handshake_timeout_ms", 20_000),
)
CHANNEL_OPTIONS = (
    *_BOTH_ENDS,
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.service_config_disable_resolution", 1),
)

Context = grpc.aio.ServicerContext[Any, Any]
Call = grpc.aio.StreamStreamCall[Any, Any]
Deliver = Callable[[Message], None]
Opened = Callable[[int, int], None]
Spawn = Callable[[Coroutine[None, None, None]], asyncio.Task[None]]


def server_options(neighbours: int, states: int) -> tuple[tuple[str, int], ...]:
    room = ("grpc.max_allowed_incoming_connections", neighbours + MAX_STRANGERS)
    return (*_SERVER_OPTIONS, room, _frame_limit(states))


def _frame_limit(states: int) -> tuple[str, int]:
    return "grpc.max_receive_message_length", MAX_MESSAGE_BYTES + STATE_BYTES * (states - 1)


def listen(server: grpc.aio.Server, where: str, keyring: Keyring | None) -> None:
    """Raises RuntimeError if the address cannot be bound."""
    if keyring is None:
        server.add_insecure_port(where)
        return
    served = keyring.credentials

    def configuration() -> Any:
        pairs = [(served.key, served.certificate)]
        return grpc.ssl_server_certificate_configuration(pairs, served.authority)

    def if_renewed() -> Any:
        nonlocal served
        last, served = served, keyring.credentials
        return None if served == last else configuration()

    secured = grpc.dynamic_ssl_server_credentials(configuration(), if_renewed, True)
    server.add_secure_port(where, secured)


def open_channel(
    where: str, bus: int, credentials: Credentials | None, states: int = 1
) -> grpc.aio.Channel:
    """With TLS, the server must hold that bus's certificate, whatever its host is called."""
    options = (*CHANNEL_OPTIONS, _frame_limit(states))
    if credentials is None:
        return grpc.aio.insecure_channel(target(where), options)
    secured = grpc.ssl_channel_credentials(
        credentials.authority, credentials.key, credentials.certificate
    )
    name = ("grpc.ssl_target_name_override", identity(bus))
    return grpc.aio.secure_channel(target(where), secured, (*options, name))


def put_latest(queue: asyncio.Queue[bytes], item: bytes) -> None:
    """Queue an item without waiting. A full queue loses its oldest."""
    if queue.full():
        queue.get_nowait()
    queue.put_nowait(item)


class Connection:
    """It carries the traffic with one neighbour, over whichever stream is up."""

    def __init__(self, hello: Hello, address: str, deliver: Deliver, opened: Opened) -> None:
        """`deliver` may raise PeerError. `opened` is told of each new stream."""
        self.hello, self.bus, self.neighbour = hello, hello.sender, hello.receiver
        self.address = address
        self.dialling: asyncio.Task[None] | None = None
        self._deliver, self._opened = deliver, opened
        self._log = Rationed(service_log(f"bus {self.bus}"))
        self._queue: asyncio.Queue[bytes] | None = None
        """There is no queue while there is no stream."""
        self._tasks: tuple[asyncio.Task[None], ...] = ()
        self._started = time.monotonic()
        self._heard: float | None = None
        self._refused, self._closed = 0, False
        self._problem: str | None = None

    def is_up(self) -> bool:
        return self._queue is not None

    def send(self, message: Message) -> None:
        """With no stream the message is lost, as it might be on any network."""
        if self._queue is not None:
            put_latest(self._queue, wire.encode(message))

    def agrees_with(self, theirs: Hello) -> bool:
        if (difference := wire.difference(self.hello, theirs)) is not None:
            self.complain(f"the configs differ: {difference}")
        return difference is None

    async def greet(self, call: Call) -> bool:
        """Exchange hellos on a stream that we have dialled, and say whether it can be used."""
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                with suppress(*STREAM_ERRORS):
                    await call.write(wire.encode_hello(self.hello))
                    if isinstance(reply := await call.read(), bytes):
                        return self.agrees_with(wire.decode_hello(reply))
                self.complain(*_explain(self.address, await call.code(), await call.details()))
        except TimeoutError:
            self.complain(f"no answer from {self.address}", logging.INFO)
        except PeerError as error:
            self.complain(f"refused: {error}")
        return False

    async def carry(self, stream: Call | Context) -> None:
        """Use a stream whose handshake is done, until it breaks or a newer one replaces it."""
        if self._closed:
            return
        self._drop_stream()
        self._queue = queue = asyncio.Queue[bytes](MAX_QUEUED)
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
        self._tasks, self._queue = (), None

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

    async def _read(self, stream: Call | Context) -> None:
        with suppress(*STREAM_ERRORS):
            while isinstance(data := await stream.read(), bytes):
                try:
                    self._deliver(wire.decode(data, self.neighbour, self.bus))
                except PeerError as error:
                    self._refused += 1
                    self._problem = f"refused: {error}"
                    self.complain(self._problem)
                else:
                    self._heard, self._problem = time.monotonic(), None

    async def _write(self, stream: Call | Context, queue: asyncio.Queue[bytes]) -> None:
        """gRPC allows a stream one write at a time, so all go through here."""
        with suppress(*STREAM_ERRORS):
            while True:
                await stream.write(await queue.get())


class Peers:
    def __init__(
        self, config: ServiceConfig, keyring: Keyring | None, deliver: Deliver, opened: Opened
    ) -> None:
        self.connections: dict[tuple[int, int], Connection] = {}
        """The connections go by our bus and the neighbour."""
        self._label, self._keyring, self._states = config.label, keyring, config.run.states
        self._deliver, self._opened = deliver, opened
        self._strangers = Rationed(service_log(config.label))
        self.configure(config)

    def configure(self, config: ServiceConfig) -> None:
        """A stream stays up unless its lines or its address have changed."""
        addresses = {each.bus: each.address for each in config.neighbours}
        wanted = {tie: (wire.hello(config, *tie), addresses[tie[1]]) for tie in config.ties}
        for tie, connection in list(self.connections.items()):
            if wanted.get(tie) != (connection.hello, connection.address):
                self.connections.pop(tie).close()
                if connection.dialling is not None:
                    connection.dialling.cancel()
        for tie in sorted(wanted.keys() - self.connections.keys()):
            self.connections[tie] = Connection(*wanted[tie], self._deliver, self._opened)

    def dial(self, spawn: Spawn) -> None:
        """Dial the neighbours that are ours to dial, unless that is under way."""
        for connection in self.connections.values():
            if connection.bus < connection.neighbour and connection.dialling is None:
                connection.dialling = spawn(self._dial(connection))

    def handler(self) -> grpc.GenericRpcHandler:
        """Frames stay bytes here, so that a broken one is refused like any other bad message."""
        methods: dict[str, Any] = {wire.METHOD: grpc.stream_stream_rpc_method_handler(self._accept)}
        return grpc.method_handlers_generic_handler(wire.SERVICE, methods)

    async def _dial(self, connection: Connection) -> NoReturn:
        """Each attempt has a channel of its own.

        A channel that is kept backs off for up to two minutes when a name does not resolve, and
        no option shortens that. A new one also finds a neighbour whose name has a new address.
        """
        address, neighbour, pause = connection.address, connection.neighbour, FIRST_PAUSE_SECONDS
        while True:
            credentials = None if self._keyring is None else self._keyring.credentials
            async with open_channel(address, neighbour, credentials, self._states) as channel:
                call: Any = channel.stream_stream(f"/{wire.SERVICE}/{wire.METHOD}")()
                if await connection.greet(call):
                    await connection.carry(call)
                    pause = FIRST_PAUSE_SECONDS
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, LONGEST_PAUSE_SECONDS)

    async def _accept(self, _frames: object, context: Context) -> None:
        """Nothing is written until the caller is known to be the neighbour that it claims to be."""
        callers = {neighbour for bus, neighbour in self.connections if neighbour < bus}
        if self._keyring is not None:
            names = list(context.peer_identities() or ())
            callers = {number for number in callers if identity(number).encode() in names}
            if not callers:
                shown = ", ".join(name.decode(errors="replace") for name in names)
                await self._turn_away(context, f"no neighbour that dials it is {shown!r:.80}")
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                theirs = wire.decode_hello(await context.read())
        except (PeerError, TimeoutError):
            why = "a stream must open with a hello"
            await self._turn_away(context, why, grpc.StatusCode.INVALID_ARGUMENT)
        tie = (theirs.receiver, theirs.sender)
        # Only a bus on the border is owned up to, since an area's inner buses are its secret.
        if not any(bus == theirs.receiver for bus, _ in self.connections):
            await self._turn_away(context, f"it is not bus {theirs.receiver}, or has no neighbours")
        if tie not in self.connections or theirs.sender > theirs.receiver:
            await self._turn_away(context, f"bus {theirs.sender} is no neighbour that dials it")
        if theirs.sender not in callers:
            await self._turn_away(context, f"the certificate is not that of bus {theirs.sender}")

        connection = self.connections[tie]
        agrees = connection.agrees_with(theirs)
        try:
            await context.write(wire.encode_hello(connection.hello))
        except STREAM_ERRORS:
            return
        if agrees:
            await connection.carry(context)

    async def _turn_away(
        self, context: Context, why: str, code: grpc.StatusCode = grpc.StatusCode.PERMISSION_DENIED
    ) -> NoReturn:
        text = f"turned away by {self._label}: {why}"
        host = context.peer().rpartition(":")[0]
        self._strangers.say(logging.WARNING, f"a caller from {host} was {text}")
        await context.abort(code, text)


def _explain(address: str, code: grpc.StatusCode, details: str) -> tuple[str, int]:
    """Say why a call failed, and how loudly to log it: a neighbour may just not be up yet."""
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
