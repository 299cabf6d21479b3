"""Every bus gets a place of its own on the page, whatever the shape of the grid."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from bus_node.config.tables import Bus, Line
from launcher.cases.model.grid import Grid
from launcher.output.report.network import Canvas, drawing
from launcher.run.result import Result

GRAPHS = {
    "one bus": (1, []),
    "two buses, twice joined": (2, [(0, 1), (1, 0)]),
    "no lines": (5, []),
    "a star": (40, [(0, n) for n in range(1, 40)]),
    "a chain": (60, [(n, n + 1) for n in range(59)]),
    "islands": (7, [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5)]),
    "a large mesh": (900, [(n, n + step) for step in (1, 30) for n in range(900 - step)]),
}


@pytest.mark.parametrize("shape", GRAPHS)
def test_buses_are_on_the_page_and_apart(shape):
    count, ends = GRAPHS[shape]
    buses = {n: Bus(n, 0.9, 1.1) for n in range(count)}
    lines = tuple(Line(row, a, b, 0, 0.1) for row, (a, b) in enumerate(ends, start=1))
    grid = Grid(shape, 100, "S", buses, lines)
    drawn = drawing(Result(status="infeasible"), grid, Canvas(grid))
    points = np.array([(node.x, node.y) for node in drawn.nodes])
    assert len(points) == count
    assert (points >= drawn.radius).all()
    assert (points <= np.array([drawn.width, drawn.height]) - drawn.radius).all()
    assert (pdist(points) >= 2 * drawn.radius).all()
