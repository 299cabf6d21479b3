"""What holds for a bus's container under Compose, Kubernetes and the launcher alike."""

import os
from pathlib import Path

from bus_node.config.tables import ServiceConfig
from bus_node.storage.folder import LOCK
from bus_node.system import is_root
from launcher.prepare.folders import write_folders

PORT = 7000
LISTEN = f"0.0.0.0:{PORT}"
MOUNT = "/bus"
IMAGE_USER = 10001
"""The user and group that the Dockerfile sets."""


def write_container_folders(
    configs: dict[int, ServiceConfig], out: Path, *, tls: bool, force: bool = False
) -> dict[int, Path]:
    """Folders for services that find each other by the names of those folders."""
    addresses = {key: f"{config.name}:{PORT}" for key, config in configs.items()}
    listen = dict.fromkeys(configs, LISTEN)
    return write_folders(configs, out, addresses, tls=tls, listen=listen, force=force)


def folder_owner() -> tuple[int, int]:
    """A container must be this user and group to open its folder: we, unless we are root."""
    if hasattr(os, "geteuid") and not is_root():
        return os.geteuid(), os.getegid()
    return IMAGE_USER, IMAGE_USER


def hand_over(folder: Path) -> None:
    """If we are root, give the folder of a bus that is not running to its container's user."""
    if not is_root():
        return
    if not os.path.lexists(folder / LOCK):  # Root may yet make it, and the bus must open it.
        (folder / LOCK).touch(mode=0o600)
    for path in (folder, *folder.iterdir()):
        os.lchown(path, IMAGE_USER, IMAGE_USER)
