"""Turn a file's bytes into text. Numbers and keywords are ASCII in every encoding."""

import codecs
import io
import os
from collections import deque
from collections.abc import Callable
from pathlib import Path

from bus_node.errors import InputError, explained

_WESTERN = "cp1252"
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int, name: str = "") -> bytes:
    with explained(f"{name or path} cannot be read"), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size  # That of a pipe is 0.
        data = b"" if size > most else file.read(size or most + 1)
    if max(size, len(data)) > most:
        raise InputError(f"{name or path} is larger than {most >> 20} MiB, the limit")
    return data


def decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is certain. Unknown code pages are read as Western."""
    encoding = _encoding(data)
    return _unmarked(data, encoding).decode(encoding, errors="replace"), encoding != _WESTERN


def line_reader(data: bytes) -> Callable[[], io.TextIOWrapper]:
    """Each call gives the same text anew, a line at a time, with any line ends read as one kind."""
    encoding = _encoding(data)
    unmarked = _unmarked(data, encoding)
    return lambda: io.TextIOWrapper(io.BytesIO(unmarked), encoding, errors="replace")


def _unmarked(data: bytes, encoding: str) -> bytes:
    return data.removeprefix(codecs.BOM_UTF8) if encoding == _WESTERN else data


def _encoding(data: bytes) -> str:
    if wide := _wide_encoding(data):
        return wide
    try:
        pieces = (data[start : start + 2**20] for start in range(0, len(data), 2**20))
        deque(codecs.iterdecode(pieces, "utf-8"), maxlen=0)
    except UnicodeDecodeError:
        return _WESTERN
    return "utf-8-sig"


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero that is every other byte of mostly ASCII text.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None
