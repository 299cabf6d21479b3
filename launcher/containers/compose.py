"""Make Compose files that `docker-compose` 1.29 and `docker compose` share, and write YAML."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from bus_node.config.tables import ServiceConfig
from bus_node.folder.files import STATUS
from launcher.containers.image import BASE_VARIABLE, MOUNT, Images, folder_owner, solver_of

FILE = "docker-compose.yml"
NETWORK = "grid"
CONFINED = {"read_only": True, "cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}
CHECKS_PER_SECOND = 2
"""This counts over all containers. Starting a health check costs Docker far more than the check."""
ARP_LIMIT = Path("/proc/sys/net/ipv4/neigh/default/gc_thresh3")
BRIDGE_PORTS = 1023

Document = dict[str, Any]


def project(
    configs: Mapping[int, ServiceConfig],
    images: Images,
    recipe: Document | None = None,
    **for_all: Any,
) -> Document:
    """Give each bus a service on its own folder beside the file. `x-bus` holds what they share.

    `for_all` adds entries to that, or with None removes them. With a recipe, the first service of
    each image builds it for the others.
    """
    status = f"{MOUNT}/{STATUS}"  # A bus rewrites it every second, and `find` needs no Python.
    is_well = f"find {status} -mmin -1 | grep -q . && ! grep -q 'cannot write' {status}"
    usual = {
        "image": _literal(images[solver_of(next(iter(configs.values())))]),
        "pull_policy": "never",
        "user": "{}:{}".format(*folder_owner()),
        **CONFINED,
        "restart": "unless-stopped",
        "healthcheck": {
            "test": ["CMD-SHELL", is_well],
            "interval": f"{max(5, len(configs) // CHECKS_PER_SECOND)}s",
            "timeout": "30s",
            "start_period": "120s",
        },
        "networks": [NETWORK],
        "dns": ["127.0.0.1"],  # The name of a neighbour that is down is not looked up outside.
        "logging": {"driver": "json-file", "options": {"max-size": "1m", "max-file": "2"}},
    }
    shared = _Shared({key: x for key, x in (usual | for_all).items() if x is not None})
    services: dict[str, Document] = {}
    built = set()
    for config in configs.values():
        service = services[config.name] = {_Merge("<<"): shared}
        solver = solver_of(config)
        if (name := _literal(images[solver])) != shared["image"]:
            service["image"] = name
        if recipe is not None and solver not in built:
            built.add(solver)
            arguments = recipe["args"] | {"SOLVER": solver}
            service |= {"build": recipe | {"args": arguments}, "pull_policy": "build"}
        service["volumes"] = [f"./{config.name}:{MOUNT}:z"]  # `z` labels it for SELinux.
        if config.title:
            service["labels"] = {"peeropf.name": _literal(config.title)}
    return {"x-bus": shared, "services": services, "networks": {NETWORK: {"internal": True}}}


def recipe(context: str, target: str, base: str) -> Document:
    """Say how to build a stage of the Dockerfile. The environment may name another base image."""
    chosen = f"${{{BASE_VARIABLE}:-{base}}}"
    return {"context": context, "target": target, "args": {"BASE_IMAGE": chosen}}


def environment(bus_count: int) -> dict[str, str]:
    """`docker-compose` 1 deadlocks unless it may work on more things than there are services."""
    return {"COMPOSE_PARALLEL_LIMIT": str(2 * bus_count + 64), "COMPOSE_HTTP_TIMEOUT": "600"}


def obstacle(configs: Mapping[int, ServiceConfig], arp_limit: Path = ARP_LIMIT) -> str | None:
    """Say why this host cannot run so many containers, since their failure would hide the cause."""
    if len(configs) > BRIDGE_PORTS:
        return (
            f"a Docker network holds {BRIDGE_PORTS} containers, and there are {len(configs)} "
            "buses. Use `peeropf deploy --target kubernetes`, or --runtime simulate."
        )
    try:
        limit = int(arp_limit.read_text())
    except (OSError, ValueError):
        return None
    # All containers share the kernel's table. Each has its neighbours in it, and perhaps the host.
    needed = sum(len(config.neighbours) + 1 for config in configs.values())
    if needed <= limit:
        return None
    return (
        f"{len(configs)} containers need about {needed} entries in this host's ARP table, which "
        f"holds {limit}, so packets would be lost at random. Raise the limit with "
        f"`sysctl -w net.ipv4.neigh.default.gc_thresh3={4 * needed}`."
    )


def _literal(text: str) -> str:
    """Keep Compose from taking `$NAME` for a variable, and filling it in from the environment."""
    return text.replace("$", "$$")


class _Shared(dict[str, Any]):
    """This mapping is written once, as `&bus`, and referred to after that."""


class _Merge(str):
    """Under this key a mapping takes on the entries of another."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return not isinstance(data, _Shared)

    def generate_anchor(self, node: yaml.Node) -> str:
        return "bus"

    def represent_text(self, text: str) -> yaml.ScalarNode:
        """Quote all but words, since readers disagree on whether a bare `1e3` or `y` is text."""
        if isinstance(text, _Merge):
            return self.represent_scalar("tag:yaml.org,2002:merge", str(text))
        is_word = re.fullmatch(r"[A-Za-z/][\w./-]+", text, re.ASCII)
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if is_word else '"')


_Dumper.add_representer(_Shared, _Dumper.represent_dict)
_Dumper.add_representer(_Merge, _Dumper.represent_text)
_Dumper.add_representer(str, _Dumper.represent_text)


def yaml_text(comment: str, documents: Iterable[Document]) -> str:
    heading = "".join(f"# {line}".rstrip() + "\n" for line in comment.splitlines())
    return heading + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=1000)
