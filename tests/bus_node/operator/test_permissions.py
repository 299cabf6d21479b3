"""Every file of a bus is for its owner alone, whichever command made it, under any umask."""

import os

import pytest

import peeropf
from bus_node.config.tables import Tls
from bus_node.folder.files import write_atomically
from launcher.containers.image import folder_owner, hand_over
from tests.bus_node.operator.test_joining import RUN
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, serving, until
from tests.commands import bus_command, command
from tests.paths import ROOT
from tests.waiting import wait_for

BATTERY = (ROOT / "examples/battery.m", "--profile", ROOT / "examples/evening.csv", "--horizon")


@pytest.fixture(autouse=True)
def open_umask():
    usual = os.umask(0)
    yield
    os.umask(usual)


def open_to_others(*folders):
    paths = [path for folder in folders for path in (folder, *folder.iterdir())]
    assert len(paths) > len(folders)
    return sorted(path.name for path in paths if path.stat().st_mode & 0o077)


def open_up(folder):
    for path in (folder, *folder.iterdir()):
        path.chmod(0o777 if path.is_dir() else 0o666)


def test_init_and_sign_in_folders_that_are_there(tmp_path):
    (run := tmp_path / "run.toml").write_text(RUN)
    (mine := tmp_path / "mine").mkdir()
    assert bus_command("init", mine, "--bus", 2, "--run", run).returncode == 0
    flags = ("--authority", tmp_path / "ca", "--out", mine / "bus.pem")
    assert bus_command("sign", mine / "bus.csr", *flags).returncode == 0
    assert open_to_others(mine, tmp_path / "ca") == []


@pytest.mark.parametrize("verb", ["split", "deploy"])
def test_new_and_replaced_folders_and_their_updates(verb, tmp_path):
    line = (verb, *BATTERY, "--hide-loads", 1, "--out", tmp_path, "--force")
    for _ in range(2):
        assert command(*line).returncode == 0
        assert open_to_others(*tmp_path.glob("bus-*")) == []
        for change in (("--energy-mwh", 1), ("--forecast", tmp_path / "bus-3/profile.csv")):
            assert bus_command("update", tmp_path / "bus-3", *change).returncode == 0
        assert open_to_others(tmp_path / "bus-3") == []
        assert {folder_owner()[0] if verb == "deploy" else os.geteuid()} == {
            path.stat().st_uid for path in tmp_path.glob("bus-*/*")
        }
        open_up(tmp_path / "bus-3")


@on_a_loop
async def test_a_bus_closes_a_stored_folder_and_all_that_it_then_writes(lay_out):
    folders = lay_out(chain(), tls=True)
    harness.rewrite(folders[2], service={"profile": "day.csv", "update_seconds": 86400})
    (folders[2] / "day.csv").write_text("period,load_scale\n00:00,1\n12:00,1\n")
    for name in ("checkpoint.json", "checkpoint.json.unused-1", ".plan.json.new", "bus.toml~"):
        (folders[2] / name).write_text("left from before")
    open_up(folders[2])
    async with serving(folders):
        await until(lambda: harness.solved_together(folders))
        await harness.update(folders[2], load_mw=61)
        made = {path.name for path in folders[2].iterdir()}
        assert {"checkpoint.json.unused-2", "in_force.toml", "status.json", "bus.lock"} <= made
        assert open_to_others(*folders.values()) == []


@pytest.mark.parametrize("sticky", [False, True])
@on_a_loop
async def test_what_is_not_the_buss_stays_as_it_was(sticky, lay_out, tmp_path):
    folder = lay_out(chain())[2]
    (folder / "notes.txt").touch()
    (shared := tmp_path / "shared.pem").touch()
    (folder / "authority.pem").symlink_to(shared)
    open_up(folder)
    folder.chmod(0o1777) if sticky else (folder / "photos").mkdir()
    async with serving({2: folder}):
        others = {"bus-2", "notes.txt", "authority.pem", *([] if sticky else ["photos"])}
        assert set(open_to_others(folder)) == others


@on_a_loop
async def test_a_key_in_a_folder_within_is_closed_too(lay_out):
    folder = lay_out(chain(), tls=True)[2]
    (folder / "keys").mkdir()
    (folder / "bus.key").rename(folder / "keys/mine").chmod(0o644)
    harness.rewrite(folder, service={"tls": Tls(key="keys/mine")})
    async with serving({2: folder}):
        assert open_to_others(folder / "keys") == ["keys"]


def test_a_container_can_read_what_its_launcher_adds(lay_out):
    hand_over(folder := lay_out(chain())[2])
    write_atomically(folder / "faults.json", b"{}")
    assert (folder / "faults.json").stat().st_uid == folder_owner()[0]
    assert open_to_others(folder) == []


def test_a_run_keeps_its_folders_its_trace_and_its_results_to_itself(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    seen = {}

    def look(_):
        if any(tmp_path.glob("peeropf-*/bus-*/bus.key")):  # A busy launcher may look only once.
            wait_for(lambda: any(tmp_path.glob("peeropf-*/bus-*/rounds.csv")))
        for path in tmp_path.glob("peeropf-*/bus-*/[!.]*"):
            seen[path.name] = seen.get(path.name, 0) | (path.is_file() and path.stat().st_mode)

    faults = [{"kind": "delay", "ms": 30}]
    peeropf.solve("paper3", rounds=30, faults=faults, trace=tmp_path / "trace", on_progress=look)
    assert {"bus.log", "bus.key", "faults.json", "messages.csv", "rounds.csv"} <= seen.keys()
    assert [name for name, mode in seen.items() if mode & 0o077] == []
    command("solve", "paper3", "--runtime", "simulate", "--out", tmp_path / "out")
    assert open_to_others(tmp_path / "trace", tmp_path / "out") == ["out", "trace"]
