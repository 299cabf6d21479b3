"""A deployed project and the root's demo, run with Compose."""

import json
import re
import shutil

import pytest

from examples.demo_project import LIVE
from launcher.containers.engine import EngineError, docker
from launcher.solve import solve
from peeropf import load_case
from tests.launcher.containers.harness import ROOT, VALLEY, containers, peeropf, wait_for
from tests.launcher.watch.browsing import Page

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


def test_a_deployment_solves_in_confinement_and_takes_an_update(project):
    """One test, since containers are slow to start."""
    assert peeropf("deploy", VALLEY, "--out", project.folder).returncode == 0
    started = project.compose("up", "--detach", "--build")
    assert started.returncode == 0, started.stderr

    before = verified(project)
    assert before["cost"] == pytest.approx(solve(VALLEY, runtime="simulate").cost, rel=1e-4)
    wait_for(lambda: len(containers(project.name, "--filter=health=healthy")) == 6)
    [bus3] = containers(project.name, "--filter=label=com.docker.compose.service=bus-3")
    assert_confined(bus3, project.folder)

    docker("exec", bus3, "peeropf-bus", "update", "/bus", "--load-mw", "90")
    after, changed = verified(project), load_case(VALLEY).with_load(3, mw=90)
    assert after["cost"] == pytest.approx(solve(changed, runtime="simulate").cost, rel=1e-4)
    assert "bus 3 differs from the case" in after["warnings"][-1]


def verified(project):
    done = peeropf("deploy", VALLEY, "--out", project.folder, "--verify", "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def assert_confined(container, out):
    def shell(line):
        return docker("exec", container, "sh", "-c", line).split()

    private = "-name bus.toml -o -name '*.key' -o -name '*.m' -o -name '*.mat' -o -name launcher"
    found = shell(f"find / -path /proc -prune -o \\( {private} \\) -print 2>/dev/null; true")
    assert sorted(found) == ["/bus/bus.key", "/bus/bus.toml"]
    assert shell("grep ^number /bus/bus.toml") == ["number", "=", "3"]
    for path in (out / "bus-4" / "bus.toml", "/bus/../bus-4/bus.toml"):
        with pytest.raises(EngineError, match=r"No such file|Permission denied"):
            shell(f"cat {path}")
    with pytest.raises(EngineError, match="Read-only file system"):
        shell("touch /tmp/new")
    assert shell("id -u") != ["0"]
    assert shell("stat -c %a /bus /bus/bus.key") == ["700", "600"]
    assert shell("find /bus -ignore_readdir_race -perm /077") == []
    powers = shell("grep -E '^(CapBnd|NoNewPrivs)' /proc/1/status")
    assert powers == ["CapBnd:", "0" * 16, "NoNewPrivs:", "1"]
    assert docker("port", container) == ""


def copy_the_demos(project):
    leave_out = shutil.ignore_patterns("__pycache__", "*.so")
    for folder in ("bus_node", "examples", "launcher"):
        shutil.copytree(ROOT / folder, project.folder / folder, symlinks=True, ignore=leave_out)
    for file in (".dockerignore", "Dockerfile", "docker-compose.yml"):
        shutil.copy(ROOT / file, project.folder)


def test_the_live_demo_shows_its_buses_at_the_printed_address_only(project, browser):
    copy_the_demos(project)
    text = (
        (ROOT / LIVE.file).read_text().replace("127.0.0.1:8000:", "127.0.0.1::")
    )  # Any free port.
    (project.folder / "docker-compose.yml").write_text(text)
    started = project.compose("up", "--detach", "--build")
    assert started.returncode == 0, started.stderr
    [launcher] = containers(project.name, "--filter=label=com.docker.compose.service=launcher")
    printed = wait_for(lambda: re.search(r"http://\S+", docker("logs", launcher, with_stderr=True)))
    address = printed[0].replace("127.0.0.1:8000", docker("port", launcher, "8000").strip())

    Page(browser, address.partition("#")[0]).says("open the whole address")
    page = Page(browser, address)
    wait_for(lambda: page.count("g[data-bus]") == 16 and page.count("path.arrow"))
    open_to_others = ("find", "/buses", "-ignore_readdir_race", "-perm", "/077")
    assert docker("exec", launcher, *open_to_others).split() == ["/buses"]


def test_the_demo_solves_from_a_clean_copy_and_exits(project):
    copy_the_demos(project)
    done = project.compose("up", "--build")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "valley6: Solved" in done.stdout
    assert "Congested lines" in done.stdout
    lines = re.sub(r"\x1b\[[\d;]*\w", "", done.stdout).splitlines()
    said = [line for line in lines if line.strip() and "exited with" not in line]
    assert "valley6: Solved. 5,177.6" in said[-1]
    assert "goaway" not in (done.stdout + done.stderr).lower()
    assert done.stdout.count("valley6: round ") >= 2
    assert f"{solve(VALLEY, runtime='simulate').cost:,.0f}"[:-1] in done.stdout
    states = docker(
        "inspect",
        "--format={{.State.Status}}:{{.State.ExitCode}}:{{.RestartCount}}",
        *containers(project.name, "--all"),
    )
    assert states.split() == ["exited:0:0"] * 7
