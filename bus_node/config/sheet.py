"""A CSV table as a spreadsheet saves it, in any language, or as a person types it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from bus_node.config.encoding import decode, read_bytes
from bus_node.errors import InputError

MAX_BYTES = 256 * 2**20
_SEPARATORS = ",;\t"


@dataclass(frozen=True)
class SheetRow:
    place: str
    """The file and the row, as a spreadsheet numbers it."""
    cells: dict[str, str]
    """By column, without the empty ones."""
    decimal_comma: bool

    def number(self, column: str) -> float:
        text = self.cells.get(column, "")
        plain = re.sub(r"\s", "", unicodedata.normalize("NFKC", text)).replace(
            "\N{MINUS SIGN}", "-"
        )
        if re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+,\d*", plain):
            plain = plain.replace(".", "")
        # In a file with commas between its cells, "1,200" is more likely a thousand than a one.
        if not self.decimal_comma and re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", plain):
            plain = plain.replace(",", "")
        try:
            value = float(plain.replace(",", ".").removesuffix("%"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in plain:
            raise self.error(column, f"expected a number, got {text!r:.80}")
        return value / 100 if plain.endswith("%") else value

    def error(self, column: str, complaint: str) -> InputError:
        return InputError(f"{self.place}, {column}: {complaint}")


def read_sheet(path: Path, known: Collection[str]) -> tuple[list[str], list[SheetRow]]:
    """The columns, in lower case, and the rows below them that are not blank.

    The headings are the first row with a `known` word, so a title may stand above them.
    """
    text = _text_of(path)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        first = (line for line in text.splitlines() if _names_any(re.split("[,;\t]", line), known))
        separator = max(_SEPARATORS, key=next(first, text[:4096]).count)
    lines = list(_lines(text, separator, path))
    if not lines:
        raise InputError(f"{path}: the table is empty")
    top = next((i for i, (_, cells) in enumerate(lines) if _names_any(cells, known)), 0)
    columns = list(map(_heading, lines[top][1]))
    for index, name in enumerate(columns):
        if name and name in columns[:index]:
            raise InputError(f"{path}: there are two columns {name!r:.80}")

    rows = []
    for number, cells in lines[top + 1 :]:
        place = f"{path}, row {number}"
        named = dict(zip(columns, cells, strict=False))
        if any(cell for i, cell in enumerate(cells) if i >= len(columns) or not columns[i]):
            raise InputError(f"{place}: a cell has no heading above it")
        rows.append(SheetRow(place, {k: v for k, v in named.items() if v}, separator != ","))
    return [name for name in columns if name], rows


def _heading(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*:\s*", ":", cell.strip(' "').lower()))


def _names_any(cells: Iterable[str], known: Collection[str]) -> bool:
    return any(_heading(cell).partition(":")[0] in known for cell in cells)


def _text_of(path: Path) -> str:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet's own file; save it as CSV")
    return re.sub(r"\r\n?", "\n", decode(data)[0])


def _lines(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    number = 0
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for number, cells in enumerate(reader, start=1):
            if any(stripped := [cell.strip() for cell in cells]) and stripped != ["```"]:
                yield number, stripped
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, row {number + 1}: not a CSV table: {error}") from None
