import re
import subprocess

import pytest

from tests.commands import PEEROPF
from tests.paths import ROOT


@pytest.fixture
def watching():
    """Starts a command that serves the page. Gives its process and the address that it prints."""
    processes = []

    def watching(*arguments):
        command = [*PEEROPF, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        processes.append(process := subprocess.Popen(command, cwd=ROOT, text=True, **pipes))
        said = process.stderr.readline()
        assert "Open http://127.0.0.1:" in said, said
        return process, re.search(r"http://\S+", said)[0]

    yield watching
    for process in processes:
        process.terminate()
        process.communicate()
