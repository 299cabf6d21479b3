"""The operators, functions and constants of a script. None of them has an effect outside it."""

import math
import sys
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from launcher.cases import columns
from launcher.cases.limits import ReadError
from launcher.cases.matlab import values
from launcher.cases.matlab.values import Array, Budget, Value, matrix, numbers, scalar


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
_OF_COLUMNS: dict[str, np.ufunc] = {"sum": np.add, "any": np.logical_or, "all": np.logical_and}
_OF_SHAPE: dict[str, Callable[[tuple[int, ...]], ArrayLike]] = {
    "size": lambda shape: np.array(shape, float),
    "length": lambda shape: float(max(shape) if min(shape) else 0),
    "numel": lambda shape: float(math.prod(shape)),
    "isempty": lambda shape: 0 in shape,
}
_OTHERS = "min max mod find ismember sort zeros ones repmat struct rmfield sparse"
NAMES = {*COLUMN_NAMES, *_CONSTANTS, *_OF_EACH_CELL, *_OF_COLUMNS, *_OF_SHAPE, *_OTHERS.split()}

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
    "min": np.fmin,
    "max": np.fmax,
    "mod": np.mod,
}


def operate(sign: str, operands: list[Value], budget: Budget) -> Array:
    if sign == ":":
        return _range([scalar(operand) for operand in operands], budget)
    if len(operands) == 1:
        budget.spend((cells := matrix(operands[0])).size)
        if sign in ("+", "-"):
            return -numbers(cells) if sign == "-" else numbers(cells)
        return ~values.truths(cells) if sign in ("~", "!") else cells.T
    a, b = map(numbers, operands)
    if (sign == "/" and b.size != 1) or (sign == "^" and (a.size, b.size) != (1, 1)):
        raise ReadError(f"`{sign}` of matrices is not supported, only `.{sign}`")
    try:
        if sign != "*" or 1 in (a.size, b.size):
            budget.spend(max(np.broadcast(a, b).size, a.size, b.size))
            return np.asarray(_OPERATORS[sign.removeprefix(".")](a, b))
        budget.spend(max(a.shape[1], 1) * len(a) * b.shape[1] if a.shape[1] == len(b) else 0)
        return np.asarray(a @ b)
    except ValueError:
        both = " with ".join(map(values.describe, operands))
        raise ReadError(f"`{sign}` cannot combine {both}") from None


def call(name: str, arguments: list[Value], wanted: int, budget: Budget) -> list[Value]:
    """Give the results of one of `NAMES`. As in MATLAB, they depend on how many are wanted."""
    for value in arguments:
        if isinstance(value, np.ndarray) and name not in _OF_SHAPE:
            budget.spend(value.size)
    match name, arguments:
        case "rmfield", [dict(struct), str(unwanted)] if unwanted in struct:
            budget.step(len(struct))
            return [{key: field for key, field in struct.items() if key != unwanted}]
        case "struct", _:
            names = [each for each in arguments[::2] if isinstance(each, str)]
            if 2 * len(names) != len(arguments):
                raise ReadError("`struct` takes pairs of a name and a value")
            return [dict(zip(names, arguments[1::2], strict=True))]
        case "sparse", _:
            return [values.Opaque()]
    return [np.atleast_2d(each) for each in _computed(name, arguments, wanted, budget)[:wanted]]


