"""What depends on the operating system."""

import os
from importlib.util import find_spec

from bus_node.errors import InputError


def is_unix() -> bool:
    """Running buses need its locks, signals and sockets in a folder."""
    return hasattr(os, "fork") and find_spec("fcntl") is not None


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def need_unix(what: str, instead: str = "") -> None:
    if not is_unix():
        raise InputError(f"{what} needs Linux, macOS or WSL{instead and '; use '}{instead}")
