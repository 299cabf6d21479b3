"""Parse expressions, with MATLAB's precedence and its rules for spaces inside brackets."""

from collections.abc import Iterator
from contextlib import contextmanager

from launcher.cases import limits
from launcher.cases.matlab.errors import ScriptError, past_limit
from launcher.cases.matlab.scanner import Scanner
from launcher.cases.matlab.syntax import (
    Brackets,
    Chain,
    Colon,
    End,
    Expression,
    PlainRows,
    Range,
    Reference,
    Row,
    Subscripts,
    Unary,
)

_LOOSEST_FIRST = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {
    operator: level for level, group in enumerate(_LOOSEST_FIRST) for operator in group.split()
}
_PREFIXES = ("-", "+", "~", "!")


class ExpressionParser(Scanner):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = 0
        self._in_row = False
        """Directly inside brackets or braces, where a space can end a cell."""

    def accept(self, text: str) -> bool:
        return self.token.text == text and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"`{text}`")

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> ScriptError:
        return ScriptError(f"expected {wanted}, but found {self.token}", self.token.line)

    @contextmanager
    def nested(self, *, in_row: bool) -> Iterator[None]:
        if self._depth == limits.NESTING:
            raise past_limit(f"this is nested more than {limits.NESTING} deep", self.token.line)
        outer, self._in_row = self._in_row, in_row
        self._depth += 1
        yield
        self._depth -= 1
        self._in_row = outer

    def expression(self, loosest: int = 0) -> Expression:
        left = self._signed(with_powers=True)
        while (level := self._operator_level()) >= loosest:
            rest: list[tuple[str, Expression]] = []
            while self._operator_level() == level:
                rest.append((self.take().text, self.expression(level + 1)))
            left = self._range(left, rest) if level == _PRECEDENCE[":"] else Chain(left, [*rest])
        return left

    def _operator_level(self) -> int:
        """Negative if no operator comes next. In a row, `a -b` is two cells."""
        token = self.token
        starts_cell = self._in_row and token.after_space and not token.before_space
        return -1 if starts_cell and token.text in ("+", "-") else _PRECEDENCE.get(token.text, -1)

    def _range(self, start: Expression, rest: list[tuple[str, Expression]]) -> Range:
        if len(rest) > 2:
            raise ScriptError("a range has at most three parts", self.token.line)
        return Range(start, rest[0][1] if len(rest) == 2 else 1.0, rest[-1][1])

    def _signed(self, *, with_powers: bool) -> Expression:
        """A sign binds less tightly than a power, except in an exponent: `-2^-2` is -(2^(-2))."""
        if self.token.text not in _PREFIXES:
            return self._powers() if with_powers else self._primary()
        operator = self.take().text
        if operator == "~" and self.token.text in (",", "]"):
            return Reference("~", [])  # an output that is not wanted
        with self.nested(in_row=self._in_row):
            operand = self._signed(with_powers=with_powers)
        if operator == "-" and isinstance(operand, float):
            return -operand
        return Unary(operator, operand)

    def _powers(self) -> Expression:
        first = self._primary()
        rest: list[tuple[str, Expression | None]] = []
        while self.token.text in ("^", ".^", "'", ".'"):
            operator = self.take().text
            rest.append((operator, self._signed(with_powers=False) if "^" in operator else None))
        return Chain(first, rest) if rest else first

    def _primary(self) -> Expression:
        kind, text = self.token.kind, self.token.text
        if kind == "number":
            return float(self.take().text.lower().replace("d", "e"))
        if kind == "text":
            return self.take().text[1:-1].replace(2 * text[0], text[0])
        if kind == "name":
            return End() if self.accept("end") else self._reference()
        if text in ("[", "{"):
            return self._brackets()
        if text != "(":
            raise self.unexpected("a value")
        with self.nested(in_row=False):
            self.take()
            inner = self.expression()
            self.expect(")")
        return inner

    def _reference(self) -> Reference:
        reference = Reference(self.name(), [])
        while not (self._in_row and self.token.after_space):
            if self.accept("."):
                reference.steps.append(self.name())
            elif self.token.text in ("(", "{"):
                reference.steps.append(self._subscripts())
            else:
                break
        return reference

    def _subscripts(self) -> Subscripts:
        closing = ")" if self.take().text == "(" else "}"
        arguments: list[Expression] = []
        with self.nested(in_row=False):
            while not self.accept(closing):
                if arguments and not self.accept(","):
                    raise self.unexpected(f"`,` or `{closing}`")
                arguments.append(Colon() if self.accept(":") else self.expression())
        return Subscripts(arguments, braces=closing == "}")

    def _brackets(self) -> Brackets:
        opening = self.token
        closing = "]" if opening.text == "[" else "}"
        rows: list[Row | PlainRows] = []
        with self.nested(in_row=True):
            while not self.accept(closing):
                if self.token.text in ("", "="):
                    raise ScriptError(
                        f"this {opening} is not closed by `{closing}` before {self.token}"
                        f" on line {self.token.line}",
                        opening.line,
                    )
                self.take_plain_rows(rows)
                if (row := self._row(closing)).items:
                    rows.append(row)
        return Brackets(rows, braces=closing == "}")

    def _row(self, closing: str) -> Row:
        row = Row([], self.token.line)
        separated = True
        while self.token.text not in (closing, ";", "\n", "", "="):
            if not (separated or self.token.after_space):
                raise self.unexpected("a space or comma between cells")
            row.items.append(self.expression())
            separated = self.accept(",")
        return row
