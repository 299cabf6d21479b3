"""Other systems, as far as Linux can stand in for them by lacking what they lack."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from bus_node.operator import client
from bus_node.operator.asking import status_of
from launcher.containers.engine import with_advice
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, serving
from tests.commands import bus_command
from tests.paths import ROOT
from tests.waiting import wait_for

AS_ON_WINDOWS = """
import argparse, asyncio, importlib, io, json, os, signal, subprocess, sys
import filelock  # Windows has a lock of its own, for which that of Linux stands in.
for module in [x for name, x in sys.modules.items() if name.startswith("filelock")]:
    module.os = argparse.Namespace(**vars(os))
sys.modules.update(dict.fromkeys(["fcntl", "resource", "uvloop", "pwd", "grp", "termios"]))
for name in "fork fchmod geteuid getegid lchown killpg symlink sched_getaffinity".split():
    delattr(os, name)
del signal.SIGHUP, signal.SIGKILL
for line in sys.argv[1:]:
    sys.argv, sys.stdout, sys.stderr = line.split(), io.StringIO(), io.StringIO()
    module = {"peeropf": "launcher.cli", "peeropf-bus": "bus_node.service.cli"}[sys.argv[0]]
    try:
        importlib.import_module(module).main()
    except SystemExit as end:
        said = sys.stdout.getvalue() + sys.stderr.getvalue()
        print(json.dumps([end.code, said]), file=sys.__stdout__)
    sys.stderr = sys.__stderr__
"""
WORKS = (
    "peeropf solve case9 --runtime simulate --out results",
    "peeropf split case9 --out buses",
    "peeropf split case9 --out buses --force",
    "peeropf-bus update buses/bus-5 --load-mw 99",
    "peeropf deploy case9 --out grid",
)
NEEDS_UNIX = (
    "peeropf solve case9",
    "peeropf solve case9 --runtime docker",
    "peeropf solve case9 --watch",
    "peeropf-bus serve buses/bus-5",
)


@pytest.mark.slow
def test_on_windows_a_command_works_or_says_why_not_in_one_line(tmp_path):
    lines = (*WORKS, status := "peeropf-bus status buses/bus-5", *NEEDS_UNIX)
    said = subprocess.check_output([sys.executable, "-c", AS_ON_WINDOWS, *lines], cwd=tmp_path)
    ends = dict(zip(lines, map(json.loads, said.splitlines()), strict=True))
    assert [ends[line][0] for line in WORKS] == [0] * len(WORKS), ends
    assert "load_mw = 99" in (tmp_path / "buses/bus-5/bus.toml").read_text()
    assert "not served" in ends[status][1]
    for code, text in map(ends.get, NEEDS_UNIX):
        assert code == 2
        assert "needs Linux, macOS or WSL" in text.splitlines()[-1]


@pytest.mark.slow
def test_no_file_is_a_link():
    listed = subprocess.check_output(["git", "ls-files", "--stage"], cwd=ROOT, text=True)
    assert [line for line in listed.splitlines() if line.startswith("120000")] == []


@on_a_loop
async def test_a_bus_serves_without_uvloop(lay_out, serve):
    folders = lay_out(chain())
    without = "import sys; sys.modules['uvloop'] = None; import bus_node.service.cli as c; c.main()"
    serve(folders[2], (sys.executable, "-c", without, "serve"))
    async with serving(folders, 1, 3):
        assert await harness.until(lambda: harness.solved_together(folders))


@on_a_loop
async def test_a_long_path_needs_no_proc(lay_out, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "OPEN_FILES", tmp_path / "no proc")
    folders = lay_out(chain(), under=tmp_path / ("deep" * 40))
    async with serving(folders, 3):
        await harness.update(folders[3], load_mw=41.0)
    assert "load_mw = 41" in (folders[3] / "bus.toml").read_text()


def test_a_bus_beyond_the_reach_of_its_lock_is_left_alone(lay_out, serve):
    folder = lay_out(chain())[3]
    serve(folder)
    wait_for(lambda: (found := status_of(folder)) and found.serving)
    for name in ("bus.lock", "operator.sock"):
        (folder / name).unlink()
    before = (folder / "bus.toml").read_text()
    assert "Docker Desktop" in bus_command("update", folder, "--load-mw", 1).stderr
    assert (folder / "bus.toml").read_text() == before


@pytest.mark.slow
def test_an_engine_that_mounts_an_empty_folder_is_named(image):
    command = ["docker", "run", "--rm", "--network=none", image]
    said = subprocess.run(command, capture_output=True, text=True).stderr
    assert "set TMPDIR" in with_advice(said)


@pytest.mark.slow
def test_a_hot_path_that_does_not_compile_stays_plain_python(tmp_path):
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE", "Dockerfile"):
        (tmp_path / name).write_bytes((ROOT / name).read_bytes())
    for package in ("bus_node", "launcher/containers"):
        (tmp_path / package).mkdir(parents=True)
    for path in (ROOT / "bus_node").rglob("*.py"):
        (copy := tmp_path / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        copy.write_text("wrong: int = ''" if path.name == "stop.py" else "")
    (tmp_path / "bus_node/__init__.py").write_text('VERSION = "1"')
    (tmp_path / "launcher/containers/__init__.py").touch()
    build = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "."]
    subprocess.run(build, cwd=tmp_path, env=os.environ | {"PEEROPF_COMPILE": "1"}, check=True)
    assert Path(next(tmp_path.glob("*.whl"))).name.endswith("-py3-none-any.whl")
