"""Make each bus's Kubernetes manifests, and fetch the answers of its pod with `kubectl`."""

import base64
import gzip
import json
import shutil
import tomllib
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from msgspec.structs import replace

from bus_node.config.address import host_and_port
from bus_node.config.file import CONFIG
from bus_node.config.tables import Draw, ServiceConfig
from bus_node.errors import InputError
from bus_node.folder import draws_file
from bus_node.folder.files import DRAWS, RESULT, STATE, STATUS, write_atomically
from launcher.cases.grid import Grid
from launcher.common.text import listed, shortened
from launcher.containers.compose import Document
from launcher.containers.engine import output_of
from launcher.containers.image import IMAGE_USER, MOUNT, PORT
from launcher.deploy.collect import collect
from launcher.prepare.split import PROFILE
from launcher.run.job import OnProgress
from launcher.run.options import Options
from launcher.run.result import Result

APP_LABEL = "app.kubernetes.io/name"
BUS_LABEL = "app.kubernetes.io/instance"
APP, CONTAINER = "peeropf-bus", "bus"
PACKED = f"{CONFIG}.gz"
MOST_FOR_A_CLIENT = 250_000
"""`kubectl apply` copies an object into an annotation of at most 262,144 bytes."""
MOST_IN_A_SECRET = 2**20
CALLS_AT_ONCE, CALL_SECONDS = 8, 30.0
_SECRET_MOUNT = "/secret"
_DNS_PORTS = (53, 5353)
"""OpenShift's servers listen on the second."""
_UNPACK = f"""set -e
cd {MOUNT}
given=$(cat {_SECRET_MOUNT}/* | sha256sum)
if [ "$given" != "$(cat .unpacked 2>/dev/null)" ]; then
  rm -f {RESULT} {STATUS}
  for file in {_SECRET_MOUNT}/*; do
    name=.
    if [ "$file" = {_SECRET_MOUNT}/{DRAWS} ] && [ -e {DRAWS} ]; then name={draws_file.GIVEN}; fi
    install -m 600 "$file" "$name"
  done
  if [ -e {PACKED} ]; then gunzip -f {PACKED}; fi
  echo "$given" >.unpacked
fi
"""
"""This copies a new secret into the bus's folder, since a secret cannot be written to.

Updates last until the secret changes. Draws last for ever, and a new secret's are added to them.
"""
_READ = f"""
import glob, json, os
os.chdir({MOUNT!r})
names = filter(os.path.exists, [{STATUS!r}, {RESULT!r}, {CONFIG!r}, {STATE!r}, *glob.glob("*.csv")])
print(json.dumps({{name: open(name, "rb").read().decode("latin-1") for name in names}}))
"""
"""This prints the files that an observer needs from a pod, its profile too, and no key."""


def manifests(config: ServiceConfig, files: Mapping[str, str], image: str) -> list[Document]:
    """`files` are those of the bus's folder. The policy comes first, so no pod is ever open."""

    def manifest(version: str, kind: str, **body: Any) -> Document:
        metadata = {"name": config.name, "labels": _labels(config.name)}
        return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}

    service = {
        "selector": _labels(config.name),
        "ports": [{"name": "peer", "port": PORT}],
        "clusterIP": "None",
        "publishNotReadyAddresses": True,
    }
    return [
        manifest("networking.k8s.io/v1", "NetworkPolicy", spec=_policy(config)),
        manifest("v1", "Secret", type="Opaque", **_secret(config, dict(files))),
        manifest("v1", "Service", spec=service),
        manifest("apps/v1", "StatefulSet", spec=_workload(config, image)),
    ]


def needs_server_side(objects: list[Document]) -> bool:
    return any(len(json.dumps(each)) > MOST_FOR_A_CLIENT for each in objects)


def _labels(name: str) -> dict[str, str]:
    return {APP_LABEL: APP, BUS_LABEL: name}


