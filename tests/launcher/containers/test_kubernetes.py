"""What a pod does with its folder, and `--verify`. A script stands in for `kubectl`.

.ci/kubernetes/try does the same on a real cluster.
"""

import base64
import json
import os
import re
import subprocess
import sys

import pytest
import yaml
from msgspec.structs import replace

from bus_node.config.file import load_config
from bus_node.folder.draws_file import StoredDraws, encode, read_draws
from launcher.cases.reading.load import load_case
from launcher.deploy import kubernetes
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.bus_node.privacy.worlds import HIDING, drawn
from tests.bus_node.service.harness import chain, solved_together
from tests.commands import bus_command, command
from tests.launcher.containers.harness import ROOT, wait_for
from tests.small_cases import with_bus

KUBECTL = f"""#!{sys.executable} -IS
import os, sys, time
time.sleep(0.2)  # As a cluster takes a moment.
pods = os.path.join(os.path.dirname(__file__), "pods")
words = sys.argv[1:]
if words.pop(0) != "--namespace=grid":
    sys.exit()
if words[0] == "get":
    print(*(f"statefulset.apps/{{name}}" for name in os.listdir(pods)), sep="\\n")
else:
    exec(words[-1].replace("'/bus'", repr(os.path.join(pods, words[1].removesuffix("-0")))))
"""


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    done = command("deploy", "case9", "--out", tmp_path, "--target", "kubernetes", "--areas", 2)
    assert "no node can pull" in done.stderr
    (tmp_path / "kubectl").write_text(KUBECTL)
    (tmp_path / "kubectl").chmod(0o755)
    return tmp_path


def verify(cluster, *flags):
    return command("deploy", "case9", "--out", cluster, "--verify", "--json", *flags)


@pytest.mark.slow
def test_verify_follows_the_pods_through_an_update(cluster, lay_out, serve):
    run_id = re.search(r"peeropf/run: \W?(\w+)", (cluster / "manifests/area-1.yaml").read_text())[1]
    options = Options(areas=2)
    configs = split(grid_for(load_case("case9"), options), options)
    configs = {key: replace(c, run=replace(c.run, id=run_id)) for key, c in configs.items()}
    folders = lay_out(configs, under=cluster / "pods")
    serve(folders[min(folders)])
    alone = json.loads(verify(cluster, "--namespace=grid", "--peer-timeout=2").stdout)
    assert alone["status"] == "unreachable"
    assert "namespace other has no area-1, area-2" in verify(cluster, "--namespace=other").stderr

    serve(folders[max(folders)])
    result = json.loads(verify(cluster, "--namespace=grid").stdout)
    assert (result["runtime"], result["warnings"]) == ("kubernetes", [])
    assert result["cost"] == pytest.approx(5296.686, rel=1e-5)

    owner = next(name for name, buses in result["areas"].items() if 5 in buses)
    bus_command("update", cluster / "pods" / f"area-{owner}", "--bus=5", "--load-mw=100")
    wait_for(lambda: solved_together(folders, after_epoch=0))
    result = json.loads(verify(cluster, "--namespace=grid").stdout)
    assert result["cost"] == pytest.approx(5550.687, rel=1e-5)

    command("deploy", "case9", "--out", cluster, "--target=kubernetes", "--areas=2", "--force")
    result = json.loads(verify(cluster, "--namespace=grid", "--peer-timeout=1").stdout)
    assert result["status"] == "unreachable"
    assert "another deployment" in result["warnings"][0]


@pytest.mark.slow
def test_verify_checks_the_horizon_that_the_pods_are_in(cluster, lay_out, serve):
    (profile := cluster / "day.csv").write_text("load_scale\n0.6\n1\n")
    case, flags = ROOT / "examples/battery.m", ("--profile", profile, "--horizon", "--areas=2")
    flags += ("--period-hours=5000", "--out", cluster, "--target=kubernetes")
    assert command("deploy", case, *flags, "--force").returncode == 0
    run_id = re.search(r"peeropf/run: \W?(\w+)", (cluster / "manifests/area-1.yaml").read_text())[1]
    options = Options(areas=2, horizon=True, period_hours=5000)
    configs = split(grid_for(load_case(case), options, profile), options)
    configs = {key: replace(c, run=replace(c.run, id=run_id)) for key, c in configs.items()}
    for folder in lay_out(configs, under=cluster / "pods").values():
        serve(folder)
    done = command("deploy", case, *flags, "--verify", "--json", "--namespace=grid")
    result = json.loads(done.stdout)
    assert (result["status"], result["warnings"]) == ("solved", [])
    assert [len(period["storage"]) for period in result["periods"]] == [1, 1]


