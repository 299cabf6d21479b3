"""What is in service in a case, and the islands and loops that it forms."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from bus_node.config.tables import Line
from bus_node.maths.graph import connected
from launcher.cases import columns as c
from launcher.cases.case import Case, Table, table_of
from launcher.common.text import buses_named

Mask = NDArray[np.bool_]

EXACT_DIAMETER_BUSES = 2_000
SEARCHES = 30
"""A diameter is exact up to that many buses. Beyond, it is the bound that these searches give."""


class Topology:
    """Here a bus is known by its row of the bus table, and not by its number."""

    def __init__(self, case: Case) -> None:
        self._case, self._bus, numbers = case, case.bus, case.bus[:, c.BUS_I].tolist()
        self.row_of = {number: row for row, number in reversed(list(enumerate(numbers)))}
        self.ends: dict[str, NDArray[np.intp]] = {}
        """For each table, the buses to which each of its rows is connected; -1 if unknown."""
        self.live: dict[str, Mask] = {"bus": case.bus[:, c.BUS_TYPE] != c.ISOLATED}
        """Which rows of each table are in service. An isolated bus takes out all at it."""
        for name, layout in c.LAYOUTS.items():
            if layout.status is not None:
                table = table_of(case, name)
                if name == "dcline" and table.shape[1:] <= (layout.last_used,):  # It is refused.
                    table = np.empty((0, layout.last_used + 1))
                named = table[:, layout.buses]
                rows = [self.row_of.get(number, -1) for number in named.ravel().tolist()]
                self.ends[name] = ends = np.array(rows, np.intp).reshape(named.shape)
                is_connected = np.append(self.live["bus"], False)[ends].all(axis=1)
                self.live[name] = layout.is_on(table) & is_connected
        self.generating = np.zeros(len(numbers), bool)
        self.generating[self.ends["gen"][self.live["gen"], 0]] = True

    def in_service(self, table: str) -> list[int]:
        return np.flatnonzero(self.live[table]).tolist()

    def rows(self, table: str) -> Iterator[tuple[int, list[float]]]:
        """Give the index and the cells of each row that is in service."""
        cells = table_of(self._case, table)[self.live[table]].tolist()
        return zip(self.in_service(table), cells, strict=True)

    @cached_property
    def neighbours(self) -> dict[int, list[int]]:
        return self.joined_by("branch")

    def joined_by(self, *tables: str) -> dict[int, list[int]]:
        around: dict[int, list[int]] = {row: [] for row in self.in_service("bus")}
        for start, end in np.vstack([self.ends[x][self.live[x]] for x in tables]).tolist():
            around[start].append(end)
            around[end].append(start)
        return around

    @cached_property
    def islands(self) -> list[NDArray[np.intp]]:
        return [np.array(rows) for rows in connected(self.neighbours)]

    def references(self) -> dict[int, float]:
        """Map each island's first bus of type 3, or else its first that generates, to its angle."""
        merit = np.where(self._bus[:, c.BUS_TYPE] == c.REF, 2, self.generating)
        chosen = (self._bus[rows[merit[rows].argmax()]] for rows in self.islands)
        return {int(row[c.BUS_I]): float(row[c.VA]) for row in chosen}

    def spare_references(self) -> str | None:
        """Say which buses of type 3 are not their island's first, if there are any."""
        is_reference = self._bus[:, c.BUS_TYPE] == c.REF
        if spare := [row for rows in self.islands for row in rows[is_reference[rows]][1:]]:
            return (
                "an island has several reference buses; only its first is used, and the angle at"
                f" {self.named(spare)} is free, where MATPOWER would fix it"
            )
        return None

    def named(self, rows: Sequence[int] | NDArray[np.intp] | Mask) -> str:
        return buses_named(map(int, self._bus[rows, c.BUS_I]))


def bus_with_conductances(case: Case) -> Table:
    """Copy the bus table, with `branch_g` in its shunts, since MATPOWER has no such field."""
    bus = case.bus.copy()
    if case.branch_g is not None:
        topology = Topology(case)
        for row in topology.in_service("branch"):
            (start, end), half = topology.ends["branch"][row], case.branch_g[row] / 2
            bus[start, c.GS] += half * case.base_mva / (case.branch[row, c.TAP] or 1) ** 2
            bus[end, c.GS] += half * case.base_mva
    return bus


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


def unwound(lines: Sequence[Line]) -> tuple[Line, ...]:
    """Add whole turns to the phase shifts, so that no loop's sum is beyond half a turn.

    The buses never wrap an angle, and would otherwise drive a full turn's worth of power around.
    """
    if math.fsum(abs(line.shift_deg) for line in lines) <= 180:
        return tuple(lines)
    steps = defaultdict(list)
    for line in lines:
        shift = math.remainder(line.shift_deg, 360)
        steps[line.from_bus].append((line.to_bus, -shift))
        steps[line.to_bus].append((line.from_bus, shift))
    angles: dict[int, float] = {}  # At these, nothing would flow along a spanning forest.
    for root in steps:
        reached = [] if root in angles else [root]
        angles.setdefault(root, 0.0)
        for bus in reached:
            for far, step in steps[bus]:
                if far not in angles:
                    angles[far] = angles[bus] + step
                    reached.append(far)
    return tuple(_turned(line, angles[line.from_bus] - angles[line.to_bus]) for line in lines)


def _turned(line: Line, lead: float) -> Line:
    """Angle limits lie about the shift as written, or else about its principal value."""
    shift, low, high = line.shift_deg, line.angle_min_deg, line.angle_max_deg
    wanted = shift + 360 * round((lead - shift) / 360)
    turns = wanted - (shift if low <= shift <= high else math.remainder(shift, 360))
    return replace(line, shift_deg=wanted, angle_min_deg=low + turns, angle_max_deg=high + turns)
