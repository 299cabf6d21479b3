"""Reading a hand-written TOML file into a checked structure, with errors that name the key."""

import codecs
import difflib
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from bus_node.config.encoding import read_bytes
from bus_node.errors import InputError

T = TypeVar("T")

MAX_BYTES = 32 * 2**20


def read_toml(path: Path, shape: type[T]) -> T:
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    return convert(document, shape, str(path))


def read_text(path: Path) -> str:
    """As any editor may have saved it: with a byte-order mark, in UTF-16, with any line ends."""
    data = read_bytes(path, MAX_BYTES)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r\n?", "\n", data.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def convert(document: dict[str, Any], shape: type[T], place: str) -> T:
    try:
        return msgspec.convert(document, shape)
    except msgspec.ValidationError as error:
        raise InputError(f"{place}: {_explain(str(error), shape)}") from None


def _explain(complaint: str, shape: type) -> str:
    """Turn "Expected `int` - at `$.line[0].row`" into "1st [[line]], row: expected `int`"."""
    cause, _, path = complaint.partition(" - at `$.")
    path = re.sub(r"(\w*)\[(\d+)\]", lambda at: nth(at[1], int(at[2]) + 1), path.rstrip("`"))
    if path == "format":
        return "format: not a version that this peeropf reads; a newer peeropf may"
    if unknown := re.match(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        near = difflib.get_close_matches(unknown[1], _keys(shape), n=1)
        cause = f"unknown key `{unknown[1]}`"
        if near:
            same = near[0] == unknown[1]
            cause += "; it belongs in another table" if same else f"; did you mean `{near[0]}`?"
    cause = cause.replace("Object missing required field", "missing key")
    cause = cause.replace("Invalid enum value", "Invalid value")
    cause = cause[0].lower() + cause[1:]
    return f"{path.replace('.', ', ')}: {cause}" if path else cause


def nth(key: str, count: int) -> str:
    """Where "neighbour 2" would read as bus 2, it is "2nd [[neighbour]]"."""
    if key not in ("bus", "generator", "line", "neighbour"):
        return f"{key} {count}"
    ending = "th" if 10 < count % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(count % 10, "th")
    return f"{count}{ending} [[{key}]]"


def _keys(shape: type) -> list[str]:
    tables = msgspec.json.schema(shape)["$defs"].values()
    return [key for table in tables for key in table.get("properties", ())]
