"""A change as an operator states it, under the names of the flags of `peeropf-bus update`."""

import csv
import difflib
import io
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from bus_node.config.encoding import read_bytes
from bus_node.config.frames import as_csv
from bus_node.config.in_force import LIMITS, LOADS
from bus_node.config.sheet import MAX_BYTES
from bus_node.errors import InputError
from bus_node.stubs.operator_pb2 import Cost, CostPoint, UpdateRequest

_AMOUNTS = (*LOADS, *LIMITS, "energy_mwh", "output_mw")
_SWITCHES = ("open_line", "close_line")
COSTS = ("cost", "reactive_cost")
KEYS = ("bus", "generator", "storage", *_AMOUNTS, *COSTS, *_SWITCHES, "forecast")


def request_for(change: Mapping[str, Any], as_flags: bool = False) -> UpdateRequest:
    """Raises InputError. It names a key as the flag that it was, if it was one."""
    fields: dict[str, Any] = {}
    for name, value in change.items():
        key = str(name).lower().replace("-", "_")
        if key not in KEYS:
            near = difflib.get_close_matches(key, KEYS, n=1)
            hint = f"did you mean `{near[0]}`?" if near else f"it is one of {', '.join(KEYS)}"
            raise InputError(f"unknown key {name!r:.80}; {hint}")
        try:
            fields[key + "s" * (key in _SWITCHES)] = _value(key, value)
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError):
            name = f"--{key.replace('_', '-')}" if as_flags else key
            raise InputError(f"{name} {value!r:.80}: not understood. {_expected(key)}") from None
    return UpdateRequest(**fields)


def _expected(key: str) -> str:
    if key in COSTS:
        return "Give coefficients from the highest order, as 0.1,20,0, or points, as 0:0,50:900"
    if key == "forecast":
        return "Give a DataFrame, the path or the text of a CSV file, or a list of rows"
    if key in _AMOUNTS:
        return "Give a number, without quotes"
    return "Give a bus's number" if key == "bus" else "Give a `row`, which is a whole number from 1"


def _value(key: str, value: Any) -> Any:
    if key == "forecast":
        return _forecast(value)
    if key in COSTS:
        return _cost(value)
    if key in _SWITCHES:
        return [_whole(each, 1) for each in (value if _is_list(value) else [value])]
    if key in _AMOUNTS:
        return _number(value)
    return _whole(value, -(2**63) if key == "bus" else 1)


def _forecast(value: Any) -> bytes:
    """The bus gets the table itself, so that no file can change while it is being taken in."""
    if hasattr(value, "to_csv"):
        return as_csv(value)
    if isinstance(value, str) and "\n" in value:
        return value.encode()
    if isinstance(value, str | os.PathLike):
        return read_bytes(Path(value), MAX_BYTES)
    if isinstance(value, Mapping):
        value = [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    rows, text = [dict(row) for row in value], io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in rows for key in row}))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError
    return float(value)


def _whole(value: Any, least: int) -> int:
    if not (_number(value).is_integer() and least <= int(value) < 2**63):
        raise ValueError
    return int(value)


def _cost(value: Any) -> Cost:
    """The flag's text, or a list of its coefficients or points."""
    if isinstance(value, str):
        parts = [[float(number) for number in part.split(":")] for part in value.split(",")]
    elif _is_list(value):
        parts = [list(map(_number, part if _is_list(part) else [part])) for part in value]
    else:
        parts = [[_number(value)]]
    if all(len(part) == 1 for part in parts):
        return Cost(polynomial=[coefficient for (coefficient,) in parts])
    return Cost(piecewise=[CostPoint(amount=amount, cost=cost) for amount, cost in parts])
