"""Kubernetes manifests: a secret, a workload, a service and a network policy for each bus."""

from collections.abc import Mapping
from typing import Any

from bus_node.config.address import identity
from bus_node.config.tables import BusConfig
from launcher.containers.container import IMAGE_USER, MOUNT, PORT
from launcher.containers.yaml_text import Text

APP_LABEL = "app.kubernetes.io/name"
BUS_LABEL = "app.kubernetes.io/instance"
_SECRET_MOUNT = "/secret"

Manifest = dict[str, Any]


def manifests(config: BusConfig, files: Mapping[str, str], image: str) -> list[Manifest]:
    """`files` are those of the bus's folder. The policy comes first, so no pod is ever open."""
    bus = config.bus.number
    service = {
        "selector": _labels(bus),
        "ports": [{"name": "peer", "port": PORT}],
        "clusterIP": "None",
        "publishNotReadyAddresses": True,
    }
    secret = {name: Text(text) for name, text in files.items()}
    return [
        _object("networking.k8s.io/v1", "NetworkPolicy", bus, spec=_policy(config)),
        _object("v1", "Secret", bus, type="Opaque", stringData=secret),
        _object("v1", "Service", bus, spec=service),
        _object("apps/v1", "StatefulSet", bus, spec=_workload(config, image)),
    ]


def _labels(bus: int) -> dict[str, str]:
    return {APP_LABEL: "peeropf-bus", BUS_LABEL: identity(bus)}


def _object(version: str, kind: str, bus: int, **body: Any) -> Manifest:
    metadata = {"name": identity(bus), "labels": _labels(bus)}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}


def _policy(config: BusConfig) -> Manifest:
    peers = [{"podSelector": {"matchLabels": _labels(each.bus)}} for each in config.neighbours]
    ports = [{"protocol": "TCP", "port": PORT}]
    names = {
        "to": [{"namespaceSelector": {}}],
        "ports": [{"protocol": "UDP", "port": 53}, {"protocol": "TCP", "port": 53}],
    }
    # A rule that lists no peers admits everyone, so a bus without neighbours gets no rule.
    return {
        "podSelector": {"matchLabels": _labels(config.bus.number)},
        "policyTypes": ["Ingress", "Egress"],
        "ingress": [{"from": peers, "ports": ports}] if peers else [],
        "egress": [{"to": peers, "ports": ports}, names] if peers else [],
    }


def _workload(config: BusConfig, image: str) -> Manifest:
    """A StatefulSet never runs two copies of a bus at once."""
    bus = config.bus.number
    # A new run changes the pod, and so replaces it.
    notes = {"peeropf/run": Text(config.run.id), "peeropf/name": Text(config.bus.name)}
    return {
        "replicas": 1,
        "serviceName": identity(bus),
        "selector": {"matchLabels": _labels(bus)},
        "template": {
            "metadata": {"labels": _labels(bus), "annotations": notes},
            "spec": _pod(bus, image),
        },
    }


def _pod(bus: int, image: str) -> Manifest:
    folder = {"name": "folder", "mountPath": MOUNT}
    common = {
        "image": Text(image),
        "securityContext": {
            "readOnlyRootFilesystem": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
        },
        "resources": {"requests": {"cpu": "50m", "memory": "64Mi"}},
    }
    # A secret is read-only, and a bus writes to its folder.
    unpack = {
        "name": "unpack",
        **common,
        "command": ["sh", "-c", f"install -m 600 {_SECRET_MOUNT}/* {MOUNT}"],
        "volumeMounts": [folder, {"name": "secret", "mountPath": _SECRET_MOUNT, "readOnly": True}],
    }
    probe = {
        "exec": {"command": ["python", "-m", "bus_node.service.health", MOUNT]},
        "periodSeconds": 30,
        "timeoutSeconds": 25,
    }
    serve = {
        "name": "bus",
        **common,
        "ports": [{"name": "peer", "containerPort": PORT}],
        "volumeMounts": [folder],
        "livenessProbe": probe,
    }
    return {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": IMAGE_USER,
            "runAsGroup": IMAGE_USER,
            "fsGroup": IMAGE_USER,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "initContainers": [unpack],
        "containers": [serve],
        "volumes": [
            {"name": "folder", "emptyDir": {}},
            {"name": "secret", "secret": {"secretName": identity(bus), "defaultMode": 0o440}},
        ],
    }
