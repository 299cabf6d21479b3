"""What a script's variables hold, and how matrices are joined, read and changed."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from launcher.cases import limits
from launcher.cases.limits import ReadError, enforce

Array = NDArray[Any]


@dataclass(slots=True)
class Matrix:
    cells: Array
    """It has two dimensions, and holds floats, booleans, or for a cell array objects."""
    lines: Array | None = None
    """The line on which each row was written, if that is known."""


@dataclass(frozen=True, slots=True)
class Opaque:
    """Something that a file may store but that no table is made from, such as a sparse matrix."""

    solver: str = ""
    """If only running a solver would give the value, this names the function."""


Value = Matrix | str | Opaque | dict[str, "Value"]
Subscript = Value | None
"""None stands for a colon."""

CELLS_PER_FIELD = 500
"""A variable or a field of a struct takes about as long to make as this many numbers."""


@dataclass
class Budget:
    """It is charged before anything is built, so that a short file takes little time or memory."""

    cells: float = 0.0
    steps: int = 0
    open_loops: int = 0

    def step(self, count: int = 1) -> None:
        """Outside loops steps are free, since the length of the file bounds them."""
        if self.open_loops:
            self.steps += count
            enforce(limits.STEPS, self.steps, "the loops take more than {} steps")

    def spend(self, cells: float) -> None:
        self.cells += cells
        enforce(limits.MATRIX_CELLS, cells, "this builds a matrix of more than {} cells")
        enforce(limits.TOTAL_CELLS, self.cells, "up to here it builds more than {} cells")

    def copy(self, value: Value, depth: int = 0) -> Value:
        """No two variables share a matrix, so that each can be changed in place."""
        enforce(limits.NESTING, depth, "structs nest more than {} deep")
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
    """Make a cell array of one. Only text and single numbers are kept: a case needs no more."""
    if isinstance(content, Matrix) and content.cells.size == 1 and content.cells.dtype != object:
        return matrix(np.array(scalar(content), dtype=object))
    return matrix(np.array(content if isinstance(content, str) else Opaque(), dtype=object))


def as_matrix(value: Value) -> Matrix:
    if not isinstance(value, Matrix):
        raise ReadError(f"expected a matrix, but found {describe(value)}")
    return value


def numbers(value: Value) -> NDArray[np.float64]:
    if not isinstance(value, Matrix) or value.cells.dtype == object:
        raise ReadError(f"expected numbers, but found {describe(value)}")
    return value.cells.astype(float, copy=False)


def scalar(value: Value) -> float:
    if numbers(value).size != 1:
        raise ReadError(f"expected one number, but found {describe(value)}")
    return float(numbers(value).item())


def truths(value: Value) -> NDArray[np.bool_]:
    if np.isnan(numbers(value)).any():
        raise ReadError("NaN is neither true nor false")
    return np.not_equal(numbers(value), 0)


def describe(value: Value) -> str:
    if isinstance(value, Matrix):
        kind = "cell array" if value.cells.dtype == object else "matrix"
        return "a {}-by-{} {}".format(*value.cells.shape, kind)
    if isinstance(value, Opaque):
        return "a sparse matrix or a nested cell"
    return "text" if isinstance(value, str) else "a struct"


def side_by_side(items: list[Value], line: int, budget: Budget) -> Matrix | str:
    """Join the items of a row that is written on this line."""
    if len(texts := [item for item in items if isinstance(item, str)]) == len(items):
        budget.spend(sum(map(len, texts)))
        return "".join(texts)
    if not (parts := [part for part in map(as_matrix, items) if part.cells.size]):
        return Matrix(np.empty((0, 0)))
    if len({len(part.cells) for part in parts}) > 1:
        raise ReadError("the parts of this row differ in height")
    budget.spend(sum(part.cells.size for part in parts))
    cells, lines = np.concatenate([part.cells for part in parts], axis=1), parts[0].lines
    return Matrix(cells, np.full(len(cells), line) if lines is None else lines)


def stacked(rows: list[tuple[Value, int]], budget: Budget) -> Value:
    """Join blocks of rows, each with its line. Several rows of text become a cell array."""
    if len(rows) == 1:
        return rows[0][0]
    blocks = [(cell(row) if isinstance(row, str) else as_matrix(row), line) for row, line in rows]
    if not (blocks := [(block, line) for block, line in blocks if block.cells.size]):
        return Matrix(np.empty((0, 0)))
    widths: Counter[int] = Counter()
    for block, _ in blocks:
        widths[block.cells.shape[1]] += len(block.cells)
    usual, row = widths.most_common(1)[0][0], 1  # The row to blame may well be the first.
    for block, line in blocks:
        if (width := block.cells.shape[1]) != usual:
            raise ReadError(f"row {row} has {width} columns, but others have {usual}", line)
        row += len(block.cells)
    budget.spend(usual * widths[usual])
    lines = [[line] * len(b.cells) if b.lines is None else b.lines for b, line in blocks]
    return Matrix(np.concatenate([block.cells for block, _ in blocks]), np.concatenate(lines))


def extents(target: Matrix, count: int) -> tuple[int, ...]:
    """What `end` means in each of `count` subscripts."""
    if count not in (1, 2):
        raise ReadError(f"a matrix takes one or two subscripts, not {count}")
    return target.cells.shape if count == 2 else (target.cells.size,)


def read(source: Matrix, subscripts: list[Subscript], budget: Budget) -> Matrix:
    if at := _one_cell(source, subscripts):
        return Matrix(source.cells[at].copy())
    chosen = _existing(source, subscripts, budget)
    if len(chosen) == 2:
        budget.spend(len(chosen[0]) * len(chosen[1]))
        lines = None if source.lines is None else source.lines[chosen[0]]
        return Matrix(source.cells[np.ix_(*chosen)], lines)
    # A vector keeps its direction. Otherwise the result is shaped like its one subscript.
    cells, shape = source.cells.T.flat[chosen[0]], (len(chosen[0]), 1)
    if isinstance(subscript := subscripts[0], Matrix):
        along = subscript.cells
        if 1 in along.shape and 1 in source.cells.shape and source.cells.size != 1:
            along = source.cells
        elif along.dtype != bool:
            return Matrix(cells.reshape(along.shape, order="F"))
        shape = shape[::-1] if len(along) == 1 else shape
    return Matrix(cells.reshape(shape))


def write(
    target: Matrix, subscripts: list[Subscript], value: Matrix, line: int, budget: Budget
) -> None:
    """Change `target` in place. It grows, with zeros, to reach a position beyond its end."""
    old, cells = target.cells, value.cells
    if old.size and (old.dtype == object) != (cells.dtype == object):
        raise ReadError(f"cannot put {describe(value)} into {describe(target)}")
    if cells.size == 1 and cells.dtype == old.dtype and (at := _one_cell(target, subscripts)):
        old[at] = cells
        if target.lines is not None:
            target.lines[at[0]] = line
        return
    rows, columns = _places(target, subscripts, value, budget)
    places = np.broadcast(rows, columns)
    budget.spend(places.size)
    ours, theirs = ([side for side in each.shape if side != 1] for each in (places, cells))
    if cells.size != 1 and not (cells.size == places.size and (places.ndim == 1 or ours == theirs)):
        wanted = "-by-".join(map(str, places.shape))
        raise ReadError(f"cannot put {describe(value)} into {wanted} places")
    if not places.size:
        return
    shape = max(int(rows.max()) + 1, len(old)), max(int(columns.max()) + 1, old.shape[1])
    kind = np.result_type(old.dtype, cells.dtype) if old.size else cells.dtype
    if (shape, kind) != (old.shape, old.dtype):
        budget.spend(shape[0] * shape[1])
        target.cells = np.zeros(shape, kind)
        target.cells[: len(old), : old.shape[1]] = old
        if target.lines is not None:
            target.lines = np.append(target.lines, np.full(shape[0] - len(old), line))
    content = cells.item() if cells.size == 1 else cells.reshape(places.shape, order="F")
    target.cells[rows, columns] = content
    if target.lines is not None and subscripts[0] is not None:
        target.lines[rows] = line


def delete(target: Matrix, subscripts: list[Subscript], budget: Budget) -> None:
    """Carry out `target(rows, :) = []`, or the same for columns or for a vector's cells."""
    chosen = _existing(target, subscripts, budget)
    if len(chosen) == 1 and 1 in target.cells.shape:
        axis = int(len(target.cells) == 1)
    elif len(chosen) == 2 and any(subscript is None for subscript in subscripts):
        axis = int(subscripts[1] is not None)
    else:
        raise ReadError("only whole rows or columns can be deleted")
    budget.spend(max(target.cells.size, *target.cells.shape))
    doomed = chosen[axis] if len(chosen) == 2 else chosen[0]
    target.cells = np.delete(target.cells, doomed, axis)
    if axis == 0 and target.lines is not None:
        target.lines = np.delete(target.lines, doomed)


