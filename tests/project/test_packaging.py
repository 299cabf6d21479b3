"""What is installed works with no checkout, and with no compiler.

A wheel that is built from the source archive, and pip's own from a git URL, must hold the same.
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
    def __init__(self, scratch, source):
        self.folder, self.site = scratch, scratch / "site"
        install = [*PIP, "install", *BUILD, "--no-compile", "--target", self.site]
        subprocess.run([*install, source], env=NO_COMPILER, check=True)

    def run(self, *command):
        environment = os.environ | {"PYTHONPATH": str(self.site)}
        return subprocess.check_output(command, cwd=self.folder, env=environment, text=True)

    def files(self):
        paths = (x for x in self.site.rglob("*") if x.is_file() and x.suffix != ".pyc")
        names = {path.relative_to(self.site).as_posix(): path for path in paths}
        return {name: path.read_bytes() for name, path in names.items() if "-info/" not in name}

    def peeropf(self, *arguments):
        return self.run(self.site / "bin/peeropf", *arguments)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return Installed(tmp_path_factory.mktemp("installed"), f"git+{ROOT.as_uri()}")


def test_a_wheel_installs_the_same_files(installed, tmp_path):
    subprocess.run(["git", "clone", "--quiet", ROOT, clone := tmp_path / "clone"], check=True)
    archive = f"import setuptools.build_meta as m; m.build_sdist({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", archive], cwd=clone, env=NO_COMPILER, check=True)
    build = [*PIP, "wheel", *BUILD, "--wheel-dir", tmp_path, *tmp_path.glob("*.tar.gz")]
    subprocess.run(build, env=NO_COMPILER, check=True)
    other = Installed(tmp_path, *tmp_path.glob("*.whl"))
    assert other.files() == installed.files()
    assert {"launcher/watch/static/live.js", "bin/peeropf-bus"} <= other.files().keys()


def test_it_solves_over_grpc_and_reports(installed):
    place = installed.run(sys.executable, "-c", "import bus_node; print(bus_node.__file__)")
    assert str(installed.site) in place
    result = json.loads(installed.peeropf("solve", "case6ww", "--json", "--out", "out"))
    assert (result["status"], result["runtime"]) == ("solved", "processes")
    assert (installed.folder / "out/report.html").exists()


def test_it_plans_a_day_with_a_battery_and_solves_in_exact_areas(installed):
    day = [ROOT / "examples/battery.m", "--profile", ROOT / "examples/evening.csv", "--horizon"]
    planned = json.loads(installed.peeropf("solve", *day, "--runtime", "simulate", "--json"))
    assert planned["status"] == "solved"
    assert max(period["storage"][0]["energy_mwh"] for period in planned["periods"]) > 100
    exact = installed.peeropf("solve", "case30", "--areas", "2", "--area-solver", "ipopt", "--json")
    assert json.loads(exact)["cost"] == pytest.approx(576.89, rel=1e-4)


def test_it_deploys_with_the_dockerfile(installed):
    installed.peeropf("deploy", "case6ww", "--out", "plain")
    written = installed.folder / "plain/image/Dockerfile"
    assert written.read_text() == (ROOT / "Dockerfile").read_text()


@pytest.mark.slow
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
