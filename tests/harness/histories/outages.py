"""A history's outages, and the states that they make, with none of the product's code for those."""

import dataclasses
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from bus_node.config.tables import Bus, Line
from bus_node.devices.generator.table import Generator
from launcher.cases.grid import Grid
from tests.harness.histories.controls import with_lines

SHARES = (0.0, 0.1, 0.3, 1.0)
"""The generators' shares of redispatch are drawn from these."""


class Failure(NamedTuple):
    """Rows are the case's."""

    lines: dict[int, tuple[int, ...]]
    """Each line has the ends whose operators list it. One is enough."""
    generators: frozenset[int]


@dataclass(frozen=True)
class Secured(Grid):
    failures: Sequence[Failure] = ()

    @property
    def states(self) -> tuple[Grid, ...]:
        return (self, *map(self._after, self.failures))

    def _after(self, failure: Failure) -> Grid:
        def left(bus: Bus) -> Bus:
            units = (x for x in bus.generators if x.row not in failure.generators)
            return replace(bus, generators=tuple(units))

        lines = (
            x if x.emergency_rating_mva is None else replace(x, rating_mva=x.emergency_rating_mva)
            for x in self.lines
            if x.row not in failure.lines
        )
        return dataclasses.replace(with_lines(self.with_each_bus(left), list(lines)), outage="one")


def secured(grid: Grid, failures: Sequence[Failure]) -> Secured:
    own = {each.name: getattr(grid, each.name) for each in dataclasses.fields(Grid)}
    return Secured(**own, failures=failures)


def with_rules(grid: Grid, draw: random.Random) -> Grid:
    """The first generator is free. Most may stand still, so that one can survive being cut off."""
    first, holds = min(grid.generators_by_row()), draw.random() < 0.3

    def ruled(unit: Generator) -> Generator:
        return replace(
            unit,
            p_min_mw=min(unit.p_min_mw, 0.0) if draw.random() < 0.8 else unit.p_min_mw,
            redispatch=1.0 if unit.row == first else draw.choice(SHARES),
            hold_voltage=holds and draw.random() < 0.7,
        )

    def rated(line: Line) -> Line:
        has_one = line.rating_mva < math.inf and draw.random() < 0.5
        return replace(line, emergency_rating_mva=1.2 * line.rating_mva) if has_one else line

    grid = grid.with_each_bus(lambda x: replace(x, generators=tuple(map(ruled, x.generators))))
    return dataclasses.replace(grid, lines=tuple(map(rated, grid.lines)))


def drawn(grid: Grid, draw: random.Random) -> Failure:
    """Lose up to two lines and a generator, or else every line of one bus."""
    lines = draw.sample(grid.lines, draw.choice([0, 1, 1, 1, 2]))
    if draw.random() < 0.25:
        number = draw.choice(list(grid.buses))
        lines = [x for x in grid.lines if number in (x.from_bus, x.to_bus)]
    fixed = {x.row for bus in grid.buses.values() for x in bus.elements if x.holds_voltage}
    fixed |= {row for _, row in grid.converters}
    rows = sorted(grid.generators_by_row().keys() - fixed)
    generators = draw.sample(rows, not lines or draw.random() < 0.15)
    ends = {x.row: tuple(draw.sample((x.from_bus, x.to_bus), draw.choice([1, 2]))) for x in lines}
    return Failure(ends, frozenset(generators))
