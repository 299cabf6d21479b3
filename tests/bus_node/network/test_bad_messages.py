"""A neighbour's bad messages are refused, and leave no mark on the answer."""

import asyncio
import math
import random
from dataclasses import replace

import grpc
import pytest

from bus_node.agent.messages import Copies, Handover, Message, Positions
from bus_node.agent.records import Epoch
from bus_node.network import transport, wire
from bus_node.stubs.peer_pb2 import Frame, Hello
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, posing_as, serving, until, view
from tests.harness.frames import Forger
from tests.harness.network import Network

COPIES = Copies(1, (1.0, 0.0, 1.0, 0.0), 1, (1.0, 0.0), 0, 20_000)
HEARTBEAT = Message(1, 2, 77, 0, Epoch(), 0, None)


def with_copies(**changes):
    return replace(HEARTBEAT, body=replace(COPIES, **changes))


BAD = [
    with_copies(values=(math.nan, 0.0, 1.0, 0.0)),
    with_copies(values=(1.0, math.inf, 1.0, 0.0)),
    with_copies(values=(1e9, 0.0, 1.0, 0.0)),
    with_copies(values=(1.0, 0.0, 1.0)),
    with_copies(voltage=(-1.0, 0.0)),
    with_copies(voltage=None),
    with_copies(converged=1 << 100_000),
    with_copies(round=15_000),
    with_copies(exchange=2**64 - 1),
    replace(HEARTBEAT, body=Handover((1e6, math.nan))),
    replace(HEARTBEAT, body=Handover((1e6,) + (math.nan,) * 12)),
    replace(HEARTBEAT, epoch=Epoch(2**64 - 1, 0)),
    replace(HEARTBEAT, epoch=Epoch(1, 2**64 - 1)),
    replace(HEARTBEAT, awaiting=2**64 - 1),
    replace(HEARTBEAT, life=0),
    replace(HEARTBEAT, positions=Positions(open=(2,), turn=1)),
    with_copies(claim=(1, 1, 2**40)),
    with_copies(checksum=math.nan),
    replace(HEARTBEAT, body=Handover((1e6, math.nan)), positions=Positions(open=(1,), turn=1)),
    replace(HEARTBEAT, positions=Positions(open=(1,) * 100_000, turn=1)),
]
BAD_FRAMES = [*map(wire.encode, BAD), b"\xff\xff", Frame(hello=Hello(sender=1)).SerializeToString()]


@on_a_loop
async def test_bad_messages_are_refused_and_logged_sparingly(lay_out, caplog):
    clean, folders = lay_out(chain()), lay_out(chain())
    async with serving(clean):
        expected = await until(lambda: harness.solved_together(clean))

    async with serving(folders, 3, 2) as nodes:
        async with posing_as(folders, 1, 2) as stream:
            for frame in BAD_FRAMES * 10:
                await stream.write(frame)
            await until(lambda: view(nodes[2], 1).refused == 10 * len(BAD_FRAMES))
            assert view(nodes[2], 1).silent
            assert "refused" in view(nodes[2], 1).problem
        assert 1 <= sum("refused" in record.getMessage() for record in caplog.records) <= 12

        async with serving(folders, 1):
            found = await until(lambda: harness.solved_together(folders))
    for bus, result in expected.items():
        assert (found[bus]["rounds"], found[bus]["bus"]) == (result["rounds"], result["bus"])


@on_a_loop
async def test_no_refused_frame_reaches_the_disk_and_none_at_all_keeps_the_answer_away(lay_out):
    configs = chain()
    folders, draw = lay_out(configs), random.Random(0)
    forger = Forger(Network(configs).run_to_round(3), 2, 1, draw)

    def stored():
        nodes[2]._save(durable=True)
        files = (folders[2] / name for name in ("checkpoint.json", "result.json"))
        return [file.read_bytes() for file in files if file.exists()]

    async with serving(folders, 3, 2) as nodes:
        async with posing_as(folders, 1, 2) as stream:
            for frame in BAD_FRAMES[-5:]:
                before, count = stored(), view(nodes[2], 1).refused
                await stream.write(frame)
                await until(lambda count=count: view(nodes[2], 1).refused > count)
                assert stored() == before
            for _ in range(500):
                frame = Frame.FromString(forger.frame())
                frame.receiver_life = 0
                await stream.write(frame.SerializeToString())
        async with serving(folders, 1):
            found = await until(lambda: harness.solved_together(folders))
    assert found[2]["epoch"][0] > 1, "some of those frames were taken"
    assert harness.total_cost(found) == pytest.approx(Network(configs).run().cost(), rel=1e-4)


@on_a_loop
async def test_an_oversized_frame_ends_only_its_stream(lay_out):
    folders = lay_out(chain())
    async with serving(folders, 3, 2):
        async with posing_as(folders, 1, 2) as stream:
            await stream.write(bytes(transport.MAX_MESSAGE_BYTES + 1))
            while await asyncio.wait_for(read_or_end(stream), 30):
                pass
        async with serving(folders, 1):
            assert await until(lambda: harness.solved_together(folders))


async def read_or_end(stream):
    try:
        return await stream.read()
    except grpc.RpcError:
        return None


@on_a_loop
async def test_a_newer_stream_replaces_an_older(lay_out):
    folders = lay_out(chain())
    async with (
        serving(folders, 2) as nodes,
        posing_as(folders, 1, 2) as older,
        posing_as(folders, 1, 2) as newer,
    ):
        while await asyncio.wait_for(read_or_end(older), 30):
            pass
        await newer.write(wire.encode(HEARTBEAT))
        await until(lambda: not view(nodes[2], 1).silent)
        assert isinstance(wire.decode(await newer.read(), 2, 1).body, Handover)


@on_a_loop
async def test_a_neighbour_that_never_reads_gets_only_the_newest_frames():
    written, unblocked = [], asyncio.Event()

    class Blocked:
        async def read(self):
            await asyncio.Event().wait()

        async def write(self, data):
            await unblocked.wait()
            written.append(wire.decode(data, 1, 2).awaiting)

    opened = asyncio.Event()
    link = transport.Connection(Hello(sender=1, receiver=2), "", print, lambda *_: opened.set())
    carrying = asyncio.create_task(link.carry(Blocked()))
    await opened.wait()
    for number in range(1000):
        link.send(replace(HEARTBEAT, awaiting=number))
    unblocked.set()
    await until(lambda: 999 in written)
    assert len(written) <= transport.MAX_QUEUED + 1
    link.close()
    await carrying
