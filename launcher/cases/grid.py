"""A case as the solver understands it: only what is in service, with every convention resolved."""

from dataclasses import dataclass
from typing import Literal

from bus_node.config.tables import Bus, Generator, Line
from bus_node.maths.settings import FlowLimit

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

    def generators_by_row(self) -> dict[int, Generator]:
        return {each.row: each for at_bus in self.generators.values() for each in at_bus}
