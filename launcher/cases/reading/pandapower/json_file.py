"""Read a file that pandapower's `to_json` wrote.

pandapower's own decoder imports whatever module a file names, so it never sees the file. The tables
are built here from plain JSON, and nothing that the file says chooses a module, class or option.
"""

import json
import re
from typing import Any

from bus_node.config import encoding
from bus_node.errors import InputError
from launcher.cases.reading.pandapower.library import blank_network, calling

MARK = re.compile(r'\s*\{.*"pandapowerNet"', re.DOTALL)

_COLUMN_TYPES = re.compile(r"bool(ean)?|(u?int|U?Int)(8|16|32|64)|[fF]loat(32|64)")
_CURVES = ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic")
_OF_A_CURVE = ("x_vals", "y_vals", "_x_vals", "_y_vals", "index", "interpolator_kind", "kwargs")


def read(data: bytes, source: str) -> Any:
    try:
        document = json.loads(encoding.decode(data)[0])
        contents = _inside(document) if document.get("_class") == "pandapowerNet" else None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None
    if not isinstance(contents, dict):
        raise InputError(f"{source}: not a network as pandapower's `to_json` writes it")
    with calling(source):
        import pandapower

        net = blank_network()
        blank = net.controller
        read = (key for key in contents if key[:1] != "_" and key != "profiles")  # SimBench's year.
        net.update({key: _value(contents[key]) for key in read})
        controllers, net["controller"] = net.controller, blank  # Without objects, they would fail.
        pandapower.convert_format(net)
        net["controller"] = controllers
        return net


def _inside(item: dict[str, Any]) -> Any:
    """A table or an object is JSON within a string."""
    inner = item.get("_object")
    return json.loads(inner) if isinstance(inner, str) else inner


def _value(item: Any) -> Any:
    """An object that holds no data of the network, such as a controller, becomes None."""
    if isinstance(item, list):
        return [_value(each) for each in item]
    if not isinstance(item, dict):
        return item
    if "_module" not in item:
        return {key: _value(each) for key, each in item.items()}
    kind, inner = str(item.get("_class")), item.get("_object")
    if kind == "DataFrame":
        return _table(_inside(item), item)
    if kind in _CURVES:
        return _curve(kind, _value(_inside(item)))
    if kind in ("array", "tuple", "set", "frozenset"):
        return _value(inner)
    if re.fullmatch(r"bool_?", kind):
        return inner in (True, "true")
    if re.fullmatch(r"(u?int|float)\d*", kind) and inner is not None:
        return float(inner) if kind.startswith("float") else int(inner)
    return None


def _table(parts: dict[str, Any], wrapper: dict[str, Any]) -> Any:
    import pandas as pd

    if wrapper.get("orient") == "split":
        table = pd.DataFrame(_value(parts["data"]), parts["index"], parts["columns"], dtype=object)
    else:
        table = pd.DataFrame(_value(parts), dtype=object)
    if all(re.fullmatch(r"-?\d+", str(index)) for index in table.index):
        table.index = table.index.astype("int64")
    types = wrapper.get("dtype")
    for name in table.columns:
        wanted = types.get(name) if isinstance(types, dict) else None
        table[name] = None if name == "geo" else _column(table[name], wanted)
    return table


def _column(cells: Any, wanted: object) -> Any:
    """Cells that do not fit their column's type are left for pandapower to judge."""
    if wanted is None:
        return cells.infer_objects()
    try:
        return cells.astype(wanted) if _COLUMN_TYPES.fullmatch(str(wanted)) else cells
    except (TypeError, ValueError):
        return cells.infer_objects()


def _curve(kind: str, fields: dict[str, Any]) -> Any:
    """Such as a transformer's impedance against its tap."""
    from pandapower.control.util import characteristic

    curve = object.__new__(getattr(characteristic, kind))
    defaults: dict[str, Any] = {
        "_interpolator": None,
        "interpolator_kind": "interp1d",
        "kwargs": {},
    }
    vars(curve).update(defaults | {key: fields[key] for key in _OF_A_CURVE if key in fields})
    vars(curve).update({key: fields[key] for key in ("kind", "fill_value") if key in fields})
    return curve
