"""Where everything stands on a map. That is slow to find, and holds while the lines stay.

Case files hold no coordinates, so distances on the page follow hops in the grid.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array
from scipy.spatial import KDTree

from bus_node.config.tables import Bus
from bus_node.text import printable
from launcher.cases.grid import Grid

Points = NDArray[np.float64]

WIDTH = 1000
MOST_WITH_POWERS = 30
MOST_WITH_NAMES = 50
MOST_WITH_NUMBERS = 150
LEGIBLE_RADIUS = 8
"""A smaller bus has no room for its price."""
REFINED_BUSES = 600
"""Beyond this the first sketch is kept, since refining costs time with the square of the size."""
_PIVOTS = 50
_SPREADING_PASSES = 60
_EVENNESS = 0.7
_SHORT_NAME = 11
"""Names with more letters than this get a smaller font."""
_LETTER = 0.6
"""The usual width of a letter, as a share of its font's size."""
_DIRECTIONS = np.array([(math.sin(k * math.pi / 8), -math.cos(k * math.pi / 8)) for k in range(16)])


class Circuit(NamedTuple):
    row: int
    from_bus: int
    to_bus: int

    @property
    def ends(self) -> frozenset[int]:
        return frozenset(self[1:])


class Track(NamedTuple):
    """Where a circuit is drawn. Parallel ones lie side by side."""

    start: tuple[float, float]
    end: tuple[float, float]
    middle: tuple[float, float]
    figure: tuple[float, float]
    side: int
    """Whether its figure runs to the left of that point, is centred or runs to the right."""


