"""What is in service, and the islands that it forms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bus_node.maths.graph import connected
from launcher.cases.model import columns as c
from launcher.cases.model.case import Case

Rows = NDArray[np.intp]

EXACT_DIAMETER_BUSES = 2_000
"""Up to here an island's diameter is exact. Beyond, the search for it may stop at a bound."""
SEARCHES = 30


@dataclass(frozen=True)
class InService:
    """Indices into the tables."""

    bus: Rows
    gen: Rows
    branch: Rows


def in_service(case: Case) -> InService:
    """An isolated bus takes its generators and branches out with it."""
    live = case.bus[:, c.BUS_TYPE] != c.ISOLATED
    numbers = case.bus[live, c.BUS_I]
    gen = (case.gen[:, c.GEN_STATUS] > 0) & np.isin(case.gen[:, c.GEN_BUS], numbers)
    ends_live = np.isin(case.branch[:, [c.F_BUS, c.T_BUS]], numbers).all(axis=1)
    branch = (case.branch[:, c.BR_STATUS] != 0) & ends_live
    return InService(np.flatnonzero(live), np.flatnonzero(gen), np.flatnonzero(branch))


def neighbours(case: Case) -> dict[int, list[int]]:
    """By the rows of the bus table, for what is in service."""
    live = in_service(case)
    row_of = dict(zip(case.bus[live.bus, c.BUS_I].tolist(), live.bus.tolist(), strict=True))
    around: dict[int, list[int]] = {row: [] for row in row_of.values()}
    for start, end in case.branch[live.branch][:, [c.F_BUS, c.T_BUS]].tolist():
        around[row_of[start]].append(row_of[end])
        around[row_of[end]].append(row_of[start])
    return around


def island_rows(case: Case) -> list[Rows]:
    """Each island's rows of the bus table, in the order of the file."""
    return [np.array(rows) for rows in connected(neighbours(case))]


def references(case: Case) -> dict[int, float]:
    """For each island, its first bus of type 3 or else its first that generates, with the angle."""
    generating = np.isin(case.bus[:, c.BUS_I], case.gen[in_service(case).gen, c.GEN_BUS])
    merit = np.where(case.bus[:, c.BUS_TYPE] == c.REF, 2, generating)
    chosen = (case.bus[rows[merit[rows].argmax()]] for rows in island_rows(case))
    return {int(row[c.BUS_I]): float(row[c.VA]) for row in chosen}


def diameter(island: Sequence[int], around: Mapping[int, Sequence[int]]) -> int:
    """Narrow bounds on every bus's eccentricity, a search at a time (Takes and Kosters, 2011).

    The largest upper bound is valid at every step, and on grids it is exact within a few.
    """
    from scipy.sparse import csgraph, csr_array  # It is slow to load, and seldom needed.

    count, index = len(island), {bus: place for place, bus in enumerate(island)}
    ends = np.array([(index[bus], index[far]) for bus in island for far in around[bus]], np.int32)
    graph = csr_array((np.ones(len(ends)), tuple(ends.reshape(-1, 2).T)), shape=(count, count))
    lower, upper = np.zeros(count), np.full(count, count - 1.0)
    for search in range(count if count <= EXACT_DIAMETER_BUSES else SEARCHES):
        if upper.max() <= lower.max():
            break
        # Outlying buses raise the lower bounds, and central ones bring the upper bounds down.
        central = np.where(lower < upper, lower, np.inf).argmin()
        start = central if search % 2 else upper.argmax()
        hops = csgraph.dijkstra(graph, unweighted=True, indices=start)
        lower = np.maximum(lower, np.maximum(hops, hops.max() - hops))
        upper = np.minimum(upper, hops.max() + hops)
    return int(upper.max())
