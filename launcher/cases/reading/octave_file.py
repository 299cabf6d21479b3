"""Read a case in the text format that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from bus_node.config import encoding
from bus_node.errors import InputError
from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.model.case import Origin
from launcher.cases.reading import fields

MARK = re.compile(r"\A(# Created by Octave|# name: .*\r?\n# type: )")

_NAME = re.compile(r"^# name: (.*)\n", re.MULTILINE)
_HEADER = re.compile(r"^# (\w+): (.*)\n?", re.MULTILINE)
_NUMERIC = re.compile(r"(u?int\d+ |float |null_)?(scalar|matrix)|bool( matrix)?")

Blocks = Iterator[tuple[str, str]]
"""A name, and the text up to the next. The parts of a struct or cell array follow it."""


def read(data: bytes, source: str) -> fields.Contents:
    text = encoding.decode(data)[0].replace("\r\n", "\n")
    if text.count("#") > limits.PIECES:
        raise InputError(f"{source} has more than {limits.PIECES:,} parts, which is the limit")
    parts = _NAME.split(text)
    blocks, variables = zip(parts[1::2], parts[2::2], strict=True), {}
    for name, block in blocks:
        try:
            variables[name] = _value(block, blocks, 0)
        except (ValueError, KeyError, StopIteration):
            raise InputError(f"{source}: `{printable(name)}` is damaged or cut short") from None
    return fields.Contents(fields.find_struct(variables, source), Origin(source))


def _value(block: str, following: Blocks, depth: int) -> Any:
    header, body = dict(_HEADER.findall(block)), _HEADER.sub("", block)
    kind = header["type"].removeprefix("global ")
    if depth > limits.NESTING:
        raise ValueError(kind)
    if kind.endswith("string"):
        rows = [row for row in body.split("\n") if row] or [""]
        return rows[0] if len(rows) == 1 else rows
    if kind in ("scalar struct", "struct"):
        struct = {}
        for _ in range(int(header["length"])):
            name, inner = next(following)
            field = _value(inner, following, depth + 1)
            # In an array of structs, each field is a cell array.
            sole = kind == "struct" and isinstance(field, list) and len(field) == 1
            struct[name] = field[0] if sole else field
        return struct
    if kind != "cell" and not _NUMERIC.fullmatch(kind):
        return f"a {kind}"  # Such as a sparse matrix, of which no table is made.

    words = body.split()
    dimensions = int(header.get("ndims", 0))
    sides = words[:dimensions] or [header.get("rows", "1"), header.get("columns", "1")]
    shape = [int(side) for side in sides[:8]]
    if kind == "cell":
        return [_value(next(following)[1], following, depth + 1) for _ in range(math.prod(shape))]
    if min(shape) < 0 or len(words) - dimensions != math.prod(shape):
        raise ValueError(kind)
    numbers = np.array([math.nan if word == "NA" else float(word) for word in words[dimensions:]])
    return numbers.reshape(shape, order="F" if dimensions else "C") if numbers.size else numbers
