"""A method of one's own, shown with the example."""

import csv
import os
import random
import runpy
import shlex
import sys
from itertools import product

import pytest

import peeropf
from benchmarks.optima import gap
from bus_node.agent.messages import Handover, Message
from bus_node.agent.records import Epoch
from launcher.cases.interpret import interpret
from launcher.prepare.own_method import method_named
from launcher.reference import central
from tests.bus_node.service.harness import chain, result_of
from tests.commands import PEEROPF_BUS, bus_command, command
from tests.harness.network import Network
from tests.launcher.runtimes.test_simulate import STORM
from tests.paths import ROOT
from tests.small_cases import bus, case, configs_of, generator, line, quadratic
from tests.waiting import wait_for

FILE = ROOT / "examples" / "auxiliary_problem.py"
METHOD = f"{FILE}:AuxiliaryProblem"
AuxiliaryProblem = runpy.run_path(str(FILE))["AuxiliaryProblem"]
TRIANGLE = case(
    [bus(1, kind=3), bus(2, 60, 10), bus(4, 90, 20)],
    [generator(1, 200), generator(2, 200)],
    [line(1, 2), line(2, 4, tap=0.99, shift=1), line(4, 1), line(1, 4, x=0.2)],
    [quadratic(0.05, 20), quadratic(0.08, 22)],
)


def run(runtime="simulate", method=METHOD, **options):
    return peeropf.solve(TRIANGLE, runtime=runtime, method=method, **options)


def test_the_example_is_short_and_finds_the_optimum():
    assert len(FILE.read_text().splitlines()) < 150
    result = run()
    assert result.solved
    assert gap(result.cost, central.solve(interpret(TRIANGLE)).cost) <= 1e-4


def test_a_class_that_cannot_be_imported_gives_the_same_bits_in_processes():
    result, simulated = run("processes", AuxiliaryProblem, rounds=20), run(rounds=20)
    assert (result.rounds, result.buses) == (20, simulated.buses)


def test_it_comes_through_every_fault():
    window = {"at_round": 5, "until_round": 15}
    faults = [
        *(fault | window for fault in STORM[:-1]),
        {"kind": "noise", "sigma": 1e-4} | window,
        {"kind": "bad_data", "rate": 0.2, "size": 0.01} | window,
        {"kind": "replay", "rate": 0.5, "age": 3} | window,
        {"kind": "lie", "bus": 2, "bias": 0.01} | window,
        {"kind": "cut", "lines": [[1, 2]], "at_round": 20, "seconds": 0.1},
        {"kind": "partition", "buses": [4], "at_round": 25, "seconds": 0.1},
        {"kind": "crash", "bus": 2, "at_round": 30, "seconds": 0.1, "keep_state": False},
        {"kind": "crash", "bus": 4, "at_round": 40, "seconds": 0.1},
        {"kind": "trip", "row": 4, "at_round": 50, "seconds": 0.05},
    ]
    result = run("simulate", faults=faults)
    assert result.solved, result.reason
    assert gap(result.cost, run(method="lines").cost) <= 1e-4
    assert result.mended_lines and not result.faults.never_fired


@pytest.mark.slow
def test_an_experiment_lays_it_beside_ours(tmp_path):
    (tmp_path / "mine.py").write_text(FILE.read_text())
    (tmp_path / "it.toml").write_text(
        'cases = ["paper3"]\nmethods = ["lines", "mine:AuxiliaryProblem"]\n[options]\nrounds = 20'
    )
    assert command("experiment", tmp_path / "it.toml", "--out", tmp_path / "out").returncode == 0
    with (tmp_path / "out" / "runs.csv").open() as file:
        costs = {row["method"]: row["cost"] for row in csv.DictReader(file)}
    assert set(costs) == {"lines", "mine:AuxiliaryProblem"}
    assert len(set(costs.values())) == 2


def test_saying_settled_does_not_make_it_solved():
    class Boastful(AuxiliaryProblem):
        def step(self, states):
            outputs = [0j] * len(self.bus.generators)
            return peeropf.Step((1, 0), [(1, 0)] * len(states), outputs, settled=True)

    assert run(method=Boastful, max_rounds=30).status == "not_converged"


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        (lambda self, states: 1 / 0, "at bus 1.*ZeroDivisionError"),
        (lambda self, states: peeropf.Step((1, 0), [], [], False), "0 copies and 0 outputs"),
    ],
)
@pytest.mark.parametrize("runtime", ["simulate", "processes"])
def test_a_fault_in_the_method_is_named(runtime, step, complaint):
    with pytest.raises(peeropf.InputError, match=complaint.replace("bus 1", r"bus \d")):
        run(runtime, type("Broken", (AuxiliaryProblem,), {"step": step}))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"method": "no_such_module:X"}, "No module named"),
        ({"method": "missing.py:X"}, "there is no file"),
        ({"method": "json:JSONDecoder"}, "not a subclass"),
        ({"method": peeropf.Method}, "lacks start, step, update"),
        ({"runtime": "docker"}, "no method of your own"),
    ],
)
def test_a_method_that_cannot_run_is_refused(options, complaint):
    with pytest.raises(peeropf.InputError, match=complaint):
        run(**options)


