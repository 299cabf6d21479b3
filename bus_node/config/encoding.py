"""Turn a file's bytes into text. Numbers and keywords are ASCII in every encoding."""

import codecs
from pathlib import Path

from bus_node.errors import InputError, explained

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int, name: str = "") -> bytes:
    with explained(f"{name or path} cannot be read"), path.open("rb") as file:
        data = file.read(most + 1)
    if len(data) > most:
        raise InputError(f"{name or path} is larger than {most >> 20} MiB, the limit")
    return data


def decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is certain. Unknown code pages are read as Western."""
    if wide := _wide_encoding(data):
        return data.decode(wide, errors="replace"), True
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8"), True
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace"), False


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