def _one_cell(source: Matrix, subscripts: list[Subscript]) -> tuple[slice, ...] | None:
    """Loops mostly ask for `x(row, column)`, which this finds ten times as quickly."""
    at = []
    for subscript, extent in zip(subscripts, source.cells.shape, strict=False):
        if isinstance(subscript, Matrix) and subscript.cells.size == 1:
            number = subscript.cells.item()
            if subscript.cells.dtype == float and number.is_integer() and 1 <= number <= extent:
                at.append(slice(int(number) - 1, int(number)))
    return tuple(at) if len(at) == 2 else None


def _positions(subscript: Subscript, extent: int, budget: Budget) -> Array:
    """The positions, counted from 0, that a colon, a mask or a list of numbers selects."""
    budget.step(10)
    if subscript is None:
        budget.spend(extent)
        return np.arange(extent)
    wanted, most = numbers(subscript).ravel(order="F"), limits.MATRIX_CELLS
    budget.spend(wanted.size)
    if as_matrix(subscript).cells.dtype == bool:
        return np.flatnonzero(wanted)
    for bad in wanted[~((wanted >= 1) & (wanted <= most) & (wanted == np.floor(wanted)))]:
        raise ReadError(f"a subscript must be a whole number from 1 to {most:,}, not {bad:g}")
    return wanted.astype(np.intp) - 1


