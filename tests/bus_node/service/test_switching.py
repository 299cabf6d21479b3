"""Buses that are served by hand follow a grid that changes. Nobody else is restarted or told."""

import asyncio
import dataclasses
import signal
import socket
import sys

import numpy as np
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.config import tables as c
from bus_node.config.file import load_config
from bus_node.errors import InputError
from bus_node.maths.settings import PaperSettings
from bus_node.operator.asking import status_of
from bus_node.profiles.timetable import Timetable
from launcher.cases import columns
from launcher.cases.interpret import interpret
from launcher.prepare.folders import config_text
from launcher.reference import central
from tests.bus_node.service import harness
from tests.bus_node.service.harness import (
    chain,
    on_a_loop,
    result_of,
    rewrite,
    serving,
    solved_together,
    total_cost,
    until,
)
from tests.commands import bus_command
from tests.waiting import wait_for

CASE9 = peeropf.load_case("case9")
"""Its ring is 4-5-6-7-8-9, on rows 2, 3, 5, 6, 8 and 9. Buses 1, 3 and 2 hang on 4, 6 and 8."""
SERVE_ALL = (
    "import pathlib, sys, bus_node.service.serve as s; s.serve([*map(pathlib.Path, sys.argv[1:])])"
)


def optimum(buses, without=(), case=CASE9):
    islands = interpret(case).without_lines(without).by_island()
    return central.solve(next(each for each in islands if set(each.buses) == set(buses))).cost


def assert_solves(folders, buses, without=(), case=CASE9):
    def settled():
        results = solved_together({bus: folders[bus] for bus in buses})
        out = {row for result in (results or {}).values() for row in result["lines_out"]}
        touching = {x.row for bus in buses for x in load_config(folders[bus]).lines}
        return out == touching & set(without) and results

    cost = total_cost(wait_for(settled))
    assert cost == pytest.approx(optimum(buses, without, case), rel=1e-4)


def switch(folder, *flags):
    return bus_command("update", folder, *flags, "--wait")


@pytest.mark.slow
def test_a_trip_an_island_a_lost_bus_and_a_tenth(lay_out, serve):
    folders = lay_out(harness.configs_of("case9"))
    processes = {bus: serve(folders[bus]) for bus in (5, 9)}
    *others, last = (folder for bus, folder in folders.items() if bus not in processes)
    processes[1] = serve(last, (sys.executable, "-c", SERVE_ALL, *others))
    everyone = set(folders)
    assert_solves(folders, everyone)
    untouched = {bus: (folders[bus] / "bus.toml").read_bytes() for bus in (1, 2, 3, 8)}

    tripped = switch(folders[5], "--open-line", 3)
    assert (tripped.returncode, "bus 5: solved" in tripped.stdout) == (0, True)
    assert_solves(folders, everyone, {3})
    assert "all lines to it are open" in bus_command("status", folders[6]).stdout

    # Buses 3, 6 and 7 become an island, and then merge again.
    assert switch(folders[7], "--open-line", 6).returncode == 0
    assert_solves(folders, {3, 6, 7}, {3, 6})
    assert_solves(folders, everyone - {3, 6, 7}, {3, 6})
    assert switch(folders[5], "--close-line", 3).returncode == 0
    assert switch(folders[7], "--close-line", 6).returncode == 0
    assert_solves(folders, everyone)

    # Bus 5 is lost. Its silence changes nothing until both its neighbours have opened.
    processes[5].kill()
    processes[5].wait()
    assert bus_command("update", folders[4], "--open-line", 2).returncode == 0
    wait_for(lambda: result_of(folders[6]) is None)
    assert switch(folders[6], "--open-line", 3).returncode == 0
    assert_solves(folders, everyone - {5}, {2, 3})

    processes[5] = serve(folders[5])
    wait_for(lambda: (result_of(folders[5]) or {}).get("lines_out") == [2, 3])
    assert result_of(folders[5])["ending"] == "gave_up"
    assert switch(folders[4], "--close-line", 2).returncode == 0
    assert switch(folders[6], "--close-line", 3).returncode == 0
    assert_solves(folders, everyone)

    folders[10] = join_a_tenth_bus(folders[9])
    serve(folders[10])
    processes[9].send_signal(signal.SIGHUP)
    wait_for(lambda: result_of(folders[10]))
    bus, branch = np.vstack([CASE9.bus, CASE9.bus[-1]]), np.vstack([CASE9.branch, CASE9.branch[-1]])
    bus[-1, [columns.BUS_I, columns.PD, columns.QD]] = 10, 20, 5
    branch[-1, :6] = 9, 10, 0.01, 0.08, 0, 0
    assert_solves(folders, {*everyone, 10}, case=dataclasses.replace(CASE9, bus=bus, branch=branch))

    assert all(process.poll() is None for process in processes.values())
    assert untouched == {bus: (folders[bus] / "bus.toml").read_bytes() for bus in untouched}


