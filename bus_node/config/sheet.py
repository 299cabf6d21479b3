"""A CSV table as a spreadsheet saves it, in any language, or as a person types it."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bus_node.config.encoding import decode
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
        plain = re.sub(r"\s", "", text).replace("\N{MINUS SIGN}", "-")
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


def read_sheet(path: Path) -> tuple[list[str], list[SheetRow]]:
    """The columns, in lower case and without spaces, and the rows that are not blank."""
    text = _text_of(path)
    if declared := re.match(r'"?sep=(.)"?\r?\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=text.lstrip().partition("\n")[0].count)
    lines = _lines(text, separator, path)
    _, heading = next(lines, (0, []))
    columns = [re.sub(r"\s", "", name).lower() for name in heading]
    if not columns:
        raise InputError(f"{path}: the table is empty")
    for index, name in enumerate(columns):
        if name and name in columns[:index]:
            raise InputError(f"{path}: there are two columns {name!r:.80}")

    rows = []
    for number, cells in lines:
        place = f"{path}, row {number}"
        named = dict(zip(columns, cells, strict=False))
        if any(cell for i, cell in enumerate(cells) if i >= len(columns) or not columns[i]):
            raise InputError(f"{place}: a cell has no heading above it")
        rows.append(SheetRow(place, {k: v for k, v in named.items() if v}, separator != ","))
    return [name for name in columns if name], rows


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES // 2**20} MB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet's own file; save it as CSV")
    return re.sub(r"\r\n?", "\n", decode(data)[0])


def _lines(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    number = 0
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for number, cells in enumerate(reader, start=1):
            if any(stripped := [cell.strip() for cell in cells]):
                yield number, stripped
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, row {number + 1}: not a CSV table: {error}") from None
