"""The files that are written for Compose and Kubernetes. No engine is needed."""

import dataclasses
import itertools
import re
import shlex
import tomllib

import kubernetes_validate
import pytest
import yaml
from msgspec.structs import replace

from bus_node.config.file import load_config
from bus_node.errors import InputError
from bus_node.folder.files import locked
from examples.demo_project import LIVE, demo_text
from examples.demo_project import PLAIN as PLAIN_DEMO
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.containers.compose import obstacle
from launcher.containers.engine import compose_command
from launcher.containers.image import context_for
from launcher.deploy.collect import collect
from launcher.deploy.kubernetes import BUS_LABEL, manifests
from launcher.deploy.project import Project
from launcher.run.faults import Partition
from launcher.run.job import Job
from launcher.run.options import Options
from launcher.runtimes.docker import Wiring
from tests.bus_node.service.harness import configs_of
from tests.commands import command
from tests.launcher.containers.harness import ROOT, VALLEY, run

NAMES = ("1e3", "y", "${HOME} $$ $", 'a: b\n- "c" # \\', "Zürich \x1b[31m 電", "*bus")


def write_compose(configs, out, **settings):
    return Project(out, **settings).write_compose(configs)


def write_kubernetes(configs, out, **settings):
    return Project(out, **settings).write_kubernetes(configs)


@pytest.fixture
def configs():
    return configs_of(dataclasses.replace(load_case(VALLEY), bus_names=NAMES))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("demo", [PLAIN_DEMO, LIVE], ids=lambda demo: demo.file)
def test_the_root_compose_files_are_current(demo):
    written = (ROOT / demo.file).read_text()
    assert written == demo_text(ROOT, demo), "run `python -m examples.demo_project`"


def test_the_live_demo_publishes_its_page_on_loopback_and_nothing_else():
    services = yaml.safe_load(demo_text(ROOT, LIVE))["services"]
    assert [port for each in services.values() for port in each.get("ports", ())] == [
        "127.0.0.1:8000:8000"
    ]
    assert [name for name, each in services.items() if "page" in each["networks"]] == ["launcher"]


def test_a_bus_of_the_demo_mounts_its_own_volume_only():
    services = yaml.safe_load(demo_text(ROOT))["services"]
    del services["launcher"]
    assert {name: s["volumes"] for name, s in services.items()} == {
        f"bus-{bus}": [f"bus-{bus}:/bus"] for bus in range(1, 7)
    }


def test_the_image_has_the_bounds_of_the_package():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    texts = [path.read_text() for path in (ROOT / "launcher/containers/requirements").iterdir()]
    wanted = {line for text in texts for line in text.splitlines() if not line.startswith("#")}
    assert len(wanted) > 10
    assert wanted - set(declared) == set()


def test_the_context_is_the_dockerfile_and_the_code_of_a_bus(configs):
    files = context_for(configs.values()).files
    assert files.pop("Dockerfile") == (ROOT / "Dockerfile").read_bytes()
    assert "bus_node/stubs/peer_pb2.py" in files
    allowed = r"bus_node/.*\.(py|so)|launcher/containers/requirements/\w+\.txt"
    assert [name for name in files if not re.fullmatch(allowed, name)] == []


def test_an_image_is_named_after_all_that_shapes_it(configs, tmp_path, monkeypatch):
    plain = context_for(configs.values())
    assert plain.name() == context_for(configs_of("case9").values()).name()
    cones = context_for(configs_of("paper3", method="paper", solver="ecos").values())
    monkeypatch.setenv("PEEROPF_WHEELS", str(tmp_path))
    with pytest.raises(InputError, match="PEEROPF_WHEELS"):
        context_for([])
    (tmp_path / "numpy.whl").write_bytes(b"wheel")
    offline = context_for([])
    assert offline.files["wheels/numpy.whl"] == b"wheel"
    assert len({plain.name(), plain.name("other base"), cones.name(), offline.name()}) == 4


@pytest.mark.parametrize("image", [None, "registry.example/bus:1"])
def test_only_exact_areas_have_the_image_with_ipopt(image, tmp_path):
    (areas := tmp_path / "areas.csv").write_text("bus,area\n1,a\n4,a\n2,b\n8,b")
    configs = configs_of("case9", areas=str(areas), area_solver="ipopt")
    write_compose(configs, tmp_path / "compose", image_name=image)
    services = yaml.safe_load((tmp_path / "compose/docker-compose.yml").read_text())["services"]
    small, large = services["bus-3"]["image"], services["area-a"]["image"]
    assert small == (image or context_for([]).name()) != large
    assert {name for name, each in services.items() if each["image"] == large} == {
        "area-a",
        "area-b",
    }
    built = [(x["image"], x["build"]["args"]["SOLVER"]) for x in services.values() if "build" in x]
    assert built == [(large, "ipopt"), (small, "daqp")]

    commands = write_kubernetes(configs, tmp_path / "cluster", image_name=image)
    for name, solver in built:
        assert f"SOLVER={solver} --tag {name} " in "\n".join(commands)
    assert f'"{large}"' in (tmp_path / "cluster/manifests/area-b.yaml").read_text()
    assert f'"{small}"' in (tmp_path / "cluster/manifests/bus-9.yaml").read_text()