def _computed(name: str, arguments: list[Value], wanted: int, budget: Budget) -> list[ArrayLike]:
    match name, arguments:
        case _, [] if name in _CONSTANTS:
            return [_CONSTANTS[name]]
        case _, [] if name in COLUMN_NAMES:
            return [number for _, number in COLUMN_NAMES[name]]
        case _, [value] if name in _OF_EACH_CELL:
            result = _OF_EACH_CELL[name](cells := numbers(value))
            for number in cells[np.isnan(result) & ~np.isnan(cells)]:
                raise ReadError(f"{name}({number:g}) is not a real number")
            return [result]
        case "size", [value] if wanted > 1:
            return [float(side) for side in matrix(value).shape]
        case "size", [value, axis] if scalar(axis) in (1, 2):
            return [float(matrix(value).shape[int(scalar(axis)) - 1])]
        case _, [value] if name in _OF_SHAPE:
            return [_OF_SHAPE[name](matrix(value).shape)]
        case _, [value, *axis] if name in _OF_COLUMNS and all(scalar(a) in (1, 2) for a in axis):
            cells = numbers(value) if numbers(value).shape != (0, 0) else np.empty((0, 1))
            along = int(scalar(axis[0])) - 1 if axis else _axis(cells)
            counted = np.nan_to_num(cells) if name == "any" else cells
            return [_OF_COLUMNS[name].reduce(counted, along, keepdims=True)]
        case "min" | "max", [value] if (cells := numbers(value)).size:
            extreme = _OPERATORS[name].reduce(cells, _axis(cells))
            return [extreme, (cells == extreme).argmax(_axis(cells)) + 1.0]
        case "min" | "max" | "mod", [_, other] if name != "mod" or numbers(other).all():
            return [operate(name, arguments, budget)]
        case "find", [value, *options]:
            places = _found(values.truths(value), options)
            across, down = np.divmod(places, max(len(matrix(value)), 1))
            return [places + 1.0] if wanted == 1 else [down + 1.0, across + 1.0]
        case "sort", [value, *direction]:  # Equal cells keep their order, and NaN is the greatest.
            cells, sign = numbers(value), 1 if _is_usual(direction, "ascend", "descend") else -1
            order = np.lexsort((sign * cells, sign * np.isnan(cells)), _axis(cells))
            return [np.take_along_axis(cells, order, _axis(cells)), order + 1.0]
        case "ismember", [value, among]:
            known, places = np.unique(numbers(among).T, return_index=True)
            at = np.searchsorted(known, numbers(value))
            found = np.append(known, math.nan)[at] == numbers(value)
            return [found, np.append(places + 1.0, 0)[at] * found]
        case "zeros" | "ones", [_] | [_, _]:
            return [np.full(_shape(arguments, budget), float(name == "ones"))]
        case "repmat", [np.ndarray() as cells, *sides] if len(sides) in (1, 2):
            height, width = _shape(sides, budget)
            budget.spend(max(height * len(cells), 1) * max(width * cells.shape[1], 1))
            return [np.tile(cells, (height, width))]
    raise ReadError(f"`{name}` is not supported with these arguments")


def _range(parts: list[float], budget: Budget) -> Array:
    """The row `start:step:stop` includes `stop` even if rounding falls just short of it."""
    if len(parts) > 3:
        raise ReadError("a range has at most three parts")
    start, step = parts[0], parts[1] if len(parts) == 3 else 1.0
    intervals = (parts[-1] - start) / step if step else -1.0
    budget.spend(max(intervals, 0))
    count = math.floor(intervals + 1e-10) + 1 if intervals > -1 else 0
    return np.atleast_2d(start + step * np.arange(count))


def _axis(cells: Array) -> int:
    """A function works down the columns, unless there is only one row."""
    return int(len(cells) == 1)


def _found(truths: Array, options: list[Value]) -> Array:
    """Give the places, counted from 0, that `find` is asked for."""
    places = np.flatnonzero(truths.T)
    if options:
        count, from_first = scalar(options[0]), _is_usual(options[1:], "first", "last")
        if not (count >= 1 and count.is_integer()):
            raise ReadError("`find` needs a whole number from 1 as its count")
        places = places[: int(count)] if from_first else places[-int(count) :]
    return places if len(truths) == 1 else places[:, None]


def _is_usual(given: list[Value], usual: str, other: str) -> bool:
    """Whether an optional last argument, which is one of two words, is the usual one."""
    match given or [usual]:
        case [str(word)] if word in (usual, other):
            return word == usual
    raise ReadError(f"expected '{usual}' or '{other}' as the last argument")


def _shape(arguments: list[Value], budget: Budget) -> tuple[int, int]:
    """Read a size that is given as `(n)`, `(rows, columns)` or `([rows, columns])`."""
    sides = np.concatenate([numbers(value).ravel() for value in arguments])
    if len(sides) not in (1, 2) or not all(side.is_integer() and side >= 0 for side in sides):
        raise ReadError("a size must be one or two whole numbers")
    budget.spend(max(sides[0], 1) * max(sides[-1], 1))
    return int(sides[0]), int(sides[-1])
