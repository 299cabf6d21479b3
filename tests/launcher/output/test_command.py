"""`peeropf solve` as a process: its streams and its exit status."""

import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from launcher.output.solved_case import matpower_text
from tests.commands import PEEROPF, command

SOLVE = [*PEEROPF, "solve", "--runtime", "simulate"]


def run(*arguments, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([*SOLVE, *map(str, arguments)], encoding="utf-8", check=False, **streams)


@pytest.fixture
def file(solved, case, tmp_path):
    path = tmp_path / "solved_case.m"
    unknown = "mpc.weather = [5 7];\n"
    path.write_text(matpower_text(solved, case) + unknown, encoding="utf-8")
    return path


def test_json_is_alone_on_stdout_whatever_the_locale(file, tmp_path):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = run(file, "--json", "--max-rounds", 3, "--out", tmp_path / "out", env=ascii_only)
    result = json.loads(done.stdout)
    assert done.returncode == 1
    assert "東京" in result["buses"][5]["name"]
    assert result["reason"] in done.stderr
    assert done.stderr.startswith(f"warning: {result['warnings'][0]}")
    assert done.stderr.count("warning:") == len(result["warnings"])
    assert "\r" not in done.stderr
    assert (tmp_path / "out" / "result.json").read_text(encoding="utf-8") == done.stdout


@pytest.mark.parametrize(
    ("force", "complaint"), [([], "already holds"), (["--force"], "the case being solved")]
)
def test_the_folder_is_checked_before_solving(file, force, complaint):
    before = file.read_bytes()
    done = command("solve", file, "--runtime", "simulate", "--out", file.parent, *force)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert file.read_bytes() == before


def test_closed_pipes_leave_the_exit_status_alone():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        assert run("case9", stdout=closed, stderr=closed).returncode == 0


def test_on_a_terminal_progress_is_one_line_that_is_erased():
    screen, terminal = pty.openpty()
    done = run("case9", "--rounds", 5, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert b"round 5, mismatch" in shown
    assert b"\n" not in shown
    assert shown.endswith(b"\r\x1b[K")
    assert "case9: Not solved" in done.stdout
