"""An eavesdropper on every line of a real gRPC run."""

import asyncio
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import grpc
from msgspec.structs import replace

from bus_node.config.file import load_config
from bus_node.network import transport, wire
from bus_node.stubs.peer_pb2 import Frame
from tests.bus_node.service import harness
from tests.bus_node.service.harness import rewrite, serving, until


@asynccontextmanager
async def tapped(folders):
    """Put a recording relay in place of each address. Gives the frames by (sender, receiver)."""
    record = defaultdict(list)

    def relay(neighbour):
        async def copy(source, sink, pair):
            with suppress(grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError):
                while isinstance(data := await source.read(), bytes):
                    record[pair].append(Frame.FromString(data))
                    await sink.write(data)

        async def handle(_frames, context):
            async with transport.open_channel(neighbour.address, neighbour.bus, None) as channel:
                call = channel.stream_stream(harness.EXCHANGE)(wait_for_ready=True)
                first = await context.read()
                pair = (Frame.FromString(first).hello.sender, neighbour.bus)
                record[pair].append(Frame.FromString(first))
                await call.write(first)
                await asyncio.gather(copy(context, call, pair), copy(call, context, pair[::-1]))

        methods = {wire.METHOD: grpc.stream_stream_rpc_method_handler(handle)}
        return grpc.aio.server(
            handlers=[grpc.method_handlers_generic_handler(wire.SERVICE, methods)]
        )

    async with AsyncExitStack() as stack:
        for folder in folders.values():
            neighbours = []
            for neighbour in load_config(folder).neighbours:
                server = relay(neighbour)
                port = server.add_insecure_port("127.0.0.1:0")
                await server.start()
                stack.push_async_callback(server.stop, None)
                neighbours.append(replace(neighbour, address=f"127.0.0.1:{port}"))
            rewrite(folder, neighbours=tuple(neighbours))
        yield record


async def recorded_run(folders):
    async with tapped(folders) as record, serving(folders, *sorted(folders, reverse=True)):
        await until(lambda: all(map(harness.result_of, folders.values())))
    return record, {bus: harness.result_of(folder) for bus, folder in folders.items()}
