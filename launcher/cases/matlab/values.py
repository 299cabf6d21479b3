"""What a script's variables hold, and the budget that everything built is charged to."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from launcher.cases import limits
from launcher.cases.matlab.errors import ScriptError, past_limit

Array = NDArray[Any]


@dataclass(slots=True)
class Matrix:
    cells: Array
    """Two-dimensional: of floats, of booleans, or for a cell array of objects."""
    lines: NDArray[np.intp] | None = None
    """The line on which each row was written, if that is known."""


@dataclass(frozen=True, slots=True)
class Opaque:
    """Something that a file may store but that no table is made from, such as a sparse matrix."""

    solver: str = ""
    """If only running a solver would give it, the function that does."""


Value = Matrix | str | Opaque | dict[str, "Value"]

CELLS_PER_FIELD = 500
"""A variable or a field of a struct takes about as long to make as this many numbers."""


class Budget:
    """Charged before anything is built, so that a short file cannot take much time or memory."""

    def __init__(self) -> None:
        self._spent = 0.0
        self._steps = self._loops = 0

    @contextmanager
    def looping(self, passes: int) -> Iterator[None]:
        """Outside loops, the length of the file bounds the steps."""
        self._loops += 1
        self.step(passes)
        yield
        self._loops -= 1

    def step(self, count: int = 1) -> None:
        self._steps += count if self._loops else 0
        if self._steps > limits.STEPS:
            raise past_limit(f"the loops take more than {limits.STEPS:,} steps")

    def spend(self, cells: float) -> None:
        self._spent += cells
        if not cells <= limits.MATRIX_CELLS:
            raise past_limit(f"this builds a matrix of more than {limits.MATRIX_CELLS:,} cells")
        if self._spent > limits.TOTAL_CELLS:
            raise past_limit(f"up to here it builds more than {limits.TOTAL_CELLS:,} cells")

    def copy(self, value: Value, depth: int = 0) -> Value:
        """No two variables share a matrix, so that each can be changed in place."""
        if depth > limits.NESTING:
            raise past_limit(f"structs nest more than {limits.NESTING} deep")
        if isinstance(value, dict):
            self.spend(CELLS_PER_FIELD * len(value))
            return {name: self.copy(field, depth + 1) for name, field in value.items()}
        if isinstance(value, Matrix):
            self.spend(max(value.cells.size, len(value.cells)))
            return Matrix(value.cells.copy(), None if value.lines is None else value.lines.copy())
        return value


def matrix(cells: ArrayLike) -> Matrix:
    return Matrix(np.atleast_2d(cells))


def cell(content: Value) -> Matrix:
    """A cell array of one. Only text and single numbers are kept: a case needs no more."""
    if isinstance(content, Matrix) and content.cells.size == 1 and content.cells.dtype != object:
        return matrix(np.array(scalar(content), dtype=object))
    return matrix(np.array(content if isinstance(content, str) else Opaque(), dtype=object))


def from_plain(plain: object, depth: int = 0) -> Value:
    """A field as any reader gives it."""
    if isinstance(plain, Matrix | str):
        return plain
    if isinstance(plain, dict) and depth < limits.NESTING:
        return {name: from_plain(field, depth + 1) for name, field in plain.items()}
    if isinstance(plain, list) and plain and all(isinstance(each, str) for each in plain):
        return Matrix(np.array(plain, dtype=object)[:, None])
    with suppress(TypeError, ValueError, OverflowError):
        cells = np.asarray(plain)
        if cells.ndim <= 2 and cells.dtype.kind in "biuf":
            return matrix(cells.astype(float))
        if cells.ndim == 2 and cells.dtype == object:
            return Matrix(cells)
    return Opaque()


def as_matrix(value: Value) -> Matrix:
    if not isinstance(value, Matrix):
        raise ScriptError(f"expected a matrix, but found {describe(value)}")
    return value


def numbers(value: Value) -> NDArray[np.float64]:
    if not isinstance(value, Matrix) or value.cells.dtype == object:
        raise ScriptError(f"expected numbers, but found {describe(value)}")
    return value.cells.astype(float, copy=False)


def scalar(value: Value) -> float:
    if numbers(value).size != 1:
        raise ScriptError(f"expected one number, but found {describe(value)}")
    return float(numbers(value).item())


def truths(value: Value) -> NDArray[np.bool_]:
    if np.isnan(numbers(value)).any():
        raise ScriptError("NaN is neither true nor false")
    return np.not_equal(numbers(value), 0)


def describe(value: Value) -> str:
    if isinstance(value, Matrix):
        kind = "cell array" if value.cells.dtype == object else "matrix"
        return "a {}-by-{} {}".format(*value.cells.shape, kind)
    if isinstance(value, Opaque):
        return "a sparse matrix or a nested cell"
    return "text" if isinstance(value, str) else "a struct"
