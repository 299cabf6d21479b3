"""The functions and constants that a script may use. None of them has an effect outside it."""

import math
import sys
from collections.abc import Callable

import numpy as np

from bus_node.text import printable
from launcher.cases.matlab.errors import ScriptError
from launcher.cases.matlab.operators import elementwise
from launcher.cases.matlab.values import (
    Array,
    Budget,
    Matrix,
    Opaque,
    Value,
    as_matrix,
    matrix,
    numbers,
    scalar,
    truths,
)

CONSTANTS: dict[str, float | bool] = {
    **dict.fromkeys(("Inf", "inf"), math.inf),
    **dict.fromkeys(("NaN", "nan"), math.nan),
    "pi": math.pi,
    "eps": sys.float_info.epsilon,
    "true": True,
    "false": False,
}

_OF_EACH_CELL: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),  # numpy rounds halves to even
    "isinf": np.isinf,
    "isnan": np.isnan,
}
_DOWN_COLUMNS: dict[str, np.ufunc] = {"sum": np.add, "min": np.fmin, "max": np.fmax}
_OF_SHAPE = ("size", "length", "numel", "isempty")
_OTHERS = ("find", "ismember", "mod", "zeros", "ones", "repmat", "struct", "rmfield", "sparse")

NAMES = frozenset([*CONSTANTS, *_OF_EACH_CELL, *_DOWN_COLUMNS, *_OF_SHAPE, *_OTHERS])
HARMLESS = NAMES | {
    *("disp", "display", "fprintf", "printf", "puts", "warning"),
    *("sprintf", "num2str", "int2str", "mat2str", "mean", "mfilename"),
}
"""In a statement that only prints."""


def call(name: str, arguments: list[Value], budget: Budget) -> Value:
    for value in arguments:
        if isinstance(value, Matrix) and name not in _OF_SHAPE:
            budget.spend(value.cells.size)
    match name, arguments:
        case _, [] if name in CONSTANTS:
            return matrix(CONSTANTS[name])
        case _, [value] if name in _OF_EACH_CELL:
            return _of_each_cell(name, numbers(value))
        case _, [value] if name in _DOWN_COLUMNS and numbers(value).size:
            cells = numbers(value)
            return matrix(_DOWN_COLUMNS[name].reduce(cells, axis=int(len(cells) == 1)))
        case "min" | "max", [a, b] if _alike(numbers(a), numbers(b)):
            return elementwise(_DOWN_COLUMNS[name], numbers(a), numbers(b), budget)
        case "find", [value]:
            found = matrix(np.flatnonzero(truths(value).T) + 1.0)
            return found if len(numbers(value)) == 1 else Matrix(found.cells.T)
        case "size", [value]:
            return matrix(np.array(as_matrix(value).cells.shape, float))
        case "size", [value, axis] if scalar(axis) in (1, 2):
            return matrix(float(as_matrix(value).cells.shape[int(scalar(axis)) - 1]))
        case "length", [value]:
            shape = as_matrix(value).cells.shape
            return matrix(float(max(shape) if min(shape) else 0))
        case "numel", [value]:
            return matrix(float(as_matrix(value).cells.size))
        case "zeros" | "ones", [_] | [_, _]:
            return Matrix(np.full(_shape(arguments, budget), float(name == "ones")))
        case "repmat", [Matrix(cells), *sides] if len(sides) in (1, 2):
            down, across = _shape(sides, budget)
            budget.spend(max(down * len(cells), 1) * max(across * cells.shape[1], 1))
            return Matrix(np.tile(cells, (down, across)))
        case "isempty", [value]:
            return matrix(not as_matrix(value).cells.size)
        case "ismember", [value, among]:
            return Matrix(np.isin(numbers(value), numbers(among)))
        case "mod", [a, b] if _alike(numbers(a), numbers(b)) and numbers(b).all():
            return elementwise(np.mod, numbers(a), numbers(b), budget)
        case "rmfield", [dict(struct), str(unwanted)] if unwanted in struct:
            budget.step(len(struct))
            return {key: field for key, field in struct.items() if key != unwanted}
        case "struct", _ if len(arguments) % 2 == 0:
            return _struct(arguments)
        case "sparse", _:
            return Opaque()
    raise ScriptError(f"`{name}` is not supported with these arguments")


def unknown(name: str) -> ScriptError:
    cause = f"`{printable(name)}` is neither a variable nor a supported function"
    if name.startswith(("case", "pglib_")):
        return ScriptError(f"{cause}; `mpc = NAME;` needs a known case, or a file beside this one")
    if name.startswith(("toggle_", "scale_load", "apply_changes", "ext2int", "run")):
        return ScriptError(f"{cause}; run the file in MATPOWER and write it out with `savecase`")
    return ScriptError(cause)


def _of_each_cell(name: str, cells: Array) -> Matrix:
    result = _OF_EACH_CELL[name](cells)
    if (complex_at := np.isnan(result) & ~np.isnan(cells)).any():
        raise ScriptError(f"{name}({cells[complex_at][0]:g}) is not a real number")
    return Matrix(result)


def _alike(a: Array, b: Array) -> bool:
    return a.shape == b.shape or 1 in (a.size, b.size)


def _shape(arguments: list[Value], budget: Budget) -> tuple[int, int]:
    """From `(n)`, `(rows, columns)` or `([rows, columns])`."""
    sides = np.concatenate([numbers(value).ravel() for value in arguments])
    if len(sides) not in (1, 2) or not all(side.is_integer() and side >= 0 for side in sides):
        raise ScriptError("a size must be one or two whole numbers")
    budget.spend(max(sides[0], 1) * max(sides[-1], 1))
    return int(sides[0]), int(sides[-1])


def _struct(arguments: list[Value]) -> Value:
    names = [name for name in arguments[::2] if isinstance(name, str)]
    if 2 * len(names) != len(arguments):
        raise ScriptError("`struct` takes pairs of a name and a value")
    return dict(zip(names, arguments[1::2], strict=True))
