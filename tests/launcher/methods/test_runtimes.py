"""Methods for areas in every runtime, under every fault, and as served folders."""

import asyncio
import json
import os
import shlex
import shutil

import pytest
from msgspec.structs import replace

from bus_node.maths.own import baselines
from bus_node.maths.own.interface import GIVEN
from launcher.deploy.collect import collect
from launcher.prepare.own_method import method_named
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.bus_node.service import harness
from tests.bus_node.service.harness import on_a_loop, serving, until
from tests.commands import PEEROPF_BUS, bus_command, command
from tests.harness.network import Network
from tests.launcher.methods.samples import (
    BASELINES,
    QUICK,
    RING,
    THIRDS,
    AuxiliaryProblem,
    is_optimal,
    optimum,
    run,
    variant,
)
from tests.launcher.runtimes.test_simulate import STORM
from tests.small_cases import configs_of
from tests.waiting import wait_for


def figures(result):
    return result.rounds, result.steps, result.buses, [row["cost"] for row in result.history]


@pytest.mark.parametrize(
    "method", ["admm", *(pytest.param(x, marks=pytest.mark.slow) for x in BASELINES[1:])]
)
def test_processes_give_the_same_bits(method):
    how = {"areas": THIRDS, "rounds": 10}
    assert figures(run(method, runtime="processes", **how)) == figures(run(method, **how))


@pytest.mark.parametrize("how", [{"runtime": "processes"}, {"workers": 2}], ids=str)
def test_so_they_do_for_a_class_that_cannot_be_imported(how):
    def step(self, states):
        return self.solve(states[:, 0], states[:, 1], 1.5 * self.settings.options["alpha"])

    own = {"method": variant(step=step), "method_options": {"alpha": 400}, "rounds": 10}
    assert figures(run(**own, **how)) == figures(run(**own))


def test_so_do_containers(image):
    assert figures(run(runtime="docker", rounds=10)) == figures(run(rounds=10))


def test_faults_that_alter_nothing_cost_time_only():
    storm = [*STORM[:-2], {"kind": "slow", "area": "east", "ms": 10}]
    storm += [
        {"kind": "cut", "lines": [[2, 3]], "at_round": 5, "seconds": 0.1},
        {"kind": "partition", "buses": [1, 2], "at_round": 10, "seconds": 0.1},
    ]
    stormy = run(faults=storm, rounds=20)
    assert figures(stormy) == figures(run(rounds=20))
    assert not stormy.faults.never_fired


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_a_method_that_mends_comes_through_every_fault(mode):
    window = {"at_round": 3, "until_round": 12}
    faults = [
        *(fault | window for fault in STORM[:-2]),
        {"kind": "noise", "sigma": 1e-4} | window,
        {"kind": "bad_data", "rate": 0.2, "size": 0.01} | window,
        {"kind": "replay", "rate": 0.5, "age": 3} | window,
        {"kind": "lie", "area": "east", "bias": 0.01} | window,
        {"kind": "burst", "rate": 0.5, "resend": False} | window,
    ]
    mending = {"method": variant(mends_state=True), "method_options": QUICK["admm"]}
    result = run(**mending, faults=faults, mode=mode)
    assert is_optimal(result) and result.mended_lines and not result.faults.never_fired


@pytest.mark.parametrize("keep_state", [True, False])
@pytest.mark.parametrize("runtime", ["simulate", pytest.param("processes", marks=pytest.mark.slow)])
def test_an_area_rejoins_after_a_crash_with_its_neighbours_state(runtime, keep_state):
    crash = {"kind": "crash", "area": "east", "at_round": 30, "seconds": 0.1}
    result = run(runtime=runtime, faults=[crash | {"keep_state": keep_state}])
    assert is_optimal(result) and result.faults.crashes == 1
    assert result.rounds < run().rounds + 10


@pytest.mark.parametrize("row", [1, 2], ids=["within an area", "a tie"])
def test_a_line_trips(row):
    trip = {"kind": "trip", "row": row, "at_round": 5}
    result = run(faults=[trip])
    assert is_optimal(result, faults=[trip | {"at_round": 0}]) and result.open_lines == (row,)


