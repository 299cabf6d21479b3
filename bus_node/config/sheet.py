"""A CSV table as a spreadsheet saves it, in any language, or as a person types it."""

import csv
import hashlib
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path

from bus_node.config.encoding import line_reader, read_bytes
from bus_node.errors import InputError

MAX_BYTES = 256 * 2**20
MAX_ROWS = 110_000
"""A leap year in steps of five minutes is just below it."""
MAX_CELLS = 20_000_000
_SEPARATORS = ",;\t"
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]*)?")
_TITLE_ROWS = 1000
"""The headings are sought this far down."""


class Sheet:
    """Rows are made one at a time, so that a large table takes no more room than its file."""

    def __init__(self, path: Path, known: Collection[str]) -> None:
        """The headings are the first row with a `known` word, so a title may stand above them."""
        self.path, self._data = path, read_bytes(path, MAX_BYTES)
        if self._data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{path} is a spreadsheet's own file; save it as CSV")
        self._text = line_reader(self._data)
        self._declared = re.fullmatch(r'"?sep=(.)"?\n', next(self._text(), ""), re.I)
        self.separator = self._declared[1] if self._declared else self._likely_separator(known)

        first = next(self._lines(), None)
        if first is None:
            raise InputError(f"{path}: the table is empty")
        named = (each for each in islice(self._lines(), _TITLE_ROWS) if _names_any(each[1], known))
        self._top, headings = next(named, first)
        self._width = len(headings)
        self.columns: dict[str, int] = {}
        """The place of each, by its heading in lower case."""
        for place, name in enumerate(map(_heading, headings)):
            if name and self.columns.setdefault(name, place) != place:
                raise InputError(f"{path}: there are two columns {name!r:.80}")
        self._refuse_if_too_large()

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(self._data).digest()

    def rows(self) -> Iterator["SheetRow"]:
        """Those below the headings that are not blank."""
        unnamed = set(range(self._width)).difference(self.columns.values())
        for number, cells in self._lines():
            if number > self._top:
                cells += [""] * (self._width - len(cells))
                row = SheetRow(self, number, cells)
                if any(cells[self._width :]) or any(cells[place] for place in unnamed):
                    raise InputError(f"{row.place}: a cell has no heading above it")
                yield row

    def _likely_separator(self, known: Collection[str]) -> str:
        top = islice(self._text(), _TITLE_ROWS)
        headings = (line for line in top if _names_any(re.split("[,;\t]", line), known))
        return max(_SEPARATORS, key=(next(headings, "") or self._text().read(4096)).count)

    def _refuse_if_too_large(self) -> None:
        most = min(MAX_ROWS, MAX_CELLS // max(1, len(self.columns)))
        filled = (line for line in self._text() if line.strip(_SEPARATORS + " \n"))
        if next(islice(filled, self._top + bool(self._declared) + most, None), None):
            raise InputError(
                f"{self.path} has more than {most:,} rows; the limits are {MAX_ROWS:,} rows, and "
                f"{MAX_CELLS:,} cells in all"
            )

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        number, lines = 0, islice(self._text(), bool(self._declared), None)
        try:
            reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
            for number, cells in enumerate(reader, start=1):
                if any(stripped := list(map(str.strip, cells))) and stripped != ["```"]:
                    yield number, stripped
        except (csv.Error, ValueError) as error:
            raise InputError(f"{self.path}, row {number + 1}: not a CSV table: {error}") from None


class SheetRow:
    def __init__(self, sheet: Sheet, count: int, cells: list[str]) -> None:
        self._sheet, self.cells = sheet, cells
        self.count = count
        """As a spreadsheet numbers its rows."""

    @property
    def place(self) -> str:
        return f"{self._sheet.path}, row {self.count}"

    def text(self, column: str) -> str:
        place = self._sheet.columns.get(column)
        return "" if place is None else self.cells[place]

    def number(self, column: str) -> float:
        text = self.text(column)
        if _PLAIN.fullmatch(text):
            return float(text)
        plain = re.sub(r"\s", "", unicodedata.normalize("NFKC", text))
        plain = plain.replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+,\d*", plain):
            plain = plain.replace(".", "")
        # In a file with commas between its cells, "1,200" is more likely a thousand than a one.
        thousands = r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"
        if self._sheet.separator == "," and re.fullmatch(thousands, plain):
            plain = plain.replace(",", "")
        try:
            value = float(plain.replace(",", ".").removesuffix("%"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in plain:
            raise self.error(column, f"expected a number, got {text!r:.80}")
        return value / 100 if plain.endswith("%") else value

    def plain_numbers(self, places: Collection[int]) -> list[float] | None:
        """As by `number`, but far sooner. None unless each of these cells holds a plain number."""
        joined = "|".join(map(self.cells.__getitem__, places))
        if self._sheet.separator != ",":
            joined = joined.replace(",", ".")
        if not joined.isascii() or joined.encode().translate(None, b"|0123456789.eE+-"):
            return None
        try:
            values = list(map(float, joined.split("|")))
        except ValueError:
            return None
        return values if len(values) == len(places) else None

    def error(self, column: str, complaint: str) -> InputError:
        return InputError(f"{self.place}, {column}: {complaint}")


def _heading(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*:\s*", ":", cell.strip(' "\n').lower()))


def _names_any(cells: Iterable[str], known: Collection[str]) -> bool:
    return any(_heading(cell).partition(":")[0] in known for cell in cells)
