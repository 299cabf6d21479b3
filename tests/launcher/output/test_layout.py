"""Every bus gets a place of its own on the page, whatever the shape of the grid."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from bus_node.config.tables import Bus, Line
from launcher.cases.grid import Grid
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.output.report.layout import Canvas
from tests.paths import ROOT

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
    drawn = Canvas(grid)
    points = np.array(list(drawn.at.values()))
    assert len(points) == count
    assert (points >= drawn.radius).all()
    assert (points <= np.array([drawn.width, drawn.height]) - drawn.radius).all()
    assert (pdist(points) >= 2 * drawn.radius).all()


@pytest.mark.parametrize(
    ("case", "powers", "name", "prices"),
    [
        ("examples/coast16.m", True, "Glacier", True),
        ("case39", False, "Bus 1", True),
        ("case118", False, "1", True),
        ("case300", False, None, True),
        ("case1354pegase", False, None, False),
    ],
)
def test_there_is_less_detail_as_the_grid_grows(case, powers, name, prices, monkeypatch):
    monkeypatch.chdir(ROOT)
    drawn = Canvas(interpret(load_case(case)), height=620)
    assert (drawn.with_powers, drawn.names.get(1), drawn.with_prices) == (powers, name, prices)
    for at in drawn.labels.values():
        assert 0 < at[0] < drawn.width and 0 < at[1] < drawn.height
        assert min(math.dist(at, bus) for bus in drawn.at.values()) > drawn.radius
