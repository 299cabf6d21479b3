"""Running the commands as a user would, and looking at what the engine holds."""

import os
import subprocess
import sys
import time
from pathlib import Path

from launcher.deploy.engine import docker

ROOT = Path(__file__).parents[2]
VALLEY = ROOT / "examples" / "valley6.m"
PEEROPF = [sys.executable, "-m", "launcher.cli"]
OPTIMA = {"case14": 8081.52513}
"""From MATPOWER 8.1."""


def run(*command, cwd=ROOT, **variables):
    environment = os.environ | {key: str(value) for key, value in variables.items()}
    return subprocess.run(
        [str(part) for part in command], cwd=cwd, env=environment, capture_output=True, text=True
    )


def peeropf(*arguments, **variables):
    return run(*PEEROPF, *arguments, **variables)


def containers(project, *options):
    label = f"--filter=label=com.docker.compose.project={project}"
    return docker("ps", "--quiet", label, *options).split()


def networks(project):
    return docker("network", "ls", "--quiet", f"--filter=name={project}").split()


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return found
