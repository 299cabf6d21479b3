"""What is installed works with no checkout, and with no compiler.

From a git URL, pip builds the wheel and installs that, so this tries both ways of installing.
"""

import json
import os
import secrets
import subprocess
import sys

import pytest

from launcher.containers.engine import docker
from launcher.containers.image import chosen_base
from tests.paths import ROOT

PIP = [sys.executable, "-m", "pip", "--quiet"]
BUILD = ["--no-deps", "--no-build-isolation"]
NO_COMPILER = os.environ | {"CC": "no-such-compiler"}


class Installed:
    def __init__(self, scratch):
        self.folder, self.site = scratch, scratch / "site"
        install = [*PIP, "install", *BUILD, "--no-compile", "--target", self.site]
        subprocess.run([*install, f"git+{ROOT.as_uri()}"], env=NO_COMPILER, check=True)

    def run(self, *command):
        environment = os.environ | {"PYTHONPATH": str(self.site)}
        return subprocess.check_output(command, cwd=self.folder, env=environment, text=True)

    def peeropf(self, *arguments):
        return self.run(self.site / "bin/peeropf", *arguments)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return Installed(tmp_path_factory.mktemp("installed"))


def test_it_solves_over_grpc_and_reports(installed):
    place = installed.run(sys.executable, "-c", "import bus_node; print(bus_node.__file__)")
    assert str(installed.site) in place
    result = json.loads(installed.peeropf("solve", "case6ww", "--json", "--out", "out"))
    assert (result["status"], result["runtime"]) == ("solved", "processes")
    assert (installed.folder / "out/report.html").exists()


def test_it_deploys_with_the_dockerfile(installed):
    installed.peeropf("deploy", "case6ww", "--out", "plain")
    written = installed.folder / "plain/image/Dockerfile"
    assert written.read_text() == (ROOT / "Dockerfile").read_text()


@pytest.mark.docker
@pytest.mark.usefixtures("image")
def test_it_builds_an_image_that_runs(installed):
    installed.peeropf("deploy", "case6ww", "--out", "project")
    tag = f"peeropf-test:{secrets.token_hex(4)}"
    base = f"--build-arg=BASE_IMAGE={chosen_base()}"
    docker("build", "--target=bus", base, "--tag", tag, str(installed.folder / "project/image"))
    try:
        assert "peeropf-bus serve" in docker("run", "--rm", "--network=none", tag, "--help")
    finally:
        docker("rmi", "--no-prune", tag)