def join_a_tenth_bus(ninth):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    config, line = load_config(ninth), c.Line(10, 9, 10, 0.01, 0.08)
    rewrite(
        ninth,
        lines=(*config.lines, line),
        neighbours=(*config.neighbours, c.Neighbour(10, address)),
    )
    tenth = c.ServiceConfig(
        run=config.run,
        buses=(c.Bus(10, 0.9, 1.1, 20.0, 5.0),),
        service=replace(config.service, listen=address),
        lines=(line,),
        neighbours=(c.Neighbour(9),),
    )
    (folder := ninth.with_name("bus-10")).mkdir()
    (folder / "bus.toml").write_text(config_text(tenth))
    return folder


@on_a_loop
async def test_an_area_takes_updates_regroups_and_recovers_with_its_state_gone(lay_out, tmp_path):
    (table := tmp_path / "areas.csv").write_text(
        "bus,area\n1,West\n4,West\n5,West\n9,West\n3,East\n6,East"
    )
    folders = lay_out(harness.configs_of("case9", areas=str(table)), tls=True)
    assert sorted(folder.name for folder in folders.values()) == [
        *("area-east", "area-west", "bus-2", "bus-7", "bus-8")
    ]
    changed = CASE9.with_load(5, mw=70)

    async def costs(cost):
        def right():
            results = [result_of(folder) for folder in folders.values()]
            solved = all(result and result["status"] == "solved" for result in results)
            return solved and sum(r["cost"] for r in results) == pytest.approx(cost, rel=1e-4)

        await until(right)

    async with serving(folders, 2, 3, 7, 8):
        async with serving(folders, 1) as nodes:
            await costs(optimum(range(1, 10)))
            with pytest.raises(InputError, match="--bus must be one of its buses: 1, 4, 5, 9"):
                await harness.update(folders[1], load_mw=70)
            await harness.update(folders[1], bus=5, load_mw=70, open_lines=[9])
            await costs(optimum(range(1, 10), {9}, changed))
            assert len({tuple(r.epoch) for r in nodes[1].status().state.buses.values()}) == 1
            assert sum(not r.follows for r in nodes[1].status().state.buses.values()) == 2
            text = (await asyncio.to_thread(bus_command, "status", folders[1])).stdout
            assert "area west: solved" in text
            assert "bus 6, at our bus 5: heard" in text
        (folders[1] / "checkpoint.json").unlink()
        harness.update_while_down(folders[1], generator=1, p_max_mw=260, close_lines=[9])
        async with serving(folders, 1):
            await costs(optimum(range(1, 10), case=changed))


@pytest.mark.slow
@on_a_loop
async def test_a_served_bus_follows_a_profile_of_its_own(lay_out):
    folders = lay_out(chain())
    (folders[3] / "day.csv").write_text("period;load_scale;load_mw:2\nlow;0,5;1\nhigh;1;")
    rewrite(folders[3], service={"profile": "day.csv", "period_seconds": 1.5})
    before, costs = (folders[3] / "bus.toml").read_bytes(), {}
    async with serving(folders) as nodes:

        def seen_both():
            if results := solved_together(folders):
                costs[nodes[3].status().period] = total_cost(results)
            return len(costs) == 2

        await until(seen_both)
        for _ in range(40):  # Through a change of period.
            assert (await asyncio.to_thread(status_of, folders[3])).state.status != "stale"
            await asyncio.sleep(0.04)
    assert costs["low"] < 0.9 * costs["high"]
    assert (folders[3] / "bus.toml").read_bytes() == before


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("period,load_scale\nmorning,1", "row 2, period: expected a time such as"),
        ("period,load_scale\n07:00,1\n07:00,2", "row 3, period"),
        ("period,p_max_mw:2\n06:00,-5", "row 2: .*generator 2 has p_min_mw 0 above p_max_mw -5"),
    ],
)
def test_a_profile_that_a_bus_cannot_follow_is_refused_at_once(table, complaint, tmp_path):
    (tmp_path / "day.csv").write_text(table)
    config = replace(chain()[2], service=c.Service("127.0.0.1:1", profile="day.csv"))
    config = replace(config, neighbours=tuple(replace(n, address="a:1") for n in config.neighbours))
    with pytest.raises(InputError, match=complaint):
        Timetable(tmp_path, config)


@pytest.mark.slow
@on_a_loop
async def test_under_the_papers_method_a_reload_takes_in_a_neighbours_band(lay_out):
    folders = lay_out(chain(method="paper", paper=PaperSettings(rho=1e5)))
    async with serving(folders) as nodes:
        await until(lambda: solved_together(folders))
        rewrite(folders[1], bus={"v_max_pu": 1.08})
        first, last = load_config(folders[2]).neighbours
        rewrite(folders[2], neighbours=(replace(first, v_max_pu=1.08), last))
        nodes[1].intake.reload()
        nodes[2].intake.reload()
        results = await until(lambda: solved_together(folders, after_epoch=0))
    assert results[1]["bus"]["vm_pu"] > 1.055
