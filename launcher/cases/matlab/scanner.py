"""Cut a script's text into tokens. All of MATLAB's rules for spaces are applied here."""

import re
import unicodedata
from itertools import accumulate, islice, takewhile
from typing import Any

import numpy as np
from msgspec import Struct

from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.limits import ReadError, enforce
from launcher.cases.matlab.values import Array, with_lines

# Editors leave no-break spaces, stray byte-order marks and the end-of-file mark of DOS.
_SPACES = " \t\f\v\xa0\u3000\ufeff\x1a"
_COMMENT = r"[%#][^\n]*+"

# All repeats are possessive or bounded, so no input makes a pattern backtrack far.
_GAP = rf"(?:[{_SPACES}]++|\.\.\.[^\n]*+(?:\n[ \t]*+{_COMMENT})*+\n?|{_COMMENT})"
_BETWEEN_ROWS = rf"(?:[{_SPACES};\n]++|{_COMMENT})*+"
_BETWEEN_CELLS = re.compile(rf"""{_GAP}++(?:[\w'"(\[{{]|\.\d|[~!](?!=)|[-+](?!{_GAP}))""")
"""In a table, `a -b` and `a (b)` are two cells, but `a - b` is one."""
_PLAIN_ROW = re.compile(
    rf"({_BETWEEN_ROWS})(?:([-+.0-9eE \t,InfNa]{{1,4000}}+|'[^'\n]*+')(?=[;\n%#\]]))?"
)
"""It always matches, so that a search never skips ahead. Its second group may be missing."""
_ROWS_AT_ONCE = 100
_MISSING_CELL = re.compile(r"(?:^|,)[ \t]*+,", re.MULTILINE)
_TOKEN = re.compile(
    rf"""(?P<gap>{_GAP}*+)(?:
        (?P<number>(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?)
      | (?P<name>[A-Za-z]\w*+)
      | (?P<text>'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+")
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^()\[\]{{}},;:=<>&|~!.]|\Z)
      | (?P<newline>\n){_BETWEEN_ROWS}
      | (?P<stray>.))""",
    re.VERBOSE | re.ASCII,
)
_TRANSPOSITION = re.compile("(?P<gap>)(?P<symbol>')")
_ENDS_VALUE = (")", "]", "}", "'", ".'")
TOO_DEEP = "this is nested more than {} deep"


class Token(Struct):
    kind: str
    text: str
    """It is empty at the end of the file."""
    line: int
    rows: Array | None = None
    """Successive rows that hold only numbers, or in braces only a name each, are one token."""

    def __str__(self) -> str:
        ends = {"": "the end of the file", "\n": "the end of the line"}
        return ends.get(self.text) or f"`{printable(self.text, 40)}`"


class Scanner:
    """`token` is the next one to be taken. A space between two cells is given as a comma."""

    def __init__(self, text: str) -> None:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        # Counting is far quicker than scanning up to the same limit.
        rows = max(text.count("\n"), text.count(";"))
        enforce(limits.PIECES, rows, "the file has more than {} lines or rows")
        self._text = _without_block_comments(text) if "%{" in text or "#{" in text else text
        self._position, self._line, self._pieces = 0, 1, 0
        self._brackets_open = ["("]
        """The innermost is last. All that is no table, the script itself too, counts as `(`."""
        self._tokens_until = 0
        """Up to here, rows looked plain but were not."""
        self.token = Token("newline", "\n", 1)

    def take(self) -> Token:
        taken, in_table = self.token, self._brackets_open[-1] != "("
        after_value = taken.kind in ("number", "name", "text") or taken.text in _ENDS_VALUE
        if in_table and after_value and _BETWEEN_CELLS.match(self._text, self._position):
            self.token = Token("symbol", ",", self._line)
        elif in_table and (taken.text in ("[", "{", ";", "\n") or taken.kind == "rows"):
            self.token = self._plain_rows() or self._next(after_value)
        else:
            self.token = self._next(after_value)
        enforce(limits.PIECES, self._pieces, "there are more than {} rows and tokens", self._line)
        return taken

    def _next(self, after_value: bool) -> Token:
        transposed = after_value and self._text.startswith("'", self._position)
        match: Any = (_TRANSPOSITION if transposed else _TOKEN).match(self._text, self._position)
        kind, line = match.lastgroup, self._line + match["gap"].count("\n")
        if kind == "stray":
            raise ReadError(_about_stray(match[kind]), line)
        if (text := match[kind]) in ("(", "[", "{"):
            enforce(limits.NESTING, len(self._brackets_open), TOO_DEEP, line)
            self._brackets_open.append("(" if after_value and text == "{" else text)
        elif text in (")", "]", "}") and len(self._brackets_open) > 1:
            self._brackets_open.pop()
        self._position, self._line = match.end(), self._line + match[0].count("\n")
        self._pieces += 1
        return Token(kind, text, line)

    def _plain_rows(self) -> Token | None:
        """Read the next rows in bulk if they are plain, and else go to the start of the first."""
        gap: Any = _PLAIN_ROW.match(self._text, self._position)
        self._position, self._line = gap.end(1), self._line + gap[1].count("\n")
        if not gap[2] or self._position < self._tokens_until:
            return None
        following = islice(_PLAIN_ROW.finditer(self._text, self._position), _ROWS_AT_ONCE)
        rows = list(takewhile(lambda row: row[2], following))
        if (cells := _plain_cells([row[2] for row in rows], self._brackets_open[-1])) is None:
            self._tokens_until = rows[-1].end()
            return None
        _, *lines = accumulate([row[1].count("\n") for row in rows], initial=self._line)
        self._position, self._line = rows[-1].end(), lines[-1]
        self._pieces += max(len(rows), 8)  # Reading in bulk takes as long as some tokens do.
        return Token("rows", gap[2], lines[0], with_lines(cells, np.array(lines)))


def _plain_cells(rows: list[str], bracket: str) -> Array | None:
    """It is None if a row needs the parser: `1 -2` is plain, but `1 - 2` and `1-2` are not."""
    if bracket == "{" and all(row[0] == "'" for row in rows):
        return np.array([[row[1:-1]] for row in rows], object)
    if "," in (text := "\n".join(rows)) and _MISSING_CELL.search(text):
        return None
    try:
        cells = np.loadtxt(text.replace(",", " ").split("\n"), ndmin=2)
    except ValueError:
        return None
    return cells.astype(object) if bracket == "{" else cells


def _without_block_comments(text: str) -> str:
    """Empty the lines from `%{` to `%}`. The marks count only alone on a line, and they nest."""
    lines, opened = text.split("\n"), []
    for index, line in enumerate(lines):
        if line.strip() in ("%{", "#{"):
            opened.append(index + 1)
        if opened:
            lines[index] = ""
            if line.strip() in ("%}", "#}"):
                opened.pop()
    if opened:
        raise ReadError("this `%{` is never closed by `%}`", opened[0])
    return "\n".join(lines)


def _about_stray(character: str) -> str:
    if character in "'\"":
        return "this quoted text is not closed on its line"
    if character == "@":
        return "function handles (`@`) are not supported"
    if character.isascii() and character.isprintable():
        return f"unexpected character `{character}`"
    name = unicodedata.name(character, "a control character").lower()
    return f"unexpected character U+{ord(character):04X} ({name})"