def _secret(config: ServiceConfig, files: dict[str, str]) -> Document:
    """The config of a large area is compressed."""
    if len(json.dumps(files)) < 0.9 * MOST_FOR_A_CLIENT:
        return {"stringData": files}
    packed = gzip.compress(files.pop(CONFIG).encode(), mtime=0)
    if (size := len(packed) + sum(map(len, files.values()))) > MOST_IN_A_SECRET:
        raise InputError(
            f"{config.label} needs {size:,} bytes, and a Secret holds only {MOST_IN_A_SECRET:,}: "
            "deploy more and smaller areas"
        )
    return {"stringData": files, "data": {PACKED: base64.b64encode(packed).decode()}}


def _policy(config: ServiceConfig) -> Document:
    hosts = dict.fromkeys(host_and_port(each.address)[0] for each in config.neighbours)
    peers = [{"podSelector": {"matchLabels": _labels(host)}} for host in hosts]
    ports = [{"protocol": "TCP", "port": PORT}]
    # To any address: a cache on the node is no pod, so no selector matches it.
    names = {"ports": [{"protocol": p, "port": n} for n in _DNS_PORTS for p in ("UDP", "TCP")]}
    # A rule that lists no peers admits everyone, so a bus without neighbours gets no rule.
    return {
        "podSelector": {"matchLabels": _labels(config.name)},
        "policyTypes": ["Ingress", "Egress"],
        "ingress": [{"from": peers, "ports": ports}] if peers else [],
        "egress": [{"to": peers, "ports": ports}, names] if peers else [],
    }


def _workload(config: ServiceConfig, image: str) -> Document:
    """A StatefulSet never runs two copies of a bus at once."""
    labels = _labels(config.name)
    notes = {"peeropf/run": config.run.id, "peeropf/name": config.title}  # A new run, a new pod.
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
    return {
        "replicas": 1,
        "serviceName": config.name,
        # Under the default, a pod that never became ready is not replaced by a corrected one.
        "podManagementPolicy": "Parallel",
        "selector": {"matchLabels": labels},
        "template": {
            "metadata": {"labels": labels, "annotations": notes},
            "spec": _pod(config.name, image, "256Mi" if config.is_exact else "64Mi"),
        },
        "volumeClaimTemplates": [{"metadata": {"name": "folder", "labels": labels}, "spec": claim}],
    }


def _probe(period: int, *flags: str) -> Document:
    command = ["python", "-m", "bus_node.service.health", MOUNT, *flags]
    return {"exec": {"command": command}, "periodSeconds": period, "timeoutSeconds": 25}


def _pod(name: str, image: str, memory: str) -> Document:
    folder = {"name": "folder", "mountPath": MOUNT}
    common = {
        "image": image,
        "securityContext": {
            "readOnlyRootFilesystem": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
        },
        "resources": {"requests": {"cpu": "50m", "memory": memory}},
    }
    unpack = {
        "name": "unpack",
        **common,
        "command": ["sh", "-c", _UNPACK],
        "volumeMounts": [folder, {"name": "secret", "mountPath": _SECRET_MOUNT, "readOnly": True}],
    }
    serve = {
        "name": CONTAINER,
        **common,
        "ports": [{"name": "peer", "containerPort": PORT}],
        "volumeMounts": [folder],
        "readinessProbe": _probe(10),
        "livenessProbe": _probe(30, "--alive"),
    }
    return {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            **dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), IMAGE_USER),
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "initContainers": [unpack],
        "containers": [serve],
        "volumes": [{"name": "secret", "secret": {"secretName": name, "defaultMode": 0o440}}],
    }


def written_in(folder: Path) -> list[Path]:
    return sorted([*folder.glob("bus-*.yaml"), *folder.glob("area-*.yaml")])


