"""Read a case that MATLAB, Octave or SciPy saved as a .mat file.

SciPy trusts the sizes and type codes in a file, so a damaged one can make it take gigabytes or
crash. It therefore reads in a process of its own, which runs this module with bounded memory.
"""

import io
import os
import pickle
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from bus_node.errors import InputError
from launcher.cases import limits


def variables_in(data: bytes, source: str) -> dict[str, Any]:
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=data,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    found = "it is damaged or cut short" if child.returncode else pickle.loads(child.stdout)
    if not isinstance(found, dict):
        raise InputError(f"{source} cannot be read as a .mat file: {found}")
    return found


def _load(data: bytes) -> dict[str, Any]:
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
            raise InputError(f"it unpacks to more than the limit of {limits.FILE_BYTES >> 20} MiB")
    parts = iter(range(1, limits.PIECES + 1))
    return {name: _plain(value, parts) for name, value in loadmat(io.BytesIO(data)).items()}


def _plain(value: Any, parts: Iterator[int], depth: int = 0) -> Any:
    """Structs as dictionaries, text as `str`, cell arrays as lists, and tables as they are."""
    if depth > limits.NESTING:
        raise InputError(f"it nests deeper than the limit of {limits.NESTING}")
    if not next(parts, 0):
        raise InputError(f"it has more than the limit of {limits.PIECES:,} parts")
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


if __name__ == "__main__":
    try:
        pickle.dump(_load(sys.stdin.buffer.read()), sys.stdout.buffer)
    except InputError as error:
        pickle.dump(str(error), sys.stdout.buffer)
