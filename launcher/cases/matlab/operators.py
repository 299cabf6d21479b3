"""Arithmetic, comparisons and ranges."""

import math
from collections.abc import Callable

import numpy as np

from launcher.cases.matlab.errors import ScriptError
from launcher.cases.matlab.values import (
    Array,
    Budget,
    Matrix,
    Value,
    as_matrix,
    describe,
    matrix,
    numbers,
    truths,
)

_ELEMENTWISE: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


def unary(operator: str, operand: Value, budget: Budget) -> Matrix:
    budget.spend(as_matrix(operand).cells.size)
    match operator:
        case "-":
            return Matrix(-numbers(operand))
        case "+":
            return Matrix(numbers(operand))
        case "~" | "!":
            return Matrix(~truths(operand))
    return Matrix(as_matrix(operand).cells.T)


def binary(operator: str, left: Value, right: Value, budget: Budget) -> Matrix:
    a, b = numbers(left), numbers(right)
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise _misfit(operator, left, right)
        budget.spend(max(a.shape[1], 1) * a.shape[0] * b.shape[1])
        return Matrix(a @ b)
    if (operator == "/" and b.size != 1) or (operator == "^" and (a.size, b.size) != (1, 1)):
        raise ScriptError(f"`{operator}` of matrices is not supported, only `.{operator}`")
    function = _ELEMENTWISE.get(operator) or _ELEMENTWISE[f".{operator}"]
    try:
        return elementwise(function, a, b, budget)
    except ValueError:
        raise _misfit(operator, left, right) from None


def elementwise(
    function: Callable[[Array, Array], Array], a: Array, b: Array, budget: Budget
) -> Matrix:
    budget.spend(max(np.broadcast(a, b).size, a.size, b.size))
    return Matrix(function(a, b))


def steps(start: float, step: float, stop: float, budget: Budget) -> Matrix:
    """The row `start:step:stop`, which includes `stop` even if rounding falls just short of it."""
    intervals = (stop - start) / step if step else -1.0
    budget.spend(max(intervals, 0))
    count = math.floor(intervals + 1e-10) + 1 if intervals > -1 else 0
    return matrix(start + step * np.arange(count))


def _misfit(operator: str, left: Value, right: Value) -> ScriptError:
    return ScriptError(f"`{operator}` cannot combine {describe(left)} with {describe(right)}")