@contextmanager
def files_in(path: Path) -> Iterator[dict[str, str]]:
    """Give the files in a manifest's secret, and blame the manifest for any fault found in them."""
    try:
        objects = {each["kind"]: each for each in yaml.safe_load_all(path.read_bytes())}
        files = dict(objects["Secret"]["stringData"])
        if packed := objects["Secret"].get("data", {}).get(PACKED):
            files[CONFIG] = gzip.decompress(base64.b64decode(packed)).decode()
        yield files
    except (OSError, EOFError, zlib.error, yaml.YAMLError, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a manifest that `peeropf deploy` wrote") from None


def draws_in_manifest(path: Path) -> list[Draw]:
    with files_in(path) as files:
        return draws_file.decode(files[DRAWS].encode()) if DRAWS in files else []


def collect_from_pods(
    grid: Grid, manifests: Path, namespace: str | None, given: Options, on_progress: OnProgress
) -> tuple[Result, Grid]:
    """Do as `collect` does, with copies of the folders of buses that run on a cluster."""
    with TemporaryDirectory(prefix="peeropf-") as copies:
        pods = _Pods(manifests, namespace, Path(copies))
        try:
            result, grid = collect(grid, Path(copies), given, on_progress, pods.fetch)
        except InputError as error:
            raise InputError(str(error).replace(copies, str(manifests))) from None
    warnings = (*result.warnings, *shortened(pods.troubles))
    return replace(result, runtime="kubernetes", warnings=warnings), grid


class _Pods:
    """This keeps a copy of each pod's folder. One that never answers has its manifest's config."""

    def __init__(self, manifests: Path, namespace: str | None, copies: Path) -> None:
        if shutil.which("kubectl") is None:
            raise InputError("there is no `kubectl` on PATH, with which to reach the cluster")
        self._flags = [] if namespace is None else [f"--namespace={namespace}"]
        found = self._kubectl("get", "statefulsets", f"--selector={APP_LABEL}={APP}", "-oname")
        paths, there = written_in(manifests), {line.partition("/")[2] for line in found.split()}
        if missing := [path.stem for path in paths if path.stem not in there]:
            where = f"namespace {namespace}" if namespace else "current namespace (see --namespace)"
            raise InputError(f"the {where} has no {listed(missing)}: apply {manifests} there")
        self._run_ids: dict[Path, str] = {}
        for path in paths:
            (folder := copies / path.stem).mkdir()
            with files_in(path) as files:
                self._run_ids[folder] = tomllib.loads(files[CONFIG])["run"]["id"]
            for name in files.keys() & {CONFIG, PROFILE}:
                (folder / name).write_text(files[name], "utf-8")
        self.fetch()
        if self.troubles and all("Forbidden" in each for each in self.troubles):
            raise InputError(self.troubles[0])

    def fetch(self) -> None:
        """Renew the copies, and note in `troubles` why that failed for any pod."""
        with ThreadPoolExecutor(CALLS_AT_ONCE) as pool:
            self.troubles: list[str] = list(filter(None, pool.map(self._fetch, self._run_ids)))

    def _fetch(self, folder: Path) -> str | None:
        command = ["exec", f"{folder.name}-0", f"--container={CONTAINER}", "--", "python", "-ISc"]
        try:
            files = json.loads(self._kubectl(*command, _READ))
        except ValueError as error:
            return f"{folder.name}: {' '.join(str(error).split())}"
        # Just after `kubectl apply`, the pods of an earlier deployment are still there.
        if self._run_ids[folder] not in files.get(CONFIG, ""):
            return f"{folder.name}: its pod is of another deployment than these manifests"
        for name, text in files.items():
            path, data = folder / Path(name).name, text.encode("latin-1")
            # A status that is written again would count as a sign of life.
            if not path.exists() or path.read_bytes() != data:
                write_atomically(path, data)
        return None

    def _kubectl(self, *arguments: str) -> str:
        return output_of(["kubectl", *self._flags, *arguments], CALL_SECONDS)
