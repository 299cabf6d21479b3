"""What is in service, and the islands that it forms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from launcher.cases.model import columns as c
from launcher.cases.model.case import Case
from launcher.cases.model.grid import Island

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


def island_rows(case: Case) -> list[Rows]:
    """Each island's rows of the bus table, in the order of the file."""
    live = in_service(case).bus
    if not live.size:
        return []
    _, labels = csgraph.connected_components(_graph(case), directed=False)
    order = live[np.argsort(labels[live], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return sorted(groups, key=lambda rows: rows[0])


def islands(case: Case) -> tuple[Island, ...]:
    groups = island_rows(case)
    if not groups:
        return ()
    # With each island's rows together, cutting one out takes no time for the size of the others.
    order = np.concatenate(groups)
    graph, stop = _graph(case)[order][:, order], 0
    generating = np.isin(case.bus[:, c.BUS_I], case.gen[in_service(case).gen, c.GEN_BUS])
    # An island's reference is its first bus of type 3, else its first that generates.
    merit = np.where(case.bus[:, c.BUS_TYPE] == c.REF, 2, generating)
    found = []
    for rows in groups:
        start, stop = stop, stop + len(rows)
        reference = case.bus[rows[merit[rows].argmax()]]
        found.append(
            Island(
                buses=tuple(int(number) for number in case.bus[rows, c.BUS_I]),
                reference=int(reference[c.BUS_I]),
                reference_angle_deg=float(reference[c.VA]),
                diameter=_diameter(graph[start:stop, start:stop]) if len(rows) > 1 else 0,
            )
        )
    return tuple(found)


def _graph(case: Case) -> csr_array:
    """The symmetric adjacency of the bus table's rows, through the branches in service."""
    numbers = case.bus[:, c.BUS_I]
    order = np.argsort(numbers)
    ends = case.branch[in_service(case).branch][:, [c.F_BUS, c.T_BUS]]
    rows = order[np.searchsorted(numbers, ends, sorter=order)].astype(np.int32)
    one_way = csr_array((np.ones(len(rows)), tuple(rows.T)), shape=(len(numbers), len(numbers)))
    return one_way + one_way.T


def _diameter(graph: csr_array) -> int:
    """Narrow bounds on every bus's eccentricity, a search at a time (Takes and Kosters, 2011).

    The largest upper bound is valid at every step, and on grids it is exact within a few.
    """
    count = graph.shape[0]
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
