"""What is installed from this tree works with no checkout, and with no compiler."""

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
PACKAGES = ("bus_node/", "launcher/", "peeropf/")

pytestmark = pytest.mark.slow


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


@pytest.fixture
def tree():
    """The files as they are now, committed or not, less those that git ignores."""
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.check_output(listing, cwd=ROOT, text=True).split("\0")
    return {name: (ROOT / name).read_bytes() for name in names if (ROOT / name).is_file()}


@pytest.fixture
def installed(tree, tmp_path_factory):
    """The tree goes through a source archive, from which pip builds the wheel."""
    copy, scratch = tmp_path_factory.mktemp("tree"), tmp_path_factory.mktemp("installed")
    for name, data in tree.items():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(data)
    archive = f"import setuptools.build_meta as m; m.build_sdist({str(scratch)!r})"
    subprocess.run([sys.executable, "-c", archive], cwd=copy, env=NO_COMPILER, check=True)
    return Installed(scratch, *scratch.glob("*.tar.gz"))


def it_has_the_trees_files_and_no_others(installed, tree):
    files = installed.files()
    assert files.pop("launcher/containers/Dockerfile") == tree["Dockerfile"]
    assert files.pop("bin/peeropf") and files.pop("bin/peeropf-bus")
    assert files == {name: data for name, data in tree.items() if name.startswith(PACKAGES)}


def it_solves_over_grpc_and_reports(installed):
    place = installed.run(sys.executable, "-c", "import bus_node; print(bus_node.__file__)")
    assert str(installed.site) in place
    result = json.loads(installed.peeropf("solve", "case6ww", "--json", "--out", "out"))
    assert (result["status"], result["runtime"]) == ("solved", "processes")
    assert (installed.folder / "out/report.html").exists()


def it_plans_a_day_with_a_battery_and_solves_in_exact_areas(installed):
    day = [ROOT / "examples/battery.m", "--profile", ROOT / "examples/evening.csv", "--horizon"]
    planned = json.loads(installed.peeropf("solve", *day, "--runtime", "simulate", "--json"))
    assert planned["status"] == "solved"
    assert max(period["storage"][0]["energy_mwh"] for period in planned["periods"]) > 100
    exact = installed.peeropf("solve", "case30", "--areas", "2", "--area-solver", "ipopt", "--json")
    assert json.loads(exact)["cost"] == pytest.approx(576.89, rel=1e-4)


def it_builds_an_image_that_runs(installed):
    installed.peeropf("deploy", "case6ww", "--out", "project")
    written = installed.folder / "project/image/Dockerfile"
    assert written.read_text() == (ROOT / "Dockerfile").read_text()
    tag = f"peeropf-test:{secrets.token_hex(4)}"
    base = f"--build-arg=BASE_IMAGE={chosen_base()}"
    docker("build", "--target=bus", base, "--tag", tag, str(installed.folder / "project/image"))
    try:
        assert "peeropf-bus serve" in docker("run", "--rm", "--network=none", tag, "--help")
    finally:
        docker("rmi", "--no-prune", tag)


@pytest.mark.usefixtures("image")
def test_an_installed_copy_is_whole_and_works(installed, tree):
    """It is one test, so that parallel workers do not each install."""
    it_has_the_trees_files_and_no_others(installed, tree)
    it_solves_over_grpc_and_reports(installed)
    it_plans_a_day_with_a_battery_and_solves_in_exact_areas(installed)
    it_builds_an_image_that_runs(installed)
