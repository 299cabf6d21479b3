"""Read a PYPOWER .py file from its syntax tree. Nothing in it is run."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from bus_node.config import encoding
from bus_node.errors import InputError
from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.model.case import Origin
from launcher.cases.reading import fields

_CONSTANTS = {"inf": math.inf, "nan": math.nan, "pi": math.pi}
_ARITHMETIC: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}


class _UnsupportedError(Exception):
    def __init__(self, node: ast.expr | ast.stmt) -> None:
        self.node = node


class _Rows(list[Any]):
    """A list that knows the line of each of its items."""

    lines: Sequence[int] = ()


def read(data: bytes, name: str, source: str) -> fields.Contents:
    if len(data) > limits.PYTHON_BYTES or data.count(b",") > limits.PIECES:
        raise InputError(
            f"{source} is beyond the limits of a .py case, {limits.PYTHON_BYTES >> 20} MiB and"
            f" {limits.PIECES:,} numbers; use a .m or .mat file"
        )
    text = encoding.decode(data)[0]
    try:
        with warnings.catch_warnings(action="ignore"):
            module = ast.parse(text)
        struct = _Reader().case_in(module, name, source)
    except SyntaxError as error:
        raise InputError(f"{source}, line {error.lineno or 1}: not Python: {error.msg}") from None
    except (ValueError, RecursionError, MemoryError):
        raise InputError(f"{source} is nested too deeply, or is not Python") from None
    except _UnsupportedError as error:
        line = error.node.lineno
        written = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")[line - 1].strip()
        raise InputError(
            f"{source}, line {line}: `{printable(written, 60)}` is more than plain data, and a case"
            " file is never run; pass its dictionary to the Python API"
        ) from None
    lines = {table: rows.lines for table, rows in struct.items() if isinstance(rows, _Rows)}
    return fields.Contents(struct, Origin(source, lines))


class _Reader:
    def __init__(self) -> None:
        self._variables: dict[str, Any] = {}

    def case_in(self, module: ast.Module, name: str, source: str) -> dict[str, Any]:
        """What the function of the file's name returns, or its only one, or else its variables."""
        functions = {f.name: f for f in module.body if isinstance(f, ast.FunctionDef)}
        if len(functions) > 1 and name not in functions:
            raise InputError(f"{source} has several functions, and none is named after the file")
        body = [each for each in module.body if not isinstance(each, ast.FunctionDef)]
        if function := functions.get(name, next(iter(functions.values()), None)):
            if function.decorator_list:
                raise _UnsupportedError(function.decorator_list[0])
            body += function.body
        for statement in body:
            match statement:
                case ast.Return(ast.Tuple(items)):
                    outputs = [getattr(item, "id", "") for item in items]
                    return fields.from_outputs(outputs, self._variables)
                case ast.Return(ast.expr() as value):
                    return fields.find_struct({"mpc": self._value(value)}, source)
            self._carry_out(statement)
        return fields.find_struct(self._variables, source)

    def _carry_out(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Assign([ast.Name(name)], value):
                self._variables[name] = self._value(value)
            case ast.Assign([ast.Subscript(ast.Name(name), ast.Constant(str(key)))], value) if (
                isinstance(self._variables.get(name), dict)
            ):
                self._variables[name][key] = self._field(value)
            case ast.Import() | ast.ImportFrom() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(ast.Call(ast.Name("print"))):
                pass
            case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()], [ast.Constant("__main__")])):
                pass
            case _:
                raise _UnsupportedError(statement)

    def _field(self, node: ast.expr) -> Any:
        """No dictionary is shared, so none can hold itself."""
        value = self._value(node)
        if isinstance(value, dict) and not isinstance(node, ast.Dict):
            raise _UnsupportedError(node)
        return value

    def _item(self, node: ast.expr) -> Any:
        """No list is shared by lists, or a few lines could describe a vast one."""
        written_out = isinstance(node, ast.List | ast.Tuple | ast.Constant)
        return self._value(node) if written_out else self._number(node)

    def _number(self, node: ast.expr) -> float:
        if not isinstance(value := self._value(node), float):
            raise _UnsupportedError(node)
        return value

    def _value(self, node: ast.expr) -> Any:
        try:
            return self._worked_out(node)
        except (ArithmeticError, ValueError):
            raise _UnsupportedError(node) from None

    def _worked_out(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Constant(str() | None as plain):
                return plain
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._number(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self._number(left), self._number(right))
            case ast.List(items) | ast.Tuple(items):
                rows = _Rows(map(self._item, items))
                rows.lines = [item.lineno for item in items]
                return rows
            case ast.Dict(keys, values) if all(isinstance(key, ast.Constant) for key in keys):
                names = (str(getattr(key, "value", "")) for key in keys)
                return dict(zip(names, map(self._field, values), strict=True))
            case ast.Name(name) if name in self._variables:
                return self._variables[name]
            case ast.Name(name) | ast.Attribute(ast.Name(), name) if name.lower() in _CONSTANTS:
                return _CONSTANTS[name.lower()]
            case ast.Call(ast.Name("float"), [ast.Constant(str(text))], []):
                return float(text)
            case ast.Call(ast.Name("array") | ast.Attribute(ast.Name(), "array"), [rows_], named):
                if all("float" in ast.unparse(each) for each in named):
                    return self._field(rows_)
            case ast.Call(ast.Attribute(inner, "reshape"), [height, width], []):
                table, columns = self._value(inner), self._number(width)
                widths = {len(r) if isinstance(r, list) else 0 for r in _listed(table)}
                if self._number(height) == -1 and widths <= {columns}:
                    return table
        raise _UnsupportedError(node)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
