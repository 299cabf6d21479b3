"""What a script's variables hold, and how matrices are joined, read and changed."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from launcher.cases import limits
from launcher.cases.limits import ReadError, enforce

Array = NDArray[Any]
"""A script's matrix has two dimensions, and holds floats, booleans, or as a cell array objects."""


class _Written(np.ndarray[Any, Any]):
    """A matrix that knows the line on which each row was written. What is made from it does not."""

    lines: Array | None = None


@dataclass(frozen=True, slots=True)
class Opaque:
    """Something that a file may store but that no table is made from, such as a sparse matrix."""

    solver: str = ""
    """If only running a solver would give the value, this names the function."""


Value = Array | str | Opaque | dict[str, "Value"]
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
        if isinstance(value, np.ndarray):
            self.spend(max(value.size, len(value)))
            lines = lines_of(value)
            return value.copy() if lines is None else with_lines(value.copy(), lines.copy())
        return value


def with_lines(cells: Array, lines: Array | None) -> Array:
    table = cells.view(_Written)
    table.lines = lines
    return table


def lines_of(value: Value) -> Array | None:
    return value.lines if isinstance(value, _Written) else None


def cell(content: Value) -> Array:
    """Make a cell array of one. Only text and single numbers are kept: a case needs no more."""
    if isinstance(content, np.ndarray) and content.size == 1 and content.dtype != object:
        return numbers(content).astype(object)
    return np.array([[content if isinstance(content, str) else Opaque()]], dtype=object)


def matrix(value: Value) -> Array:
    if not isinstance(value, np.ndarray):
        raise ReadError(f"expected a matrix, but found {describe(value)}")
    return value


def numbers(value: Value) -> Array:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise ReadError(f"expected numbers, but found {describe(value)}")
    return np.asarray(value, float)


def scalar(value: Value) -> float:
    if numbers(value).size != 1:
        raise ReadError(f"expected one number, but found {describe(value)}")
    return float(numbers(value).item())


def truths(value: Value) -> Array:
    if np.isnan(numbers(value)).any():
        raise ReadError("NaN is neither true nor false")
    return numbers(value).astype(bool)


def describe(value: Value) -> str:
    if isinstance(value, np.ndarray):
        kind = "cell array" if value.dtype == object else "matrix"
        return "a {}-by-{} {}".format(*value.shape, kind)
    if isinstance(value, Opaque):
        return "a sparse matrix or a nested cell"
    return "text" if isinstance(value, str) else "a struct"


def side_by_side(items: list[Value], line: int, budget: Budget) -> Array | str:
    """Join the items of a row that is written on this line."""
    if len(texts := [item for item in items if isinstance(item, str)]) == len(items):
        budget.spend(sum(map(len, texts)))
        return "".join(texts)
    if not (parts := [part for part in map(matrix, items) if part.size]):
        return np.empty((0, 0))
    if len({len(part) for part in parts}) > 1:
        raise ReadError("the parts of this row differ in height")
    budget.spend(sum(part.size for part in parts))
    return with_lines(np.concatenate(parts, axis=1), _lines_or(parts[0], line))


def stacked(rows: list[tuple[Value, int]], budget: Budget) -> Value:
    """Join blocks of rows, each with its line. Several rows of text become a cell array."""
    if len(rows) == 1:
        return rows[0][0]
    blocks = [(cell(row) if isinstance(row, str) else matrix(row), line) for row, line in rows]
    if not (blocks := [(block, line) for block, line in blocks if block.size]):
        return np.empty((0, 0))
    widths: Counter[int] = Counter()
    for block, _ in blocks:
        widths[block.shape[1]] += len(block)
    usual, row = widths.most_common(1)[0][0], 1  # The row to blame may well be the first.
    for block, line in blocks:
        if (width := block.shape[1]) != usual:
            raise ReadError(f"row {row} has {width} columns, but others have {usual}", line)
        row += len(block)
    budget.spend(usual * widths[usual])
    lines = np.concatenate([_lines_or(block, line) for block, line in blocks])
    return with_lines(np.concatenate([block for block, _ in blocks]), lines)


def _lines_or(block: Array, line: int) -> Array:
    return np.full(len(block), line) if (known := lines_of(block)) is None else known


def extents(target: Array, count: int) -> tuple[int, ...]:
    """What `end` means in each of `count` subscripts."""
    if count not in (1, 2):
        raise ReadError(f"a matrix takes one or two subscripts, not {count}")
    return target.shape if count == 2 else (target.size,)


def read(source: Array, subscripts: list[Subscript], budget: Budget) -> Array:
    if at := _one_cell(source, subscripts):
        return source[at]
    chosen = _existing(source, subscripts, budget)
    if len(chosen) == 2:
        budget.spend(len(chosen[0]) * len(chosen[1]))
        cells, lines = source[np.ix_(*chosen)], lines_of(source)
        return cells if lines is None else with_lines(cells, lines[chosen[0]])
    # A vector keeps its direction. Otherwise the result is shaped like its one subscript.
    cells, along = source.T.flat[chosen[0]], subscripts[0]
    if not isinstance(along, np.ndarray):
        return cells[:, None]
    if 1 in along.shape and 1 in source.shape and source.size != 1:
        along = source
    elif along.dtype != bool:
        return cells.reshape(along.shape, order="F")
    return cells[None, :] if len(along) == 1 else cells[:, None]


