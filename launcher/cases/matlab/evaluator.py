"""Find the value of an expression."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from bus_node.text import printable
from launcher.cases.matlab import concatenation, functions, indexing, operators, syntax
from launcher.cases.matlab.errors import ScriptError, UnsolvedError
from launcher.cases.matlab.values import (
    Budget,
    Matrix,
    Opaque,
    Value,
    as_matrix,
    cell,
    describe,
    matrix,
    scalar,
)


@contextmanager
def at_line(line: int) -> Iterator[None]:
    """Give this line to an error that has none yet."""
    try:
        yield
    except ScriptError as error:
        error.line = error.line or line
        raise


class Cases(Protocol):
    """The other cases that a script may start from. They all share one budget."""

    @property
    def budget(self) -> Budget: ...

    def struct_of(self, name: str) -> Value | None: ...


class Evaluator:
    def __init__(self, cases: Cases) -> None:
        self.variables: dict[str, Value] = {}
        self.budget = cases.budget
        self._cases = cases

    def value(self, node: syntax.Expression, end: int | None = None) -> Value:
        """`end` is the extent of the subscript that `node` stands in, if any."""
        self.budget.step()
        match node:
            case float():
                return Matrix(np.array(node, ndmin=2))
            case str():
                return node
            case syntax.Reference():
                return self._reference(node, end)
            case syntax.Unary(operator, operand):
                return operators.unary(operator, self.value(operand, end), self.budget)
            case syntax.Chain():
                return self._chain(node, end)
            case syntax.Range(first, step, last):
                start, stride, stop = (scalar(self.value(n, end)) for n in (first, step, last))
                return operators.steps(start, stride, stop, self.budget)
            case syntax.Brackets(rows, braces):
                blocks = [self._rows(row, braces, end) for row in rows]
                return concatenation.stacked(blocks, self.budget)
            case syntax.End() if end is not None:
                return matrix(float(end))
        raise ScriptError("`end` and a lone `:` have a value only as subscripts of a matrix")

    def results(self, call: syntax.Reference, count: int) -> list[Value]:
        """The first few of a function's."""
        match call.steps:
            case [syntax.Subscripts(given, braces=False)] if call.name not in self.variables:
                if count == 2 and call.name in functions.NAMES:
                    return functions.both(call.name, list(map(self.value, given)), self.budget)
        first = self.value(call)
        if count > 1:
            raise ScriptError(f"`{printable(call.name)}` does not give {count} results here")
        return [first]

    def subscripts(self, target: Matrix, node: syntax.Subscripts) -> list[indexing.Subscript]:
        extents = indexing.extents(target, len(node.arguments))
        return [
            None if isinstance(argument, syntax.Colon) else self.value(argument, extent)
            for argument, extent in zip(node.arguments, extents, strict=True)
        ]

    def _chain(self, node: syntax.Chain, end: int | None) -> Value:
        left = self.value(node.first, end)
        for operator, right in node.rest:
            if right is None:
                self.budget.step()
                left = operators.unary(operator, left, self.budget)
            else:
                left = operators.binary(operator, left, self.value(right, end), self.budget)
        return left

    def _reference(self, node: syntax.Reference, end: int | None) -> Value:
        steps = node.steps
        if node.name in self.variables:
            value = self.variables[node.name]
            if isinstance(value, Opaque) and value.solver:
                raise UnsolvedError(value.solver)
        elif steps and isinstance(steps[0], syntax.Subscripts) and not steps[0].braces:
            value, steps = self._call(node.name, steps[0].arguments, end), steps[1:]
        else:
            value = self._call(node.name, [], end)
        for step in steps:
            value = self._step(value, step)
        return value

    def _call(self, name: str, given: list[syntax.Expression], end: int | None) -> Value:
        if name in functions.SOLVING:
            raise UnsolvedError(name)
        if name not in functions.NAMES and name != "loadcase":
            if given or (struct := self._cases.struct_of(name)) is None:
                raise functions.unknown(name)
            return struct
        match name, [self.value(argument, end) for argument in given]:
            case "loadcase", [dict(struct)]:
                return struct
            case "loadcase", [str(wanted)]:
                if (struct := self._cases.struct_of(wanted)) is None:
                    raise ScriptError(
                        f"there is no case `{printable(wanted)}`, beside this file or by name"
                    )
                return struct
            case _, arguments:
                return functions.call(name, arguments, self.budget)

    def _step(self, value: Value, step: str | syntax.Subscripts) -> Value:
        if isinstance(step, str):
            if not isinstance(value, dict) or step not in value:
                raise ScriptError(f"there is no field `{printable(step)}` in {describe(value)}")
            return value[step]
        if step.braces:
            raise ScriptError("reading from a cell array with braces is not supported")
        source = as_matrix(value)
        return indexing.read(source, self.subscripts(source, step), self.budget)

    def _rows(
        self, node: syntax.Row | syntax.PlainRows, braces: bool, end: int | None
    ) -> tuple[Matrix | str, int]:
        if isinstance(node, syntax.PlainRows):
            self.budget.step(len(node.lines))
            cells = np.frombuffer(node.numbers).reshape(-1, node.width)
            block = Matrix(cells.astype(object) if braces else cells, np.array(node.lines))
            return block, node.lines[0]
        with at_line(node.line):
            items = [self.value(item, end) for item in node.items]
            if braces:
                items = [cell(item) for item in items]
            return concatenation.side_by_side(items, node.line, self.budget), node.line
