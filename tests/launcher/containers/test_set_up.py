"""What is said when the machine lacks something."""

import socket

import pytest

from launcher.containers.engine import compose_command
from tests.launcher.containers.harness import peeropf

SOLVE = ("solve", "paper3", "--runtime", "docker")


def refusal(done):
    assert (done.returncode, done.stdout) == (2, "")
    assert "Traceback" not in done.stderr
    return done.stderr


def tool(folder, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)


def test_no_docker(tmp_path):
    assert "Docker is not installed" in refusal(peeropf(*SOLVE, PATH=tmp_path))


@pytest.mark.usefixtures("engine")
def test_no_engine(tmp_path):
    done = peeropf(*SOLVE, DOCKER_HOST=f"unix://{tmp_path}/none")
    assert "no Docker engine answers" in refusal(done)


def test_no_compose(tmp_path):
    tool(tmp_path, "docker", '[ "$1" != compose ]')
    assert "Docker Compose is not installed" in refusal(peeropf(*SOLVE, PATH=tmp_path))


@pytest.mark.parametrize(("plugin", "chosen"), [(0, "docker compose"), (1, "docker-compose")])
def test_the_plugin_is_preferred_and_the_old_tool_will_do(tmp_path, monkeypatch, plugin, chosen):
    tool(tmp_path, "docker", f"exit {plugin}")
    tool(tmp_path, "docker-compose", "")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert compose_command() == chosen.split()


@pytest.mark.slow
def test_a_base_image_that_cannot_be_pulled(engine, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        base = f"127.0.0.1:{deaf.getsockname()[1]}/python"
        said = refusal(peeropf(*SOLVE, PEEROPF_BASE_IMAGE=base, TMPDIR=tmp_path))
    assert all(words in said for words in (base, ".ci/base-image", "PEEROPF_BASE_IMAGE"))
    assert not list(tmp_path.iterdir())
