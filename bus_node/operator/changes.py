"""An update: from the flags of `peeropf-bus update` to a request, and on to a patch."""

import csv
import difflib
import io
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from bus_node.config.tables import UPDATABLE, Bus, Line, ServiceConfig
from bus_node.devices.generator.table import Cost, Device
from bus_node.errors import InputError
from bus_node.formats.sheet import MAX_BYTES
from bus_node.formats.text import read_bytes
from bus_node.profiles.table import as_csv
from bus_node.schema import Patch, Row
from bus_node.stubs import operator_pb2 as pb
from bus_node.stubs.operator_pb2 import UpdateRequest

_CHOOSERS = [table.KEY for table in UPDATABLE]
_VALUES = [field.key for own in UPDATABLE.values() for field in own]
_COSTS = ("cost", "reactive_cost")
_SWITCHES = ("open_line", "close_line")
KEYS = (*_CHOOSERS, *_VALUES, *_SWITCHES, "forecast")


def request_for(change: Mapping[str, Any], as_flags: bool = False) -> UpdateRequest:
    """Make a change into a request. An InputError names a key as a flag, if it was one."""
    fields: dict[str, Any] = {}
    for name, value in change.items():
        key = str(name).lower().replace("-", "_")
        if key not in KEYS:
            near = difflib.get_close_matches(key, KEYS, n=1)
            hint = f"did you mean `{near[0]}`?" if near else f"it is one of {', '.join(KEYS)}"
            raise InputError(f"unknown key {name!r:.80}; {hint}")
        read, expected = _reader_of(key)
        try:
            fields[f"{key}s" if key in _SWITCHES else key] = read(value)
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError):
            name = _flag(key) if as_flags else key
            raise InputError(f"{name} {value!r:.80}: not understood. Give {expected}") from None
    more = {key: fields.pop(key) for key in list(fields) if not hasattr(UpdateRequest(), key)}
    return UpdateRequest(**fields, more=more)


def patch_of(request: UpdateRequest, config: ServiceConfig, path: Path) -> Patch:
    """Find the rows of the config at `path` that a request means, and what it sets in them."""
    given = {field.name: value for field, value in request.ListFields()}
    given.update(given.pop("more", {}))
    if unknown := request.more.keys() - {*_CHOOSERS, *_VALUES}.difference(_COSTS):
        raise InputError(f"this bus takes no number {min(unknown)!r:.80}; upgrade its peeropf")
    if given.keys() <= set(_CHOOSERS):
        raise InputError("nothing to change: give a load, limit, cost, energy, line or forecast")
    rows, patch = config.rows(), Patch()
    for table, fields in UPDATABLE.items():
        keys, number = sorted(x.key for x in fields if x.key in given), given.get(table.KEY)
        if number is not None and not keys and issubclass(table, Device):
            flags = ", ".join(_flag(field.key) for field in fields)
            raise InputError(f"{_flag(table.KEY)} applies to {flags} only")
        if keys or (table is Bus and number is not None):
            row = _chosen(rows, table, number, table.KEY, path)
            patch |= {row.column(key): _stored(given[key]) for key in keys}
            rows = [*row.rows(), *config.lines] if isinstance(row, Bus) else rows
    if both := set(request.open_lines) & set(request.close_lines):
        raise InputError(f"line {min(both)} cannot be both opened and closed")
    for closed, key in enumerate(_SWITCHES):
        for number in given.get(f"{key}s", ()):
            patch[_chosen(config.lines, Line, number, key, path).column("line")] = closed
    return patch


def _chosen(rows: Iterable[Row], table: type[Row], number: int | None, key: str, path: Path) -> Row:
    """Pick the row of a table that has this number. A sole one need not be named."""
    own = {getattr(row, table.ID): row for row in rows if isinstance(row, table)}
    if number is None and len(own) == 1:
        (number,) = own
    if number in own:
        return own[number]
    one, several = table.NOUNS
    if not own:
        raise InputError(f"{path}: this bus has no {one}")
    listed = ", ".join(map(str, list(own)[:30])) + (", …" if len(own) > 30 else "")
    meant = "one" if table is Bus else "the row of one"
    raise InputError(f"{path}: {_flag(key)} must be {meant} of its {several}: {listed}")


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _stored(value: Any) -> Any:
    """Turn a value of a request into that of a table."""
    if not isinstance(value, pb.Cost):
        return value
    return Cost(tuple(value.polynomial), tuple((x.amount, x.cost) for x in value.piecewise))


def _reader_of(key: str) -> tuple[Callable[[Any], Any], str]:
    """Return the function that reads a key's value, and what a message says that it expects."""
    if key in _COSTS:
        return _cost, "coefficients from the highest order, as 0.1,20,0, or points, as 0:0,50:900"
    if key == "forecast":
        return _forecast, "a DataFrame, the path or the text of a CSV file, or a list of rows"
    if key in _VALUES:
        return _number, "a number, without quotes"
    if key == "bus":
        return partial(_whole, least=-(2**63)), "a bus's number"
    return _rows if key in _SWITCHES else _whole, "a `row`, which is a whole number from 1"


def _rows(value: Any) -> list[int]:
    return list(map(_whole, value if _is_list(value) else [value]))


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


def _whole(value: Any, least: int = 1) -> int:
    if not (_number(value).is_integer() and least <= int(value) < 2**63):
        raise ValueError
    return int(value)


def _cost(value: Any) -> pb.Cost:
    """Read a cost from the flag's text, or from a list of its coefficients or points."""
    if isinstance(value, str):
        parts = [[float(number) for number in part.split(":")] for part in value.split(",")]
    elif _is_list(value):
        parts = [list(map(_number, part if _is_list(part) else [part])) for part in value]
    else:
        parts = [[_number(value)]]
    if all(len(part) == 1 for part in parts):
        return pb.Cost(polynomial=[coefficient for (coefficient,) in parts])
    return pb.Cost(piecewise=[pb.CostPoint(amount=amount, cost=cost) for amount, cost in parts])
