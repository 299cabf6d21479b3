"""The functions and constants that a script may use. None of them has an effect outside it."""

import math
import sys
from collections.abc import Callable

import numpy as np

from bus_node.text import printable
from launcher.cases.matlab import concatenation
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
_OF_TRUTHS: dict[str, np.ufunc] = {"any": np.logical_or, "all": np.logical_and}
_OF_PLACES = ("find", "ismember", "sort")
_OTHERS = ("mod", "zeros", "ones", "repmat", "vertcat", "horzcat", "struct", "rmfield", "sparse")

NAMES = frozenset(
    [*CONSTANTS, *_OF_EACH_CELL, *_DOWN_COLUMNS, *_OF_SHAPE, *_OF_TRUTHS, *_OF_PLACES, *_OTHERS]
)
SOLVING = frozenset(
    ["mpoption", "opf", "runopf", "runpf", "rundcopf", "rundcpf", "runcpf", "runuopf", "tic", "toc"]
)
"""They leave the case that they are given as it is. What they return is never known."""
HARMLESS = frozenset(
    [
        *NAMES,
        *SOLVING,
        *("disp", "display", "fprintf", "printf", "puts", "warning", "printpf", "case_info"),
        *("sprintf", "num2str", "int2str", "mat2str", "mean", "mfilename", "loadcase"),
        *("figure", "plot", "bar", "title", "xlabel", "ylabel", "legend", "savecase"),
    ]
)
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
        case _, [value, *axis] if name in _OF_TRUTHS and all(scalar(a) in (1, 2) for a in axis):
            cells = numbers(value) if numbers(value).shape != (0, 0) else np.empty((0, 1))
            along = int(scalar(axis[0])) - 1 if axis else int(len(cells) == 1)
            true = (cells != 0) & ~np.isnan(cells) if name == "any" else cells != 0
            return Matrix(_OF_TRUTHS[name].reduce(true, axis=along, keepdims=True))
        case "find", [value, *wanted]:
            return _found(value, wanted)
        case "sort", _:
            return _sorted(arguments)[0]
        case "vertcat", [_, *_]:
            blocks = [(each if isinstance(each, str) else as_matrix(each), 0) for each in arguments]
            return concatenation.stacked(blocks, budget)
        case "horzcat", [_, *_]:
            return concatenation.side_by_side(arguments, 0, budget)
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


def both(name: str, arguments: list[Value], budget: Budget) -> list[Value]:
    """For `[a, b] = name(arguments)`."""
    first = call(name, arguments, budget)
    match name, arguments:
        case "size", [_]:
            return [matrix(side) for side in numbers(first).ravel()]
        case "min" | "max", [value]:
            cells = numbers(value)
            at_extreme = cells == numbers(first)
            return [first, matrix(at_extreme.argmax(axis=int(len(cells) == 1)) + 1.0)]
        case "find", [value, *_]:
            columns, rows = np.divmod(numbers(first) - 1, max(len(numbers(value)), 1))
            return [Matrix(rows + 1), Matrix(columns + 1)]
        case "ismember", [value, among]:
            known, places = np.unique(numbers(among).T, return_index=True)
            found = np.append(places + 1.0, 0)[np.searchsorted(known, numbers(value))]
            return [first, Matrix(found * numbers(first))]
        case "sort", _:
            return _sorted(arguments)
    raise ScriptError(f"`{name}` does not give 2 results here")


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


def _found(value: Value, wanted: list[Value]) -> Matrix:
    places = np.flatnonzero(truths(value).T) + 1.0
    if wanted:
        count, end = scalar(wanted[0]), _word(wanted[1:], "first", "last")
        if not (count >= 1 and count.is_integer()):
            raise ScriptError("`find` needs a whole number from 1 as its count")
        places = places[: int(count)] if end == "first" else places[-int(count) :]
    return matrix(places) if len(numbers(value)) == 1 else Matrix(places[:, None])


def _sorted(arguments: list[Value]) -> list[Value]:
    """With the places that they had. Equal cells keep their order, and NaN is the greatest."""
    if not arguments:
        raise ScriptError("`sort` is not supported with these arguments")
    cells = numbers(arguments[0])
    sign, axis = 1 if _word(arguments[1:], "ascend", "descend") == "ascend" else -1, len(cells) == 1
    order = np.lexsort((sign * cells, sign * np.isnan(cells)), axis=int(axis))
    return [Matrix(np.take_along_axis(cells, order, int(axis))), Matrix(order + 1.0)]


def _word(given: list[Value], usual: str, other: str) -> str:
    match given:
        case []:
            return usual
        case [str(word)] if word in (usual, other):
            return word
    raise ScriptError(f"expected '{usual}' or '{other}' as the last argument")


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
