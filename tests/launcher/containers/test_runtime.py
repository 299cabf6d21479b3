"""`peeropf solve --runtime docker`, in real containers."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from benchmarks.optima import OPTIMA
from launcher.containers.engine import docker
from launcher.solve import solve
from tests.launcher.containers.harness import PEEROPF, ROOT, VALLEY, containers, networks, wait_for
from tests.launcher.runtimes.test_trace import table

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("image"), pytest.mark.timeout(900)]

STORM = """
[[fault]]
kind = "loss"
rate = 0.3

[[fault]]
kind = "partition"
buses = [1]
at_round = 20
seconds = 1

[[fault]]
kind = "crash"
bus = 2
at_round = 40
seconds = 0.2
"""


class Run:
    def __init__(self, process, scratch):
        self.process, self.scratch = process, scratch
        self.folder = self.wait_for(lambda: next(scratch.glob("peeropf-*"), None))
        self.project = self.folder.name[: len("peeropf-") + 12]

    def wait_for(self, condition):
        def met():
            assert self.process.poll() is None, "the run ended too soon"
            return condition()

        return wait_for(met)

    def result(self):
        return json.loads(self.process.communicate()[0])

    def has_reported(self, buses):
        return len(list(self.folder.glob("bus-*/status.json"))) == buses

    def leftovers(self):
        return [
            *containers(self.project, "--all"),
            *networks(self.project),
            *self.scratch.iterdir(),
        ]


@contextmanager
def solving(tmp_path, case, *flags, faults=None):
    scratch = tmp_path / "scratch $HOME"
    scratch.mkdir()
    if faults is not None:
        (tmp_path / "faults.toml").write_text(faults)
        flags = (*flags, "--faults", tmp_path / "faults.toml")
    with subprocess.Popen(
        [*PEEROPF, "solve", case, "--runtime", "docker", "--json", *flags],
        cwd=ROOT,
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        start_new_session=True,
        umask=0o077,
    ) as process:
        try:
            yield Run(process, scratch)
        finally:
            process.terminate()


def test_a_case_is_solved_through_loss_a_partition_and_a_crash(tmp_path):
    with solving(tmp_path, "paper3", faults=STORM) as run:
        result = run.result()
    assert result["status"] == "solved"
    assert result["cost"] == pytest.approx(OPTIMA["paper3"], rel=1e-4)
    faults = result["faults"]
    assert (faults["partitions"], faults["crashes"]) == (1, 1)
    assert faults["dropped"] > 100
    assert {event["kind"] for event in faults["events"]} == {
        "partition",
        "heal",
        "crash",
        "restart",
    }
    assert not run.leftovers()


def test_areas_follow_a_trip_a_cut_and_a_profile_and_add_draws_of_their_own(tmp_path):
    """The noise is too faint to move the cost."""
    faults = '[[fault]]\nkind = "trip"\nrow = 7\nat_round = 10\nseconds = 1\n'
    faults += '[[fault]]\nkind = "partition"\nareas = [2]\nat_round = 5\nseconds = 1'
    (profile := tmp_path / "day.csv").write_text("load_scale\n1\n0.9\n1")
    flags = ("--areas=2", "--hide-costs=1e-5", "--hide-loads=1e-5", "--profile", profile)
    with solving(tmp_path, "case14", *flags, faults=faults) as run:
        result = run.result()
    assert [period["status"] for period in result["periods"]] == ["solved"] * 3
    assert result["periods"][2]["cost"] == pytest.approx(OPTIMA["case14"], rel=1e-4)
    assert {e["kind"] for e in result["faults"]["events"]} == {"trip", "close", "partition", "heal"}
    first, second, third = (period["declared"] for period in result["periods"])
    assert first == third != second
    assert not result["privacy"]["seeded"]
    assert not run.leftovers()


def test_an_exact_area_and_a_bus_without_ipopt_plan_a_day_as_the_simulator_does(image, tmp_path):
    """The benchmark `containers` has larger cases."""
    (areas := tmp_path / "areas.csv").write_text("bus,area\n1,a\n2,a\n4,a\n5,a\n6,a")
    (profile := tmp_path / "day.csv").write_text("load_scale\n0.6\n1")
    case, keywords = ROOT / "examples/battery.m", {"areas": areas, "profile": profile}
    flags = ("--areas", areas, "--profile", profile, "--area-solver=ipopt", "--horizon")
    with solving(tmp_path, case, *flags, "--trace", tmp_path / "real") as run:
        result = run.result()
    keywords |= {"area_solver": "ipopt", "horizon": True, "trace": tmp_path / "simulated"}
    simulated = solve(case, runtime="simulate", **keywords)
    assert (run.process.returncode, result["status"]) == (0, "solved")
    assert result["rounds"] == simulated.rounds
    assert result["total_cost"] == pytest.approx(simulated.total_cost, rel=1e-9)
    assert not run.leftovers()
    for name in ("rounds", "messages"):
        there, here = (table(tmp_path / folder, name) for folder in ("real", "simulated"))
        assert {row["round"] for row in there} >= {row["round"] for row in here} != set()
    listing = "import importlib.util as u; print(u.find_spec('casadi'), u.find_spec('scipy'))"
    said = docker("run", "--rm", "--network=none", "--entrypoint=python", image, "-c", listing)
    assert said.split() == ["None", "None"]


def test_a_partition_cuts_the_lines_across_it_and_no_others(tmp_path):
    """It lasts longer than gRPC takes to notice, and the buses are not told of it."""
    faults = '[[fault]]\nkind = "partition"\nbuses = [1, 2, 6]\nat_round = 10'
    with solving(tmp_path, VALLEY, "--peer-timeout", "10", faults=faults) as run:
        run.wait_for(lambda: run.has_reported(6))
        orders = run.folder / "bus-1" / "faults.json"
        run.wait_for(lambda: not json.loads(orders.read_text())["holds"])
        assert json.loads(orders.read_text())["cut"] == []
        result = run.result()
    assert (run.process.returncode, result["status"]) == (1, "unreachable")
    unheard = result["reason"].partition(" (peer timeout")[0].split("; ")
    across = [(1, 3), (3, 1), (5, 6), (6, 5)]
    assert unheard == [f"bus {one} was not heard by bus {other}" for one, other in across]


def test_a_container_that_dies_unasked_is_started_again(tmp_path):
    faults = '[[fault]]\nkind = "delay"\nms = 40'
    with solving(tmp_path, "paper3", faults=faults) as run:
        run.wait_for(lambda: run.has_reported(3))
        docker("kill", *containers(run.project, "--filter=label=com.docker.compose.service=bus-2"))
        result = run.result()
    events = [(event["kind"], event["buses"]) for event in result["faults"]["events"]]
    assert (result["status"], events) == ("solved", [("crash", [2]), ("restart", [2])])


@pytest.mark.parametrize(
    ("number", "moment"),
    [
        (signal.SIGINT, "creating"),
        (signal.SIGKILL, "solving"),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_nothing_outlives_an_interrupted_run(tmp_path, number, moment):
    with solving(tmp_path, "paper3", "--rounds", "1000000000") as run:
        moments = {
            "creating": lambda: networks(run.project),
            "solving": lambda: run.has_reported(3),
        }
        run.wait_for(moments[moment])
        os.killpg(run.process.pid, number)
        assert run.process.wait() != 0
    if number == signal.SIGKILL:
        wait_for(lambda: not run.folder.exists())
    assert not run.leftovers()
