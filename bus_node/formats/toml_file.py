"""Reading a hand-written TOML file into a checked structure, with errors that name the key."""

import difflib
import re
import tomllib
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

import msgspec
from msgspec import NODEFAULT, Struct

from bus_node.errors import InputError
from bus_node.formats.text import decode, read_bytes
from bus_node.migrations import documents
from bus_node.schema import nth

T = TypeVar("T")

MAX_BYTES = 32 * 2**20
_PIECE = re.compile(
    r"""(?P<kept>\#[^\n]*+|"{3}.*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z))
      | (?P<text>"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)
      | (?P<word>[\w-]++)
      | (?P<space>[^\S \t\n])
      | (?P<unseen>[\u200b-\u200f\u2060\ufeff\x1a])""",
    re.VERBOSE | re.DOTALL,
)
_WORDS = ("true", "false", "inf", "-inf", "nan")


def read_toml(path: Path, shape: type[T]) -> T:
    text = read_text(path)
    with suppress(InputError):
        return convert(parse(text, path), shape, str(path))
    return convert(parse(respelt(text, shape), path), shape, str(path))


def read_text(path: Path) -> str:
    """Read the text as any editor may have saved it: in any encoding, and with any line ends."""
    return re.sub(r"\r\n?", "\n", decode(read_bytes(path, MAX_BYTES))[0])


def parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return documents.of_toml(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, complaint: str) -> str:
    """Guess at the cause of a syntax error. The parser says where it stopped, but seldom why."""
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
    cause, _, path = complaint.partition(" - at `$")
    path = re.sub(r"(\w*)\[(\d+)\]", lambda at: nth(at[1], int(at[2]) + 1), path.strip(".`"))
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
    key = path.rpartition(".")[2].partition(" ")[0]
    if cause.startswith("Invalid value") and (choices := vocabulary(shape).get(key)):
        cause += f"; it is one of {', '.join(str(x) for x in choices if x != 'function')}"
    cause = cause[0].lower() + cause[1:]
    return f"{path.replace('.', ', ')}: {cause}" if path else cause


@cache
def vocabulary(shape: type) -> dict[str, list[Any]]:
    """List every key of a format, with the values to choose from where those are fixed."""
    choices: dict[str, list[Any]] = defaultdict(list)
    for table in msgspec.json.schema(shape)["$defs"].values():
        for key, schema in table.get("properties", {}).items():
            choices[key] += [each for each in _choices(schema) if each not in choices[key]]
    return dict(choices)


def _choices(schema: Any) -> Iterator[Any]:
    if isinstance(schema, dict):
        yield from schema.get("enum", ())
        for inner in (schema.get("items"), *schema.get("anyOf", ())):
            yield from _choices(inner)


def respelt(text: str, shape: type) -> str:
    """Mend the letter case of keys and fixed words, and odd spaces. Comments and names stay."""
    known, key = vocabulary(shape), ""

    def mend(piece: re.Match[str]) -> str:
        nonlocal key
        found, plain = piece[0], piece[0].lower()
        match piece.lastgroup:
            case "word" if plain not in _WORDS:
                key = plain.replace("-", "_")
                return key if key in known else found
            case "word":
                return plain
            case "text":
                meant = (x for x in known.get(key, ()) if str(x).lower() == plain[1:-1].strip())
                return next((f'"{x}"' for x in meant if isinstance(x, str)), found)
        return {"space": " ", "unseen": ""}.get(piece.lastgroup or "", found)

    return _PIECE.sub(mend, text)


def understood(value: Any, kind: Any, path: str, faults: list[str]) -> Any:
    """Return the value without its faulty parts, or NODEFAULT if it cannot do without them.

    msgspec stops at the first fault. This adds every one to `faults`, in the words of msgspec.
    """
    try:
        msgspec.convert(value, kind)
        return value
    except msgspec.ValidationError as error:
        cause, _, within = str(error).partition(" - at `$")
    for option in get_args(kind) if get_origin(kind) in (Union, UnionType) else [kind]:
        if isinstance(value, list) and get_args(option)[1:] == (...,):
            own = get_args(option)[0]
            items = [understood(x, own, f"{path}[{i}]", faults) for i, x in enumerate(value)]
            if items != value:
                return NODEFAULT if NODEFAULT in items else items
        elif isinstance(value, dict) and isinstance(option, type) and issubclass(option, Struct):
            return _of_table(value, option, path, faults)
    faults.append(f"{cause} - at `${path}{within}")
    return NODEFAULT


def _of_table(table: dict[str, Any], kind: Any, path: str, faults: list[str]) -> Any:
    fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
    needed = [key for key, field in fields.items() if field.required]
    unknown = (key for key in table if key not in fields)
    faults += [f"Object contains unknown field `{key}` - at `${path}`" for key in unknown]
    known = (key for key in table if key in fields)
    found = {
        key: understood(table[key], fields[key].type, f"{path}.{key}", faults) for key in known
    }
    faults += [f"missing key `{key}` - at `${path}`" for key in needed if key not in table]
    kept = {key: value for key, value in found.items() if value is not NODEFAULT}
    return kept if kept.keys() >= set(needed) else NODEFAULT