def test_every_service_is_confined(configs, tmp_path):
    write_compose(configs, tmp_path)
    document = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())
    assert document["networks"] == {"grid": {"internal": True}}
    assert list(document["services"]) == [f"bus-{bus}" for bus in configs]
    for name, service in document["services"].items():
        assert service["volumes"] == [f"./{name}:/bus:z"]
        assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
        assert service["security_opt"] == ["no-new-privileges:true"]
        assert service["restart"] == "unless-stopped"
        assert service["healthcheck"]["test"]
        assert "ports" not in service
        key = (tmp_path / name / "bus.key").stat()
        assert key.st_mode & 0o777 == 0o600
        assert int(service["user"].partition(":")[0]) == key.st_uid != 0


@pytest.mark.usefixtures("engine")
def test_compose_reads_names_as_text(configs, tmp_path):
    write_compose(configs, tmp_path)
    done = run(*compose_command(), "config", cwd=tmp_path)
    services = yaml.safe_load(done.stdout)["services"].values()
    # It writes a file that it could read again, with each $ doubled.
    assert tuple(s["labels"]["peeropf.name"].replace("$$", "$") for s in services) == NAMES


@pytest.mark.parametrize("flags", [(), ("--insecure",)])
def test_tls_is_on_unless_turned_off(tmp_path, flags):
    assert command("deploy", "paper3", "--out", tmp_path, *flags).returncode == 0
    assert load_config(tmp_path / "bus-1").service.insecure == bool(flags)
    assert len(list(tmp_path.rglob("*.key"))) == (0 if flags else 3)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        *itertools.product([write_compose], ["docker-compose.yml", ".env", "image", "bus-6"]),
        *itertools.product([write_kubernetes], ["manifests", "image"]),
    ],
)
def test_nothing_is_overwritten_unasked(configs, tmp_path, write, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} is already there"):
        write(configs, tmp_path)
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


@pytest.mark.parametrize("write", [write_compose, write_kubernetes])
def test_force_replaces_the_project_and_nothing_else(configs, tmp_path, write):
    write(configs, tmp_path)
    (tmp_path / "image" / "photo.png").write_text("mine")
    smaller = configs_of("paper3")
    write(smaller, tmp_path, force=True)
    assert (tmp_path / "image" / "photo.png").read_text() == "mine"
    texts = [data for path, data in contents(tmp_path).items() if path.suffix in (".yml", ".yaml")]
    assert set(re.findall(rb"bus-(\d)", b"".join(texts))) == {b"1", b"2", b"3"}


def test_force_leaves_a_running_project_alone(configs, tmp_path):
    write_compose(configs, tmp_path)
    before = contents(tmp_path)
    with locked(tmp_path / "bus-4"), pytest.raises(InputError, match="being served"):
        write_compose(configs, tmp_path, force=True)
    assert contents(tmp_path) == before


def test_projects_in_folders_of_one_name_are_different_projects(configs, tmp_path):
    names = []
    for parent in ("a", "b", "a"):
        write_compose(configs, out := tmp_path / parent / "My Grid", force=True)
        names += re.findall(r"(?m)^COMPOSE_PROJECT_NAME=(my-grid-\w+)$", (out / ".env").read_text())
    assert names[0] == names[2] != names[1]


def test_a_project_is_not_verified_against_another_case(tmp_path):
    write_compose(configs_of("case14"), tmp_path)
    with pytest.raises(InputError, match="not deployed from case9: branch 1 differs"):
        collect(interpret(load_case("case9")), tmp_path, Options())


@pytest.fixture
def cluster(configs, tmp_path):
    write_kubernetes(configs, tmp_path)
    texts = {bus: (tmp_path / "manifests" / f"bus-{bus}.yaml").read_text() for bus in configs}
    return {bus: {m["kind"]: m for m in yaml.safe_load_all(text)} for bus, text in texts.items()}


