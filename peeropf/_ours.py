"""Our package `launcher` has a name that a user's own script may well have too."""

import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NAME = "launcher"
_ONLY_FOR_COMMANDS = ("deploy", "experiments", "watch")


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
