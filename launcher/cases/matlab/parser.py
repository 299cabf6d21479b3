"""Turn a script's tokens into statements, with MATLAB's precedence."""

from msgspec import Struct

from launcher.cases import limits
from launcher.cases.limits import ReadError, enforce
from launcher.cases.matlab.scanner import TOO_DEEP, Scanner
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
    items: list["Expression"] | Array
    """An array holds several plain rows, which need no working out."""
    line: int


class Brackets(Struct):
    """A matrix, or in braces a cell array."""

    rows: list[Row]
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
_COMMANDS = (*JUMPS, "clc", "clear", "close", "define_constants", "format", "more", "warning")
_REFUSED = ("parfor", "while", "do", "switch", "try", "global", "persistent", "classdef")
_SEPARATORS = (";", ",", "\n")
_ENDS_BLOCK = ("", "end", "endif", "endfor", "endfunction", "else", "elseif", "function")
_LOOSEST_FIRST = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_LEVELS = {sign: level for level, signs in enumerate(_LOOSEST_FIRST) for sign in signs.split()}


class Parser(Scanner):
    def script(self) -> tuple[list[str], list[Statement]]:
        """Give the results that the file's function declares, if it has one, and its statements."""
        self._skip_separators()
        outputs = self._function_line() if self._accept("function") else []
        statements = self._block(0)
        if outputs and self._accept("end", "endfunction"):
            self._skip_separators()
        if self.token.text == "function":
            raise ReadError("a file can hold only one function, at its top", self.token.line)
        self._expect("", "the end of the file")
        return outputs, statements

    def _accept(self, *texts: str) -> bool:
        """Take the next token if it is one of these, and say whether it was."""
        return self.token.text in texts and bool(self.take())

    def _expect(self, text: str, wanted: str = "") -> None:
        if not self._accept(text):
            raise self._unexpected(wanted or f"`{text}`")

    def _unexpected(self, wanted: str) -> ReadError:
        return ReadError(f"expected {wanted}, but found {self.token}", self.token.line)

    def _name(self) -> str:
        if self.token.kind != "name":
            raise self._unexpected("a name")
        return self.take().text

    def _skip_separators(self) -> None:
        while self.token.text in _SEPARATORS:
            self.take()

    def _function_line(self) -> list[str]:
        """The function's name is ignored, as in MATLAB, and is often not a valid one."""
        line = self.token.line
        outputs = [target.name for target in _targets(self._primary(), line)]
        if not self._accept("="):
            raise ReadError("the function returns nothing: write `function mpc = name`", line)
        while self.token.text not in (*_SEPARATORS, "(", "=", ""):
            self.take()
        if self.token.text == "(":
            self._subscripts()
        return outputs

    def _block(self, depth: int) -> list[Statement]:
        enforce(limits.NESTING, depth, TOO_DEEP, self.token.line)
        statements = []
        while self.token.text not in _ENDS_BLOCK:
            if not self._accept(*_SEPARATORS):
                statements.append(self._statement(depth))
                if self.token.text not in (*_SEPARATORS, *_ENDS_BLOCK):
                    raise self._unexpected("the end of the statement")
        return statements

    def _statement(self, depth: int) -> Statement:
        word, line = self.token.text, self.token.line
        if word in _REFUSED:
            raise ReadError(f"`{word}` is not supported, only assignments, `if` and `for`", line)
        if self._accept("if", "for"):
            statement = self._if(line, depth + 1) if word == "if" else self._for(line, depth + 1)
            if not self._accept("end", f"end{word}"):
                raise ReadError(f"this `{word}` is never closed by `end`", line)
            return statement
        left = self._expression()
        if self._accept("="):
            return Assign(_targets(left, line), self._expression(), line)
        match left:
            case Reference(name, [] | [Subscripts([])]) if name in _COMMANDS:
                words = [name]
                while self.token.kind == "name" and self.token.text not in _ENDS_BLOCK:
                    words.append(self._name())
                return Command(words, line)
        return Assign([], left, line)

    def _if(self, line: int, depth: int) -> If:
        branches = [(self._expression(), self._block(depth))]
        while self._accept("elseif"):
            branches.append((self._expression(), self._block(depth)))
        if self._accept("else"):
            branches.append((1.0, self._block(depth)))
        return If(branches, line)

    def _for(self, line: int, depth: int) -> For:
        bracketed, variable = self._accept("("), self._name()
        self._expect("=")
        values = self._expression()
        if bracketed:
            self._expect(")")
        return For(variable, values, self._block(depth), line)

    def _expression(self, loosest: int = 0) -> Expression:
        left = self._signed(with_powers=True)
        while (level := _LEVELS.get(self.token.text, -1)) >= loosest:
            rest = []
            while _LEVELS.get(self.token.text) == level:
                rest.append((self.take().text, [self._expression(level + 1)]))
            if level == _LEVELS[":"]:  # The colons of a range are one operator.
                rest = [(":", [operand for _, (operand,) in rest])]
            left = Chain(left, rest)
        return left

    def _signed(self, *, with_powers: bool) -> Expression:
        """A sign binds less tightly than a power, except in an exponent: `-2^-2` is -(2^(-2))."""
        signs = []
        while self.token.text in ("-", "+", "~", "!"):
            signs.append(self.take().text)
        if signs == ["~"] and self.token.text in (",", "]"):
            return Reference("~")
        first, rest = self._primary(), []
        while with_powers and self.token.text in ("^", ".^", "'", ".'"):
            sign = self.take().text
            rest.append((sign, [self._signed(with_powers=False)] if "^" in sign else []))
        if signs == ["-"] and isinstance(first, float) and not rest:
            return -first
        rest += [(sign, []) for sign in reversed(signs)]
        return Chain(first, rest) if rest else first

    def _primary(self) -> Expression:
        kind, text = self.token.kind, self.token.text
        if kind == "number":
            return float(self.take().text.lower().replace("d", "e"))
        if kind == "text":
            return self.take().text[1:-1].replace(2 * text[0], text[0])
        if kind == "name":
            name, steps = self._name(), []
            while self.token.text in (".", "(", "{"):
                steps.append(self._name() if self._accept(".") else self._subscripts())
            return Reference(name, steps)
        if text in ("[", "{"):
            return self._brackets()
        self._expect("(", "a value")
        inner = self._expression()
        self._expect(")")
        return inner

    def _subscripts(self) -> Subscripts:
        closing = ")" if self.take().text == "(" else "}"
        arguments: list[Expression] = []
        while not self._accept(closing):
            if arguments:
                self._expect(",", f"`,` or `{closing}`")
            arguments.append(Reference(":") if self._accept(":") else self._expression())
        return Subscripts(arguments, braces=closing == "}")

    def _brackets(self) -> Brackets:
        opening, rows, size = self.take(), list[Row](), 0
        closing = "}" if opening.text == "{" else "]"
        while not self._accept(closing):
            if (token := self.token).text in ("", "="):
                cause = f"is not closed by `{closing}` before {token} on line {token.line}"
                raise ReadError(f"this {opening} {cause}", opening.line)
            if token.rows is not None:
                rows.append(Row(token.rows, self.take().line))
                size += token.rows.size
                too_many = "this table has more than {} cells"
                enforce(limits.MATRIX_CELLS, size, too_many, rows[0].line)
            elif not self._accept(";", "\n"):
                rows.append(Row(self._items(closing), token.line))
        return Brackets(rows, braces=closing == "}")

    def _items(self, closing: str) -> list[Expression]:
        items, ends = [], (closing, ";", "\n", "", "=")
        while self.token.text not in ends:
            items.append(self._expression())
            if self.token.text not in ends:
                self._expect(",", "a space or comma between cells")
        return items


def _targets(left: Expression, line: int) -> list[Reference]:
    match left:
        case Reference():
            return [left]
        case Brackets([Row(list(items))], braces=False):
            if (targets := [each for each in items if isinstance(each, Reference)]) == items:
                return targets
    raise ReadError("the left of `=` must be a variable or a list of names", line)
