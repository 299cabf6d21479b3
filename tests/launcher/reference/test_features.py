"""Each feature of the model decides an answer, and all the solvers agree on that answer."""

import re
from functools import cache

import pytest

from benchmarks.rivals import pypower_opf
from launcher.reference import central, relaxation
from launcher.run.options import Options
from launcher.solve import solve_grid
from tests.launcher.reference.features import FEATURES

METHODS = {"lines": {}, "paper": {"method": "paper", "rho": 1e5, "max_rounds": 2000}}


@cache
def optimum_of(name):
    optimum = central.solve(FEATURES[name].grid())
    assert optimum.solved, optimum.message
    return optimum


def column(rows, name):
    return [getattr(row, name) for row in rows]


def assert_same_answer(found, optimum, tolerance):
    assert found.cost == pytest.approx(optimum.cost, rel=tolerance)
    for table, name, size in (
        ("generators", "p_mw", 1000),
        ("buses", "price_p", 500),
        ("buses", "price_q", 500),
        ("buses", "va_deg", 5000),
    ):
        expected = column(getattr(optimum, table), name)
        assert column(getattr(found, table), name) == pytest.approx(expected, abs=size * tolerance)


@pytest.mark.parametrize("method", ["lines", pytest.param("paper", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FEATURES)
def test_the_peers_reach_the_central_optimum(name, method):
    feature = FEATURES[name]
    result = solve_grid(feature.grid(), Options(runtime="simulate", **METHODS[method]))
    assert result.solved, result.reason
    assert feature.decides(result)
    assert_same_answer(result, optimum_of(name), 1e-4)
    assert not result.counters.get("infeasible")


@pytest.mark.parametrize("name", [name for name in FEATURES if re.search("angle|shift|tap", name)])
def test_pypower_reads_the_conventions_of_branches_as_ipopt_does(name):
    found = pypower_opf(FEATURES[name].case())
    assert found["success"]
    assert found["f"] == pytest.approx(optimum_of(name).cost, rel=1e-5)


@pytest.mark.parametrize("name", FEATURES)
def test_the_bounds_lie_below_the_optimum_in_order(name):
    grid, optimum = FEATURES[name].grid(), optimum_of(name).cost
    cone, semidefinite = (relaxation.solve(grid, kind).cost for kind in ("SOC", "SDP"))
    slack = 1e-5 * optimum
    assert cone - slack <= semidefinite <= optimum + slack
    # A limit on one side of an angle is not convex, and the relaxations leave it out.
    assert "angle" in name or semidefinite >= optimum - slack
    assert not relaxation.proves_infeasible(grid)
