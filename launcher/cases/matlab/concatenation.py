"""Join the cells of a row, and the rows of a table."""

from collections import Counter

import numpy as np

from launcher.cases.matlab.errors import ScriptError
from launcher.cases.matlab.values import Budget, Matrix, Value, as_matrix, cell


def side_by_side(items: list[Value], line: int, budget: Budget) -> Matrix | str:
    texts = [item for item in items if isinstance(item, str)]
    if len(texts) == len(items):
        budget.spend(sum(map(len, texts)))
        return "".join(texts)
    parts = [part for part in map(as_matrix, items) if part.cells.size]
    if not parts:
        return Matrix(np.empty((0, 0)))
    if len({len(part.cells) for part in parts}) > 1:
        raise ScriptError("the parts of this row differ in height")
    budget.spend(sum(part.cells.size for part in parts))
    cells = np.concatenate([part.cells for part in parts], axis=1)
    lines = parts[0].lines
    return Matrix(cells, np.full(len(cells), line) if lines is None else lines)


def stacked(rows: list[tuple[Matrix | str, int]], budget: Budget) -> Matrix | str:
    """Each block of rows comes with its line. Several rows of text become a cell array."""
    if len(rows) == 1:
        return rows[0][0]
    blocks = [(cell(row) if isinstance(row, str) else row, line) for row, line in rows]
    blocks = [(block, line) for block, line in blocks if block.cells.size]
    if not blocks:
        return Matrix(np.empty((0, 0)))
    _refuse_ragged(blocks)
    budget.spend(sum(block.cells.size for block, _ in blocks))
    lines = [[line] * len(b.cells) if b.lines is None else b.lines for b, line in blocks]
    return Matrix(np.concatenate([block.cells for block, _ in blocks]), np.concatenate(lines))


def _refuse_ragged(blocks: list[tuple[Matrix, int]]) -> None:
    """Blame the row that differs from most, which may be the first."""
    widths: Counter[int] = Counter()
    for block, _ in blocks:
        widths[block.cells.shape[1]] += len(block.cells)
    usual, row = widths.most_common(1)[0][0], 1
    for block, line in blocks:
        height, width = block.cells.shape
        if width != usual:
            raise ScriptError(f"row {row} has {width} columns, but others have {usual}", line)
        row += height
