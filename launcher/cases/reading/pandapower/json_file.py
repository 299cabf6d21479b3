"""Read a file that pandapower's `to_json` wrote."""

import json
import re
from typing import Any

from bus_node.config import encoding
from bus_node.errors import InputError
from launcher.cases.reading.pandapower.library import calling

MARK = re.compile(r'\s*\{.*"pandapowerNet"', re.DOTALL)

_DATA = re.compile(
    r"pandapower\.auxiliary pandapowerNet"
    r"|pandapower\.control\.util\.characteristic (Log)?(Spline)?Characteristic"
    r"|pandas(\.core\.(frame|series))? (DataFrame|Series)"
    r"|numpy (array|bool_?|(u?int|float)\d*)"
    r"|builtins (tuple|set|frozenset|complex)"
)
"""A module and a class. pandapower would import whatever module a file names."""


def read(data: bytes, source: str) -> Any:
    try:
        text = json.dumps(_parsed(encoding.decode(data)[0]))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None
    with calling(source):
        import pandapower

        return pandapower.from_json_string(text, convert=True)


def _parsed(text: str) -> Any:
    return json.loads(text, object_hook=_only_data)


def _only_data(item: dict[str, Any]) -> dict[str, Any] | None:
    """Other objects, such as controllers, become null. A table is JSON within a string."""
    if "_module" not in item:
        return item
    if not _DATA.fullmatch(f"{item['_module']} {item.get('_class')}"):
        return None
    if isinstance(item.get("_object"), str) and str(item["_module"]).startswith("panda"):
        item["_object"] = json.dumps(_parsed(item["_object"]))
    return item
