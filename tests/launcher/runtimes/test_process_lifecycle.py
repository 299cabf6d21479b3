"""A run's processes: what they can reach, what happens when they die, and that none is left."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest

from bus_node.config.file import load_config
from bus_node.errors import InputError
from launcher.run.job import Job
from launcher.runtimes import capacity, processes, supervisor
from launcher.runtimes.processes import ForkedFleet
from launcher.solve import run_job, solve
from tests.bus_node.service.harness import chain, configs_of
from tests.waiting import wait_for

ENDLESS = 10**9
SCRIPT = f"""
from launcher.solve import solve
solve("paper3", rounds={ENDLESS}, on_progress=lambda p: p.round and print(flush=True))
"""


class EnoughError(Exception):
    pass


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Every test here ends with no process and no folder of its run left."""
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    before = set(psutil.Process().children(recursive=True))
    yield scratch
    assert set(psutil.Process().children(recursive=True)) <= before
    assert not list(scratch.iterdir())


def bus_processes(scratch):
    """By bus, of the run that this process has launched."""
    found = {}
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            for path in (Path(file.path) for file in process.open_files()):
                if path.name == "bus.lock" and path.is_relative_to(scratch):
                    found[int(path.parent.name.removeprefix("bus-"))] = process
    return found


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def once_running(action):
    """An `on_progress` that acts once, when the first rounds are done."""
    pending = [action]
    return lambda progress: progress.round and pending and pending.pop()()


def test_each_bus_is_a_process_that_reaches_only_its_neighbours_on_loopback(scratch):
    configs = configs_of("case9", rounds=ENDLESS)

    def inspect(progress):
        if progress.round < 10:
            return
        buses = bus_processes(scratch)
        assert len({process.pid for process in buses.values()}) == 9
        sockets = {bus: process.net_connections("inet") for bus, process in buses.items()}
        owners = {(s.laddr, s.raddr): bus for bus, each in sockets.items() for s in each}
        for bus, each in sockets.items():
            assert {s.laddr.ip.removeprefix("::ffff:") for s in each} == {"127.0.0.1"}
            reached = sorted(owners[s.raddr, s.laddr] for s in each if s.raddr)
            assert reached == [neighbour.bus for neighbour in configs[bus].neighbours]
            assert {Path(f.path).parent.name for f in buses[bus].open_files()} == {f"bus-{bus}"}
        raise EnoughError

    with pytest.raises(EnoughError):
        list(run_job("processes", Job(configs, on_progress=inspect)))


def test_the_fork_server_loads_no_launcher():
    code = "import sys, bus_node.testbed.forkserver, bus_node.service.serve; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "grpc" in loaded
    assert not {"launcher", "peeropf", "scipy", "cvxpy", "tomlkit"} & set(loaded)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_a_launcher_that_is_signalled(number, scratch, tmp_path):
    script = tmp_path / "no_main_guard.py"
    script.write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, process_group=0
    ) as launcher:
        try:
            assert launcher.stdout.readline()
            family = psutil.Process(launcher.pid).children(recursive=True)
            assert len(family) == 5  # Three buses, the fork server and the reaper.
            os.killpg(launcher.pid, number)  # As a terminal does.
            launcher.wait(60)
        finally:
            launcher.kill()
    wait_for(lambda: not any(map(alive, family)), 30)


@pytest.mark.slow
def test_nothing_outlives_a_killed_fork_server(scratch):
    family = []

    def kill_it():
        family.extend(bus_processes(scratch).values())
        family[0].parent().kill()

    with pytest.raises(InputError, match="has ended"):
        solve("paper3", rounds=ENDLESS, on_progress=once_running(kill_it))
    wait_for(lambda: not any(map(alive, family)), 30)


def test_a_bus_that_is_killed_unasked_is_restarted(scratch, caplog):
    # The delay keeps the run going until the launcher has seen it move.
    result = solve(
        "paper3",
        faults=[{"kind": "delay", "ms": 20}],
        on_progress=once_running(lambda: bus_processes(scratch)[2].kill()),
    )
    assert result.solved
    assert [(e.kind, e.buses) for e in result.faults.events] == [("crash", (2,)), ("restart", (2,))]
    assert "bus 2 stopped (signal 9)" in caplog.text


@pytest.mark.slow
def test_a_bus_that_keeps_dying_is_given_up(scratch, monkeypatch):
    monkeypatch.setattr(supervisor, "MAX_RESTARTS", 1)

    def kill_it(_progress):
        if process := bus_processes(scratch).get(3):
            process.kill()

    (output,) = run_job(
        "processes", Job(chain(rounds=ENDLESS), peer_timeout=2, on_progress=kill_it)
    )
    assert [event.kind for event in output.events] == ["crash", "restart", "crash"]
    assert output.dead == {3: "went down"}


@pytest.mark.slow
def test_a_frozen_bus_ends_the_run(scratch, monkeypatch):
    monkeypatch.setattr("launcher.runtimes.processes.STOP_SECONDS", 1.0)
    freeze = once_running(lambda: bus_processes(scratch)[3].suspend())
    (output,) = run_job("processes", Job(chain(rounds=ENDLESS), peer_timeout=1, on_progress=freeze))
    assert (2, 3) in output.silent or 3 in output.dead


@pytest.mark.slow
def test_a_slow_start_is_not_silence(monkeypatch):
    start = ForkedFleet.start

    def one_late(fleet, _buses):
        start(fleet, [1, 2])
        wait_for(lambda: (fleet.folders[2] / "status.json").exists())
        threading.Timer(3, start, (fleet, [3])).start()

    monkeypatch.setattr(ForkedFleet, "start", one_late)
    (output,) = run_job("processes", Job(chain(), peer_timeout=1))
    assert {result.status for result in output.results.values()} == {"solved"}


def test_a_bus_that_cannot_start_says_why(monkeypatch):
    taken = ExitStack()

    def with_a_port_taken(job, folders, fleet):
        port = int(load_config(folders[2]).service.listen.rpartition(":")[2])
        taken.enter_context(socket.create_server(("127.0.0.1", port)))
        return supervisor.Supervisor(job, folders, fleet)

    monkeypatch.setattr(processes, "Supervisor", with_a_port_taken)
    with taken, pytest.raises(InputError, match=r"could not start.*already in use"):
        list(run_job("processes", Job(chain())))


@pytest.mark.parametrize(
    ("controller", "files", "complaint"),
    [
        ("", {"memory.max": 2**27, "memory.current": 0}, "128 MB are free"),
        ("memory", {"memory.limit_in_bytes": 2**27, "memory.usage_in_bytes": 2**26}, "64 MB are"),
        ("", {"pids.max": 30, "pids.current": 10}, "only 20 may start"),
    ],
)
def test_a_run_that_cannot_fit_its_control_group_is_refused(
    controller, files, complaint, tmp_path, monkeypatch
):
    group = tmp_path / "cgroup" / controller
    group.mkdir(parents=True)
    for name, value in (files | {"memory.stat": "inactive_file 0"}).items():
        (group / name).write_text(f"{value}\n")
    (tmp_path / "membership").write_text(f"0:{controller}:/some/slice\n")
    monkeypatch.setattr(capacity, "CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(capacity, "MEMBERSHIP", tmp_path / "membership")
    with pytest.raises(InputError, match=f"{complaint}.*--runtime simulate"):
        solve("case14")


def test_too_few_open_files_are_refused_before_starting(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (70, 70))
    with pytest.raises(InputError, match=r"ulimit -n.*--runtime simulate"):
        solve("case14")
