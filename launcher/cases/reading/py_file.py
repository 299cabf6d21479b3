"""Read a PYPOWER .py file from its syntax tree. Nothing in it is run."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from bus_node.formats.text import decode
from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.case import Origin
from launcher.cases.limits import ReadError
from launcher.cases.reading.fields import Contents, File, find_struct, from_outputs

_CONSTANTS = {"inf": math.inf, "nan": math.nan, "pi": math.pi}
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_FIELD = (float, str, list)


class _Rows(list[Any]):
    """A list that knows the line of each of its items."""

    lines: Sequence[int] = ()


def read(file: File) -> Contents | None:
    if file.path.suffix.lower() != ".py" and not re.search(r"(?m)^def \w+\(\):\s*$", file.start):
        return None
    if len(file.data) > limits.PYTHON_BYTES or file.data.count(b",") > limits.PIECES:
        raise ReadError(
            f"it is beyond the limits of a .py case, {limits.PYTHON_BYTES >> 20} MiB and"
            f" {limits.PIECES:,} numbers; use a .m or .mat file"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            struct = _Reader(decode(file.data)[0]).case(file.path.stem)
    except SyntaxError as error:
        raise ReadError(f"not Python: {error.msg}", error.lineno or 1) from None
    except (ValueError, MemoryError):
        raise ReadError("it is nested too deeply, or is not Python") from None
    lines = {table: rows.lines for table, rows in struct.items() if isinstance(rows, _Rows)}
    return Contents(struct, Origin(file.source, lines))


class _Reader:
    def __init__(self, text: str) -> None:
        self._text = text
        self._variables: dict[str, Any] = {}

    def case(self, stem: str) -> dict[str, Any]:
        """Find what the function named `stem` returns, or the only one, or else the variables."""
        module, variables = ast.parse(self._text).body, self._variables
        functions = {each.name: each for each in module if isinstance(each, ast.FunctionDef)}
        if len(functions) > 1 and stem not in functions:
            raise ReadError("it has several functions, and none is named after the file")
        body = [each for each in module if not isinstance(each, ast.FunctionDef)]
        if function := functions.get(stem, next(iter(functions.values()), None)):
            for decorator in function.decorator_list:
                raise self._refusal(decorator)
            body += function.body
        for statement in body:
            match statement:
                case ast.Return(ast.Tuple(items)):
                    return from_outputs([getattr(item, "id", "") for item in items], variables)
                case ast.Return(ast.expr() as value):
                    return find_struct({"mpc": self._value(value)})
                case ast.Assign([ast.Name(name)], value):
                    variables[name] = self._value(value)
                case ast.Assign([ast.Subscript(ast.Name(name), ast.Constant(str(key)))], value):
                    if not isinstance(variables.get(name), dict):
                        raise self._refusal(statement)
                    variables[name][key] = self._value(value, _FIELD)
                case _ if not _is_idle(statement):
                    raise self._refusal(statement)
        return find_struct(variables)

    def _refusal(self, node: ast.expr | ast.stmt) -> ReadError:
        written = printable(re.split(r"\r\n?|\n", self._text)[node.lineno - 1].strip(), 60)
        advice = "a case file is never run; pass its dictionary to the Python API"
        return ReadError(f"`{written}` is more than plain data, and {advice}", node.lineno)

    def _number(self, node: ast.expr) -> float:
        if not isinstance(value := self._value(node, float), float):
            raise self._refusal(node)
        return value

    def _value(self, node: ast.expr, named: type | tuple[type, ...] = object) -> Any:
        """A variable must be of the type `named`, so that no few lines describe a vast value."""
        with suppress(ArithmeticError, ValueError):
            match node:
                case ast.Constant(int() | float() | str() | None as plain):
                    return float(plain) if isinstance(plain, int) else plain
                case ast.UnaryOp(sign, operand) if type(sign) in _ARITHMETIC:
                    return _ARITHMETIC[type(sign)](self._number(operand))
                case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                    return _ARITHMETIC[type(op)](self._number(left), self._number(right))
                case ast.List(items) | ast.Tuple(items):
                    rows = _Rows(self._value(item, float) for item in items)
                    rows.lines = [item.lineno for item in items]
                    return rows
                case ast.Dict(keys, values) if all(isinstance(key, ast.Constant) for key in keys):
                    names = (str(getattr(key, "value", "")) for key in keys)
                    fields = (self._value(x, float if named is float else _FIELD) for x in values)
                    return dict(zip(names, fields, strict=True))
                case ast.Name(name) if name in self._variables:
                    if isinstance(self._variables[name], named):
                        return self._variables[name]
                case ast.Name(name) | ast.Attribute(ast.Name(), name) if name.lower() in _CONSTANTS:
                    return _CONSTANTS[name.lower()]
                case ast.Call(ast.Name("float"), [ast.Constant(str(text))], []):
                    return float(text)
                case ast.Call(ast.Name("array") | ast.Attribute(ast.Name(), "array"), [of], kinds):
                    if all("float" in ast.unparse(each) for each in kinds):
                        return self._value(of, named)
                case ast.Call(ast.Attribute(of, "reshape"), [height, width], []):
                    table = self._value(of, named)
                    lists = table if isinstance(table, list) else [table]
                    widths = {len(row) if isinstance(row, list) else 0 for row in lists}
                    if self._number(height) == -1 and widths <= {self._number(width)}:
                        return table
        raise self._refusal(node)


def _is_idle(statement: ast.stmt) -> bool:
    """Whether it is an import, a docstring, a `print`, or the block that runs a main program."""
    match statement:
        case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()], [ast.Constant("__main__")])):
            return True
        case ast.Expr(ast.Constant() | ast.Call(ast.Name("print"))):
            return True
    return isinstance(statement, ast.Import | ast.ImportFrom)
