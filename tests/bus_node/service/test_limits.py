"""Limits of the system and of gRPC, which a bus must stay within or lift."""

import asyncio
import socket
from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from bus_node.config.address import host_and_port
from bus_node.config.file import load_config
from bus_node.operator.asking import own_status
from bus_node.service.health import is_serving
from launcher.runtimes.processes import reserved_ports
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, rewrite, serving
from tests.commands import PEEROPF_BUS
from tests.launcher.watch.test_status import scrape
from tests.waiting import wait_for

FEW_FILES = ("sh", "-c", 'ulimit -n 256; exec "$@"', "sh", PEEROPF_BUS, "serve")


@pytest.mark.slow
@pytest.mark.parametrize("port", ["metrics", "listen"])
def test_idle_connections_cannot_keep_a_bus_from_its_files(port, lay_out, serve):
    folders = lay_out(chain(), tls=True)
    with reserved_ports(1) as (number,), ExitStack() as idle:
        rewrite(folders[2], service={"metrics": (metrics := f"127.0.0.1:{number}")})
        serve(folders[2], FEW_FILES)
        wait_for(lambda: is_serving(folders[2]) and own_status(folders[2]).time)
        address = host_and_port(getattr(load_config(folders[2]).service, port))
        wait_for(lambda: idle.enter_context(socket.socket()).connect_ex(address) == 0)
        for _ in range(300):
            idle.enter_context(socket.create_connection(address, timeout=30))
        for _ in range(2):
            written = (folders[2] / "status.json").stat().st_mtime_ns
            wait_for(lambda at=written: (folders[2] / "status.json").stat().st_mtime_ns > at, 10)
        assert is_serving(folders[2])
        assert scrape(metrics)["peeropf_folder_writable",] == 1
    serve(folders[1])
    serve(folders[3])
    wait_for(lambda: harness.solved_together(folders))


@on_a_loop
async def test_a_status_may_be_larger_than_grpcs_usual_limit(lay_out, monkeypatch):
    folders = lay_out(chain())
    async with serving(folders, 2) as nodes:
        large = replace(nodes[2].status(), warnings=("x" * 5 * 2**20,))
        monkeypatch.setattr(nodes[2], "status", lambda **_: large)
        assert (await asyncio.to_thread(own_status, folders[2])).warnings == large.warnings
