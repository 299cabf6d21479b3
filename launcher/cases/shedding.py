"""Load that may be shed at a price. To the buses it is one more generator, as large as the load."""

import dataclasses

from bus_node.config.tables import Bus, Cost, Generator
from launcher.cases.model.case import Case
from launcher.cases.model.grid import Grid


def with_shedding(grid: Grid, case: Case, price: float | None) -> Grid:
    """The new generators' rows follow the case's own, one for each bus."""
    if price is None:
        return grid
    first, generators = len(case.gen) + 1, dict(grid.generators)
    for row, bus in enumerate(grid.buses.values(), start=first):
        if bus.load_mw > 0:
            generators[bus.number] += (_stand_in(bus, row, price),)
    return dataclasses.replace(grid, generators=generators, first_shed_row=first)


def _stand_in(bus: Bus, row: int, price: float) -> Generator:
    """A load keeps its power factor as it is shed, and that alone bounds the reactive part."""
    inf, ratio = float("inf"), bus.load_mvar / bus.load_mw
    return Generator(row, 0.0, bus.load_mw, -inf, inf, Cost(polynomial=(price, 0.0)), q_per_p=ratio)
