"""Places for the buses on the page. Case files hold no coordinates."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array
from scipy.spatial import KDTree

Points = NDArray[np.float64]

REFINED_BUSES = 600
"""Beyond this the first sketch is kept, since refining costs time with the square of the size."""
_PIVOTS = 50
_SPREADING_PASSES = 60
_EVENNESS = 0.7


def places(count: int, lines: Sequence[tuple[int, int]], size: Points, gap: float) -> Points:
    """Distances on the page follow hops in the grid, and buses keep `gap` apart where they can."""
    ends = np.array(lines, np.int32)
    graph = csr_array((np.ones(len(ends)), tuple(ends.reshape(-1, 2).T)), shape=(count, count))
    points = _sketch(graph)
    if 2 < count <= REFINED_BUSES:
        hops = {i: dict(enumerate(row)) for i, row in enumerate(_hops(graph, np.arange(count)))}
        found = nx.kamada_kawai_layout(nx.empty_graph(count), hops, dict(enumerate(points)))
        points = np.array([found[i] for i in range(count)])
    points = _fitted(points, size)
    return _spread(_evened(points, size) if count > REFINED_BUSES else points, size, gap)


def _hops(graph: csr_array, sources: NDArray[np.int_]) -> Points:
    """Buses of different islands count as a little further apart than any others."""
    hops: Points = csgraph.dijkstra(graph, directed=False, unweighted=True, indices=sources)
    return np.where(np.isinf(hops), hops[np.isfinite(hops)].max() + 1, hops)


def _sketch(graph: csr_array) -> Points:
    """Multidimensional scaling from a few pivots (Brandes and Pich, 2006)."""
    count = graph.shape[0]
    squares = _hops(graph, np.unique(np.linspace(0, count - 1, _PIVOTS, dtype=int))).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    # The jitter parts buses that are equally far from all others.
    points = np.random.default_rng(0).normal(scale=0.01, size=(count, 2))
    points[:, : len(values)] += (vectors * np.sqrt(values))[:, :2]
    return points


def _fitted(points: Points, size: Points) -> Points:
    """With the long axis across, and the other stretched twofold at most to fill the page."""
    points = points - points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    low, high = points.min(axis=0), points.max(axis=0)
    scales = size / np.maximum(high - low, 1e-9)
    fitted: Points = (points - (low + high) / 2) * np.minimum(scales, 2 * scales.min()) + size / 2
    return fitted


def _evened(points: Points, size: Points) -> Points:
    """A sketch is dense in a few places. Move each bus most of the way to its rank, across the
    page and then among those above and below it."""
    order, reach = np.argsort(points[:, 0]), len(points) // 16
    heights, ranks = points[order, 1], np.empty_like(points)
    for place, bus in enumerate(order):
        column = heights[max(place - reach, 0) : place + reach]
        ranks[bus] = place / len(order), np.mean(column < heights[place])
    return _EVENNESS * ranks * size + (1 - _EVENNESS) * points


def _spread(points: Points, size: Points, gap: float) -> Points:
    for _ in range(_SPREADING_PASSES):
        first, second = KDTree(points).query_pairs(gap, output_type="ndarray").T
        apart = points[first] - points[second]
        distance = np.maximum(np.linalg.norm(apart, axis=1, keepdims=True), 1e-9)
        push = apart / distance * (gap - distance) / 2
        np.add.at(points, first, push)
        np.add.at(points, second, -push)
        points = np.clip(points, 0, size)
    return points
