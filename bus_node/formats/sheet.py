"""A CSV table as a spreadsheet saves it, in any language, or as a person types it."""

import csv
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bus_node.errors import InputError
from bus_node.formats.text import line_reader, read_bytes

MAX_BYTES = 256 * 2**20
MAX_ROWS = 110_000
"""A leap year in steps of five minutes is just below this limit."""
MAX_CELLS = 20_000_000
INDICES = ("index", "unnamed:0")
"""What pandas calls the column of an index that had no name."""
_SEPARATORS = ",;\t"
_TITLE_ROWS = 1000
"""The headings are sought this far down."""
_OTHER_MARK = {".": ",", ",": "."}
_MARKS = {".": "point", ",": "comma"}
CURRENCY = "(?:[$€£¥]|EUR|USD|GBP|CHF)"

_PARTS = re.compile(r"([-+]?)([0-9.,]+)([eE][-+]?[0-9]+)?(%?)")
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(\{other}[0-9]{{3}})+(\{mark}[0-9]*)?")
    for mark, other in _OTHER_MARK.items()
}


class Layout(NamedTuple):
    """What the reader needs to know of a kind of table, to find its headings and numbers."""

    known: Collection[str]
    """The headings are the first row with such a word, so a title may stand above them."""
    synonyms: Mapping[str, Collection[str]]
    """Other words for a heading that is missing. pandas's unnamed index stands for the first."""
    numeric: re.Pattern[str]
    """The headings of the columns that hold numbers."""
    unheaded: tuple[str, ...] = ()
    """The columns of a table that begins with a number."""


