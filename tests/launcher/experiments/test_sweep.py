"""`peeropf experiment` as a process, with real workers and real signals."""

import csv
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from launcher.experiments.journal import fingerprint, open_journal
from launcher.experiments.plan import read_plan
from launcher.experiments.sweep import reference_cost
from launcher.solve import solve

SWEEP = """
cases = ["case9"]
seeds = 4
levels = [0.1, 0.2, 1]
options = { peer_timeout = 0.2 }
fault = [{ kind = "loss", rate = "level" }]
"""
ENDLESS = 'cases = ["case9"]\nseeds = 2\noptions = { rounds = 1000000000 }'
LOGGING_EVERY_RUN = (
    "import launcher.cli, launcher.output.terminal as terminal;"
    "terminal.LOG_SECONDS = 0; launcher.cli.main()"
)


@contextmanager
def started(folder, text, jobs=1):
    (folder / "sweep.toml").write_text(text)
    arguments = ["experiment", folder / "sweep.toml", "--out", folder / "out", "--jobs", str(jobs)]
    with subprocess.Popen(
        [sys.executable, "-c", LOGGING_EVERY_RUN, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def finished_runs(folder):
    digest = fingerprint(read_plan(folder / "sweep.toml"))
    with open_journal(folder / "out", digest, afresh=False) as journal:
        return {name: entry for name, entry in journal.entries().items() if "status" in entry}


def eventually(condition):
    """pytest's timeout bounds the wait."""
    while not (found := condition()):
        time.sleep(0.05)
    return found


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_sweep_resumes_after_ctrl_c_and_after_a_kill(tmp_path):
    kept = {}
    for ending in (signal.SIGINT, signal.SIGKILL):
        with started(tmp_path, SWEEP) as process:
            next(line for line in process.stderr if "to go" in line)
            os.killpg(process.pid, ending)
            said = process.stderr.read()
            assert process.wait() == (130 if ending == signal.SIGINT else -ending)
        assert "Traceback" not in said
        earlier, kept = kept, finished_runs(tmp_path)
        assert len(earlier) < len(kept) < 12

    with started(tmp_path, SWEEP, jobs=2) as process:
        table, said = process.communicate()
    assert process.returncode == 0, said
    assert f"{len(kept)} of 12 runs are done already" in said
    assert said.count("to go") == 12 - len(kept)
    assert [line.count(" 4 of 4") for line in table.splitlines()[2:]] == [1, 1, 0]
    assert (tmp_path / "out" / "plots.png").read_bytes().startswith(b"\x89PNG")

    with (tmp_path / "out" / "runs.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    expected = [(level, seed) for level in ("0.1", "0.2", "1") for seed in "0123"]
    assert [(row["level"], row["seed"]) for row in rows] == expected
    # A run that was done again would have another wall time.
    assert {run["seconds"] for run in kept.values()} <= {float(row["seconds"]) for row in rows}
    assert [row["status"] for row in rows] == ["solved"] * 8 + ["unreachable"] * 4
    assert {row["cost_gap"] for row in rows[:8]} == {"0.0"}

    faults = [{"kind": "loss", "rate": 0.2}]
    alone = solve("case9", runtime="simulate", faults=faults, seed=3, peer_timeout=0.2)
    assert int(rows[7]["dropped"]) == alone.faults.dropped
    assert float(rows[7]["virtual_seconds"]) == alone.virtual_seconds


def test_workers_end_in_mid_run_if_the_command_alone_is_killed(tmp_path):
    with started(tmp_path, ENDLESS) as process:
        process.stderr.readline()
        children = eventually(lambda: busy_children(process, tmp_path))
        process.kill()
        # The pipe closes when the last process that holds it has ended.
        assert "Traceback" not in process.stderr.read()
        assert eventually(lambda: all(map(gone, children)))


def test_the_death_of_a_worker_is_reported_with_its_run(tmp_path):
    with started(tmp_path, ENDLESS) as process:
        process.stderr.readline()
        children = eventually(lambda: busy_children(process, tmp_path))
        max(children, key=lambda child: child.cpu_times().user).kill()
        said = process.stderr.read()
        assert process.wait() == 2
    assert "the worker for case9, lines, lockstep, seed 0 died" in said


def busy_children(process, folder):
    """Empty until the reference is in the journal, and so the first run is under way."""
    journal = (folder / "out" / "journal.sqlite").read_bytes()
    return psutil.Process(process.pid).children() if b"reference cost" in journal else []


@pytest.mark.parametrize("name", ["runs.csv", "curves.csv", "figures/steps-by-level.pdf"])
def test_files_of_the_users_are_not_overwritten(name, tmp_path):
    (mine := tmp_path / "out" / name).parent.mkdir(parents=True)
    mine.write_text("mine")
    with started(tmp_path, SWEEP) as process:
        assert f"already holds {mine.name}" in process.stderr.read()
        assert process.wait() == 2
    assert [path.read_text() for path in (tmp_path / "out").rglob("*.*")] == ["mine"]


def test_the_two_references_agree(tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP)
    plan = read_plan(tmp_path / "sweep.toml")
    clean, central = (
        reference_cost(plan.grids["case9"], reference, plan.runs[0].options)["cost"]
        for reference in ("clean", "ipopt")
    )
    assert clean != central
    assert clean == pytest.approx(central, rel=1e-4)
