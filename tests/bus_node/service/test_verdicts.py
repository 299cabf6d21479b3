"""No verdict outlives the data that it answers, and no trouble with a folder goes unremarked."""

import asyncio
import json
import os
import resource
import shutil
import subprocess

import psutil
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.config.file import load_config
from bus_node.errors import InputError
from bus_node.maths.settings import Horizon
from bus_node.operator.asking import status_of
from bus_node.operator.client import call
from bus_node.service import health
from bus_node.stubs.operator_pb2 import UpdateRequest
from launcher.deploy.collect import collect
from launcher.observe import Observer
from launcher.output import wording
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.bus_node.service import harness
from tests.bus_node.service.harness import (
    chain,
    on_a_loop,
    rewrite,
    serving,
    solved_together,
    until,
)
from tests.commands import PEEROPF_BUS, bus_command
from tests.paths import ROOT
from tests.waiting import wait_for

VALLEY = peeropf.load_case(ROOT / "examples/valley6.m")


def verify(folders, **options):
    given, seen = Options(peer_timeout=1, **options), []
    result, _ = collect(grid_for(VALLEY, given), folders[1].parent, given, seen.append)
    return result, seen


async def solve(folders):
    async with serving(folders):
        return await until(lambda: solved_together(folders))


@pytest.mark.parametrize(
    "edit",
    [
        ("polynomial = [", "polynomial = [0.001, "),
        ("v_max_pu = 1.", "v_max_pu = 1.1"),
        ("[bus]", "["),
    ],
    ids=["cost", "limit", "nonsense"],
)
@on_a_loop
async def test_an_edit_makes_the_answer_stale_whether_the_bus_is_up_or_not(edit, lay_out):
    folders = lay_out(chain())
    path = folders[2] / "bus.toml"
    async with serving(folders):
        result = (await until(lambda: solved_together(folders)))[2]
        assert result["data"] and result["time"].endswith("+00:00")
        path.write_text(path.read_text() + "# A remark changes nothing.\n")
        assert (await asyncio.to_thread(status_of, folders[2])).state.status == "solved"
        path.write_text(path.read_text().replace(*edit, 1))
        assert (await asyncio.to_thread(status_of, folders[2])).state.status == "stale"
    assert "not served; was stale" in bus_command("status", folders[2]).stdout


@pytest.mark.parametrize("horizon", [None, Horizon(2, 12.0)], ids=["in turn", "planned"])
@pytest.mark.parametrize(
    ("column", "reading"), [("load_mw:2", "--load-mw 33"), ("p_max_mw:2", "--p-max-mw 33")]
)
@on_a_loop
async def test_a_reading_that_wins_over_the_profile_makes_a_stopped_buss_answer_stale(
    horizon, column, reading, lay_out
):
    configs = {n: replace(x, run=replace(x.run, horizon=horizon)) for n, x in chain().items()}
    configs[2] = replace(configs[2], service=replace(configs[2].service, profile="day.csv"))
    folders = lay_out(configs)
    (folders[2] / "day.csv").write_text(f"time,{column}\n00:00,65\n12:00,65\n")
    await solve(folders)
    assert status_of(folders[2]).state.status == "solved"
    assert bus_command("update", folders[2], *reading.split()).returncode == 0
    assert status_of(folders[2]).state.status == "stale"
    assert Observer(folders.values).look().results[2].status == "stale"


@pytest.mark.slow
@on_a_loop
async def test_verify_says_when_the_network_is_down_and_never_passes_an_old_answer(lay_out):
    folders = lay_out(harness.configs_of(VALLEY, objective="losses"))
    async with serving(folders):
        live, _ = await asyncio.to_thread(verify, folders)
    assert live.solved
    assert "MW generated" in wording.cost(live)
    assert not any("no sign of life" in warning for warning in live.warnings)

    down, _ = verify(folders)
    assert (down.status, down.cost) == ("solved", live.cost)
    assert any("the network is down" in warning for warning in down.warnings)

    harness.update_while_down(folders[1], p_max_mw=1e4)  # The old answer still balances.
    stale, _ = verify(folders)
    assert stale.status == "not_converged"
    assert "the answer of bus 1 is stale" in stale.reason