class Sheet:
    """Rows are made one at a time, so that a large table takes no more room than its file."""

    def __init__(
        self,
        source: Path | str,
        layout: Layout,
        data: bytes | None = None,
        from_frame: bool = False,
    ) -> None:
        """Given `data`, the source is only a name. A DataFrame's rows count from 0."""
        self.source, self._first_number = source, -1 if from_frame else 1
        self._data = read_bytes(Path(source), MAX_BYTES) if data is None else data
        if self._data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{source} is a spreadsheet's own file; save it as CSV")
        self._text = line_reader(self._data)
        self._declared = re.fullmatch(r'"?sep=(.)"?\n', next(self._text(), ""), re.I)
        self.separator = self._declared[1] if self._declared else self._likely_separator(layout)

        self._top, headings, self.titles = self._headings(layout)
        self._width = len(headings)
        self.columns: dict[str, int] = {}
        """The place of each column, by its heading in lower case."""
        for place, name in enumerate(headings):
            if name and self.columns.setdefault(name, place) != place:
                raise InputError(f"{source}: there are two columns {name!r:.80}")
        self._numeric = {n: at for n, at in self.columns.items() if layout.numeric.fullmatch(n)}
        self._refuse_if_too_large()

    @cached_property
    def mark(self) -> str | None:
        """The whole table's decimal mark: as a cell shows it, or else as its separator does."""
        usual = "." if self._width == 1 else {",": ".", ";": ","}.get(self.separator)
        return self.shown[0] if self.shown else usual

    def rows(self) -> Iterator["SheetRow"]:
        """Yield the rows below the headings that are not blank."""
        for row in self._rows():
            if self.shown:
                mark, witness = self.shown
                for name, other in self._marks_in(row, _OTHER_MARK[mark]):
                    if other != mark:
                        cell = f"{row.text(name)!r:.80} has a decimal {_MARKS[other]}"
                        raise row.error(name, f"{cell}, but {witness}; use one of them throughout")
            yield row

    def plain_numbers(self, cells: Collection[str]) -> list[float] | None:
        """Read many cells at once. Return None unless each holds a plain number."""
        joined, plain = "|".join(cells), f"|0123456789eE+-{self.mark or ''}".encode()
        if not joined.isascii() or joined.encode().translate(None, plain):
            return None
        try:
            values = list(map(float, joined.replace(",", ".").split("|")))
        except ValueError:
            return None
        return values if len(values) == len(cells) else None

    @cached_property
    def shown(self) -> tuple[str, str] | None:
        """The first mark that a cell shows, and where. Only that proves a thousands mark."""
        if self.separator == "," and b'"' not in self._data:
            return None  # No cell holds a comma, and a large table is spared the search.
        for row in self._rows():
            for name, mark in self._marks_in(row, ".,"):
                cell = f"{row.text(name)!r:.80} in row {row.count}, {name},"
                return mark, f"{cell} has a decimal {_MARKS[mark]}"
        return None

    def _marks_in(self, row: "SheetRow", sought: str) -> Iterator[tuple[str, str]]:
        """If the row has a `sought` mark, yield each column that is a number with only one mark."""
        joined = "".join(map(row.cells.__getitem__, self._numeric.values()))
        for name, at in self._numeric.items() if any(x in joined for x in sought) else ():
            if "." in (cell := row.cells[at]) or "," in cell:
                marks = [mark for mark in _MARKS if _value_of(cell, mark) is not None]
                if len(marks) == 1:
                    yield name, marks[0]

    def _rows(self) -> Iterator["SheetRow"]:
        unnamed = set(range(self._width)).difference(self.columns.values())
        for number, cells in self._lines():
            if number > self._top:
                cells += [""] * (self._width - len(cells))
                row = SheetRow(self, number, cells)
                if any(cells[self._width :]) or (unnamed and any(cells[at] for at in unnamed)):
                    hint = ", or a number has a comma and no quotes" * (self.separator == ",")
                    raise InputError(f"{row.place}: a cell has no heading above it{hint}")
                yield row

    def _headings(self, layout: Layout) -> tuple[int, list[str], list[str]]:
        """Give the number of the headings' row, their plain forms, and their text as written."""
        if (first := next(self._lines(), None)) is None:
            raise InputError(f"{self.source}: the table is empty")
        top = (x for x in islice(self._lines(), _TITLE_ROWS) if not x[1][0].isdigit())
        named = next((each for each in top if _names_any(each[1], layout.known)), None)
        number, cells = named or first
        if layout.unheaded and not named and cells[0][:1].isdigit():
            return number - 1, list(layout.unheaded), list(layout.unheaded)
        headings = list(map(_heading, cells))
        for name, others in layout.synonyms.items():
            if name not in headings and (found := [each for each in others if each in headings]):
                headings[headings.index(found[0])] = name
        if not headings[0]:
            index = next(iter(layout.synonyms))
            headings[0] = index if index not in headings else INDICES[INDICES[0] in headings]
        return number, headings, [x or plain for x, plain in zip(cells, headings, strict=True)]

    def _likely_separator(self, layout: Layout) -> str:
        """A table of one column has none, and a comma in it belongs to a number."""
        top = islice(self._text(), _TITLE_ROWS)
        headings = (line for line in top if _names_any(re.split("[,;\t]", line), layout.known))
        sample = next(headings, "") or self._text().read(4096)
        return max(_SEPARATORS, key=sample.count) if re.search("[,;]", sample) else "\t"

    def _refuse_if_too_large(self) -> None:
        most = min(MAX_ROWS, MAX_CELLS // max(1, len(self.columns)))
        filled = (line for line in self._text() if line.strip(_SEPARATORS + " \n"))
        above = self._top - self._first_number + 1 + bool(self._declared)
        if next(islice(filled, above + most, None), None):
            raise InputError(
                f"{self.source} has more than {most:,} rows; the limits are {MAX_ROWS:,} rows, and "
                f"{MAX_CELLS:,} cells in all"
            )

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        number, lines = 0, islice(self._text(), bool(self._declared), None)
        try:
            reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
            for number, cells in enumerate(reader, start=self._first_number):
                if any(stripped := list(map(str.strip, cells))) and stripped != ["```"]:
                    yield number, stripped
        except (csv.Error, ValueError) as error:
            raise InputError(f"{self.source}, row {number + 1}: not a CSV table: {error}") from None


class SheetRow:
    def __init__(self, sheet: Sheet, count: int, cells: list[str]) -> None:
        self._sheet, self.cells = sheet, cells
        self.count = count
        """The row's number, as a spreadsheet shows it."""

    @property
    def place(self) -> str:
        return f"{self._sheet.source}, row {self.count}"

    def text(self, column: str) -> str:
        place = self._sheet.columns.get(column)
        return "" if place is None else self.cells[place]

    def number(self, column: str) -> float:
        text, sheet = self.text(column), self._sheet
        value = _value_of(text, sheet.mark or ".")
        if value is None:
            raise self.error(column, f"expected a number, got {text!r:.80}")
        unsure = "" if sheet.shown else _OTHER_MARK.get(sheet.mark or "", ".,")
        if found := next((mark for mark in unsure if mark in text), None):
            one, other = (_value_of(text, mark) for mark in (found, _OTHER_MARK[found]))
            raise self.error(
                column,
                f"{text!r:.80} may be {one:.15g} or {other:.15g}, since no cell shows the table's"
                " decimal mark; write it with no thousands mark, or with a fourth decimal",
            )
        return value

    def error(self, column: str, complaint: str) -> InputError:
        return InputError(f"{self.place}, {column}: {complaint}")


def _heading(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*:\s*", ":", cell.strip(' "\n').lower()))


def _names_any(cells: Iterable[str], known: Collection[str]) -> bool:
    return any(_heading(cell).partition(":")[0] in known for cell in cells)


def _value_of(text: str, mark: str) -> float | None:
    """Read a number with that decimal mark, or return None. The other mark may group thousands."""
    plain = re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", text))
    plain = re.sub(r"^\((.*)\)$|^(.*[0-9])-$", r"-\1\2", plain)  # As accountants write a debt.
    plain = re.sub(rf"^([-+]?){CURRENCY}|{CURRENCY}$", r"\1", plain, count=1)
    if not (parts := _PARTS.fullmatch(plain.replace("\N{MINUS SIGN}", "-"))):
        return None
    sign, digits, exponent, percent = parts.groups("")
    if not exponent and _GROUPED[mark].fullmatch(digits):
        digits = digits.replace(_OTHER_MARK[mark], "")
    if _OTHER_MARK[mark] in digits:
        return None
    try:
        value = float(sign + digits.replace(mark, ".") + exponent)
    except ValueError:
        return None
    return (value / 100 if percent else value) if math.isfinite(value) else None
