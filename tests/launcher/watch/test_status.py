"""Who holds a network up, as its folders and its buses tell it."""

import asyncio
import json
import signal
import socket
import time
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bus_node.agent.records import Stall
from bus_node.errors import InputError
from launcher.observe import Observer, folders_in
from launcher.watch.overview import Overview
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, rewrite, serving, until
from tests.commands import bus_command, command
from tests.waiting import wait_for

QUICK = {"tick_seconds": 0.1}


def status(directory):
    done = command("status", directory, "--json")
    return done.returncode, json.loads(done.stdout)


@pytest.mark.slow
def test_the_command_names_a_frozen_bus_and_not_those_that_wait_in_turn(lay_out, serve):
    folders = lay_out(chain())
    processes = {bus: serve(folder) for bus, folder in folders.items()}
    cost = harness.total_cost(wait_for(lambda: harness.solved_together(folders)))
    code, summary = status(folders[1].parent)
    assert (code, summary["status"], summary["waiting_for"]) == (0, "solved", [])
    assert summary["cost"] == pytest.approx(cost)

    processes[3].send_signal(signal.SIGSTOP)
    bus_command("update", folders[1], "--load-mw", "5")
    code, summary = status(folders[1].parent)
    assert (code, summary["status"], summary["waiting_for"], summary["down"]) == (
        1,
        "stalled",
        [3],
        [3],
    )
    said = "waiting for a silent bus 2 links away, beyond bus 2"
    wait_for(lambda: said in bus_command("status", folders[1]).stdout)

    processes[3].send_signal(signal.SIGCONT)
    wait_for(lambda: harness.solved_together(folders, after_epoch=0))
    assert "stalled" not in bus_command("status", folders[1]).stdout


@pytest.mark.parametrize(
    ("trouble", "mode"), [("never started", "async"), ("another config", "lockstep")]
)
@on_a_loop
async def test_every_bus_knows_the_way_to_the_one_that_is_silent(trouble, mode, lay_out):
    folders = lay_out(harness.configs_of("case9", mode=mode))
    for folder in folders.values():
        rewrite(folder, service=QUICK)
    rewrite(folders[5], run={"id": "other"})
    up = folders.keys() - ({5} if trouble == "never started" else set())
    ways = {4: Stall(1, 5), 6: Stall(1, 5), 1: Stall(2, 4), 9: Stall(2, 4), 2: Stall(4, 8)}
    async with serving(folders, *up) as nodes:
        await until(lambda: all(nodes[bus].status().stalled == way for bus, way in ways.items()))
        look = await asyncio.to_thread(Observer(folders.values).settled_look)
    assert (Overview("", look).state, look.waiting_for) == ("stalled", [5])
    assert "bus 4 cannot reach bus 5: " in Overview("", look).text()


@on_a_loop
async def test_one_operators_folders_are_enough_and_an_edit_is_noticed(lay_out, tmp_path):
    folders = lay_out(chain())
    (mine := tmp_path / "mine").mkdir()
    (mine / "bus-2").symlink_to(folders[2])
    async with serving(folders):
        await until(lambda: harness.solved_together(folders))
        observer = Observer(lambda: folders_in(mine))
        assert Overview("", observer.look()).state == "solved"
        rewrite(folders[2], bus={"load_mw": 1.0})
        assert Overview("", observer.look()).state == "stale"
    with pytest.raises(InputError, match="run `peeropf-bus status "):
        folders_in(folders[1])
    with pytest.raises(InputError, match="holds no folder of a bus"):
        folders_in(tmp_path)


def scrape(address):
    connection = HTTPConnection(address, timeout=30)
    connection.request("GET", "/metrics")
    families = text_string_to_metric_families(connection.getresponse().read().decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@pytest.mark.parametrize("private", [False, True])
@on_a_loop
async def test_metrics_hold_private_figures_only_if_asked(private, lay_out):
    folders = lay_out(chain(), tls=True)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        rewrite(folders[2], service={"metrics": address, "metrics_private": private})
        with pytest.raises(InputError, match="service, metrics: cannot listen"):
            async with serving(folders, 2):
                pass
    async with serving(folders, 1, 2):
        waiting = await asyncio.to_thread(scrape, address)
        async with serving(folders, 3):
            result = (await until(lambda: harness.solved_together(folders)))[2]
            figures = await asyncio.to_thread(scrape, address)
    assert waiting["peeropf_state", "stalled"] == 1 <= waiting["peeropf_silent_neighbours",]
    assert figures["peeropf_state", "solved"] == 1
    assert figures["peeropf_round",] == result["rounds"]
    days_left = (figures["peeropf_certificate_expiry_timestamp_seconds",] - time.time()) / 86400
    assert 3600 < days_left < 3650
    public = "round mismatch_pu state silent_neighbours refused_messages_total folder_writable"
    public += " certificate_expiry_timestamp_seconds"
    secret = " cost_per_hour output_mw voltage_pu price_per_mwh" if private else ""
    assert {key[0] for key in figures} == {f"peeropf_{name}" for name in (public + secret).split()}
