"""The operators, functions and constants of a script. None of them has an effect outside it."""

import math
import sys
from collections.abc import Callable

import numpy as np

from launcher.cases import columns
from launcher.cases.limits import ReadError
from launcher.cases.matlab import values
from launcher.cases.matlab.values import Array, Budget, Matrix, Value, matrix, numbers, scalar


def _numbered(*names: str) -> list[tuple[str, float]]:
    return [(name, float(number)) for number, name in enumerate(" ".join(names).split(), 1)]


_BUS = _numbered(*columns.names("bus"), "LAM_P LAM_Q MU_VMAX MU_VMIN")
_GEN = _numbered(*columns.names("gen"), "MU_PMAX MU_PMIN MU_QMAX MU_QMIN")
_BRANCH = _numbered(*columns.names("branch"), "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX")
_COST = _numbered("MODEL STARTUP SHUTDOWN NCOST COST")
COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE") + _BUS,
    "idx_gen": _GEN[:10] + _GEN[21:] + _GEN[10:21],
    "idx_brch": _BRANCH[:11] + _BRANCH[13:19] + _BRANCH[11:13] + _BRANCH[19:],
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") + _COST,
}
"""MATPOWER returns these, with the columns of version 2 after the results of version 1."""

_CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi}
_CONSTANTS |= {"eps": sys.float_info.epsilon, "true": True, "false": False}
_AS_IN_NUMPY = "abs sqrt exp log sin cos tan asin acos atan floor ceil isinf isnan"
_OF_EACH_CELL: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),  # numpy rounds halves to even
}
_OF_COLUMNS: dict[str, np.ufunc] = {"sum": np.add, "min": np.fmin, "max": np.fmax}
_OF_TRUTHS: dict[str, np.ufunc] = {"any": np.logical_or, "all": np.logical_and}
_OF_SHAPE: dict[str, Callable[[tuple[int, ...]], Matrix]] = {
    "size": lambda shape: matrix(np.array(shape, float)),
    "length": lambda shape: matrix(float(max(shape) if min(shape) else 0)),
    "numel": lambda shape: matrix(float(math.prod(shape))),
    "isempty": lambda shape: matrix(0 in shape),
}
_OTHERS = "find ismember sort mod zeros ones repmat vertcat horzcat struct rmfield sparse"
NAMES = {*COLUMN_NAMES, *_CONSTANTS, *_OF_EACH_CELL, *_OF_COLUMNS, *_OF_TRUTHS, *_OF_SHAPE}
NAMES |= {*_OTHERS.split()}

_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    **dict.fromkeys(("~=", "!="), np.not_equal),
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
}


def operate(sign: str, operands: list[Value], budget: Budget) -> Matrix:
    if sign == ":":
        return _range([scalar(operand) for operand in operands], budget)
    if len(operands) == 1:
        budget.spend((cells := values.as_matrix(operands[0]).cells).size)
        if sign in ("+", "-"):
            return Matrix(numbers(operands[0]) * (-1 if sign == "-" else 1))
        return Matrix(~values.truths(operands[0]) if sign in ("~", "!") else cells.T)
    a, b = map(numbers, operands)
    if (sign == "/" and b.size != 1) or (sign == "^" and (a.size, b.size) != (1, 1)):
        raise ReadError(f"`{sign}` of matrices is not supported, only `.{sign}`")
    try:
        if sign != "*" or 1 in (a.size, b.size):
            return _elementwise(_OPERATORS[sign.removeprefix(".")], a, b, budget)
        budget.spend(max(a.shape[1], 1) * len(a) * b.shape[1] if a.shape[1] == len(b) else 0)
        return Matrix(a @ b)
    except ValueError:
        both = " with ".join(map(values.describe, operands))
        raise ReadError(f"`{sign}` cannot combine {both}") from None


