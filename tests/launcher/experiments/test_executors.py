"""`peeropf.experiment` on executors of every kind, a real Dask cluster among them."""

import csv
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import types
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import loky
import pandas as pd
import pytest

import peeropf
from bus_node.errors import InputError
from launcher.experiments import figures
from launcher.experiments.sweep import experiment
from launcher.output.solved_case import matpower_text
from tests.paths import ROOT

SMALL = """cases = ["case9"]
seeds = 2
axes = { loss = [0, 0.2] }
options = { rounds = 20 }
fault = [{ kind = "loss", rate = "loss" }]
"""
OWN = """cases = ["grid.m"]
methods = ["lines", "mine.py:Mine", "beside_it:Named"]
seeds = 4
axes = { loss = [0, 0.2] }
options = { areas = "areas.csv", horizon = true, profile = "day.csv", rounds = 4 }
method_options = { alpha = 700 }
fault = [{ kind = "loss", rate = "loss" }]
"""
METHOD = """from bus_node.maths.own.baselines import ADMM
import its_helper
class {}(ADMM):
    def __init__(self, *arguments):
        super().__init__(*its_helper.same(arguments))
"""


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(figures, "draw", lambda *_: (b"", {}))


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path / "small.toml"


def timeless(rows):
    return [row | {"seconds": None} for row in rows]


class Here(Executor):
    """It runs each task at once, and fails the task of one number."""

    def __init__(self, failing=None):
        self.count, self.failing = 0, failing

    def submit(self, task, *arguments):
        self.count, future = self.count + 1, Future()
        if self.count == self.failing:
            future.set_exception(OSError("the node is gone"))
        else:
            future.set_result(task(*arguments))
        return future


def pool_of(kind):
    return lambda: ProcessPoolExecutor(2, multiprocessing.get_context(kind))


@pytest.mark.parametrize(
    "make",
    [
        partial(ThreadPoolExecutor, 3),
        pool_of("fork"),
        pytest.param(pool_of("spawn"), marks=pytest.mark.slow),
        pytest.param(partial(loky.ProcessPoolExecutor, 2), marks=pytest.mark.slow),
    ],
    ids=["threads", "fork", "spawn", "loky"],
)
def test_any_executor_gives_the_same_rows_and_stays_open(make, small, tmp_path):
    with make() as executor:
        rows = experiment(small, out=tmp_path / "out", executor=executor)
        assert executor.submit(abs, -1).result() == 1
    assert timeless(rows) == timeless(experiment(small, tmp_path / "here", executor=Here()))
    written = pd.read_csv(tmp_path / "out" / "runs.csv", float_precision="round_trip")
    assert list(written) == list(frame := pd.DataFrame(rows))
    assert written[key := ["loss", "seed", "steps", "cost"]].equals(frame[key])


def test_a_failure_keeps_every_finished_run_with_its_curve(small, tmp_path):
    with pytest.raises(OSError, match="the node is gone") as caught:
        experiment(small, tmp_path / "out", executor=Here(failing=4))
    assert "loss 0, seed 1" in caught.value.__notes__[0]
    experiment(small, tmp_path / "out", executor=(rest := Here()))
    assert rest.count == 2  # One asks for the version, and one is the run that failed.
    experiment(small, tmp_path / "whole", executor=Here())
    curves = [(tmp_path / x / "curves.csv").read_text() for x in ("out", "whole")]
    assert curves[0] == curves[1]
    assert len(curves[0].splitlines()) > 4 * 15


def test_a_long_curve_is_thinned_and_keeps_its_end(tmp_path):
    path = tmp_path / "long.toml"
    path.write_text('cases = ["case9"]\nmethods = ["paper"]\noptions.rounds = 333')
    (row,) = experiment(path, tmp_path / "out", executor=Here())
    with (tmp_path / "out" / "curves.csv").open(newline="") as file:
        points = list(csv.DictReader(file))
    last = peeropf.solve("case9", runtime="simulate", method="paper", rounds=333).history[-1]
    assert len(points) == 200
    assert all(float(points[-1][x]) == last[x] for x in ("round", "steps", "messages", "cost"))
    assert (row["level"], row["steps"], row["extra_numbers"]) == (0, 333, 0)


@pytest.mark.parametrize(
    ("edit", "found"),
    [
        ("import bus_node; bus_node.VERSION = '0.0.1'", "0.0.1,"),
        (
            "import launcher.common.shipping as x; x.code_digest = str; x.version.cache_clear()",
            "code",
        ),
    ],
)
def test_a_worker_with_other_code_is_refused(edit, found, small, tmp_path):
    other = ProcessPoolExecutor(1, multiprocessing.get_context("fork"), exec, (edit, {}))
    with other, pytest.raises(InputError, match=f"a worker has peeropf .*{found}"):
        experiment(small, tmp_path / "out", executor=other)


