"""Turn a script's text into statements, with MATLAB's precedence and its rules for spaces."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, islice, takewhile
from typing import Any

import numpy as np
from msgspec import Struct

from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.limits import ReadError, enforce
from launcher.cases.matlab.values import Array


class Subscripts(Struct):
    arguments: list["Expression"]
    braces: bool


class Reference(Struct):
    """A variable or function, followed by field names and subscripts, as in `mpc.bus(1, PD)`.

    A lone `:`, the subscript `end` and the unwanted result `~` are names too.
    """

    name: str
    steps: list[str | Subscripts] = []


class Chain(Struct):
    """Operators that apply from left to right, each with its further operands, if it has any.

    The list is flat, so that a tree is only as deep as its brackets.
    """

    first: "Expression"
    rest: list[tuple[str, list["Expression"]]]


class Row(Struct):
    items: list["Expression"]
    line: int


class PlainRows(Struct):
    """Successive rows that hold only numbers, or in braces only a name each."""

    cells: Array
    lines: list[int]


class Brackets(Struct):
    """A matrix, or in braces a cell array."""

    rows: list[Row | PlainRows]
    braces: bool


class Assign(Struct):
    """An assignment. With no targets it is an expression on its own, such as `disp(x)`."""

    targets: list[Reference]
    value: "Expression"
    line: int


class If(Struct):
    branches: list[tuple["Expression", list["Statement"]]]
    line: int


class For(Struct):
    variable: str
    values: "Expression"
    body: list["Statement"]
    line: int


class Command(Struct):
    """Words without brackets, such as `clear all` or `break`."""

    words: list[str]
    line: int


Expression = float | str | Reference | Chain | Brackets
Statement = Assign | If | For | Command

JUMPS = ("return", "break", "continue")
_COMMANDS = ("clc", "clear", "close", "define_constants", "format", "more", "warning")
_REFUSED = ("parfor", "while", "do", "switch", "try", "global", "persistent", "classdef")
_SEPARATORS = (";", ",", "\n")
_ENDS_BLOCK = ("", "end", "endif", "endfor", "endfunction", "else", "elseif", "function")
_LOOSEST_FIRST = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_LEVELS = {sign: level for level, signs in enumerate(_LOOSEST_FIRST) for sign in signs.split()}

# Editors leave no-break spaces, stray byte-order marks and the end-of-file mark of DOS.
_SPACES = " \t\f\v\xa0\u3000\ufeff\x1a"
_COMMENT = r"[%#][^\n]*+"

# All repeats are possessive or bounded, so no input makes a pattern backtrack far.
_GAP = rf"(?:[{_SPACES}]++|\.\.\.[^\n]*+(?:\n[ \t]*+{_COMMENT})*+\n?|{_COMMENT})*+"
_BETWEEN_ROWS = rf"(?:[{_SPACES};\n]++|{_COMMENT})*+"
_PLAIN_ROW = re.compile(
    rf"({_BETWEEN_ROWS})(?:([-+.0-9eE \t,InfNa]{{1,4000}}+|'[^'\n]*+')(?=[;\n%#\]]))?"
)
"""It always matches, so that a search never skips ahead. Its second group may be missing."""
_ROWS_AT_ONCE = 100
_MISSING_CELL = re.compile(r"(?:^|,)[ \t]*+,", re.MULTILINE)
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_TOKEN = re.compile(
    rf"""(?P<gap>{_GAP})(?:
        (?P<number>(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?)
      | (?P<name>[A-Za-z]\w*+)
      | (?P<text>'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+")
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^()\[\]{{}},;:=<>&|~!.]|\Z)
      | (?P<newline>\n){_BETWEEN_ROWS}
      | (?P<stray>.))""",
    re.VERBOSE | re.ASCII,
)
_TRANSPOSITION = re.compile("(?P<gap>)(?P<symbol>')")


class _Token(Struct):
    kind: str
    text: str
    """It is empty at the end of the file."""
    line: int
    after_space: bool
    before_space: bool

    def __str__(self) -> str:
        ends = {"": "the end of the file", "\n": "the end of the line"}
        return ends.get(self.text) or f"`{printable(self.text, 40)}`"


class _Scanner:
    """Cuts a script into tokens, one at a time. `token` is the next one to be taken."""

    def __init__(self, text: str) -> None:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        # Counting is far quicker than scanning up to the same limit.
        rows = max(text.count("\n"), text.count(";"))
        enforce(limits.PIECES, rows, "the file has more than {} lines or rows")
        self._text = _without_block_comments(text) if "%{" in text or "#{" in text else text
        self._position, self._line, self._pieces = 0, 1, 0
        self._tokens_until = 0
        """Up to here, rows looked plain but were not."""
        self.token = _Token("symbol", "\n", 1, False, False)
        self.take()

    def take(self) -> _Token:
        taken, at, self._pieces = self.token, self._position, self._pieces + 1
        enforce(limits.PIECES, self._pieces, "there are more than {} rows and tokens", self._line)
        ends_value = taken.kind in ("number", "name") or taken.text in (")", "]", "}", "'", ".'")
        pattern = _TRANSPOSITION if ends_value and self._text.startswith("'", at) else _TOKEN
        match: Any = pattern.match(self._text, at)
        kind, gap, end = match.lastgroup, match["gap"], match.end()
        line, following = self._line + gap.count("\n"), self._text[end : end + 3]
        if kind == "stray":
            raise ReadError(_about_stray(match[kind]), line)
        before_space = following[:1] in _SPACES or following == "..."
        self.token = _Token(kind, match[kind], line, bool(gap), before_space)
        self._position, self._line = end, self._line + match[0].count("\n")
        return taken

    def accept(self, *texts: str) -> bool:
        """Take the next token if it is one of these, and say whether it was."""
        return self.token.text in texts and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"`{text}`")

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> ReadError:
        return ReadError(f"expected {wanted}, but found {self.token}", self.token.line)

    def take_plain_rows(self, braces: bool) -> list[PlainRows]:
        """Take the token that opens a row, and then, with no tokens, all rows that are plain."""
        blocks, size = [], 0
        while self._position >= self._tokens_until:
            following = islice(_PLAIN_ROW.finditer(self._text, self._position), _ROWS_AT_ONCE)
            if not (rows := list(takewhile(lambda row: row[2], following))):
                break
            if (cells := _plain_cells([row[2] for row in rows], braces)) is None:
                self._tokens_until = rows[-1].end()
                break
            _, *lines = accumulate([row[1].count("\n") for row in rows], initial=self._line)
            blocks.append(PlainRows(cells, lines))
            self._position, self._line = rows[-1].end(), lines[-1]
            self._pieces += max(len(rows), 8)  # Reading in bulk takes as long as some tokens do.
            size += cells.size
            too_many = "this table has more than {} cells"
            enforce(limits.MATRIX_CELLS, size, too_many, blocks[0].lines[0])
        match: Any = _PLAIN_ROW.match(self._text, self._position)
        self._position, self._line = match.end(1), self._line + match[1].count("\n")
        self.take()
        return blocks


class Parser(_Scanner):
    _depth = 0
    _in_row = False
    """Whether the parser is directly inside brackets or braces, where a space can end a cell."""

    def script(self) -> tuple[list[str], list[Statement]]:
        """The results that the file's function declares, if it has one, and its statements."""
        while self.accept(*_SEPARATORS):
            pass
        outputs = self._function_line() if self.accept("function") else []
        statements = self._block()
        if outputs and self.accept("end", "endfunction"):
            while self.accept(*_SEPARATORS):
                pass
        if self.token.text == "function":
            raise ReadError("a file can hold only one function, at its top", self.token.line)
        if self.token.text:
            raise self.unexpected("the end of the file")
        return outputs, statements

    @contextmanager
    def _nested(self, *, in_row: bool = False) -> Iterator[None]:
        outer, self._in_row, self._depth = self._in_row, in_row, self._depth + 1
        enforce(limits.NESTING, self._depth, "this is nested more than {} deep", self.token.line)
        yield
        self._in_row, self._depth = outer, self._depth - 1

    def _function_line(self) -> list[str]:
        """The function's name is ignored, as in MATLAB, and is often not a valid one."""
        line = self.token.line
        outputs = [target.name for target in _targets(self._primary(), line)]
        if not self.accept("="):
            raise ReadError("the function returns nothing: write `function mpc = name`", line)
        while self.token.text not in (*_SEPARATORS, "(", "=", ""):
            self.take()
        if self.accept("("):
            while not self.accept(")"):
                self.name()
                self.accept(",")
        return outputs

    def _block(self) -> list[Statement]:
        statements = []
        while self.token.text not in _ENDS_BLOCK:
            if not self.accept(*_SEPARATORS):
                statements.append(self._statement())
                if self.token.text not in (*_SEPARATORS, *_ENDS_BLOCK):
                    raise self.unexpected("the end of the statement")
        return statements

    def _statement(self) -> Statement:
        word, line = self.token.text, self.token.line
        if word in _REFUSED:
            raise ReadError(f"`{word}` is not supported, only assignments, `if` and `for`", line)
        if self.accept("if", "for"):
            with self._nested():
                statement = self._if(line) if word == "if" else self._for(line)
            if not self.accept("end", f"end{word}"):
                raise ReadError(f"this `{word}` is never closed by `end`", line)
            return statement
        if self.accept(*JUMPS):
            return Command([word], line)
        left = self._expression()
        if self.accept("="):
            return Assign(_targets(left, line), self._expression(), line)
        match left:
            case Reference(name, [] | [Subscripts([])]) if name in _COMMANDS:
                words = [name]
                while self.token.kind == "name" and self.token.text not in _ENDS_BLOCK:
                    words.append(self.name())
                return Command(words, line)
        return Assign([], left, line)

    def _if(self, line: int) -> If:
        branches = [(self._expression(), self._block())]
        while self.accept("elseif"):
            branches.append((self._expression(), self._block()))
        if self.accept("else"):
            branches.append((1.0, self._block()))
        return If(branches, line)

    def _for(self, line: int) -> For:
        bracketed, variable = self.accept("("), self.name()
        self.expect("=")
        values = self._expression()
        if bracketed:
            self.expect(")")
        return For(variable, values, self._block(), line)

    def _expression(self, loosest: int = 0) -> Expression:
        left = self._signed(with_powers=True)
        while (level := self._operator_level()) >= loosest:
            rest = []
            while self._operator_level() == level:
                rest.append((self.take().text, [self._expression(level + 1)]))
            if level == _LEVELS[":"]:  # The colons of a range are one operator.
                rest = [(":", [operand for _, (operand,) in rest])]
            left = Chain(left, rest)
        return left

    def _operator_level(self) -> int:
        """It is negative if no operator comes next. In a row, `a -b` is two cells."""
        token = self.token
        starts_cell = self._in_row and token.after_space and not token.before_space
        return -1 if starts_cell and token.text in ("+", "-") else _LEVELS.get(token.text, -1)

    def _signed(self, *, with_powers: bool) -> Expression:
        """A sign binds less tightly than a power, except in an exponent: `-2^-2` is -(2^(-2))."""
        sign = self.token.text
        if self.accept("-", "+", "~", "!"):
            if sign == "~" and self.token.text in (",", "]"):
                return Reference("~")
            with self._nested(in_row=self._in_row):
                operand = self._signed(with_powers=with_powers)
            if sign == "-" and isinstance(operand, float):
                return -operand
            return Chain(operand, [(sign, [])])
        first, rest = self._primary(), []
        while with_powers and self.token.text in ("^", ".^", "'", ".'"):
            sign = self.take().text
            rest.append((sign, [self._signed(with_powers=False)] if "^" in sign else []))
        return Chain(first, rest) if rest else first

    def _primary(self) -> Expression:
        kind, text = self.token.kind, self.token.text
        if kind == "number":
            return float(self.take().text.lower().replace("d", "e"))
        if kind == "text":
            return self.take().text[1:-1].replace(2 * text[0], text[0])
        if kind == "name":
            return Reference("end") if self.accept("end") else self._reference()
        if text in ("[", "{"):
            return self._brackets()
        if not self.accept("("):
            raise self.unexpected("a value")
        with self._nested():
            inner = self._expression()
        self.expect(")")
        return inner

    def _reference(self) -> Reference:
        reference = Reference(self.name())
        while self.token.text in (".", "(", "{") and not (self._in_row and self.token.after_space):
            reference.steps.append(self.name() if self.accept(".") else self._subscripts())
        return reference

    def _subscripts(self) -> Subscripts:
        closing = ")" if self.take().text == "(" else "}"
        arguments: list[Expression] = []
        with self._nested():
            while not self.accept(closing):
                if arguments and not self.accept(","):
                    raise self.unexpected(f"`,` or `{closing}`")
                arguments.append(Reference(":") if self.accept(":") else self._expression())
        return Subscripts(arguments, braces=closing == "}")

    def _brackets(self) -> Brackets:
        opening, table = self.token, Brackets([], braces=self.token.text == "{")
        closing = "}" if table.braces else "]"
        with self._nested(in_row=True):
            while not self.accept(closing):
                if (token := self.token).text in ("", "="):
                    cause = f"is not closed by `{closing}` before {token} on line {token.line}"
                    raise ReadError(f"this {opening} {cause}", opening.line)
                table.rows += self.take_plain_rows(table.braces)
                if (row := self._row(closing)).items:
                    table.rows.append(row)
        return table

    def _row(self, closing: str) -> Row:
        row, separated = Row([], self.token.line), True
        while self.token.text not in (closing, ";", "\n", "", "="):
            if not (separated or self.token.after_space):
                raise self.unexpected("a space or comma between cells")
            row.items.append(self._expression())
            separated = self.accept(",")
        return row


