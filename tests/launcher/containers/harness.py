"""Running the commands as a user would, and looking at what the engine holds."""

import os
import subprocess
from functools import partial

from launcher.containers.engine import docker
from tests import waiting
from tests.commands import PEEROPF
from tests.paths import ROOT

VALLEY = ROOT / "examples" / "valley6.m"

wait_for = partial(waiting.wait_for, seconds=240, pause=0.2)
"""Containers are slow, and each look at the engine starts a process."""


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