def _existing(source: Matrix, subscripts: list[Subscript], budget: Budget) -> list[Array]:
    """The positions that each subscript selects, all of which must lie within the matrix."""
    chosen = []
    for subscript, extent in zip(subscripts, extents(source, len(subscripts)), strict=True):
        chosen.append(positions := _positions(subscript, extent, budget))
        if positions.size and positions.max() >= extent:
            raise ReadError(f"subscript {positions.max() + 1} is outside {describe(source)}")
    return chosen


def _places(
    target: Matrix, subscripts: list[Subscript], value: Matrix, budget: Budget
) -> tuple[Array, Array]:
    """The rows and columns to write to, shaped so that numpy pairs them as MATLAB would."""
    sizes, (height, width) = extents(target, len(subscripts)), target.cells.shape
    if len(sizes) == 1 and height > 1 and width != 1:
        columns, rows = np.divmod(_existing(target, subscripts, budget)[0], height)
        return rows, columns
    sizes = value.cells.shape if sizes == (0, 0) else sizes
    chosen = [_positions(s, size, budget) for s, size in zip(subscripts, sizes, strict=True)]
    if len(chosen) == 2:
        return chosen[0][:, None], chosen[1][None, :]
    zeros = np.zeros_like(chosen[0])
    return (zeros, chosen[0]) if height <= 1 else (chosen[0], zeros)
