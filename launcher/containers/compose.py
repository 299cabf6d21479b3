"""Compose files, in the format that `docker-compose` 1.29 and `docker compose` share."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bus_node.config.tables import ServiceConfig
from bus_node.storage.folder import STATUS
from launcher.containers.container import MOUNT, folder_owner
from launcher.containers.image import BASE_VARIABLE, Image
from launcher.containers.yaml_text import MERGE, Shared, Text, yaml_text

FILE = "docker-compose.yml"
SETTINGS = ".env"
NETWORK = "grid"
CHECKS_PER_SECOND = 2
"""Over all containers. Docker spends far more on starting a health check than the check does."""

Mapped = dict[str, Any]


def confined() -> Mapped:
    return {"read_only": True, "cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}


def build(context: str, target: str, base: str) -> Mapped:
    chosen = Text(f"${{{BASE_VARIABLE}:-{base}}}")
    return {"context": context, "target": target, "args": {"BASE_IMAGE": chosen}}


def project(
    configs: Mapping[int, ServiceConfig],
    images: Mapping[int, Image],
    *,
    restart: str,
    recipe: Mapped | None = None,
) -> Mapped:
    """A service per bus, on its own folder beside the file. `x-bus` holds what they share.

    With a recipe, the first service of each image builds it for the others.
    """
    builders = {image: key for key, image in reversed(list(images.items()))}
    shared = Shared(
        image=_literal(next(iter(images.values())).name),
        pull_policy="never",
        user=Text("{}:{}".format(*folder_owner())),
        **confined(),
        restart=restart,
        healthcheck=_health_check(len(configs)),
        networks=[NETWORK],
        # The name of a neighbour that is down is not to be looked up outside.
        dns=["127.0.0.1"],
        logging={"driver": "json-file", "options": {"max-size": "1m", "max-file": "2"}},
    )
    services: dict[str, Mapped] = {}
    for key, config in configs.items():
        service: Mapped = {MERGE: shared}
        services[config.name] = service
        if (name := _literal(images[key].name)) != shared["image"]:
            service["image"] = name
        if recipe is not None and key == builders[images[key]]:
            arguments = recipe["args"] | {"SOLVER": images[key].solver}
            service |= {"build": recipe | {"args": arguments}, "pull_policy": "build"}
        service["volumes"] = [f"./{config.name}:{MOUNT}:z"]  # `z` labels it for SELinux.
        if config.title:
            service["labels"] = {"peeropf.name": _literal(config.title)}
    return {"x-bus": shared, "services": services, "networks": {NETWORK: {"internal": True}}}


def settings(bus_count: int) -> dict[str, str]:
    """`docker-compose` 1 deadlocks unless it may work on more things than there are services."""
    return {"COMPOSE_PARALLEL_LIMIT": str(2 * bus_count + 64), "COMPOSE_HTTP_TIMEOUT": "600"}


def project_name(folder: Path) -> str:
    """By default it is the folder's name alone, and two such projects replace each other."""
    place = folder.resolve()
    words = re.findall("[a-z0-9]+", place.name.lower())
    return "-".join([*words[:4], hashlib.sha256(bytes(place)).hexdigest()[:6]])


def write(document: Mapped, folder: Path, comment: str) -> None:
    (folder / FILE).write_text(yaml_text(comment, [document]), encoding="utf-8")


def _health_check(bus_count: int) -> Mapped:
    """A bus's event loop rewrites its status every second. Looking at that needs no Python."""
    path = f"{MOUNT}/{STATUS}"
    return {
        "test": [
            "CMD-SHELL",
            f"find {path} -mmin -1 | grep -q . && ! grep -q 'cannot write' {path}",
        ],
        "interval": f"{max(5, bus_count // CHECKS_PER_SECOND)}s",
        "timeout": "30s",
        "start_period": "120s",
    }


def _literal(text: str) -> Text:
    """Compose would take `$NAME` for a variable, and fill it in from the environment."""
    return Text(text.replace("$", "$$"))
