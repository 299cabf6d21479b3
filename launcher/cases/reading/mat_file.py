"""Read a case that MATLAB, Octave or SciPy saved: a .mat file of level 5, or Octave's text.

SciPy trusts the sizes and type codes in a file, so a damaged one can make it take gigabytes or
crash. It therefore reads in a process of its own, which runs this module with bounded memory.
"""

import io
import math
import os
import pickle
import re
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np

from bus_node.formats.text import decode
from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.case import Origin
from launcher.cases.limits import ReadError, enforce
from launcher.cases.reading.fields import Contents, File, find_struct

_LEVEL_5_MARKS = (b"\x00\x01IM", b"\x01\x00MI")
"""The header of a .mat file ends so, in one byte order or the other."""
_OCTAVE_HEADER = r"(?m)^# (\w+): (.*)\n?"
_OCTAVE_NUMBERS = r"(u?int\d+ |float |null_)?(scalar|matrix)|bool( matrix)?"


def read(file: File) -> Contents | None:
    if file.data[124:128] in _LEVEL_5_MARKS:
        variables = _from_child_process(file.data)
    elif re.match(r"# Created by Octave|# name: .*\r?\n# type: ", file.start):
        variables = _from_octave(decode(file.data)[0].replace("\r\n", "\n"))
    else:
        return None
    return Contents(find_struct(variables), Origin(file.source))


def _from_child_process(data: bytes) -> dict[str, Any]:
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=data,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    found = "it is damaged or cut short" if child.returncode else pickle.loads(child.stdout)
    if not isinstance(found, dict):
        raise ReadError(f"it cannot be read as a .mat file: {found}")
    return found


def _from_scipy(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    with suppress(ImportError, ValueError):  # Not every system can bound it.
        import resource

        import psutil

        most = psutil.Process().memory_info().vms + 16 * limits.FILE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
    tags, position, room = "<II" if data[126:128] == b"IM" else ">II", 128, limits.FILE_BYTES
    while position < len(data):
        kind, size = struct.unpack_from(tags, data, position)
        body = data[position + 8 : (position := position + 8 + size)]
        room -= len(zlib.decompressobj().decompress(body, room + 1)) if kind == 15 else size
        if room < 0:
            raise ReadError(f"it unpacks to more than the limit of {limits.FILE_BYTES >> 20} MiB")
    parts = count(1)
    return {name: _plain(value, parts) for name, value in loadmat(io.BytesIO(data)).items()}


def _plain(value: Any, parts: Iterator[int], depth: int = 0) -> Any:
    """Structs become dictionaries, text `str`, and cell arrays lists. Tables stay as they are."""
    enforce(limits.NESTING, depth, "it nests deeper than {}")
    enforce(limits.PIECES, next(parts), "it has more than {} parts")
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item(), parts, depth + 1) for name in value.dtype.names}
    if value.dtype.kind == "U" and value.size <= 1:
        return str(value.item()) if value.size else ""
    if value.dtype == object:
        cells = (_plain(cell, parts, depth + 1) for cell in value.flat)
        return [cell if isinstance(cell, str) else None for cell in cells]
    return value


def _from_octave(text: str) -> dict[str, Any]:
    enforce(limits.PIECES, text.count("#"), "it has more than {} parts")
    parts = re.split(r"(?m)^# name: (.*)\n", text)
    blocks, variables = zip(parts[1::2], parts[2::2], strict=True), {}
    for name, block in blocks:
        try:
            variables[name] = _octave_value(block, blocks, 0)
        except (ValueError, KeyError, StopIteration):
            raise ReadError(f"`{printable(name)}` is damaged or cut short") from None
    return variables


def _octave_value(block: str, following: Iterator[tuple[str, str]], depth: int) -> Any:
    """Read the text below a name. The parts of a struct or cell array are the blocks after it."""
    enforce(limits.NESTING, depth, "it nests deeper than {}")
    header, body = dict(re.findall(_OCTAVE_HEADER, block)), re.sub(_OCTAVE_HEADER, "", block)
    kind = header["type"].removeprefix("global ")
    if kind.endswith("string"):
        rows = [row for row in body.split("\n") if row] or [""]
        return rows[0] if len(rows) == 1 else rows
    if kind in ("scalar struct", "struct"):
        fields = {}
        for _ in range(int(header["length"])):
            name, inner = next(following)
            field = _octave_value(inner, following, depth + 1)
            # In an array of structs, each field is a cell array.
            sole = kind == "struct" and isinstance(field, list) and len(field) == 1
            fields[name] = field[0] if sole else field
        return fields
    if kind != "cell" and not re.fullmatch(_OCTAVE_NUMBERS, kind):
        return f"a {kind}"  # Such as a sparse matrix, of which no table is made.

    words, dimensions = body.split(), int(header.get("ndims", 0))
    sides = words[:dimensions] or [header.get("rows", "1"), header.get("columns", "1")]
    size = math.prod(shape := [int(side) for side in sides[:8]])
    if kind == "cell":
        return [_octave_value(next(following)[1], following, depth + 1) for _ in range(size)]
    if min(shape) < 0 or len(words) - dimensions != size:
        raise ValueError(kind)
    numbers = np.array([math.nan if word == "NA" else float(word) for word in words[dimensions:]])
    return numbers.reshape(shape, order="F" if dimensions else "C") if size else numbers


if __name__ == "__main__":
    try:
        pickle.dump(_from_scipy(sys.stdin.buffer.read()), sys.stdout.buffer)
    except ReadError as error:
        pickle.dump(str(error), sys.stdout.buffer)
