"""The faults of a gencost table, which matter only when costs are the objective."""

from collections.abc import Iterator
from itertools import pairwise

from bus_node.config import convexity
from bus_node.config.checks import MAX_DEGREE
from launcher.cases.checking.checks import LARGEST, SMALLEST
from launcher.cases.checking.subject import Complaints, Subject
from launcher.cases.model import columns as c
from launcher.cases.model import elements


def misshapen_costs(subject: Subject) -> Complaints:
    gencost, count = subject.table("gencost"), len(subject.case.gen)
    if gencost.ndim != 2 or gencost.shape[1] < c.COST:
        yield f"{subject.source}: gencost must be a table of at least {c.COST} columns"
    elif len(gencost) not in (count, 2 * count):
        yield (
            f"{subject.source}: gencost has {len(gencost)} rows, but needs {count}, one for each"
            f" row of gen, or {2 * count} with reactive costs"
        )


def malformed_costs(subject: Subject) -> Complaints:
    for index, row, _ in _live_costs(subject):
        if cause := _malformation(row):
            yield f"{subject.place('gencost', index)}: {cause}"


def clearly_non_convex_costs(subject: Subject) -> Complaints:
    for index, shortfall in shortfalls(subject):
        if not shortfall <= convexity.CLEAR:
            yield (
                f"{subject.place('gencost', index)}: the cost is not convex:"
                " its slope falls as output rises"
            )


def shortfalls(subject: Subject) -> Iterator[tuple[int, float]]:
    """For each cost in use, its row and how far it is from convex."""
    for index, row, (low, high) in _live_costs(subject):
        yield index, convexity.shortfall(elements.cost_of(row), low, high)


def _live_costs(subject: Subject) -> Iterator[tuple[int, list[float], list[float]]]:
    """The index and cells of each cost in use, with the range of the output that it prices."""
    gen, gencost = subject.case.gen, subject.table("gencost")
    for offset, bounds in ((0, [c.PMIN, c.PMAX]), (len(gen), [c.QMIN, c.QMAX])):
        if offset < len(gencost):
            for index in subject.live.gen.tolist():
                yield offset + index, gencost[offset + index].tolist(), gen[index, bounds].tolist()


def _malformation(row: list[float]) -> str | None:
    model, count = row[c.MODEL], row[c.NCOST]
    if model not in (c.PW_LINEAR, c.POLYNOMIAL):
        return f"MODEL is {model:g}, but must be 1 (piecewise linear) or 2 (polynomial)"
    least, cells = (2, 2 * count) if model == c.PW_LINEAR else (0, count)
    if not (count.is_integer() and count >= least):
        return f"NCOST is {count:g}, but must be a whole number of at least {least}"
    if c.COST + cells > len(row):
        return f"NCOST is {count:g}, which needs {c.COST + cells:g} columns, not {len(row)}"
    if not all(abs(cell) <= LARGEST for cell in row[c.COST : c.COST + int(cells)]):
        return "the cost holds NaN or a number that is too large"
    cost = elements.cost_of(row)
    if any(x2 - x1 < SMALLEST for (x1, _), (x2, _) in pairwise(cost.piecewise)):
        return "the points of a piecewise-linear cost must be in order of rising output"
    if len(cost.polynomial) > MAX_DEGREE + 1:
        return f"the polynomial's degree is above {MAX_DEGREE}, the limit"
    return None


STAGES = ((misshapen_costs,), (malformed_costs,), (clearly_non_convex_costs,))
