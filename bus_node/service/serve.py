"""Serve buses from their folders, from the lock to the last checkpoint.

Each has two gRPC servers: one for its neighbours, and its operator's, which no peer can reach.
"""

import asyncio
import logging
import os
import signal
import time
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import grpc
import msgspec
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from bus_node.config.file import CONFIG, load_config
from bus_node.errors import InputError
from bus_node.folder.files import SOCKET, FolderBusyError, close_to_others, locked, opened
from bus_node.folder.status import STATUS_SECONDS
from bus_node.logs import Rationed
from bus_node.network import transport, wire
from bus_node.network.credentials import Keyring, load_credentials
from bus_node.nlp.solver import require_ipopt
from bus_node.operator.client import SERVICE, socket_target
from bus_node.operator.own_method import import_method
from bus_node.service.checking import Findings, why_not_bound
from bus_node.service.node import MakeTransport, Node, Transport
from bus_node.stubs import operator_pb2 as pb
from bus_node.system import need_unix

try:
    from uvloop import run as _run
except ImportError:
    from asyncio import run as _run  # type: ignore[assignment]


LOCK_SECONDS = 1.0
"""This is long enough for an update of a bus that is down, or for a killed predecessor to go."""


def serve(
    folders: Sequence[Path],
    lifeline: int | None = None,
    make: MakeTransport = Transport,
    allowed: Collection[str] = (),
) -> None:
    """Serve until SIGTERM, SIGINT, an operator's shutdown, or the end of the pipe `lifeline`.

    SIGHUP reloads the folders. `allowed` names the methods that may be imported.
    """
    need_unix("serving a bus")
    _run(_serve(folders, lifeline, make, allowed))


async def _serve(
    folders: Sequence[Path], lifeline: int | None, make: MakeTransport, allowed: Collection[str]
) -> None:
    loop = asyncio.get_running_loop()
    told = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, told.set)
    if lifeline is not None:
        loop.add_reader(lifeline, told.set)
    nodes: list[Node] = []
    loop.add_signal_handler(signal.SIGHUP, _reload, nodes)
    async with AsyncExitStack() as stack:
        for folder in folders:
            try:
                nodes.append(await stack.enter_async_context(served(folder, make, allowed)))
            except InputError as error:  # It is only the first, and an operator wants them all.
                if not isinstance(error, FolderBusyError):
                    Findings(folder, allowed).raise_any()
                raise
        reasons: list[asyncio.Future[Any]] = [node.stopped for node in nodes]
        reasons.append(asyncio.create_task(told.wait()))
        await asyncio.wait(reasons, return_when=asyncio.FIRST_COMPLETED)


def _reload(nodes: Sequence[Node]) -> None:
    for node in nodes:
        try:
            node.intake.reload()
        except InputError as error:
            node.log.error("not reloaded: %s", error)


@asynccontextmanager
async def served(
    folder: Path, make: MakeTransport = Transport, allowed: Collection[str] = ()
) -> AsyncIterator[Node]:
    """Serve one folder on the running loop. If our own code has failed, leaving raises that."""
    config = load_config(folder)
    service = config.service
    keyring = None if service.insecure else Keyring(load_credentials(folder, config))
    async with AsyncExitStack() as stack:
        stack.enter_context(locked(folder, LOCK_SECONDS))
        config = load_config(folder)  # An update may have got the lock first.
        close_to_others(folder, config)
        import_method(folder, config.run.method, allowed)
        require_ipopt(config)
        descriptor = stack.enter_context(opened(folder))
        stack.callback(_remove, folder / SOCKET)

        public = grpc.aio.server(
            options=transport.server_options(len(config.ties), config.run.states),
            maximum_concurrent_rpcs=len(config.ties) + transport.MAX_CALLS,
        )
        try:
            transport.listen(public, service.listen, keyring)
        except RuntimeError:
            why = why_not_bound(service.listen) or f"cannot listen on {service.listen}"
            raise InputError(f"{folder / CONFIG}: service, listen: {why}") from None
        stack.push_async_callback(_release, public)

        node = Node(folder, config, keyring, make)
        public.add_generic_rpc_handlers([node.peers.handler()])
        private = _operator_server(node, descriptor)
        vitals = health.aio.HealthServicer()

        node.log.info(
            "listening on %s %s", service.listen, "WITHOUT TLS" if service.insecure else "with TLS"
        )
        node.start()
        node.spawn(_show_health(node, vitals))
        stack.callback(node.close)
        stack.push_async_callback(private.stop, 1.0)
        for server in (public, private):
            health_pb2_grpc.add_HealthServicer_to_server(vitals, server)
            await server.start()
        if service.metrics:
            from bus_node.service.metrics import metrics_served

            stack.enter_context(metrics_served(node))
        node.peers.dial(node.spawn)
        yield node
    if node.stopped.done():
        node.stopped.result()


