"""A result under the indices of the tool that its case came from."""

from collections.abc import Sequence
from typing import TypeVar

from msgspec.structs import replace

from bus_node.text import printable
from launcher.cases.model.labels import Label, Labels
from launcher.run.result import BranchRow, GeneratorRow, Result, StorageRow

Row = TypeVar("Row", GeneratorRow, BranchRow, StorageRow)


def labelled(result: Result, labels: Labels) -> Result:
    """A bus that a switch joins to another repeats that one's row."""
    if labels == Labels():
        return result
    rows = {row.bus: row for row in result.buses}
    for number, name, other in labels.joined:
        if other in rows:
            rows.setdefault(number, replace(rows[other], bus=number, name=printable(name)))
    return replace(
        result,
        buses=tuple(rows[number] for number in sorted(rows)),
        generators=_with(result.generators, labels.gen),
        branches=_with(result.branches, labels.branch),
        storage=_with(result.storage, [labels.gen[(x.generator or 0) - 1] for x in labels.storage]),
    )


def _with(rows: Sequence[Row], labels: Sequence[Label]) -> tuple[Row, ...]:
    pairs = ((row, labels[row.row - 1] if row.row <= len(labels) else ("", None)) for row in rows)
    return tuple(replace(row, element=table, index=index) for row, (table, index) in pairs)
