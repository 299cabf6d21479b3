"""Taps, shifts and DC lines in the central solver, the lower bound and exact areas."""

import dataclasses
import random

import pytest
from msgspec.structs import replace

from benchmarks.nearest import nearest_optimum
from bus_node.devices.control.table import Control
from launcher.prepare.study import grid_for
from launcher.reference import central, comparison, relaxation
from launcher.run.options import Options
from launcher.solve import solve_grid
from tests import small_cases as small
from tests.harness.histories.controls import steered
from tests.launcher.solve.test_controls import CABLE, DAY, two_islands

EXACT = {"runtime": "simulate", "area_solver": "ipopt"}


def solved(grid, **options):
    result = solve_grid(grid, Options(**{"runtime": "simulate"} | options))
    assert result.solved, result.reason
    return result


def controlled(grid, *controls):
    """Each is a bus and its control."""
    return grid.with_each_bus(
        lambda bus: replace(bus, controls=tuple(x for n, x in controls if n == bus.number))
    )


@pytest.mark.parametrize("seed", range(4))
def test_exact_areas_and_the_bound_agree_with_the_central_solver(seed):
    grid = steered(grid_for(small.random_case(seed, 6), Options(areas=2)), random.Random(seed))
    result, optimum = solved(grid, areas=2, **EXACT), central.solve(grid)
    assert result.cost == pytest.approx(optimum.cost, rel=1e-4)
    for kind in ("SDP", "SOC"):
        assert 0.98 < relaxation.solve(grid, kind).cost / optimum.cost < 1 + 1e-5


@pytest.mark.parametrize("areas", [{"a": (1, 2)}, {"a": (1, 3), "b": (2, 4)}], ids=["inner", "tie"])
@pytest.mark.parametrize("owner", [1, 2])
@pytest.mark.parametrize("limit", ["current", "angle"])
def test_limits_hold_on_the_buses_side_of_a_lever(limit, owner, areas):
    """The limit keeps cheap power from bus 2, and it would matter on which side it lay."""
    buses = [small.bus(1, kind=3), small.bus(2, 90, 10), small.bus(3, 5), small.bus(4, 5)]
    lines = [small.line(1, 2, rating=50 * (limit == "current")), small.line(1, 3), small.line(2, 4)]
    units, costs = [small.generator(n, 200) for n in (1, 2)], (10, 40)
    case = small.case(buses, units, lines, [small.quadratic(0.01, x) for x in costs])
    control = Control(1, 1.04, 1.08)
    if limit == "angle":
        low = 1 if owner == 1 else -2
        control = Control(1, shift_min_deg=low, shift_max_deg=low + 1, angle_max_deg=4)
    grid = controlled(grid_for(case, Options(flow_limit="I")), (owner, control))
    result = solved(dataclasses.replace(grid, areas=areas), areas=len(areas), **EXACT)
    (binding,) = {x.limit for x in result.binding if (x.price or 0) > 1} & {"flow", "angle_max"}
    assert binding == ("flow" if limit == "current" else "angle_max")
    optimum = central.solve(grid)
    assert [result.cost, solved(grid).cost] == pytest.approx([optimum.cost] * 2, rel=1e-4)
    assert relaxation.lower_bound(grid).cost <= optimum.cost * (1 + 1e-5)


@pytest.mark.parametrize("areas", [{"a": (1, 2, 3, 4)}, {"a": (1, 2), "b": (3, 4)}], ids=str)
def test_islands_that_only_a_dc_line_joins(areas):
    grid = grid_for(two_islands(), Options())
    result = solved(dataclasses.replace(grid, areas=areas), areas=len(areas), **EXACT)
    found = comparison.compare(grid, result)
    assert max(abs(found.cost_gap), abs(found.bound_gap)) < 1e-4
    assert max(abs(found.differences[x].amount) for x in ("p_from_mw", "va_deg")) < 0.05


@pytest.mark.parametrize(
    ("states", "profile"),
    [
        ({}, None),
        ({"outages": "lines", "shed_price": 500, "redispatch": 0.2}, None),
        ({"horizon": True}, DAY),
    ],
    ids=["plain", "outages", "horizon"],
)
def test_exact_areas_end_on_steps_whose_cost_ipopt_confirms(states, profile):
    options = Options(control="all", tap_step=0.0125, areas=2, **EXACT, **states)
    result = solve_grid(grid := grid_for(CABLE, options, profile), options)
    assert result.solved, result.reason
    nearest = nearest_optimum(grid, result)
    assert result.whole_cost == pytest.approx(nearest.cost, rel=1e-4)
    assert result.whole_cost == pytest.approx(central.solve(grid).cost, rel=1e-3)
    for ours, theirs in zip(result.states, nearest.states, strict=True):
        taps = central.controls_of(ours)
        assert [taps[x.bus, x.row].tap for x in theirs.controls] == [x.tap for x in theirs.controls]


def feeders():
    """Loads that grow with their voltage hold it at its least, where the nearest step may fail."""
    leaves = [small.bus(n, 5 + n, 2 * n, gs=20) for n in range(2, 6)]
    lines = [small.line(1, n) for n in range(2, 6)]
    source = small.bus(1, kind=3, band=(1.0, 1.0))
    case = small.case([source, *leaves], [small.generator(1, 500)], lines, [small.quadratic(0, 10)])
    taps = ((1, Control(row, 0.9, 1.1, 0.0125)) for row in range(1, 5))
    return controlled(grid_for(case, Options()), *taps)


def test_only_the_taps_that_are_to_blame_take_their_other_step():
    optimum = central.solve(feeders())
    assert optimum.solved
    assert all(0.94 <= x.vm_pu < 0.953 for x in optimum.buses[1:])


def test_the_nearest_optimum_keeps_the_steps_of_its_start():
    best = central.solve(grid := feeders())
    controls = tuple(replace(x, tap=1.0) for x in best.controls)
    other = nearest_optimum(grid, dataclasses.replace(best, controls=controls))
    assert (other.solved, other.controls) == (True, controls) and other.cost > best.cost


def test_a_comparison_shows_a_ratio_and_a_dc_flow_that_differ():
    grid = grid_for(CABLE, Options(control="all"))
    result, row = solved(grid), central.solve(grid).controls[0].row
    branches = tuple(replace(x, tap=x.tap + 0.5 * (x.row == row)) for x in result.branches)
    dc_lines = tuple(replace(x, p_from_mw=x.p_from_mw - 3) for x in result.dc_lines)
    found = comparison.compare(grid, replace(result, branches=branches, dc_lines=dc_lines))
    tap, flow = found.differences["tap"], found.differences["p_from_mw"]
    assert (tap.id, tap.amount, flow.amount) == pytest.approx((row, 0.5, -3), abs=0.05)
    assert "DC line 1" in comparison.as_text(found)