async def _show_health(node: Node, vitals: Any) -> None:
    """A bus that cannot write its folder goes on solving, but somebody should look at it."""
    states = health_pb2.HealthCheckResponse
    while True:
        for name in ("", wire.SERVICE):
            await vitals.set(name, states.NOT_SERVING if node.problem() else states.SERVING)
        await asyncio.sleep(STATUS_SECONDS)


async def _release(server: grpc.aio.Server) -> None:
    """Stop a server. It is started first, since one that never started would keep its port."""
    with suppress(RuntimeError):
        await server.start()
    await server.stop(None)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _operator_server(node: Node, descriptor: int) -> grpc.aio.Server:
    """Serve the operator on a socket in the open folder. We hold its lock, so any is stale."""
    sparing_log, rested = Rationed(node.log), 0.0

    def status(_request: pb.StatusRequest) -> pb.StatusReply:
        return pb.StatusReply(json=msgspec.json.encode(node.status()).decode())

    def store(changes: Sequence[pb.UpdateRequest]) -> list[pb.UpdateReply]:
        replies = node.intake.update(changes)
        taken = (each for each, reply in zip(changes, replies, strict=True) if not reply.error)
        if keys := sorted({field.name for each in taken for field, _ in each.ListFields()}):
            sparing_log.say(logging.INFO, f"updated: {', '.join(keys)}")
        return replies

    def update(request: pb.UpdateRequest) -> pb.UpdateReply:
        (reply,) = store([request])
        if reply.error:
            raise InputError(reply.error)
        return reply

    async def feed(requests: AsyncIterator[bytes], _context: object) -> AsyncIterator[bytes]:
        nonlocal rested
        async for request in requests:
            await asyncio.sleep(rested - time.monotonic())  # The rounds get half of the time.
            began, changes = time.thread_time(), pb.FeedRequest.FromString(request).changes
            try:
                replies = store(changes)
            except InputError as error:
                replies = [pb.UpdateReply(error=str(error))] * len(changes)
            rested = time.monotonic() + time.thread_time() - began
            yield pb.FeedReply(replies=replies).SerializeToString()

    async def follow(_request: bytes, context: grpc.aio.ServicerContext[Any, Any]) -> None:
        async with aclosing(node.answers.follow()) as answers:
            async for text in answers:
                await context.write(pb.FollowReply(json=text.decode()).SerializeToString())

    def reload(_request: pb.ReloadRequest) -> pb.ReloadReply:
        node.intake.reload()
        return pb.ReloadReply(data=node.data)

    def shutdown(_request: pb.ShutdownRequest) -> pb.ShutdownReply:
        node.stop()
        return pb.ShutdownReply()

    methods = dict([_method(status), _method(update), _method(reload), _method(shutdown)])
    methods["Feed"] = grpc.stream_stream_rpc_method_handler(feed)
    methods["Follow"] = grpc.unary_stream_rpc_method_handler(follow)
    handler = grpc.method_handlers_generic_handler(SERVICE, methods)
    server = grpc.aio.server(handlers=[handler], options=[("grpc.max_receive_message_length", -1)])
    path = node.folder / SOCKET
    usual = os.umask(0o177)
    try:
        path.unlink(missing_ok=True)
        with socket_target(node.folder, descriptor) as target:
            server.add_insecure_port(target)
    except (OSError, RuntimeError):
        node.log.warning("cannot make the socket %s, so `status` and `update` will not work", path)
    finally:
        os.umask(usual)
    return server


def _method(answer: Callable[[Any], Any]) -> tuple[str, Any]:
    async def handle(request: bytes, context: grpc.aio.ServicerContext[Any, Any]) -> Any:
        try:
            return answer(getattr(pb, f"{name}Request").FromString(request)).SerializeToString()
        except InputError as error:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))

    return (name := answer.__name__.title()), grpc.unary_unary_rpc_method_handler(handle)