def test_a_folder_keeps_its_updates_until_the_secret_changes(cluster):
    text = (cluster / "manifests/area-1.yaml").read_text()
    objects = {each["kind"]: each["spec"] for each in yaml.safe_load_all(text) if "spec" in each}
    workload = objects["StatefulSet"]
    assert workload["volumeClaimTemplates"][0]["metadata"]["name"] == "folder"
    *shell, script = workload["template"]["spec"]["initContainers"][0]["command"]
    folder, secret = cluster / "bus", cluster / "given"
    script = script.replace("/bus", str(folder)).replace("/secret", str(secret))

    def start_a_pod(config):
        (secret / "bus.toml").write_text(config)
        subprocess.run([*shell, script], check=True)
        return (folder / "bus.toml").read_text(), (folder / "result.json").exists()

    folder.mkdir()
    secret.mkdir()
    assert start_a_pod("first") == ("first", False)
    (folder / "bus.toml").write_text("updated")
    (folder / "result.json").touch()
    assert start_a_pod("first") == ("updated", True)
    configs = [replace(with_bus(chain()[2], load_mw=mw), privacy=HIDING) for mw in (60, 61, 62)]
    (secret / "draws.jsonl").write_bytes(encode(drawn(configs[:1])))
    assert start_a_pod("second") == ("second", False)
    assert read_draws(folder) == drawn(configs[:1])
    own = StoredDraws(folder).declared(configs[1])
    (secret / "draws.jsonl").write_bytes(encode(given := drawn(configs[::2])))
    assert start_a_pod("third") == ("third", False)
    for stored in (StoredDraws(folder), StoredDraws(folder)):
        assert stored.declared(configs[1]) == own
        assert stored.spending(configs[1]).most_on_one == 5
        assert stored.declared(configs[2]).buses[0].load_mw == given[-1].values[0]


@pytest.mark.slow
def test_a_large_area_fits_into_what_kubectl_applies_and_is_unpacked_whole(tmp_path):
    flags = ["--out", tmp_path, "--target=kubernetes", "--areas=2"]
    assert "kubectl apply -f" in command("deploy", "case2869pegase", *flags).stdout
    objects = yaml.load_all((tmp_path / "manifests/area-1.yaml").read_text(), yaml.CSafeLoader)
    _, secret, _, workload = objects
    assert len(json.dumps(secret)) < 262_144

    (folder := tmp_path / "bus").mkdir()
    (given := tmp_path / "given").mkdir()
    (folder / "bus.toml").write_text("of an earlier deployment")
    for name, text in secret["data"].items():
        (given / name).write_bytes(base64.b64decode(text))
    *shell, script = workload["spec"]["template"]["spec"]["initContainers"][0]["command"]
    script = script.replace("/bus", str(folder)).replace("/secret", str(given))
    subprocess.run([*shell, script], check=True)
    with kubernetes.files_in(tmp_path / "manifests/area-1.yaml") as files:
        assert (folder / "bus.toml").read_text() == files["bus.toml"]
    assert len(load_config(folder).buses) > 1400


def test_a_still_larger_one_is_applied_on_the_server_or_refused(cluster, monkeypatch):
    again = ["deploy", "case9", "--out", cluster, "--target=kubernetes", "--areas=2", "--force"]
    monkeypatch.setattr(kubernetes, "MOST_FOR_A_CLIENT", 1000)
    assert "kubectl apply --server-side -f" in command(*again).stdout
    before = (cluster / "manifests/area-1.yaml").read_bytes()
    monkeypatch.setattr(kubernetes, "MOST_IN_A_SECRET", 1000)
    assert "deploy more and smaller areas" in command(*again).stderr
    assert (cluster / "manifests/area-1.yaml").read_bytes() == before
