"""Our package `launcher` has a name that a user's own script may well have too."""

import importlib
import importlib.util
import os
import pickle
import pkgutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_NAME = "launcher"
_ONLY_FOR_COMMANDS = ("deploy", "watch")
_LOCKS: dict[tuple[str, int], threading.Lock] = {}
"""They go by their purpose and process, since a fork would inherit a lock that is held."""


@contextmanager
def our_launcher() -> Iterator[None]:
    """Within this the name means ours. Afterwards it means the user's again, if they have one.

    In that case the modules that are usually loaded on demand are loaded now, while they can be.
    """
    home = Path(__file__).parents[1] / _NAME / "__init__.py"
    theirs = sys.modules.get(_NAME)
    if theirs:
        found = getattr(theirs, "__file__", None)
    else:
        found = getattr(importlib.util.find_spec(_NAME), "origin", None)
    if found is not None and Path(found).resolve() == home.resolve():
        yield
        return
    spec = importlib.util.spec_from_file_location(_NAME, home)
    assert spec is not None
    sys.modules[_NAME] = importlib.util.module_from_spec(spec)
    try:
        yield
        for package in home.parent.glob("*/__init__.py"):
            if (name := package.parent.name) not in _ONLY_FOR_COMMANDS:
                for module in pkgutil.walk_packages([str(package.parent)], f"{_NAME}.{name}."):
                    with suppress(ImportError):  # Such as those for Unix only.
                        importlib.import_module(module.name)
    finally:
        del sys.modules[_NAME]
        if theirs is not None:
            sys.modules[_NAME] = theirs


def dumps(value: object) -> bytes:
    """Pickle what may name `launcher`, which would otherwise run the user's module of that name."""
    with _lock("names"), our_launcher():
        return pickle.dumps(value)


def perform(wanted: str, first: bytes, call: bytes, _unique: str) -> Any:
    """Do a task of `launcher.common.shipping` in a worker.

    Threads take turns. They would share the user's methods by name and the collector's settings,
    and would gain nothing but spoil each other's times.
    """
    from launcher.common.shipping import require_version, version

    require_version(wanted, version())
    with _lock("runs"):
        with _lock("names"), our_launcher():
            argument, (function, others) = pickle.loads(first), pickle.loads(call)
        return function(argument, *others)


def _lock(purpose: str) -> threading.Lock:
    return _LOCKS.setdefault((purpose, os.getpid()), threading.Lock())
