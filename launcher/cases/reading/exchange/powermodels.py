"""Read a network that PowerModels wrote as JSON.

powerio takes a default for a value that is missing or no number, so these are checked first.
"""

import json
import math
import re
from typing import Any

from bus_node.formats.text import decode
from bus_node.text import printable
from launcher.cases.limits import ReadError
from launcher.cases.reading.exchange.network import Record, Tables, parse
from launcher.cases.reading.fields import Contents, File
from launcher.cases.storage import COLUMNS, FLEXPLANS, PLAIN

_NEEDED = {
    "bus": "bus_i bus_type vmin vmax",
    "load": "load_bus pd qd status",
    "shunt": "shunt_bus gs bs status",
    "gen": "gen_bus pmin pmax qmin qmax gen_status",
    "branch": "f_bus t_bus br_r br_x g_fr b_fr g_to b_to tap shift angmin angmax br_status",
    "dcline": "f_bus t_bus pminf pmaxf pmint pmaxt qminf qmaxf qmint qmaxt loss0 loss1 br_status",
    "storage": " ".join(each for each in COLUMNS if each != "thermal_rating"),
}
_RANGES = ("tm_min", "tm_max", "ta_min", "ta_max")
_OPTIONAL = "index va rate_a rate_c c_rating_a thermal_rating ramp_30 model ncost"
_WHOLE = re.compile(r"index|bus_i|bus_type|model|ncost|.*(_bus|status)")
_LIMIT = re.compile(r"[pq]m(in|ax)[ft]?|rate_.|c_rating_a|thermal_rating")
_DESCRIPTIVE = ("per_unit", "multinetwork", "source_version", "base_frequency", "map")


def read(file: File) -> Contents | None:
    if file.path.suffix.lower() != ".json" and not re.match(r'\s*\{\s*"', file.start):
        return None
    data = _document(decode(file.data)[0])
    given = {table: _elements(table, data.pop(table, {})) for table in _NEEDED}
    for branch in given["branch"]:  # PowerModels applies a ratio whatever this says.
        branch["transformer"] = branch["tap"] != 1 or branch["shift"] != 0
    for link in given["dcline"]:
        _as_in_matpower(link)
    own = {key: dict(enumerate(elements, start=1)) for key, elements in given.items()}
    own |= {key: data[key] for key in ("baseMVA", "per_unit")}
    tables = Tables(*parse(json.dumps(own), "powermodels-json"))
    for unit, battery in zip(given["storage"], tables.network["storage"], strict=True):
        if unit.get("thermal_rating") is None:
            battery["thermal_rating"] = math.inf
    for row, branch in enumerate(given["branch"], start=1):
        if branch.get("c_rating_a") and branch["br_status"]:
            tables.omit("branch_currents", "the model leaves out current ratings", f"row {row}")
    others = {key: value for key, value in data.items() if key not in _DESCRIPTIVE}
    if any(key in branch for branch in given["branch"] for key in _RANGES):
        others["branch_oltc_pst"] = [_ranges(each, data["per_unit"]) for each in given["branch"]]
    if any(key in unit for unit in given["storage"] for key in FLEXPLANS):
        sizes = 3 * [data["baseMVA"] if data["per_unit"] else 1] + [1]
        columns = list(zip(FLEXPLANS, PLAIN, sizes, strict=False))
        others["storage_extra"] = [
            [unit.get(key, plain) * size for key, plain, size in columns]
            for unit in given["storage"]
        ]
    return tables.contents(file.source, others)


def _document(text: str) -> dict[str, Any]:
    try:
        found = json.loads(text, object_pairs_hook=_once_each)
    except json.JSONDecodeError as error:
        raise ReadError(f"it is not valid JSON: {error.msg}", error.lineno) from None
    except (ValueError, RecursionError):
        raise ReadError("it is JSON with too deep a nesting or too long a number") from None
    data = found if isinstance(found, dict) else {}
    if data.get("multinetwork") or data.get("conductors", 1) != 1:
        raise ReadError("it holds several networks or phases; save a single one")
    if missing := [key for key in ("baseMVA", "per_unit", "bus", "gen") if key not in data]:
        words = "it is a network neither of pandapower's `to_json` nor of PowerModels"
        raise ReadError(f"{words}, which would have {', '.join(missing)}")
    if not isinstance(data["per_unit"], bool):
        raise ReadError("per_unit must be true or false")
    return data


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ReadError(f'the key "{printable(key, 40)}" is given twice in one object')
        found[key] = value
    return found


def _elements(table: str, given: Any) -> list[Record]:
    """Check the elements of a table, and give them in the order of their indices."""
    if not isinstance(given, dict) or not all(isinstance(x, dict) for x in given.values()):
        raise ReadError(f"{table} must be an object that holds an object for each element")
    for name, element in given.items():
        place = f'{table} "{printable(name, 40)}"'
        optional = (key for key in (*_OPTIONAL.split(), *_RANGES, *FLEXPLANS) if key in element)
        for key in (*_NEEDED[table].split(), "index", *optional):
            if key not in element:
                raise ReadError(f"{place} has no {key}")
            value, endless = element[key], -math.inf if "min" in key else math.inf
            if _LIMIT.fullmatch(key) and value in (None, endless):
                element[key] = None  # So Julia writes an infinite number, and powerio reads one.
            elif not _is_number(value) or (_WHOLE.fullmatch(key) and value % 1):
                raise ReadError(f"{place}: {key} must be a {'whole ' * _is_number(value)}number")
            elif _WHOLE.fullmatch(key):
                element[key] = int(value)
        if table == "bus" and not 1 <= element["bus_type"] <= 4:
            raise ReadError(f"{place}: bus_type must be 1, 2, 3 or 4")
        if "cost" in element or "model" in element:
            cost, count = element.get("cost"), element.get("ncost", 0)
            size = {1: 2 * count, 2: count}.get(element.get("model"))
            if not (isinstance(cost, list) and len(cost) == size and all(map(_is_number, cost))):
                raise ReadError(f"{place}: cost must hold the numbers of its model and ncost")
    ordered = sorted(given.values(), key=lambda element: element["index"])
    return [x if table == "bus" else x | {"index": row} for row, x in enumerate(ordered, start=1)]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _as_in_matpower(link: Record) -> None:
    """PowerModels limits what each end draws. powerio looks only at what MATPOWER would say."""
    low, high, far_low, far_high = (
        sign * math.inf if link[key] is None else link[key]
        for key, sign in (("pminf", -1), ("pmaxf", 1), ("pmint", -1), ("pmaxt", 1))
    )
    if (kept := 1 - link["loss1"]) > 0:
        low = max(low, (link["loss0"] - far_high) / kept)
        high = min(high, (link["loss0"] - far_low) / kept)
    for side, limit in (("min", low), ("max", high)):
        link.pop(f"mp_p{side}", None)
        link[f"p{side}f"] = limit if math.isfinite(limit) else None
    for end in "ft":
        drawn = link[f"qmax{end}"], link[f"qmin{end}"]
        link[f"qmin{end}"], link[f"qmax{end}"] = (x and -x for x in drawn)


def _ranges(branch: Record, per_unit: bool) -> list[float]:
    tap, shift = branch["tap"], branch["shift"]
    given = dict(zip(_RANGES, (tap, tap, shift, shift), strict=True)) | branch
    ends: list[float] = [given[key] for key in _RANGES]
    return ends[:2] + [math.degrees(each) if per_unit else each for each in ends[2:]]
