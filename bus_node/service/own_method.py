"""A served bus whose `[run]` names a method of one's own. Operators copy that table from others."""

import sys
from importlib.util import find_spec
from pathlib import Path

from bus_node.config.checks import CONFIG
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError
from bus_node.logs import service_log
from bus_node.maths.own.loading import GIVEN
from bus_node.maths.registry import OWN, declared


def admit_own_method(folder: Path, config: ServiceConfig) -> None:
    """Call it before the method is imported, which may be the end of us. Raises InputError."""
    method = config.run.method
    if declared(method) is OWN and method not in GIVEN:  # A given one is a launcher's own choice.
        _refuse_code_from(folder, method)
        service_log(config.label).warning(
            "the method %.80r is not peeropf's: this bus imports that module from its own Python, "
            "and runs its code",
            method,
        )


def _refuse_code_from(folder: Path, method: str) -> None:
    """A folder may have come from somebody else. Nothing is imported to find this out."""
    try:
        spec = find_spec(method.partition(":")[0].partition(".")[0])
    except (ImportError, ValueError):
        return  # Loading it says why.
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    for place in (Path(each).absolute() for each in places if each and Path(each).exists()):
        inside = any(each.samefile(folder) for each in place.parents)
        if inside and not place.is_relative_to(sys.prefix):
            raise InputError(
                f"{folder / CONFIG}: run, method: {place} lies in the bus's folder, from which no "
                "code is run; install the module, or put it elsewhere on PYTHONPATH"
            )