@pytest.mark.slow
@on_a_loop
async def test_verify_tells_a_copy_from_a_stopped_bus_and_from_one_that_never_ran(
    lay_out, tmp_path
):
    folders = lay_out(harness.configs_of(VALLEY))
    async with serving(folders, 1, 2, 3, 4, 5):
        ignored = shutil.ignore_patterns("*.sock", ".*")
        copies = shutil.copytree(folders[1].parent, tmp_path / "copies", ignore=ignored)
    shutil.copy(folders[2] / "status.json", copies / "bus-2")
    given, seen = Options(peer_timeout=4), []
    result, _ = collect(grid_for(VALLEY, given), copies, given, seen.append)
    assert result.status == "unreachable"
    assert "buses 1, 3, 4, 5 left a status that never changed" in result.reason
    assert "bus 2 had been stopped" in result.reason
    assert "bus 6 never came up" in result.reason
    assert "bus 6" in seen[-1].waiting


def read_only(folder, _process, on):
    folder.chmod(0o500 if on else 0o700)


def full_disk(_folder, process, on):
    limit = 0 if on else resource.RLIM_INFINITY
    psutil.Process(process.pid).rlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [read_only, full_disk])
def test_a_folder_that_cannot_be_written_is_remarked_on_and_caught_up_with(trouble, lay_out):
    folders, command = lay_out(chain()), [PEEROPF_BUS, "serve"]
    if os.geteuid() == 0:  # Root would write anyway.
        command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override", *command]
    processes = {
        bus: subprocess.Popen([*command, folder], stderr=subprocess.DEVNULL)
        for bus, folder in folders.items()
    }
    try:
        first = wait_for(lambda: solved_together(folders))
        trouble(folders[2], processes[2], on=True)
        assert bus_command("update", folders[3], "--load-mw", "30", "--wait").returncode == 0
        wait_for(lambda: not health.is_serving(folders[2]))
        assert health.is_serving(folders[2], merely_alive=True)
        assert "cannot write" in bus_command("status", folders[2]).stdout
        left = (
            (folders[2] / "result.json").read_text()
            if (folders[2] / "result.json").exists()
            else ""
        )
        assert not left or json.loads(left).get("epoch") != first[2]["epoch"]

        trouble(folders[2], processes[2], on=False)
        wait_for(lambda: health.is_serving(folders[2]))
        assert (
            wait_for(lambda: solved_together(folders, after_epoch=0))[2]["cost"] < first[2]["cost"]
        )
        assert status_of(folders[2]).unwritable is None
    finally:
        folders[2].chmod(0o700)
        for process in processes.values():
            process.kill()
            process.wait()


@on_a_loop
async def test_a_running_bus_takes_no_update_on_top_of_an_edit_that_needs_a_restart(lay_out):
    folders = lay_out(chain())
    async with serving(folders, 2):
        rewrite(folders[2], run={"max_rounds": 9})
        before = (folders[2] / "bus.toml").read_bytes()
        for method, request in (("Update", UpdateRequest(load_mw=1)), ("Reload", UpdateRequest())):
            with pytest.raises(InputError, match=r"a change of \[run\]; restart the bus"):
                await asyncio.to_thread(call, folders[2], method, request.SerializeToString())
    assert (folders[2] / "bus.toml").read_bytes() == before


@on_a_loop
async def test_under_the_papers_method_a_reload_takes_in_a_neighbours_band(lay_out):
    folders = lay_out(chain(method="paper", rounds=5))
    async with serving(folders, 2) as nodes:
        first, third = load_config(folders[2]).neighbours
        rewrite(folders[2], neighbours=(first, replace(third, v_max_pu=1.1)))
        nodes[2].intake.reload()
        assert nodes[2].driver.area.buses[2].states[0].neighbour_bands[3] == (0.95, 1.1)


@on_a_loop
async def test_an_odd_voltage_band_is_warned_of(lay_out, caplog):
    folders = lay_out(chain())
    rewrite(folders[2], bus={"v_max_pu": 105.0})
    async with serving(folders, 2) as nodes:
        assert "it is in per unit" in nodes[2].status().warnings[0]
    assert "0.95 to 105" in caplog.text
    rewrite(folders[2], bus={"v_min_pu": 95.0})
    assert "in per unit such as 0.95" in bus_command("serve", folders[2]).stderr
