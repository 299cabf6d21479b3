"""A served bus whose `[run]` names a method of one's own. Operators copy that table from others."""

import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from bus_node.config.checks import CONFIG
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError
from bus_node.maths.own.loading import GIVEN
from bus_node.maths.registry import OWN, declared, is_method


def find_own_method(folder: Path, config: ServiceConfig) -> list[str]:
    """A warning, if there is one. Nothing is imported, as that may be the end of us."""
    method = config.run.method
    if declared(method) is not OWN or method in GIVEN or not is_method(method):
        return []  # A given one is a launcher's own choice.
    _refuse_code_from(folder, method)
    return [
        f"the method {method!r:.80} is not peeropf's: this bus imports that module from its own "
        "Python, and runs its code"
    ]


def _refuse_code_from(folder: Path, method: str) -> None:
    """A folder may have come from somebody else. Raises InputError."""
    module, spec = method.partition(":")[0].partition(".")[0], None
    with suppress(ImportError, ValueError):
        spec = find_spec(module)
    if spec is None and module not in sys.modules:
        raise InputError(f"{folder / CONFIG}: run, method: No module named {module!r:.80}")
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    for place in (Path(each).absolute() for each in places if each and Path(each).exists()):
        inside = any(each.samefile(folder) for each in place.parents)
        if inside and not place.is_relative_to(sys.prefix):
            raise InputError(
                f"{folder / CONFIG}: run, method: {place} lies in the bus's folder, from which no "
                "code is run; install the module, or put it elsewhere on PYTHONPATH"
            )