def test_the_manifests_fit_the_schemas(cluster):
    assert set(cluster[3]) == {"NetworkPolicy", "Secret", "Service", "StatefulSet"}
    for manifest in cluster[3].values():
        kubernetes_validate.validate(manifest, "1.31", strict=True)
    cluster[3]["StatefulSet"]["spec"]["template"]["spec"]["containers"][0]["misspelt"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(cluster[3]["StatefulSet"], "1.31", strict=True)


def test_a_pod_has_its_own_secret_and_admits_its_neighbours(configs, cluster, tmp_path):
    for bus, objects in cluster.items():
        files = objects["Secret"]["stringData"]
        assert set(files) == {"authority.pem", "bus.key", "bus.pem", "bus.toml"}
        assert tomllib.loads(files["bus.toml"])["bus"]["name"] == NAMES[bus - 1]
        pod = objects["StatefulSet"]["spec"]["template"]
        assert pod["metadata"]["annotations"]["peeropf/name"] == NAMES[bus - 1]
        assert pod["spec"]["volumes"][0]["secret"]["secretName"] == f"bus-{bus}"
        policy = objects["NetworkPolicy"]["spec"]
        assert policy["podSelector"]["matchLabels"] == pod["metadata"]["labels"]
        [rule] = policy["ingress"]
        admitted = [peer["podSelector"]["matchLabels"][BUS_LABEL] for peer in rule["from"]]
        assert admitted == [f"bus-{each.bus}" for each in configs[bus].neighbours]
        assert (tmp_path / "manifests" / f"bus-{bus}.yaml").stat().st_mode & 0o777 == 0o600


def test_a_bus_without_neighbours_admits_nobody(configs):
    text = manifests(replace(configs[1], neighbours=()), {}, "image")
    policy = next(yaml.safe_load_all(text))["spec"]
    assert (policy["ingress"], policy["egress"]) == ([], [])


@pytest.mark.parametrize(
    "text", [*NAMES, "{{ 1 }} {% x", "🔌\x85\u2028\x7f\r\n---\n", "", "a b " * 999]
)
def test_any_text_in_a_manifest_stays_as_it_is(configs, text):
    alone = replace(configs[1], neighbours=())
    _, secret, _, workload = yaml.safe_load_all(manifests(alone, {"day.csv": text}, text))
    assert secret["stringData"] == {"day.csv": text}
    assert workload["spec"]["template"]["spec"]["containers"][0]["image"] == text


def test_every_name_in_a_printed_command_is_one_word(configs, tmp_path, monkeypatch):
    name = "my image; $HOME's"
    monkeypatch.setenv("PEEROPF_BASE_IMAGE", name)
    steps = write_kubernetes(configs, tmp_path / name, image_name=name, namespace=name)
    build, push, apply = map(shlex.split, steps)
    assert {str(tmp_path / name), f"BASE_IMAGE={name}", name} <= set(build)
    assert push == ["docker", "push", name]
    assert {name, str(tmp_path / name / "manifests")} <= set(apply)


def test_a_small_arp_table_is_named(configs, tmp_path):
    limit = tmp_path / "gc_thresh3"
    assert obstacle(configs, limit) is None
    limit.write_text("20\n")
    assert obstacle(configs, limit) is None
    limit.write_text("19\n")
    assert "net.ipv4.neigh.default.gc_thresh3" in obstacle(configs, limit)


def test_any_partitions_together_cut_exactly_the_lines_across_them():
    configs = configs_of("case14")
    sides = [frozenset(side) for side in ({1, 2, 5}, {2, 3, 4, 7, 8}, {14}, {6, 9})]
    wiring = Wiring(Job(configs, faults=tuple(Partition(buses=tuple(side)) for side in sides)))
    for count in range(len(sides) + 1):
        for cuts in itertools.combinations(sides, count):
            unplugged = wiring.unplugged(cuts)
            for bus in configs:
                for other, address in wiring.addresses(bus).items():
                    network = address.removeprefix(f"bus-{other}-").removesuffix(":7000")
                    is_cut = bool({(network, bus), (network, other)} & unplugged)
                    assert is_cut == any((bus in cut) != (other in cut) for cut in cuts)


def test_the_printed_command_to_verify_ignores_what_the_deployment_did(tmp_path):
    (case := tmp_path / "valley.m").write_text(f"{(ROOT / VALLEY).read_text()}\nmpc.svc = [2 1];")
    done = command("deploy", case, "--out", tmp_path / "grid", "--ignore", "svc")
    assert done.stdout.endswith(" --ignore svc --verify\n"), done.stderr


def test_the_printed_command_to_verify_keeps_every_digit(tmp_path):
    done = command("deploy", "paper3", "--out", tmp_path, "--shed-price", "1234.5678")
    assert done.stdout.endswith(" --shed-price 1234.5678 --verify\n"), done.stderr
