"""A case as the solver understands it: only what is in service, with every convention resolved."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

from bus_node.config.tables import Bus, Generator, Line
from bus_node.maths.graph import connected
from bus_node.maths.settings import FlowLimit
from launcher.cases.model.labels import Labels

Objective = Literal["cost", "losses"]


@dataclass(frozen=True)
class Island:
    buses: tuple[int, ...]
    reference: int
    reference_angle_deg: float
    diameter: int
    """An upper bound on the number of lines between any two of its buses."""


@dataclass(frozen=True)
class Grid:
    name: str
    base_mva: float
    flow_limit: FlowLimit
    buses: dict[int, Bus]
    """By number, in the order of the file."""
    generators: dict[int, tuple[Generator, ...]]
    """By bus number, with an entry for every bus."""
    lines: tuple[Line, ...]
    islands: tuple[Island, ...]
    warnings: tuple[str, ...] = ()
    areas: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The buses of each. All others run alone."""
    first_shed_row: int | None = None
    """From this row on, a generator stands for load that is shed."""
    size_pu: float = 1.0
    """What errors in power are measured against: the base, or the whole load if that is less."""
    labels: Labels = field(default_factory=Labels)

    def generators_by_row(self) -> dict[int, Generator]:
        return {each.row: each for at_bus in self.generators.values() for each in at_bus}

    def sheds(self, row: int) -> bool:
        return self.first_shed_row is not None and row >= self.first_shed_row

    def owners(self) -> dict[int, int]:
        """For each bus, the first bus of its service."""
        first = {number: buses[0] for buses in self.areas.values() for number in buses}
        return {number: first.get(number, number) for number in self.buses}

    def neighbours(self) -> dict[int, list[int]]:
        around: dict[int, set[int]] = {number: set() for number in self.buses}
        for line in self.lines:
            around[line.from_bus].add(line.to_bus)
            around[line.to_bus].add(line.from_bus)
        return {number: sorted(far) for number, far in around.items()}

    def without_lines(self, rows: Collection[int]) -> "Grid":
        """An island that has lost its reference takes its first bus that generates."""
        grid = replace(self, lines=tuple(line for line in self.lines if line.row not in rows))
        if len(grid.lines) == len(self.lines):
            return self
        angles = {island.reference: island.reference_angle_deg for island in self.islands}
        islands = []
        for buses in connected(grid.neighbours()):
            reference = max(buses, key=lambda bus: (bus in angles, bool(self.generators[bus])))
            islands.append(Island(buses, reference, angles.get(reference, 0.0), len(buses) - 1))
        return replace(grid, islands=tuple(islands))

    def by_island(self) -> list["Grid"]:
        if len(self.islands) == 1:
            return [self]
        lines: dict[int, list[Line]] = {number: [] for number in self.buses}
        for line in self.lines:
            lines[line.from_bus].append(line)
        return [
            replace(
                self,
                buses={number: self.buses[number] for number in island.buses},
                generators={number: self.generators[number] for number in island.buses},
                lines=tuple(line for number in island.buses for line in lines[number]),
                islands=(island,),
            )
            for island in self.islands
        ]


def size_of(buses: Iterable[Bus], generators: Iterable[Iterable[Generator]], base: float) -> float:
    """For `Grid.size_pu`. A network with less than a watt of load has no size of its own."""
    load = math.fsum(math.hypot(bus.load_mw, bus.load_mvar) for bus in buses)
    load -= math.fsum(g.p_min_mw for each in generators for g in each if g.p_max_mw <= 1e-9)
    return min(1.0, load / base) if load >= 1e-6 else 1.0