def version_of_the_example(folder, name, scale):
    """It takes a number from a module beside it."""
    folder.mkdir(exist_ok=True)
    (folder / "tuning.py").write_text(f"SCALE = {scale}")
    (folder / name).write_text(
        FILE.read_text() + "\nfrom tuning import SCALE\n"
        "class Mine(AuxiliaryProblem):\n"
        "    def step(self, states):\n"
        "        found = super().step(states)\n"
        "        return type(found)(found.voltage, found.copies, found.outputs, False, SCALE)\n"
    )
    return f"{folder / name}:Mine"


@pytest.mark.parametrize("name", ["same.py", "random.py"])
def test_a_file_is_run_whatever_else_has_its_name(name, tmp_path):
    first = version_of_the_example(tmp_path / "v1", name, 100)
    second = version_of_the_example(tmp_path / "v2", name, 200)
    turns = [(first, "simulate"), (second, "simulate"), (second, "processes"), (first, "simulate")]
    prices = [run(runtime, method, rounds=1).buses[0].price_p for method, runtime in turns]
    assert prices == [1, 2, 2, 1]
    assert sys.modules["random"] is random


@pytest.mark.slow
def test_an_experiment_tells_two_files_of_one_name_apart(tmp_path):
    version_of_the_example(tmp_path / "v1", "twin.py", 100)
    version_of_the_example(tmp_path / "v2", "twin.py", 200)
    (tmp_path / "it.toml").write_text(
        'cases = ["paper3"]\nmethods = ["v1/twin.py:Mine", "v2/twin.py:Mine"]\noptions.rounds = 2'
    )
    assert command("experiment", tmp_path / "it.toml", "--out", tmp_path / "out").returncode == 0
    with (tmp_path / "out" / "runs.csv").open() as file:
        assert [row["method"] for row in csv.DictReader(file)] == ["twin:Mine", "twin-2:Mine"]


def test_no_command_imports_a_method_on_the_word_of_a_folder(lay_out, tmp_path, monkeypatch):
    folder = lay_out(chain(method="copied:X"))[1]
    (tmp_path / "copied.py").write_text("open(__file__ + '.ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    for verb, flags in product(("serve", "check"), ([], ["--allow-method", "copied:Y"])):
        done = bus_command(verb, folder, *flags)
        assert (done.returncode, "--allow-method copied:X" in done.stderr) == (2, True)
    assert "--allow-method copied:X" in bus_command("init", folder).stderr
    assert bus_command("update", folder, "--load-mw", 1).returncode == 0
    assert bus_command("status", folder).returncode == 1
    assert command("status", folder.parent).returncode == 1
    assert not (tmp_path / "copied.py.ran").exists()

    done = bus_command("check", folder, "--allow-method", "copied:X")
    assert (done.returncode, "no attribute 'X'" in done.stderr) == (2, True)
    assert (tmp_path / "copied.py.ran").exists()


def test_buses_run_an_allowed_method_by_the_command_that_split_prints(serve, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(FILE.parent), prepend=os.pathsep)
    done = command("split", "paper3", "--method", METHOD, "--rounds", 5, "--out", tmp_path)
    _, verb, _, *flags = shlex.split(done.stdout.splitlines()[-1])
    folders = list(tmp_path.glob("bus-*"))
    for folder in folders:
        serve(folder, (PEEROPF_BUS, verb, *flags))
    wait_for(lambda: all(map(result_of, folders)))
    assert [result_of(folder)["rounds"] for folder in folders] == [5] * 3


def test_a_state_from_a_neighbour_on_which_the_method_fails_does_not_stop_the_bus():
    configs = configs_of(TRIANGLE, method=method_named(METHOD), max_rounds=40)
    network = Network(configs).run_to_round(3)
    age, *state = network.snapshot(1).edges[2]
    wild = Handover((age + 9, *[1e30] * len(state)))
    life = network.areas[2].links[2, 1].life
    network.in_flight += network.areas[2].receive(Message(1, 2, life, 0, Epoch(1), 0, wild))
    assert network.run().results()[2].counters["fresh_starts"] > 0
    assert max(result.mismatch_pu for result in network.results().values()) < 1


def test_a_module_that_prints_as_it_is_imported_runs_in_processes(tmp_path, monkeypatch):
    source = (ROOT / "examples/auxiliary_problem.py").read_text()
    (tmp_path / "talky.py").write_text(source + '\nprint("hello", flush=True)\n')
    monkeypatch.syspath_prepend(tmp_path)
    assert run("processes", "talky:AuxiliaryProblem", rounds=3).rounds == 3
