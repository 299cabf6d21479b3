"""Kubernetes manifests: a secret, a workload, a service and a network policy for each bus."""

import base64
import gzip
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from bus_node.config.address import host_and_port
from bus_node.config.checks import CONFIG
from bus_node.config.tables import Draw, ServiceConfig
from bus_node.errors import InputError
from bus_node.storage import draws_file
from bus_node.storage.folder import DRAWS, RESULT, STATUS
from launcher.containers.container import IMAGE_USER, MOUNT, PORT
from launcher.containers.yaml_text import Text

APP_LABEL = "app.kubernetes.io/name"
BUS_LABEL = "app.kubernetes.io/instance"
APP = "peeropf-bus"
CONTAINER = "bus"
PACKED = f"{CONFIG}.gz"
MOST_FOR_A_CLIENT = 250_000
"""`kubectl apply` copies an object into an annotation of at most 262,144 bytes."""
MOST_IN_A_SECRET = 2**20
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
"""A bus writes to its folder, which a secret does not allow. Updates last until that changes.

Draws last for ever, since the bus may have made more. It adds those of a new secret to them.
"""

Manifest = dict[str, Any]


def manifests(config: ServiceConfig, files: Mapping[str, str], image: str) -> list[Manifest]:
    """`files` are those of the bus's folder. The policy comes first, so no pod is ever open."""
    name = config.name
    service = {
        "selector": _labels(name),
        "ports": [{"name": "peer", "port": PORT}],
        "clusterIP": "None",
        "publishNotReadyAddresses": True,
    }
    return [
        _object("networking.k8s.io/v1", "NetworkPolicy", name, spec=_policy(config)),
        _object("v1", "Secret", name, type="Opaque", **_secret(config, files)),
        _object("v1", "Service", name, spec=service),
        _object("apps/v1", "StatefulSet", name, spec=_workload(config, image)),
    ]


def needs_server_side(objects: list[Manifest]) -> bool:
    return any(len(json.dumps(each)) > MOST_FOR_A_CLIENT for each in objects)


@contextmanager
def files_in(path: Path) -> Iterator[dict[str, str]]:
    """Those in the secret of a manifest. A fault that is found in them is the manifest's."""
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


def _secret(config: ServiceConfig, files: Mapping[str, str]) -> Manifest:
    """The config of a large area is compressed."""
    plain = {name: Text(text) for name, text in files.items()}
    if len(json.dumps(files)) < 0.9 * MOST_FOR_A_CLIENT:
        return {"stringData": plain}
    packed = gzip.compress(plain.pop(CONFIG).encode(), mtime=0)
    if (size := len(packed) + sum(map(len, plain.values()))) > MOST_IN_A_SECRET:
        raise InputError(
            f"{config.label} needs {size:,} bytes, and a Secret holds only {MOST_IN_A_SECRET:,}: "
            "deploy more and smaller areas"
        )
    return {"stringData": plain, "data": {PACKED: Text(base64.b64encode(packed).decode())}}


def written_in(folder: Path) -> list[Path]:
    return sorted([*folder.glob("bus-*.yaml"), *folder.glob("area-*.yaml")])


def _labels(name: str) -> dict[str, str]:
    return {APP_LABEL: APP, BUS_LABEL: name}


def _object(version: str, kind: str, name: str, **body: Any) -> Manifest:
    metadata = {"name": name, "labels": _labels(name)}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}


def _policy(config: ServiceConfig) -> Manifest:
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


def _workload(config: ServiceConfig, image: str) -> Manifest:
    """A StatefulSet never runs two copies of a bus at once."""
    name = config.name
    # A new run changes the pod, and so replaces it.
    notes = {"peeropf/run": Text(config.run.id), "peeropf/name": Text(config.title)}
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
    return {
        "replicas": 1,
        "serviceName": name,
        # Under the default, a pod that never became ready is not replaced by a corrected one.
        "podManagementPolicy": "Parallel",
        "selector": {"matchLabels": _labels(name)},
        "template": {
            "metadata": {"labels": _labels(name), "annotations": notes},
            "spec": _pod(name, image, "256Mi" if config.is_exact else "64Mi"),
        },
        "volumeClaimTemplates": [
            {"metadata": {"name": "folder", "labels": _labels(name)}, "spec": claim}
        ],
    }


def _probe(period: int, *flags: str) -> Manifest:
    command = ["python", "-m", "bus_node.service.health", MOUNT, *flags]
    return {"exec": {"command": command}, "periodSeconds": period, "timeoutSeconds": 25}


def _pod(name: str, image: str, memory: str) -> Manifest:
    folder = {"name": "folder", "mountPath": MOUNT}
    common = {
        "image": Text(image),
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
        "command": ["sh", "-c", Text(_UNPACK)],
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
            "runAsUser": IMAGE_USER,
            "runAsGroup": IMAGE_USER,
            "fsGroup": IMAGE_USER,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "initContainers": [unpack],
        "containers": [serve],
        "volumes": [
            {"name": "secret", "secret": {"secretName": name, "defaultMode": 0o440}},
        ],
    }
