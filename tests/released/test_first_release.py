"""A bus of the first release can always talk to one of today.

The `.frames` files hold all that three such buses said over gRPC: a sender, a receiver and a frame
in hexadecimal on each line. Never record them again.
"""

import asyncio
import io
import json
import subprocess
import sys
import tarfile
from collections import defaultdict

import grpc
import pytest
from msgspec.structs import replace

from bus_node.config.checks import load_config
from bus_node.network import transport, wire
from bus_node.stubs.peer_pb2 import Frame
from tests.bus_node.service import harness
from tests.bus_node.service.harness import on_a_loop, serving, until
from tests.paths import ROOT
from tests.released.scenario import FROZEN, configs_of, rounds_as_recorded

FIRST_RELEASE = "30ca9a3"


def conversation(name):
    """The frames with a body, by sender and receiver."""
    said = defaultdict(list)
    for line in (FROZEN / f"{name}.frames").read_text().splitlines():
        sender, receiver, data = line.split()
        if (frame := Frame.FromString(bytes.fromhex(data))).WhichOneof("body"):
            frames = said[int(sender), int(receiver)]
            if body_of(frame) not in map(body_of, frames[-2:]):
                frames.append(frame)
    return said


def body_of(frame):
    return getattr(frame, frame.WhichOneof("body"))


async def play(stream, script, heard):
    """Answer each new frame of the bus with the next of the script."""
    await stream.write(script[0].SerializeToString())
    while len(heard) < len(script):
        frame = Frame.FromString(await stream.read())
        if frame.WhichOneof("body") and body_of(frame) not in map(body_of, heard[-2:]):
            heard.append(frame)
            if len(heard) > 1:
                reply = script[len(heard) - 1]
                reply.receiver_life = frame.life
                await stream.write(reply.SerializeToString())


def assert_alike(found, due, exactly):
    assert (found.epoch_number, found.epoch_start) == (due.epoch_number, due.epoch_start)
    found, due = body_of(found), body_of(due)
    if not exactly and hasattr(due, "values"):
        assert list(found.values) == pytest.approx(list(due.values), abs=1e-6)
        for copies in (found, due):
            copies.ClearField("values")
            copies.ClearField("voltage")
    elif not exactly and hasattr(due, "state"):
        assert list(found.state) == pytest.approx(list(due.state))
        return
    assert found.SerializeToString() == due.SerializeToString()


@pytest.mark.parametrize(
    ("name", "rounds", "status"), [("lines-1", None, "solved"), ("paper", 18, "not_converged")]
)
@on_a_loop
async def test_a_bus_answers_recorded_neighbours_as_it_did_then(name, rounds, status, lay_out):
    """Bus 2 is dialled by bus 1 and dials bus 3, so it plays both parts."""
    configs = {
        n: replace(c, run=replace(c.run, rounds=rounds)) for n, c in configs_of(name).items()
    }
    folders, said, heard = lay_out(configs), conversation(name), {1: [], 3: []}

    async def as_bus_3(_frames, context):
        await play(context, said[3, 2], heard[3])
        await asyncio.Event().wait()

    methods = {wire.METHOD: grpc.stream_stream_rpc_method_handler(as_bus_3)}
    server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler(wire.SERVICE, methods)])
    server.add_insecure_port(load_config(folders[3]).service.listen)
    await server.start()
    try:
        async with serving(folders, 2) as nodes, asyncio.timeout(90):
            address = nodes[2].config.service.listen
            async with transport.open_channel(address, 2, None) as channel:
                await play(channel.stream_stream(harness.EXCHANGE)(), said[1, 2], heard[1])
                result = await until(lambda: harness.result_of(folders[2]))
    finally:
        await server.stop(None)

    assert result["status"] == status
    exactly = rounds_as_recorded(name)
    for neighbour, frames in heard.items():
        for found, due in zip(frames, said[2, neighbour], strict=True):
            assert_alike(found, due, exactly)


@pytest.fixture
def old_code(tmp_path):
    command = ["git", "archive", FIRST_RELEASE, "bus_node", "launcher"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this copy of the source has no git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path / "old", [m for m in files if not m.issym()], filter="data")
    return tmp_path / "old"


@pytest.mark.parametrize(
    "flags",
    [
        ["case30pwl", "--rounds", "60"],
        ["case14", "--mode", "async"],
        ["paper9", "--method", "paper", "--rounds", "80"],
    ],
    ids=" ".join,
)
def test_that_release_gives_the_same_bits_on_this_machine(flags, old_code):
    (faults := old_code / "faults.toml").write_text(
        '[[fault]]\nkind = "crash"\nbus = 4\nat_round = 40\nseconds = 0.01\n'
        '[[fault]]\nkind = "loss"\nrate = 0.1\n'
    )
    command = [sys.executable, "-m", "launcher.cli", "solve", *flags, "--faults", faults]
    command += ["--runtime", "simulate", "--json"]
    then, now = (
        json.loads(subprocess.run(command + more, cwd=folder, capture_output=True).stdout)
        for folder, more in ((old_code, []), (ROOT, ["--rules", "1"]))
    )
    assert "islands" not in then, "that was today's code"
    for key in (
        "status",
        "rounds",
        "messages",
        "virtual_seconds",
        "buses",
        "generators",
    ):
        assert now[key] == then[key], key
    # For the rounds up to the crash, that release made the crashed bus's figures up.
    later = [[row for row in each["history"] if row["round"] > 40] for each in (then, now)]
    assert later[0] and later[1] == later[0]


@on_a_loop
async def test_the_code_of_that_release_solves_between_two_buses_of_today(lay_out, old_code):
    folders = lay_out(configs_of("lines-1"), tls=True)
    script = (
        "import bus_node.service.cli as cli, os; "
        "assert cli.__file__.startswith(os.getcwd()); cli.main()"
    )
    command = [sys.executable, "-c", script, "serve", folders[2]]
    with subprocess.Popen(command, cwd=old_code) as old:
        try:
            async with serving(folders, 1, 3):
                results = await until(lambda: harness.solved_together(folders) or old.poll())
        finally:
            old.terminate()
    assert harness.total_cost(results) == pytest.approx(1565.35, rel=1e-4)