def write(
    target: Array, subscripts: list[Subscript], value: Array, line: int, budget: Budget
) -> Array:
    """Change `target` in place and give it back, or a new matrix if it must grow."""
    if target.size and (target.dtype == object) != (value.dtype == object):
        raise ReadError(f"cannot put {describe(value)} into {describe(target)}")
    if value.size == 1 and value.dtype == target.dtype and (at := _one_cell(target, subscripts)):
        target[at] = value
        if (lines := lines_of(target)) is not None:
            lines[at[0]] = line
        return target
    rows, columns = _places(target, subscripts, value, budget)
    places = np.broadcast(rows, columns)
    budget.spend(places.size)
    ours, theirs = ([side for side in each.shape if side != 1] for each in (places, value))
    if value.size != 1 and not (value.size == places.size and (places.ndim == 1 or ours == theirs)):
        wanted = "-by-".join(map(str, places.shape))
        raise ReadError(f"cannot put {describe(value)} into {wanted} places")
    if not places.size:
        return target
    (height, width), lines = target.shape, lines_of(target)
    shape = max(int(rows.max()) + 1, height), max(int(columns.max()) + 1, width)
    kind = np.result_type(target, value) if target.size else value.dtype
    if (shape, kind) != (target.shape, target.dtype):
        budget.spend(shape[0] * shape[1])
        old, target = target, np.zeros(shape, kind)
        target[:height, :width] = old
        lines = None if lines is None else np.append(lines, np.full(shape[0] - height, line))
    target[rows, columns] = value.reshape(places.shape if value.size > 1 else 1, order="F")
    if lines is not None and subscripts[0] is not None:
        lines[rows] = line
    return with_lines(target, lines)


def delete(target: Array, subscripts: list[Subscript], budget: Budget) -> Array:
    """Carry out `target(rows, :) = []`, or the same for columns or for a vector's cells."""
    chosen = _existing(target, subscripts, budget)
    if len(chosen) == 1 and 1 in target.shape:
        axis = int(len(target) == 1)
    elif len(chosen) == 2 and any(subscript is None for subscript in subscripts):
        axis = int(subscripts[1] is not None)
    else:
        raise ReadError("only whole rows or columns can be deleted")
    budget.spend(max(target.size, *target.shape))
    doomed, lines = chosen[axis] if len(chosen) == 2 else chosen[0], lines_of(target)
    kept = lines if axis or lines is None else np.delete(lines, doomed)
    return with_lines(np.delete(target, doomed, axis), kept)


def _one_cell(source: Array, subscripts: list[Subscript]) -> tuple[slice, ...] | None:
    """Loops mostly ask for `x(row, column)`, which this finds ten times as quickly."""
    at = []
    for subscript, extent in zip(subscripts, source.shape, strict=False):
        if isinstance(subscript, np.ndarray) and subscript.size == 1:
            number = subscript.item()
            if subscript.dtype == float and number.is_integer() and 1 <= number <= extent:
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
    if matrix(subscript).dtype == bool:
        return np.flatnonzero(wanted)
    for bad in wanted[~((wanted >= 1) & (wanted <= most) & (wanted == np.floor(wanted)))]:
        raise ReadError(f"a subscript must be a whole number from 1 to {most:,}, not {bad:g}")
    return wanted.astype(np.intp) - 1


def _existing(source: Array, subscripts: list[Subscript], budget: Budget) -> list[Array]:
    """The positions that each subscript selects, all of which must lie within the matrix."""
    chosen = []
    for subscript, extent in zip(subscripts, extents(source, len(subscripts)), strict=True):
        chosen.append(positions := _positions(subscript, extent, budget))
        if positions.size and positions.max() >= extent:
            raise ReadError(f"subscript {positions.max() + 1} is outside {describe(source)}")
    return chosen


def _places(
    target: Array, subscripts: list[Subscript], value: Array, budget: Budget
) -> tuple[Array, Array]:
    """The rows and columns to write to, shaped so that numpy pairs them as MATLAB would."""
    sizes, (height, width) = extents(target, len(subscripts)), target.shape
    if len(sizes) == 1 and height > 1 and width != 1:
        columns, rows = np.divmod(_existing(target, subscripts, budget)[0], height)
        return rows, columns
    sizes = value.shape if sizes == (0, 0) else sizes
    chosen = [_positions(s, size, budget) for s, size in zip(subscripts, sizes, strict=True)]
    if len(chosen) == 2:
        return chosen[0][:, None], chosen[1][None, :]
    zeros = np.zeros_like(chosen[0])
    return (zeros, chosen[0]) if height <= 1 else (chosen[0], zeros)
