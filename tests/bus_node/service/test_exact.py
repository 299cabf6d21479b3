"""An exact area as a service: it stays alive while Ipopt works, and takes up any checkpoint."""

import asyncio
import dataclasses
import importlib
import subprocess
import sys
import threading

import pytest

from benchmarks.optima import OPTIMA, gap
from bus_node.config.file import load_config
from bus_node.errors import InputError
from bus_node.nlp.solver import AreaSolver
from bus_node.operator.client import call
from launcher.observe import Observer, Watchdog
from tests.bus_node.service import harness
from tests.bus_node.service.harness import configs_of, on_a_loop, serving, until, view
from tests.harness.network import Network
from tests.small_cases import with_solver

EXACT = {"areas": 2, "area_solver": "ipopt"}


@pytest.fixture
def folders(lay_out):
    folders = lay_out(configs_of("case9", **EXACT))
    for folder in folders.values():
        harness.rewrite(folder, service={"tick_seconds": 0.05})
    return folders


def within_each_iteration(monkeypatch, held):
    """Only of the nodes that start from now on. An earlier test's thread may still be at work."""
    monkeypatch.setattr(
        "bus_node.service.node.AreaSolver", type("Held", (AreaSolver,), {"_iterated": held})
    )


@on_a_loop
async def test_it_answers_everybody_in_the_middle_of_a_solve(folders, monkeypatch):
    """Ipopt is held within its first iteration. The update makes that answer void."""
    inside, go_on, iterate = threading.Event(), threading.Event(), AreaSolver._iterated

    def held(solver):
        inside.set()
        go_on.wait(60)
        return iterate(solver)

    within_each_iteration(monkeypatch, held)
    async with serving(folders) as nodes:
        try:
            await until(inside.is_set)
            await asyncio.sleep(1.2)  # After a second of silence, a neighbour would say so.
            for key, node in nodes.items():
                assert [agent.state() for agent in node.driver.area.agents] == ["solving"]
                assert not any(view(node, far).silent for _, far in node.config.ties)
                assert await asyncio.to_thread(call, folders[key], "Status", b"")
            owner = next(key for key, node in nodes.items() if 5 in node.config.numbers)
            await harness.update(folders[owner], bus=5, load_mw=120)
        finally:
            go_on.set()
        results = await until(lambda: harness.solved_together(folders, 0))
    made = sum(unit["p_mw"] for result in results.values() for unit in result["generators"])
    assert 345 < made < 352


@on_a_loop
async def test_a_long_solve_is_no_stall_while_ipopt_iterates(folders, monkeypatch):
    turns, held, iterate = threading.Semaphore(0), [], AreaSolver._iterated

    def in_turn(solver):
        held.append(True)
        turns.acquire(timeout=60)
        return iterate(solver)

    def is_given_up(seconds):
        for node in nodes.values():
            node.publish()
        look = dataclasses.replace(observer.look(), seconds=seconds, absent={}, alive=set())
        watchdog.pause(look)
        return watchdog.given_up(look) is not None

    within_each_iteration(monkeypatch, in_turn)
    observer, watchdog = Observer(folders.values), Watchdog(10, None, 0)
    async with serving(folders) as nodes:
        try:
            for count in (1, 2):
                await until(lambda count=count: len(held) == count)
                assert not is_given_up(1000 * count)
                turns.release()
            await until(lambda: len(held) == 3)
            assert [is_given_up(3000), is_given_up(4000)] == [False, True]
        finally:
            turns.release(10_000)


@on_a_loop
async def test_stopping_ends_a_solve(folders, monkeypatch):
    inside, go_on, answers, iterate = threading.Event(), threading.Event(), [], AreaSolver._iterated

    def held(solver):
        inside.set()
        go_on.wait(60)
        answers.append(iterate(solver))
        return answers[-1]

    within_each_iteration(monkeypatch, held)
    async with serving(folders) as nodes:
        await until(inside.is_set)
    go_on.set()
    for node in nodes.values():
        node._solver_thread.shutdown()
    assert set(answers) == {True}
    assert len(answers) <= len(nodes)


