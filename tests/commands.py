"""The two commands, called in this process: a new one spends half a second on its imports."""

import io
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from bus_node.command_line import as_command
from bus_node.service.cli import app as bus_app
from launcher.cli import make_app

PEEROPF = [sys.executable, "-m", "launcher.cli"]
PEEROPF_BUS = Path(sys.executable).with_name("peeropf-bus")
"""For the tests of what only a process has: signals, pipes, an environment."""


def _called(app, name, arguments):
    words, out, err = [str(each) for each in arguments], io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as end, as_command():
        app(words, prog_name=name)
    return subprocess.CompletedProcess(words, end.value.code, out.getvalue(), err.getvalue())


def command(*arguments):
    return _called(make_app(), "peeropf", arguments)


def bus_command(*arguments):
    """`serve` gets a process, since it takes over the signals and the log."""
    if arguments[0] == "serve" and "--help" not in arguments:
        words = [PEEROPF_BUS, *arguments]
        return subprocess.run(words, capture_output=True, text=True, timeout=120)
    return _called(bus_app, "peeropf-bus", arguments)
