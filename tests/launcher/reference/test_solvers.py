"""The central solver and the relaxations, against published figures and on impossible cases."""

from dataclasses import replace

import msgspec
import pytest

from benchmarks.nearest import nearest_optimum
from launcher.cases import columns
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.experiments import reproduction
from launcher.reference import central, relaxation
from tests.launcher.reference.features import Feature
from tests.small_cases import bus, case, generator, line, quadratic


def grid_of(name):
    return interpret(load_case(name))


@pytest.mark.parametrize("problem", reproduction.SMALL + reproduction.LARGE, ids=lambda p: p.name)
def test_the_papers_optima(problem):
    optimum = central.solve(grid_of(problem.name))
    assert optimum.solved
    assert optimum.cost == pytest.approx(problem.optimum, abs=0.1)


@pytest.mark.parametrize("problem", reproduction.SMALL, ids=lambda p: p.name)
def test_the_papers_sdp_bounds(problem):
    bound = relaxation.lower_bound(grid_of(problem.name))
    assert bound.kind == "SDP"
    assert round(bound.cost, 1) == problem.sdp_bound


def test_a_grid_too_large_for_the_sdp_gets_the_cone_bound(monkeypatch):
    monkeypatch.setattr(relaxation, "SDP_MAX_BUSES", 2)
    grid = grid_of("paper3")
    bound = relaxation.lower_bound(grid)
    assert bound.kind == "SOC"
    # PGLib-OPF's baseline gives this relaxation a gap of 1.32% on this case.
    assert 1 - bound.cost / central.solve(grid).cost == pytest.approx(0.0132, abs=5e-5)


def test_an_angle_limit_on_both_sides_raises_the_bound():
    def narrow(tables):
        tables["branch"][1][columns.ANGMIN : columns.ANGMAX + 1] = [-8, 20]

    grid = Feature(narrow, bool).grid()
    free = Feature(lambda tables: None, bool).grid()
    bound = relaxation.lower_bound(grid).cost
    assert 1.02 * central.solve(free).cost < bound <= central.solve(grid).cost * (1 + 1e-5)


def test_a_start_chooses_between_local_optima():
    """With the load's voltage free to sag, a second operating point lies on the lower branch."""
    buses = [bus(1, kind=3, band=(1, 1.0)), bus(2, 100, 0, band=(0.05, 1.1))]
    grid = interpret(
        case(buses, [generator(1, 900, 900)], [line(1, 2, 0.04, 0.3, 0)], [quadratic(0, 10)])
    )
    best = central.solve(grid)
    sagging = msgspec.structs.replace(best.buses[1], vm_pu=0.3, va_deg=-65)
    other = nearest_optimum(grid, replace(best, buses=(best.buses[0], sagging)))
    assert best.solved and other.solved
    assert other.buses[1].vm_pu < 0.5 < best.buses[1].vm_pu
    assert other.cost > 1.2 * best.cost
    assert nearest_optimum(grid, best).cost == pytest.approx(best.cost, rel=1e-8)


def test_one_bus_alone():
    grid = interpret(case([bus(1, 50, 5, kind=3)], [generator(1, 90)], [], [quadratic(0.1, 10, 7)]))
    optimum = central.solve(grid)
    assert optimum.cost == pytest.approx(757)
    assert optimum.buses[0].price_p == pytest.approx(20)
    assert relaxation.lower_bound(grid).cost == pytest.approx(757, rel=1e-5)


@pytest.mark.parametrize("flow_limit", "SPI")
@pytest.mark.parametrize(("rating", "possible"), [(70, False), (90, True)])
def test_infeasibility_is_proved_only_where_it_holds(flow_limit, rating, possible):
    buses, lines = [bus(1, kind=3), bus(2, 80, 10)], [line(1, 2, rating=rating)]
    grid = interpret(
        case(buses, [generator(1, 200)], lines, [quadratic(0.1, 10)]), flow_limit=flow_limit
    )
    assert relaxation.proves_infeasible(grid) != possible
    assert central.solve(grid).solved == possible
    assert (relaxation.lower_bound(grid).status == "infeasible") != possible