@on_a_loop
async def test_a_large_area_keeps_its_figures_for_a_few_statuses_but_no_ending(
    folders, monkeypatch
):
    monkeypatch.setattr("bus_node.service.node.BUSES_A_STATUS", 2)
    async with serving(folders) as nodes:
        await until(lambda: harness.solved_together(folders))
        node, states = nodes[1], []
        for _ in range(9):
            node._keep_up()
            states.append(node.published.state)
    assert {state.status for state in states} == {"solved"}
    assert len(set(map(id, states))) in (3, 4)


@on_a_loop
async def test_the_progress_of_a_large_area_is_never_old(folders, monkeypatch):
    monkeypatch.setattr("bus_node.service.node.BUSES_A_STATUS", 1e-3)
    for folder in folders.values():
        harness.rewrite(folder, run={"rounds": 100_000})
    async with serving(folders) as nodes:
        await until(lambda: nodes[1].driver.area.round() > 5)
        nodes[1]._keep_up()
        kept, true = nodes[1].published.state, nodes[1].status().state
    assert kept.buses != true.buses
    assert (kept.rounds, kept.mismatch_pu) == (true.rounds, true.mismatch_pu)


@pytest.mark.parametrize("before", ["ipopt", "sweeps"])
@pytest.mark.parametrize("after", ["ipopt", "sweeps"])
def test_a_checkpoint_serves_either_solver(before, after):
    network = Network(configs_of("case14", areas=2, area_solver=before)).run_to_round(20)
    for key, driver in list(network.drivers.items()):
        network.configs[key] = with_solver(network.configs[key], after)
        network.boot(key, driver.checkpoint())
    assert all(link.edge.age >= 19 for x in network.areas.values() for link in x.links.values())
    assert {result.status for result in network.run().results().values()} == {"solved"}
    assert gap(network.cost(), OPTIMA["case14"]) <= 1e-4


def test_only_a_cold_start_is_rough(monkeypatch):
    rough, solve = [], AreaSolver.solve

    def noted(solver, task):
        rough.append((outcome := solve(solver, task)).rough)
        return outcome

    monkeypatch.setattr(AreaSolver, "solve", noted)
    network = Network(configs := configs_of("case14", **EXACT)).run()
    assert (rough[0], rough[-1]) == (True, False)
    rough.clear()
    network.update(1, configs[1])
    network.run()
    network.boot(1)
    network.run()
    assert set(rough) == {False}


def test_updates_that_outrun_ipopt_do_not_queue_up():
    network = Network(configs_of("case9", **EXACT))
    network.run(lambda: network.tasks)
    key = network.tasks[0][0]
    for _ in range(20):
        network.update(key, network.configs[key])
        network.run(lambda: not network.in_flight)
    assert sorted(owner for owner, _, _ in network.tasks) == sorted(network.configs)
    assert gap(network.run().cost(), OPTIMA["case9"]) <= 1e-4


def test_a_solver_forgets_clusters_that_have_merged():
    network = Network(configs_of("case9", areas=1, area_solver="ipopt"))
    whole, solver = network.tasks[0][2], AreaSolver()
    for buses in (whole.buses[:1], whole.buses[1:2], whole.buses):
        ties = {(0, row): (0.0,) * 8 + (1.0,) * 4 for bus in buses for row in bus.circuits}
        assert solver.solve(type(whole)(whole.settings, buses, ties, False)).failure is None
    assert len(solver._problems) == 1


def test_a_lone_bus_and_a_swept_area_load_none_of_it():
    code = "import sys, bus_node.service.cli, bus_node.service.serve; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bus_node.nlp.solver" in loaded
    assert not {"casadi", "scipy", "numpy"} & set(loaded)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"ipopt"', '"knitro"', "service, area_solver: "),
        (
            "[run]",
            '[run]\nmethod = "examples.auxiliary_problem:AuxiliaryProblem"',
            'area_solver: "ipopt" needs method = "lines"',
        ),
    ],
)
def test_a_slip_in_the_key_is_named(old, new, complaint, folders):
    importlib.import_module("examples.auxiliary_problem")  # Only its class tells what it can do.
    path = folders[1] / "bus.toml"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=complaint):
        load_config(folders[1])