@pytest.mark.parametrize(
    "how", [{"areas": 1}, {"method": "lines", "areas": 1, "area_solver": "ipopt"}], ids=str
)
@pytest.mark.parametrize("at_round", [0, 1])
def test_a_trip_counts_although_one_solve_ends_the_run(how, at_round):
    result = run(**how, faults=[{"kind": "trip", "row": 1, "at_round": at_round}])
    assert result.open_lines == (1,) and result.cost > optimum() + 10


@on_a_loop
async def test_served_areas_take_updates_and_show_their_status(lay_out):
    areas = {"areas": 2, "method": "admm", "method_options": QUICK["admm"]}
    folders = lay_out(configs_of(RING, **areas))
    async with serving(folders) as nodes:
        first = await until(lambda: harness.solved_together(folders))
        owner = next(key for key, node in nodes.items() if 2 in node.config.numbers)
        await harness.update(folders[owner], bus=2, load_mw=45)
        second = await until(lambda: harness.solved_together(folders, first[owner]["epoch"][0]))
        done = await asyncio.to_thread(command, "status", folders[owner].parent, "--json")
    assert harness.total_cost(first) == pytest.approx(optimum(), rel=1e-4)
    assert harness.total_cost(second) > harness.total_cost(first) + 50
    assert (done.returncode, json.loads(done.stdout)["verified"]) == (0, True), done.stderr
    result, _ = collect(grid_for(RING, Options(**areas)), folders[owner].parent, Options())
    assert (result.status, result.method) == ("solved", "admm")


@on_a_loop
async def test_neighbours_whose_options_differ_say_so(lay_out):
    folders = lay_out(configs_of(RING, areas=2, method="admm"))
    harness.rewrite(folders[min(folders)], run={"method_options": {"alpha": 7}})
    async with serving(folders) as nodes:
        node = nodes[min(folders)]
        await until(lambda: "alpha=7.0" in str(node.status().neighbours))
        assert node.driver.area.round() == 0


def test_a_users_areas_are_served_once_their_method_is_allowed(serve, tmp_path, monkeypatch):
    shutil.copy(baselines.__file__, tmp_path / "by_areas.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    flags = ("--method", f"{tmp_path}/by_areas.py:ATC", "--method-option", "beta=3", "--rounds", 5)
    done = command("split", "case9", "--areas", 2, *flags, "--out", tmp_path / "out")
    _, verb, _, *allowing = shlex.split(done.stdout.splitlines()[-1])
    folders = list((tmp_path / "out").glob("area-*"))
    assert (len(folders), allowing) == (2, ["--allow-method", "by_areas:ATC"])
    assert "--allow-method" in bus_command("serve", folders[0]).stderr
    for folder in folders:
        serve(folder, (PEEROPF_BUS, verb, *allowing))
    wait_for(lambda: all(map(harness.result_of, folders)))
    simulated = run("atc", "case9", method_options={"beta": 3}, rounds=5)
    assert sum(harness.result_of(x)["cost"] for x in folders) == pytest.approx(simulated.cost)

    monkeypatch.delitem(GIVEN, allowing[1])
    done = command("status", tmp_path / "out", "--json")
    assert json.loads(done.stdout)["status"] == "not_converged", done.stderr
    harness.rewrite(folders[0], run={"method_options": {"betta": 3}})
    assert "no option 'betta'" in bus_command("check", folders[0], *allowing).stderr


def test_check_finds_a_misspelt_option_of_a_baseline(lay_out):
    folder = lay_out(configs_of(RING, areas=2, method="app"))[1]
    harness.rewrite(folder, run={"method_options": {"gama": 3}})
    done = bus_command("check", folder)
    assert (done.returncode, "its options are alpha, beta, gamma" in done.stderr) == (2, True)


def test_an_areas_folder_under_a_method_for_buses_takes_one_step_a_round():
    lone = configs_of(RING, method=method_named(AuxiliaryProblem), rounds=5)
    areas = {k: replace(x, run=lone[1].run) for k, x in configs_of(RING, areas=2).items()}
    ours, theirs = (Network(each).run().results() for each in (areas, lone))
    assert [(ours[n].steps, ours[n].bus) for n in lone] == [(5, theirs[n].bus) for n in lone]
