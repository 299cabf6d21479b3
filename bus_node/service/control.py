"""The operator's interface: a gRPC server of its own, on a socket that no peer can reach."""

import asyncio
import logging
import os
import time
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from typing import Any

import grpc
import msgspec

from bus_node.errors import InputError
from bus_node.folder.files import SOCKET
from bus_node.logs import Rationed
from bus_node.operator.client import SERVICE, socket_target
from bus_node.service.node import Node
from bus_node.stubs import operator_pb2 as pb


def operator_server(node: Node, descriptor: int) -> grpc.aio.Server:
    """Make the server. `descriptor` is the folder, whose lock we hold, so any socket is stale."""
    sparing_log = Rationed(node.log)

    def status(_request: pb.StatusRequest) -> pb.StatusReply:
        return pb.StatusReply(json=msgspec.json.encode(node.status()).decode())

    def update(request: pb.UpdateRequest) -> pb.UpdateReply:
        (reply,) = node.intake.update([request])
        if reply.error:
            raise InputError(reply.error)
        node.log.info("updated: %s", ", ".join(field.name for field, _ in request.ListFields()))
        return reply

    async def feed(requests: AsyncIterator[bytes], _context: object) -> AsyncIterator[bytes]:
        editor = node.intake.editor()
        async for request in requests:
            began, changes = time.thread_time(), pb.FeedRequest.FromString(request).changes
            try:
                replies = node.intake.update(changes, editor)
            except InputError as error:
                replies = [pb.UpdateReply(error=str(error))] * len(changes)
            sparing_log.say(logging.INFO, "updated by a stream")
            spent = time.thread_time() - began
            yield pb.FeedReply(replies=replies).SerializeToString()
            await asyncio.sleep(spent)  # The rounds get at least half of the time.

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
