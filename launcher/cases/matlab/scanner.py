"""Cut a script into tokens, one at a time, with a fast path for rows of plain numbers."""

import re
import unicodedata
from typing import Literal, NamedTuple

from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.matlab.errors import ScriptError, past_limit
from launcher.cases.matlab.syntax import PlainRows, Row

Kind = Literal["number", "name", "text", "symbol", "finish"]

# Editors leave no-break spaces, stray byte-order marks and the end-of-file mark of DOS.
_SPACES = " \t\f\v\xa0\u3000\ufeff\x1a"
_COMMENT = r"[%#][^\n]*+"

# All repeats are possessive or bounded, so no input makes a pattern backtrack far.
_GAP = re.compile(rf"(?:[{_SPACES}]++|\.\.\.[^\n]*+(?:\n[ \t]*+{_COMMENT})*+\n?|{_COMMENT})*+")
_BETWEEN_ROWS = re.compile(rf"(?:[{_SPACES};\n]++|{_COMMENT})*+")
_PLAIN_ROW = re.compile(r"[-+.\deE \t,InfNa]{1,4000}+(?=[;\n%#\]])", re.ASCII)
_MISSING_CELL = re.compile(r"(?:^|,)[ \t]*+,")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_TOKEN = re.compile(
    r"""(?P<number>(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?)
      | (?P<name>[A-Za-z]\w*+)
      | (?P<text>'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+")
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^()\[\]{},;:=<>&|~!.\n])
      | (?P<finish>\Z)""",
    re.VERBOSE | re.ASCII,
)


class Token(NamedTuple):
    kind: Kind
    text: str
    line: int
    after_space: bool
    before_space: bool

    def __str__(self) -> str:
        if self.kind == "finish":
            return "the end of the file"
        return "the end of the line" if self.text == "\n" else f"`{printable(self.text, 40)}`"


class Scanner:
    def __init__(self, text: str) -> None:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        # Counting is far quicker than scanning up to the same limit.
        if max(text.count("\n"), text.count(";")) > limits.PIECES:
            raise past_limit(f"the file has more than {limits.PIECES:,} lines or rows")
        self._text = _without_block_comments(text)
        self._position = 0
        self._line = 1
        self._pieces = 0
        self.token = Token("symbol", "\n", 1, False, False)
        """The next token for the parser to take."""
        self.take()

    def take(self) -> Token:
        """Take the next token, and scan the one after it."""
        taken = self.token
        self._count()
        spaced = self._skip(_GAP)
        ends_value = taken.kind in ("number", "name") or taken.text in (")", "]", "}", "'", ".'")
        kind: Kind
        if ends_value and not spaced and self._text.startswith("'", self._position):
            kind, text = "symbol", "'"
        elif match := _TOKEN.match(self._text, self._position):
            kind, text = match.lastgroup, match[0]  # type: ignore[assignment]
        else:
            raise ScriptError(_unexpected(self._text[self._position]), self._line)
        self._position += len(text)
        following = self._text[self._position : self._position + 3]
        before_space = following[:1] in _SPACES or following == "..."
        self.token = Token(kind, text, self._line, spaced, before_space)
        if text == "\n":
            self._line += 1
            self._skip(_BETWEEN_ROWS)
        return taken

    def take_plain_rows(self, rows: list[Row | PlainRows]) -> None:
        """Take the token that opens a row, and add all the plain rows that follow it to `rows`."""
        while True:
            self._skip(_BETWEEN_ROWS)
            match = _PLAIN_ROW.match(self._text, self._position)
            if not match or not (numbers := _plain_numbers(match[0])):
                break
            self._count()
            block = rows[-1] if rows else None
            if not isinstance(block, PlainRows) or block.width != len(numbers):
                rows.append(block := PlainRows(len(numbers)))
            block.numbers.fromlist(numbers)
            block.lines.append(self._line)
            self._position = match.end()
            if len(block.numbers) > limits.MATRIX_CELLS:
                too_many = f"this table has more than {limits.MATRIX_CELLS:,} cells"
                raise past_limit(too_many, block.lines[0])
        self.take()

    def _skip(self, pattern: re.Pattern[str]) -> bool:
        start = self._position
        if match := pattern.match(self._text, start):
            self._position = match.end()
            self._line += self._text.count("\n", start, self._position)
        return self._position > start

    def _count(self) -> None:
        self._pieces += 1
        if self._pieces > limits.PIECES:
            raise past_limit(
                f"the file has more than {limits.PIECES:,} rows and tokens", self._line
            )


def _plain_numbers(row: str) -> list[float]:
    """Nothing if the row needs the parser: `1 -2` is plain, but `1 - 2` and `1-2` are not."""
    if "," in row and _MISSING_CELL.search(row):
        return []
    try:
        return list(map(float, row.replace(",", " ").split()))
    except ValueError:
        return []


def _without_block_comments(text: str) -> str:
    """Empty the lines from `%{` to `%}`. The marks count only alone on a line, and they nest."""
    kept: list[str] = []
    depth = start = 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise ScriptError("this `%{` is never closed by `%}`", text.count("\n", 0, start) + 1)
    return "".join([*kept, text[start:]])


def _unexpected(character: str) -> str:
    if character in "'\"":
        return "this quoted text is not closed on its line"
    if character == "@":
        return "function handles (`@`) are not supported"
    if character.isascii() and character.isprintable():
        return f"unexpected character `{character}`"
    name = unicodedata.name(character, "a control character").lower()
    return f"unexpected character U+{ord(character):04X} ({name})"
