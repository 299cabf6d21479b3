"""Where everything stands on a map. That is slow to find, and holds while the lines stay."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bus_node.config.tables import Bus
from bus_node.text import printable
from launcher.cases.model.grid import Grid
from launcher.output.report.layout import Points, places

WIDTH = 1000
MOST_WITH_POWERS = 30
MOST_WITH_NAMES = 50
MOST_WITH_NUMBERS = 150
LEGIBLE_RADIUS = 8
"""A smaller bus has no room for its price."""

_LETTER = 0.6
"""The usual width of one, in its font's size."""
_DIRECTIONS = [(math.sin(k * math.pi / 8), -math.cos(k * math.pi / 8)) for k in range(16)]


class Circuit(NamedTuple):
    row: int
    from_bus: int
    to_bus: int

    @property
    def ends(self) -> frozenset[int]:
        return frozenset(self[1:])


class Track(NamedTuple):
    """Of a circuit. Parallel ones lie side by side."""

    start: tuple[float, float]
    end: tuple[float, float]
    middle: tuple[float, float]
    """Of its arrow."""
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
        self.font_size = (
            min(17, 68 / math.sqrt(count)) if self.with_powers else min(0.8 * radius, 14)
        )
        self.names = {
            number: _name(bus) if count <= MOST_WITH_NAMES else str(number)
            for number, bus in grid.buses.items()
            if count <= MOST_WITH_NUMBERS
        }

        margin = np.array([2.8, 2.6] if self.with_powers else [1.8, 1.8]) * max(radius, 5)
        index = {number: i for i, number in enumerate(grid.buses)}
        ends = [(index[each.from_bus], index[each.to_bus]) for each in circuits]
        size, gap = np.array([WIDTH, self.height]), (4.4 if self.with_powers else 3.5) * radius
        points = places(count, ends, size - 2 * margin, gap) + margin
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
                tracks[each] = Track(_xy(start), _xy(end), _xy(middle), _xy(figure), side)
        return {each: tracks[each] for each in circuits}

    def _labels(self) -> dict[int, tuple[float, float]]:
        """Each in turn takes the side of its bus on which it covers least, twice over."""
        if not self.names:
            return {}
        radius, tracks = self.radius, self.tracks.values()
        boxes = [(*at, radius, radius, 4) for at in self.at.values()]
        boxes += [
            (x.figure[0] + 20 * x.side, x.figure[1], 22, 8, 4) for x in tracks if self.with_powers
        ]
        boxes += [(x, y, 3, 3, 2) for each in tracks for x, y in np.linspace(*each[:2], 20)]
        clear = (1.4 if self.with_powers else 1.15) * radius
        fixed, placed = np.array(boxes), dict[int, Points]()
        for number in [*self.names] * 2:
            rows = self.rows[number]
            letters = max(len(self.names[number]), (0, 7, 13)[rows - 1])
            half = np.array([_LETTER * letters, 1.1 * rows]) * self.font_size / 2
            centres = [self.at[number] + _beside(way, half, clear) for way in _DIRECTIONS]
            taken = np.vstack([fixed, *(box for n, box in placed.items() if n != number)])
            best = min(centres, key=lambda centre: self._covered(centre, half, taken))
            placed[number] = np.array([*best, *half, 4])
        return {n: (box[0], box[1]) for n, box in placed.items()}

    def _covered(self, centre: Points, half: Points, boxes: Points) -> float:
        """A box is a centre, half a width and height, and a weight. Off the page counts most."""
        low, high = centre - half, centre + half
        sides = np.minimum(high, boxes[:, :2] + boxes[:, 2:4])
        sides -= np.maximum(low, boxes[:, :2] - boxes[:, 2:4])
        outside = np.maximum(-low, 0).sum() + np.maximum(high - (self.width, self.height), 0).sum()
        return float(np.maximum(sides, 0).prod(axis=1) @ boxes[:, 4] + 1000 * outside)


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def _name(bus: Bus) -> str:
    return " ".join(printable(bus.name, 14).split()) or f"Bus {bus.number}"


def _beside(way: tuple[float, float], half: Points, radius: float) -> Points:
    """The centre of a box that lies in that direction, and just touches the circle."""
    centres = np.outer(np.linspace(0, radius + math.hypot(*half), 50), way)
    gaps = np.linalg.norm(np.maximum(abs(centres) - half, 0), axis=1)
    touching: Points = centres[int(np.searchsorted(gaps[:-1], radius))]
    return touching
