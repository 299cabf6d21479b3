"""Turning a file's bytes into text. Numbers and keywords are ASCII in every encoding."""

import codecs
import io
import json
import os
from collections import deque
from collections.abc import Callable
from pathlib import Path

from bus_node.errors import InputError, explained

_WESTERN = "cp1252"


def read_bytes(path: Path, most: int, name: str = "") -> bytes:
    with explained(f"{name or path} cannot be read"), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size  # That of a pipe is 0.
        data = b"" if size > most else file.read(size or most + 1)
    if max(size, len(data)) > most:
        raise InputError(f"{name or path} is larger than {most >> 20} MiB, the limit")
    return data


def decode(data: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding is certain. Unknown code pages count as Western."""
    encoding = _encoding(data := data.removeprefix(codecs.BOM_UTF8))
    return data.decode(encoding, errors="replace"), encoding != _WESTERN


def line_reader(data: bytes) -> Callable[[], io.TextIOWrapper]:
    """Return a function that gives the text anew, line by line, with one kind of line end."""
    encoding = _encoding(data := data.removeprefix(codecs.BOM_UTF8))
    return lambda: io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")


def _encoding(data: bytes) -> str:
    """Nothing is guessed from the letters, as that misreads short tables, even valid UTF-8."""
    # With no mark, UTF-16 shows only at an ASCII character, such as the first line's end.
    for start in (0, max(data.find(b"\n"), 0) & ~1):
        if (wide := json.detect_encoding(data[start : start + 4])) not in ("utf-8", "utf-8-sig"):
            return wide
    try:
        pieces = (data[start : start + 2**20] for start in range(0, len(data), 2**20))
        deque(codecs.iterdecode(pieces, "utf-8"), maxlen=0)
    except UnicodeDecodeError:
        return _WESTERN
    return "utf-8"
