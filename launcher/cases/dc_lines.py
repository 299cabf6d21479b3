"""A case's DC lines, each with the two generators that stand for its converters."""

from collections.abc import Iterator

from bus_node.config.tables import DcLine
from bus_node.devices.generator.table import Cost, Generator
from launcher.cases import columns as c
from launcher.cases.case import Case, labels_of, table_of


def converter_row(generators: int, buses: int, index: int) -> int:
    """Number a from end's converter. That leaves each bus a generator to stand for shedding."""
    return generators + buses + 2 * index + 1


def dc_lines_of(
    case: Case, indices: list[int], costs: dict[int, Cost]
) -> Iterator[tuple[DcLine, Generator, Generator]]:
    """Make these rows of `dcline`. The converter at the from end has the limits and the cost."""
    rows, labels = table_of(case, "dcline").tolist(), labels_of(case).dcline
    for index in indices:
        row, first = rows[index], converter_row(len(case.gen), len(case.bus), index)
        line = DcLine(
            len(case.branch) + index + 1,
            *(int(row[c.F_BUS]), int(row[c.T_BUS])),
            table=labels[index][0] if labels else "",
            index=labels[index][1] if labels else None,
            loss_mw=row[c.LOSS0],
            loss_share=row[c.LOSS1],
            dc_row=index + 1,
        )
        (low, high), cost = c.sent_range(row), _mirrored(costs.get(index, Cost()))
        at_from = (0.0 - high, 0.0 - low, row[c.QMINF], row[c.QMAXF], cost)
        at_to = (-float("inf"), float("inf"), row[c.QMINT], row[c.QMAXT])
        yield (
            line,
            Generator(first, *at_from, dc_line=line.row),
            Generator(first + 1, *at_to, dc_line=line.row),
        )


def _mirrored(cost: Cost) -> Cost:
    """Turn a cost of what enters the line into one of what its converter gives to the bus."""
    signed = [-x if power % 2 else x for power, x in enumerate(reversed(cost.polynomial))]
    return Cost(tuple(reversed(signed)), tuple((-x, y) for x, y in reversed(cost.piecewise)))
