"""Read, write and delete parts of a matrix, as MATLAB's subscripts do."""

import numpy as np
from numpy.typing import NDArray

from launcher.cases import limits
from launcher.cases.matlab.errors import ScriptError
from launcher.cases.matlab.values import Array, Budget, Matrix, Value, describe, numbers

Subscript = Value | None
"""None stands for a colon."""

Positions = NDArray[np.intp]


def extents(target: Matrix, count: int) -> tuple[int, ...]:
    """What `end` means in each of `count` subscripts."""
    if count not in (1, 2):
        raise ScriptError(f"a matrix takes one or two subscripts, not {count}")
    return target.cells.shape if count == 2 else (target.cells.size,)


def read(source: Matrix, subscripts: list[Subscript], budget: Budget) -> Matrix:
    if at := _one_cell(source, subscripts):
        return Matrix(source.cells[at].copy())
    chosen = _existing(source, subscripts, budget)
    if len(chosen) == 2:
        budget.spend(len(chosen[0]) * len(chosen[1]))
        lines = None if source.lines is None else source.lines[chosen[0]]
        return Matrix(source.cells[np.ix_(*chosen)], lines)
    cells = source.cells.T.flat[chosen[0]]
    return Matrix(cells.reshape(_linear_shape(source, subscripts[0], len(cells)), order="F"))


def write(
    target: Matrix, subscripts: list[Subscript], value: Matrix, line: int, budget: Budget
) -> None:
    """Change `target` in place. It grows, with zeros, to reach a position beyond its end."""
    if target.cells.size and (target.cells.dtype == object) != (value.cells.dtype == object):
        raise ScriptError(f"cannot put {describe(value)} into {describe(target)}")
    alike = value.cells.size == 1 and value.cells.dtype == target.cells.dtype
    if alike and (at := _one_cell(target, subscripts)):
        target.cells[at] = value.cells
        if target.lines is not None:
            target.lines[at[0]] = line
        return
    rows, columns = _places(target, subscripts, value, budget)
    shape = np.broadcast(rows, columns).shape
    count = np.broadcast(rows, columns).size
    budget.spend(count)
    fits = len(subscripts) == 1 or _long_sides(shape) == _long_sides(value.cells.shape)
    if value.cells.size != 1 and not (fits and value.cells.size == count):
        wanted = "-by-".join(map(str, shape))
        raise ScriptError(f"cannot put {describe(value)} into {wanted} places")
    if not count:
        return
    _grow(target, int(rows.max()) + 1, int(columns.max()) + 1, value.cells.dtype, line, budget)
    cells = value.cells
    target.cells[rows, columns] = (
        cells.item() if cells.size == 1 else cells.reshape(shape, order="F")
    )
    if target.lines is not None and subscripts[0] is not None:
        target.lines[rows] = line


def delete(target: Matrix, subscripts: list[Subscript], budget: Budget) -> None:
    """`target(rows, :) = []`, or the same for columns or for a vector's cells."""
    chosen = _existing(target, subscripts, budget)
    if len(chosen) == 1 and 1 in target.cells.shape:
        axis = int(len(target.cells) == 1)
    elif len(chosen) == 2 and any(subscript is None for subscript in subscripts):
        axis = int(subscripts[1] is not None)
    else:
        raise ScriptError("only whole rows or columns can be deleted")
    budget.spend(max(target.cells.size, *target.cells.shape))
    doomed = chosen[axis] if len(chosen) == 2 else chosen[0]
    target.cells = np.delete(target.cells, doomed, axis)
    if axis == 0 and target.lines is not None:
        target.lines = np.delete(target.lines, doomed)


def _one_cell(source: Matrix, subscripts: list[Subscript]) -> tuple[slice, ...] | None:
    """Loops mostly ask for `x(row, column)`, which this finds ten times as quickly."""
    if len(subscripts) != 2:
        return None
    at = []
    for subscript, extent in zip(subscripts, source.cells.shape, strict=True):
        if not isinstance(subscript, Matrix) or subscript.cells.size != 1:
            return None
        number = subscript.cells.item()
        if subscript.cells.dtype != float or not (number.is_integer() and 1 <= number <= extent):
            return None
        at.append(slice(int(number) - 1, int(number)))
    return tuple(at)


def _positions(subscript: Subscript, extent: int, budget: Budget) -> Positions:
    budget.step(10)
    if subscript is None:
        budget.spend(extent)
        return np.arange(extent)
    wanted = numbers(subscript).ravel(order="F")
    budget.spend(wanted.size)
    if _is_mask(subscript):
        return np.flatnonzero(wanted)
    bad = ~((wanted >= 1) & (wanted <= limits.MATRIX_CELLS) & (wanted == np.floor(wanted)))
    if bad.any():
        raise ScriptError(
            f"a subscript must be a whole number from 1 to {limits.MATRIX_CELLS:,},"
            f" not {wanted[bad][0]:g}"
        )
    return wanted.astype(np.intp) - 1


def _existing(source: Matrix, subscripts: list[Subscript], budget: Budget) -> list[Positions]:
    chosen = []
    for subscript, extent in zip(subscripts, extents(source, len(subscripts)), strict=True):
        chosen.append(positions := _positions(subscript, extent, budget))
        if positions.size and positions.max() >= extent:
            raise ScriptError(f"subscript {positions.max() + 1} is outside {describe(source)}")
    return chosen


def _linear_shape(source: Matrix, subscript: Subscript, count: int) -> tuple[int, ...]:
    """A vector keeps its direction. Otherwise the result is shaped like its one subscript."""
    if not isinstance(subscript, Matrix):
        return count, 1
    along = subscript.cells
    if 1 in along.shape and 1 in source.cells.shape and source.cells.size != 1:
        along = source.cells
    elif not _is_mask(subscript):
        return along.shape
    return (1, count) if len(along) == 1 else (count, 1)


def _places(
    target: Matrix, subscripts: list[Subscript], value: Matrix, budget: Budget
) -> tuple[Array, Array]:
    """The rows and columns to write to, shaped so that numpy pairs them as MATLAB would."""
    sizes = extents(target, len(subscripts))
    if sizes == (0, 0):
        sizes = value.cells.shape
    chosen = [_positions(s, size, budget) for s, size in zip(subscripts, sizes, strict=True)]
    if len(chosen) == 2:
        return chosen[0][:, None], chosen[1][None, :]
    height, width = target.cells.shape
    if height <= 1 or width == 1:
        zeros = np.zeros_like(chosen[0])
        return (zeros, chosen[0]) if height <= 1 else (chosen[0], zeros)
    columns, rows = np.divmod(_existing(target, subscripts, budget)[0], height)
    return rows, columns


def _grow(
    target: Matrix, height: int, width: int, kind: np.dtype, line: int, budget: Budget
) -> None:
    old = target.cells
    shape = max(height, old.shape[0]), max(width, old.shape[1])
    kind = np.result_type(old.dtype, kind) if old.size else kind
    if (shape, kind) != (old.shape, old.dtype):
        budget.spend(shape[0] * shape[1])
        target.cells = np.zeros(shape, kind)
        target.cells[: old.shape[0], : old.shape[1]] = old
        if target.lines is not None:
            target.lines = np.append(target.lines, np.full(shape[0] - len(old), line))


def _is_mask(subscript: Value) -> bool:
    return isinstance(subscript, Matrix) and subscript.cells.dtype == bool


def _long_sides(shape: tuple[int, ...]) -> list[int]:
    return [side for side in shape if side != 1]