class Canvas:
    def __init__(
        self,
        grid: Grid,
        more: Iterable[Circuit] = (),
        batteries: Iterable[int] = (),
        height: int = 0,
    ) -> None:
        """`more` circuits and the buses of `batteries` are those that the grid may lack."""
        own = (Circuit(x.row, x.from_bus, x.to_bus) for x in grid.lines)
        circuits, count = list(dict.fromkeys((*own, *more))), len(grid.buses)
        self.width, self.height = WIDTH, height or round(min(200 + 90 * math.sqrt(count), 950))
        self.radius = radius = min(23, 0.19 * math.sqrt(WIDTH * self.height / count))
        self.with_powers = count <= MOST_WITH_POWERS
        self.with_prices = radius >= LEGIBLE_RADIUS
        self.names = {
            number: _name(bus) if count <= MOST_WITH_NAMES else str(number)
            for number, bus in grid.buses.items()
            if count <= MOST_WITH_NUMBERS
        }
        letters = sum(max(len(name), _SHORT_NAME) for name in self.names.values())
        self.font_size = min(0.8 * radius, 14)
        if self.with_powers:
            self.font_size = min(17, 68 / math.sqrt(count), 17 * _SHORT_NAME * count / letters)

        margin = np.array([2.8, 2.6] if self.with_powers else [1.8, 1.8]) * max(radius, 5)
        index = {number: i for i, number in enumerate(grid.buses)}
        ends = [(index[each.from_bus], index[each.to_bus]) for each in circuits]
        size, gap = np.array([WIDTH, self.height]), (4.4 if self.with_powers else 3.5) * radius
        points = _places(count, ends, size - 2 * margin, gap) + margin
        self.at = {n: (float(x), float(y)) for n, (x, y) in zip(index, points, strict=True)}
        self.tracks = self._tracks(circuits)
        stores = {*batteries, *(n for n, bus in grid.buses.items() if bus.storage)}
        self.rows = {n: 1 + self.with_powers * (1 + (n in stores)) for n in self.names}
        self.labels = self._labels()
        """The middle of each bus's name and figures, which take so many `rows`."""

    def _tracks(self, circuits: list[Circuit]) -> dict[Circuit, Track]:
        parallel = defaultdict(list)
        for each in circuits:
            parallel[each.ends].append(each)
        tracks = {}
        for bundle in parallel.values():
            along = complex(*self.at[bundle[0].to_bus]) - complex(*self.at[bundle[0].from_bus])
            across = 1j * along / (abs(along) or 1)
            across *= -1 if across.imag > 0 else 1
            for place, each in enumerate(bundle):
                lane = place - (len(bundle) - 1) / 2
                shift = across * lane * min(0.6, 1.6 / len(bundle)) * self.radius
                start, end = (complex(*self.at[bus]) + shift for bus in each[1:])
                middle = (start + end) / 2
                out = across * math.copysign(1, lane)
                side = 0 if abs(out.real) < 0.3 else 1 if out.real > 0 else -1
                figure = middle + (13 + 5 * abs(out.imag)) * out
                points = ((z.real, z.imag) for z in (start, end, middle, figure))
                tracks[each] = Track._make((*points, side))
        return {each: tracks[each] for each in circuits}

    def _labels(self) -> dict[int, tuple[float, float]]:
        """Put each label in turn on the side of its bus on which it covers least, twice over."""
        if not self.names:
            return {}
        radius, tracks = self.radius, self.tracks.values()
        boxes = [(*at, radius, radius, 4) for at in self.at.values()]
        boxes += [
            (x.figure[0] + 20 * x.side, x.figure[1], 22, 8, 4) for x in tracks if self.with_powers
        ]
        boxes += [(x, y, 3, 3, 2) for each in tracks for x, y in np.linspace(*each[:2], 20)]
        clear = (1.4 if self.with_powers else 1.15) * radius
        taken = np.vstack([np.zeros((len(self.names), 5)), boxes])  # The labels' own come first.
        for place, number in [*enumerate(self.names)] * 2:
            rows = self.rows[number]
            letters = max(len(self.names[number]), (0, 7, 13)[rows - 1])
            half = np.array([_LETTER * letters, 1.1 * rows]) * self.font_size / 2
            centres, taken[place] = self.at[number] + _around(half, clear), 0
            apart = abs(taken[:, :2] - self.at[number]) - taken[:, 2:4]
            near = taken[(apart < clear + 3 * half.max()).all(axis=1)]
            taken[place] = *centres[self._covered(centres, half, near).argmin()], *half, 4
        return {number: (x, y) for number, (x, y, *_) in zip(self.names, taken, strict=False)}

    def _covered(self, centres: Points, half: Points, boxes: Points) -> Points:
        """Weigh what a label at each centre would cover. To lie off the page counts most.

        A box is a centre, half a width and height, and a weight.
        """
        low, high = centres - half, centres + half
        sides = np.minimum(high[:, None], boxes[:, :2] + boxes[:, 2:4])
        sides -= np.maximum(low[:, None], boxes[:, :2] - boxes[:, 2:4])
        outside = np.maximum(-low, 0) + np.maximum(high - (self.width, self.height), 0)
        return np.array(np.maximum(sides, 0).prod(axis=2) @ boxes[:, 4] + 1000 * outside.sum(1))


def _name(bus: Bus) -> str:
    return " ".join(printable(bus.name, 14).split()) or f"Bus {bus.number}"


def _around(half: Points, radius: float) -> Points:
    """Find in each direction the centre of a box that just touches a circle around the origin."""
    centres = _DIRECTIONS[:, None] * np.linspace(0, radius + math.hypot(*half), 50)[:, None]
    gaps = np.linalg.norm(np.maximum(abs(centres) - half, 0), axis=2)
    touching: Points = centres[range(len(centres)), (gaps[:, :-1] < radius).sum(axis=1)]
    return touching


def _places(count: int, lines: Sequence[tuple[int, int]], size: Points, gap: float) -> Points:
    """Place the buses on a page of that size. They keep `gap` apart where they can."""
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
    """Place the buses by multidimensional scaling from a few pivots (Brandes and Pich, 2006)."""
    count = graph.shape[0]
    squares = _hops(graph, np.unique(np.linspace(0, count - 1, _PIVOTS, dtype=int))).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    # The jitter parts buses that are equally far from all others.
    points = np.random.default_rng(0).normal(scale=0.01, size=(count, 2))
    points[:, : len(values)] += (vectors * np.sqrt(values))[:, :2]
    return points


def _fitted(points: Points, size: Points) -> Points:
    """Turn the long axis across, and stretch the other twofold at most to fill the page."""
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