def call(name: str, arguments: list[Value], budget: Budget) -> Value:
    """Give the first result of one of `NAMES`."""
    for value in arguments:
        if isinstance(value, Matrix) and name not in _OF_SHAPE:
            budget.spend(value.cells.size)
    match name, arguments:
        case _, [] if name in _CONSTANTS:
            return matrix(_CONSTANTS[name])
        case _, [] if name in COLUMN_NAMES:
            return matrix(COLUMN_NAMES[name][0][1])
        case _, [value] if name in _OF_EACH_CELL:
            result = _OF_EACH_CELL[name](cells := numbers(value))
            for number in cells[np.isnan(result) & ~np.isnan(cells)]:
                raise ReadError(f"{name}({number:g}) is not a real number")
            return Matrix(result)
        case _, [value] if name in _OF_SHAPE:
            return _OF_SHAPE[name](values.as_matrix(value).cells.shape)
        case _, [value] if name in _OF_COLUMNS and (cells := numbers(value)).size:
            return matrix(_OF_COLUMNS[name].reduce(cells, _axis(cells)))
        case _, [value, *axis] if name in _OF_TRUTHS and all(scalar(a) in (1, 2) for a in axis):
            cells = numbers(value) if numbers(value).shape != (0, 0) else np.empty((0, 1))
            along = int(scalar(axis[0])) - 1 if axis else _axis(cells)
            true = (cells != 0) & ~np.isnan(cells) if name == "any" else cells != 0
            return Matrix(_OF_TRUTHS[name].reduce(true, axis=along, keepdims=True))
        case "min" | "max", [a, b] if _alike(numbers(a), numbers(b)):
            return _elementwise(_OF_COLUMNS[name], numbers(a), numbers(b), budget)
        case "mod", [a, b] if _alike(numbers(a), numbers(b)) and numbers(b).all():
            return _elementwise(np.mod, numbers(a), numbers(b), budget)
        case "size", [value, axis] if scalar(axis) in (1, 2):
            return matrix(float(values.as_matrix(value).cells.shape[int(scalar(axis)) - 1]))
        case "find", [value, *wanted]:
            return _found(value, wanted)
        case "sort", [value, *direction]:
            cells = numbers(value)
            return Matrix(np.take_along_axis(cells, _order(cells, direction), _axis(cells)))
        case "ismember", [value, among]:
            return Matrix(np.isin(numbers(value), numbers(among)))
        case "vertcat", [_, *_]:
            return values.stacked([(each, 0) for each in arguments], budget)
        case "horzcat", [_, *_]:
            return values.side_by_side(arguments, 0, budget)
        case "zeros" | "ones", [_] | [_, _]:
            return Matrix(np.full(_shape(arguments, budget), float(name == "ones")))
        case "repmat", [Matrix(cells), *sides] if len(sides) in (1, 2):
            down, across = _shape(sides, budget)
            budget.spend(max(down * len(cells), 1) * max(across * cells.shape[1], 1))
            return Matrix(np.tile(cells, (down, across)))
        case "rmfield", [dict(struct), str(unwanted)] if unwanted in struct:
            budget.step(len(struct))
            return {key: field for key, field in struct.items() if key != unwanted}
        case "struct", _:
            names = [each for each in arguments[::2] if isinstance(each, str)]
            if 2 * len(names) != len(arguments):
                raise ReadError("`struct` takes pairs of a name and a value")
            return dict(zip(names, arguments[1::2], strict=True))
        case "sparse", _:
            return values.Opaque()
    raise ReadError(f"`{name}` is not supported with these arguments")


def all_results(name: str, arguments: list[Value], budget: Budget) -> list[Value]:
    """Give what `[a, b, ...] = name(arguments)` may take."""
    first = call(name, arguments, budget)
    match name, arguments:
        case _ if name in COLUMN_NAMES:
            return [matrix(number) for _, number in COLUMN_NAMES[name]]
        case "size", [_]:
            return [matrix(side) for side in numbers(first).ravel()]
        case "min" | "max", [value]:
            at_extreme = numbers(value) == numbers(first)
            return [first, matrix(at_extreme.argmax(_axis(at_extreme)) + 1.0)]
        case "find", [value, *_]:
            across, down = np.divmod(numbers(first) - 1, max(len(numbers(value)), 1))
            return [Matrix(down + 1), Matrix(across + 1)]
        case "ismember", [value, among]:
            known, places = np.unique(numbers(among).T, return_index=True)
            found = np.append(places + 1.0, 0)[np.searchsorted(known, numbers(value))]
            return [first, Matrix(found * numbers(first))]
        case "sort", [value, *direction]:
            return [first, Matrix(_order(numbers(value), direction) + 1.0)]
    return [first]


def _elementwise(function: np.ufunc, a: Array, b: Array, budget: Budget) -> Matrix:
    budget.spend(max(np.broadcast(a, b).size, a.size, b.size))
    return Matrix(function(a, b))


def _range(parts: list[float], budget: Budget) -> Matrix:
    """The row `start:step:stop` includes `stop` even if rounding falls just short of it."""
    if len(parts) > 3:
        raise ReadError("a range has at most three parts")
    start, step = parts[0], parts[1] if len(parts) == 3 else 1.0
    intervals = (parts[-1] - start) / step if step else -1.0
    budget.spend(max(intervals, 0))
    count = math.floor(intervals + 1e-10) + 1 if intervals > -1 else 0
    return matrix(start + step * np.arange(count))


def _axis(cells: Array) -> int:
    """A function works down the columns, unless there is only one row."""
    return int(len(cells) == 1)


def _alike(a: Array, b: Array) -> bool:
    return a.shape == b.shape or 1 in (a.size, b.size)


def _found(value: Value, wanted: list[Value]) -> Matrix:
    places = np.flatnonzero(values.truths(value).T) + 1.0
    if wanted:
        count, end = scalar(wanted[0]), _word(wanted[1:], "first", "last")
        if not (count >= 1 and count.is_integer()):
            raise ReadError("`find` needs a whole number from 1 as its count")
        places = places[: int(count)] if end == "first" else places[-int(count) :]
    return matrix(places) if len(numbers(value)) == 1 else Matrix(places[:, None])


def _order(cells: Array, direction: list[Value]) -> Array:
    """The places that sort the cells. Equal ones keep their order, and NaN is the greatest."""
    sign = 1 if _word(direction, "ascend", "descend") == "ascend" else -1
    return np.lexsort((sign * cells, sign * np.isnan(cells)), _axis(cells))


def _word(given: list[Value], usual: str, other: str) -> str:
    """Read an optional last argument, which is one of two words."""
    match given or [usual]:
        case [str(word)] if word in (usual, other):
            return word
    raise ReadError(f"expected '{usual}' or '{other}' as the last argument")


def _shape(arguments: list[Value], budget: Budget) -> tuple[int, int]:
    """Read a size that is given as `(n)`, `(rows, columns)` or `([rows, columns])`."""
    sides = np.concatenate([numbers(value).ravel() for value in arguments])
    if len(sides) not in (1, 2) or not all(side.is_integer() and side >= 0 for side in sides):
        raise ReadError("a size must be one or two whole numbers")
    budget.spend(max(sides[0], 1) * max(sides[-1], 1))
    return int(sides[0]), int(sides[-1])
