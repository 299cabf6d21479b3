"""Real buses on loopback, served on the test's own event loop."""

import asyncio
import functools
import json
import shutil
from contextlib import AsyncExitStack, asynccontextmanager

import grpc
from msgspec.structs import replace

from bus_node.config import tables as c
from bus_node.config.file import load_config
from bus_node.devices.generator.table import Cost, Generator
from bus_node.errors import InputError
from bus_node.maths.settings import RunSettings
from bus_node.network import transport, wire
from bus_node.network.credentials import load_credentials
from bus_node.operator import edit
from bus_node.operator.client import call
from bus_node.profiles.timetable import Timetable
from bus_node.service.serve import served
from bus_node.stubs.operator_pb2 import UpdateRequest
from launcher.cases.reading.load import load_case
from launcher.prepare.folders import config_text
from tests import small_cases

EXCHANGE = f"/{wire.SERVICE}/{wire.METHOD}"
LEAF_LOAD = complex(37.25, 11.5)


def chain(**run):
    """Buses 1 - 2 - 3: a generator, a dearer one beside a load, and a leaf with only a load."""
    scales = {"admittance_scale_pu": 8.0, "load_scale_mw": 25.0, "price_scale_per_mwh": 20.0}
    public = RunSettings(id="chain", base_mva=100.0, bus_count=3, **scales, **run)
    lines = (c.Line(1, 1, 2, 0.02, 0.1, 0.02), c.Line(2, 2, 3, 0.03, 0.12))
    buses = (
        c.Bus(1, 0.95, 1.05),
        c.Bus(2, 0.95, 1.05, 60.0, 20.0),
        c.Bus(3, 0.95, 1.05, LEAF_LOAD.real, LEAF_LOAD.imag),
    )
    generators = {
        1: (Generator(1, 0.0, 200.0, -90.0, 90.0, Cost((0.05, 15.0, 0.0))),),
        2: (Generator(2, 0.0, 80.0, -40.0, 40.0, Cost((0.08, 18.0, 0.0))),),
    }
    band = (0.95, 1.05) if public.method == "paper" else ()
    return {
        n: c.ServiceConfig(
            run=public,
            buses=(replace(buses[n - 1], generators=generators.get(n, ())),),
            service=c.Service(tick_seconds=0.1, resend_ticks=50),
            lines=tuple(line for line in lines if n in (line.from_bus, line.to_bus)),
            neighbours=tuple(c.Neighbour(m, "", *band) for m in (1, 2, 3) if abs(m - n) == 1),
        )
        for n in (1, 2, 3)
    }


def configs_of(case, **options):
    return small_cases.configs_of(load_case(case), **options)


def rewrite(folder, **tables):
    """Replace tables of a bus.toml, or, given a dictionary, keys of a table."""
    config = load_config(folder)
    if "bus" in tables:
        config = small_cases.with_bus(config, **tables.pop("bus"))
    changes = {
        name: replace(getattr(config, name), **new) if isinstance(new, dict) else new
        for name, new in tables.items()
    }
    (folder / "bus.toml").write_text(config_text(replace(config, **changes)))


def restore(stored, folder):
    """Copy a stored folder over one that was just laid out, which keeps its addresses."""
    fresh = load_config(folder)
    shutil.copytree(stored, folder, dirs_exist_ok=True)
    rewrite(folder, service=fresh.service, neighbours=fresh.neighbours)


async def solve_restored(stored, folders):
    """Restore each folder from its namesake in `stored`, and serve them until they have solved."""
    for folder in folders.values():
        restore(stored / folder.name, folder)
    async with serving(folders):
        await until(lambda: solved_together(folders))


def update_while_down(folder, **change):
    """Returns the config that the editor took its text to mean, and not what the file now says."""
    edited = edit.Editor(
        folder, lambda config, sheet: Timetable(folder, config, sheet=sheet)
    ).edited([UpdateRequest(**change)])
    if edited.timetable is None:
        raise InputError(edited.replies[0].error)
    edit.write(folder, edited, running=False)
    return edited.timetable.written


async def update(folder, **change):
    await asyncio.to_thread(call, folder, "Update", UpdateRequest(**change).SerializeToString())


def update_here(node, **change):
    (reply,) = node.intake.update([UpdateRequest(**change)])
    if reply.error:
        raise InputError(reply.error)
    return reply


def result_of(folder):
    try:
        return json.loads((folder / "result.json").read_text())
    except FileNotFoundError:
        return None


def solved_together(folders, after_epoch=-1):
    """The results, if all say `solved` in one epoch later than that one."""
    results = {bus: result_of(folder) for bus, folder in folders.items()}
    if not all(result and result["status"] == "solved" for result in results.values()):
        return None
    epochs = {tuple(result["epoch"]) for result in results.values()}
    return results if len(epochs) == 1 and epochs.pop()[0] > after_epoch else None


def total_cost(results):
    return sum(result["cost"] for result in results.values())


def on_a_loop(test):
    @functools.wraps(test)
    def wrapper(*args, **kwargs):
        asyncio.run(test(*args, **kwargs))

    return wrapper


async def until(condition, seconds=90):
    async with asyncio.timeout(seconds):
        while not (found := condition()):
            await asyncio.sleep(0.01)
    return found


@asynccontextmanager
async def serving(folders, *buses):
    async with AsyncExitStack() as stack:
        yield {
            bus: await stack.enter_async_context(served(folders[bus])) for bus in buses or folders
        }


def view(node, neighbour):
    return next(each for each in node.status().neighbours if each.bus == neighbour)


def credentials_of(folder):
    return load_credentials(folder, load_config(folder))


@asynccontextmanager
async def posing_as(folders, sender, receiver):
    """A stream to `receiver`, with the handshake done as `sender` would do it."""
    config, address = load_config(folders[sender]), load_config(folders[receiver]).service.listen
    credentials = None if config.service.insecure else credentials_of(folders[sender])
    async with transport.open_channel(address, receiver, credentials) as channel:
        stream = channel.stream_stream(EXCHANGE)()
        await stream.write(wire.encode_hello(wire.hello(config, sender, receiver)))
        assert wire.decode_hello(await stream.read()).sender == receiver
        yield stream


async def overheard(channel, first_frame):
    """All that a caller gets for one frame, and the status with which its stream ends."""
    async with channel:
        # A separate write would race with a refusal, and gRPC would report that as INTERNAL.
        call = channel.unary_stream(EXCHANGE)(first_frame, timeout=30)
        frames = []
        try:
            async for frame in call:
                frames.append(frame)
        except grpc.RpcError:
            pass
        return frames, await call.code()