@pytest.mark.parametrize("keywords", [{"jobs": 0}, {"jobs": 1.5}, {"executor": "dask"}])
def test_a_bad_keyword_is_named(keywords, small, tmp_path):
    with pytest.raises(InputError, match=next(iter(keywords))):
        experiment(small, tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()


def test_a_notebooks_class_that_was_edited_makes_another_experiment(tmp_path, monkeypatch):
    cells = types.ModuleType("cells")
    monkeypatch.setitem(sys.modules, "cells", cells)
    path = tmp_path / "it.toml"
    path.write_text(
        'cases = ["case9"]\nmethods = ["cells:Mine"]\noptions = {areas = 2, rounds = 2}'
    )

    def run(constant, factor):
        source = METHOD.format("Mine").replace("import its_helper", f"GAIN = {constant}")
        source = source.replace("its_helper.same(arguments)", "arguments")
        exec(source + f"        self.gain = {factor} * GAIN", vars(cells))
        return experiment(path, tmp_path / "out", executor=Here())

    assert run(1, 2) == run(1, 2)
    for edited in ((1, 3), (2, 2)):
        with pytest.raises(InputError, match="a different experiment"):
            run(*edited)


@pytest.mark.slow
def test_a_script_may_be_called_launcher(small, tmp_path):
    script = "import peeropf\nprint(len(peeropf.experiment('small.toml', 'out', jobs=1)))"
    (tmp_path / "launcher.py").write_text(script)
    assert subprocess.check_output([sys.executable, "launcher.py"], cwd=tmp_path) == b"4\n"


@pytest.mark.slow
def test_a_process_that_may_have_no_children_runs_a_sweep(small, tmp_path):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert len(pool.apply(experiment, [small, tmp_path / "out"])) == 4


@pytest.mark.slow
def test_a_dask_cluster_needs_no_shared_disk_and_survives_a_killed_worker(tmp_path):
    from distributed import Client, LocalCluster

    (home := tmp_path / "home").mkdir()
    blank = peeropf.Result(status="solved", max_mismatch_pu=0)
    (home / "grid.m").write_text(matpower_text(blank, peeropf.load_case("case9")))
    (home / "areas.csv").write_text("bus,area\n" + "\n".join(f"{n},{n % 2}" for n in range(1, 10)))
    (home / "day.csv").write_text("period,load_scale\n1,1\n2,0.9\n")
    (home / "its_helper.py").write_text("def same(x):\n    return x\n")
    (home / "mine.py").write_text(METHOD.format("Mine"))
    (home / "beside_it.py").write_text(METHOD.format("Named"))
    (home / "own.toml").write_text(OWN)
    local = experiment(home / "own.toml", tmp_path / "local", jobs=1)

    with ExitStack() as stack:
        unseen = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
        quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(LocalCluster(n_workers=0, scheduler_kwargs=quiet, **unseen))
        client = stack.enter_context(Client(cluster))
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-nanny", "--nthreads=2", f"--local-directory={tmp_path / 'scratch'}"]
        workers = {}
        for _ in range(2):
            worker = subprocess.Popen(command, cwd="/", env=os.environ | {"PYTHONPATH": str(ROOT)})
            workers[worker.pid] = stack.enter_context(worker)
            stack.callback(worker.kill)
        client.wait_for_workers(2)
        executor, pids = client.get_executor(), client.run(os.getpid)

        class Watched(Executor):
            """It hides the user's files before the first task, and kills a worker in mid-sweep."""

            count = 0

            def submit(self, *task):
                self.count += 1
                if self.count == 1:
                    shutil.rmtree(home)
                if self.count == 14:
                    busy = client.processing()
                    os.kill(pids[max(busy, key=lambda x: len(busy[x]))], signal.SIGKILL)
                return executor.submit(*task)

        rows = experiment(home / "own.toml", tmp_path / "far", executor=Watched(), jobs=6)
        assert {worker.poll() for worker in workers.values()} == {None, -signal.SIGKILL}
    assert len(rows) == 24
    assert all(row["rounds"] == 4 and row["cost"] for row in rows)
    assert timeless(rows) == timeless(local)
    curves = [(tmp_path / x / "curves.csv").read_bytes() for x in ("local", "far")]
    assert curves[0] == curves[1]
