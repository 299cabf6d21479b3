"""Import a method of one's own only if the operator allows it: `[run]` may come from others."""

import shlex
from collections.abc import Collection
from pathlib import Path

from bus_node.config.file import CONFIG, load_config
from bus_node.errors import InputError
from bus_node.maths.own.interface import GIVEN, own_class
from bus_node.maths.registry import is_own
from bus_node.text import printable


def allowing(method: str) -> str:
    """The flag without which `serve` refuses that method, or nothing if it is one of ours."""
    return f"--allow-method {shlex.quote(method)}" if is_own(method) else ""


def import_method(folder: Path, method: str, allowed: Collection[str]) -> None:
    """Raises InputError unless the operator allows it, or a launcher has given its class."""
    if (flag := allowing(method)) and method not in GIVEN:
        if method not in allowed:
            raise InputError(
                f"{folder / CONFIG}: run, method: it is not one of peeropf's, so the bus would "
                f"import and run that code; if you trust it, give {printable(flag, 200)}"
            )
        own_class(method)
        load_config(folder)  # Only now can the file be checked against the class.