def _targets(left: Expression, line: int) -> list[Reference]:
    match left:
        case Reference():
            return [left]
        case Brackets([Row(items)], braces=False):
            if (targets := [each for each in items if isinstance(each, Reference)]) == items:
                return targets
    raise ReadError("the left of `=` must be a variable or a list of names", line)


def _plain_cells(rows: list[str], braces: bool) -> Array | None:
    """It is None if a row needs the parser: `1 -2` is plain, but `1 - 2` and `1-2` are not."""
    if braces and all(row[0] == "'" for row in rows):
        return np.array([[row[1:-1]] for row in rows], object)
    if "," in (text := "\n".join(rows)) and _MISSING_CELL.search(text):
        return None
    try:
        cells = np.loadtxt(text.replace(",", " ").split("\n"), ndmin=2)
    except ValueError:
        return None
    return cells.astype(object) if braces else cells


def _without_block_comments(text: str) -> str:
    """Empty the lines from `%{` to `%}`. The marks count only alone on a line, and they nest."""
    kept: list[str] = []
    depth = start = 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{" and (depth := depth + 1) == 1:
            kept.append(text[start : mark.start()])
            start = mark.start()
        elif mark[1] == "}" and depth and (depth := depth - 1) == 0:
            kept.append("\n" * text.count("\n", start, mark.end()))
            start = mark.end()
    if depth:
        raise ReadError("this `%{` is never closed by `%}`", text.count("\n", 0, start) + 1)
    return "".join([*kept, text[start:]])


def _about_stray(character: str) -> str:
    if character in "'\"":
        return "this quoted text is not closed on its line"
    if character == "@":
        return "function handles (`@`) are not supported"
    if character.isascii() and character.isprintable():
        return f"unexpected character `{character}`"
    name = unicodedata.name(character, "a control character").lower()
    return f"unexpected character U+{ord(character):04X} ({name})"
