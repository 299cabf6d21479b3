"""Reading a hand-written TOML file into a checked structure, with errors that name the key."""

import difflib
import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from bus_node.config.encoding import decode, read_bytes
from bus_node.config.spelling import respelt, vocabulary
from bus_node.errors import InputError
from bus_node.migrations import documents

T = TypeVar("T")

MAX_BYTES = 32 * 2**20


def read_toml(path: Path, shape: type[T]) -> T:
    text = read_text(path)
    with suppress(InputError):
        return convert(parse(text, path), shape, str(path))
    return convert(parse(respelt(text, shape), path), shape, str(path))


def read_text(path: Path) -> str:
    """As any editor may have saved it: in any encoding, and with any line ends."""
    return re.sub(r"\r\n?", "\n", decode(read_bytes(path, MAX_BYTES))[0])


def parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return documents.of_toml(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, complaint: str) -> str:
    """The parser says where it stopped, but seldom why."""
    at = re.search(r"line (\d+), column (\d+)", complaint)
    if at is None:
        return ""
    line, column = text.split("\n")[int(at[1]) - 1], int(at[2]) - 1
    if (found := line[column : column + 1]) and not " " <= found <= "~":
        name = unicodedata.name(found, "a control character").lower()
        return f"; the character there is U+{ord(found):04X} ({name})"
    if re.match(r"\d,\d", line[max(column - 1, 0) :]):
        return "; write numbers with a decimal point, and no commas"
    if "Invalid value" in complaint and found.isalpha():
        return "; text needs quotes around it"
    return ""


def convert(document: dict[str, Any], shape: type[T], place: str) -> T:
    try:
        return msgspec.convert(document, shape)
    except msgspec.ValidationError as error:
        raise InputError(f"{place}: {explain(str(error), shape)}") from None


def explain(complaint: str, shape: type) -> str:
    """Turn "Expected `int` - at `$.line[0].row`" into "1st [[line]], row: expected `int`"."""
    cause, _, path = complaint.partition(" - at `$.")
    path = re.sub(r"(\w*)\[(\d+)\]", lambda at: nth(at[1], int(at[2]) + 1), path.rstrip("`"))
    if path == "format" and cause.startswith("Expected"):
        return "format: expected a whole number without quotes, as in `format = 1`"
    if path == "format":
        return "format: not a version that this peeropf reads; a newer peeropf may"
    if unknown := re.match(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        near = difflib.get_close_matches(unknown[1].lower(), vocabulary(shape), n=1)
        cause = f"unknown key `{unknown[1]}`"
        if near:
            same = near[0] == unknown[1]
            cause += "; it belongs in another table" if same else f"; did you mean `{near[0]}`?"
    cause = cause.replace("Object missing required field", "missing key")
    cause = cause.replace("Invalid enum value", "Invalid value")
    if cause.startswith("Invalid value") and (choices := vocabulary(shape).get(_last_key(path))):
        cause += f"; it is one of {', '.join(str(x) for x in choices if x != 'function')}"
    cause = cause[0].lower() + cause[1:]
    return f"{path.replace('.', ', ')}: {cause}" if path else cause


def nth(key: str, count: int) -> str:
    """Where "neighbour 2" would read as bus 2, it is "2nd [[neighbour]]"."""
    if key not in ("bus", "generator", "line", "neighbour", "element", "storage"):
        return f"{key} {count}"
    ending = "th" if 10 < count % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(count % 10, "th")
    return f"{count}{ending} [[{key}]]"


def _last_key(path: str) -> str:
    return path.rpartition(".")[2].partition(" ")[0]
