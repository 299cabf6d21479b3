"""The default settings against central solvers' answers."""

from dataclasses import replace

import numpy as np
import pytest
from pypower import api as pypower

import peeropf
from benchmarks.optima import OPTIMA, gap
from benchmarks.variants import disguised, perturbed
from launcher.cases.interpret import interpret
from launcher.reference import central
from tests import small_cases as small


def assert_optimal(case, **options):
    result = peeropf.solve(case, runtime="simulate", **options)
    optimum = central.solve(interpret(case, **options))
    assert optimum.solved
    assert result.solved, result.reason
    assert gap(result.cost, optimum.cost) <= 1e-4
    return result


@pytest.mark.parametrize(
    "name",
    [
        *("case9", "case14", "case39", "case57", "case9Q", "case30pwl", "case33bw", "paper9"),
        *("pglib_opf_case3_lmbd", "pglib_opf_case5_pjm", "pglib_opf_case30_ieee"),
        *("pglib_opf_case3_lmbd__api", "pglib_opf_case14_ieee__sad"),
    ],
)
def test_known_optima(name):
    result = peeropf.solve(name, runtime="simulate")
    assert result.solved, result.reason
    assert gap(result.cost, OPTIMA[name]) <= 1e-4


@pytest.mark.parametrize(("name", "most_rounds"), [("case30", 1500), ("case118", 500)])
def test_prices_and_voltages_are_pypowers(name, most_rounds):
    theirs = pypower.runopf(getattr(pypower, name)(), pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    result = peeropf.solve(name, runtime="simulate")
    buses = result.table("buses")
    assert result.solved
    assert result.rounds <= most_rounds
    assert gap(result.cost, OPTIMA[name]) <= 1e-4
    np.testing.assert_allclose(buses["price_p"], theirs["bus"][:, 13], rtol=5e-3)
    np.testing.assert_allclose(buses["vm_pu"], theirs["bus"][:, 7], atol=5e-3)
    np.testing.assert_allclose(buses["va_deg"], theirs["bus"][:, 8], atol=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_with_taps_shifts_shunts_and_parallel_circuits(seed):
    assert_optimal(small.random_case(seed, size=7))


@pytest.mark.parametrize("seed", range(100, 104))
def test_currency_base_and_numbering_do_not_matter(seed):
    assert_optimal(disguised(perturbed(peeropf.load_case("case14"), seed), seed))


def test_islands_and_a_bus_with_no_lines_are_each_solved_by_their_own_buses():
    buses = [small.bus(1, kind=3, angle=10), small.bus(2, 40, 10), small.bus(5, 30, 5, 3, gs=2)]
    buses += [small.bus(7, 10, 2), small.bus(8, kind=3, angle=-5), small.bus(9)]
    generators = [small.generator(at, 100) for at in (1, 5, 5, 8)]
    costs = [small.quadratic(0.1, price) for price in (10, 20, 22, 900)]
    case = small.case(buses, generators, [small.line(1, 2), small.line(7, 8)], costs)
    angles = {bus.bus: bus.va_deg for bus in assert_optimal(case).buses}
    assert (angles[1], angles[8]) == (10, -5)


@pytest.mark.parametrize("shift", [0, 5, 150])
def test_an_angle_limit_binds_across_a_phase_shifter(shift):
    lines = [small.line(1, 2, shift=shift, angles=(shift - 20, shift + 2))]
    generators = [small.generator(1, 200), small.generator(2, 200)]
    costs = [small.quadratic(0.01, 10), small.quadratic(0.01, 40)]
    case = small.case([small.bus(1, kind=3), small.bus(2, 90, 10)], generators, lines, costs)
    result = peeropf.solve(case, runtime="simulate")
    assert result.solved, result.reason
    assert "angle_max of branch 1" in map(str, result.binding)
    assert result.buses[1].va_deg == pytest.approx(-shift - 2, abs=0.01)


def test_losses_are_minimised_without_costs():
    assert_optimal(replace(peeropf.load_case("case9"), gencost=None), objective="losses")


@pytest.mark.parametrize("prices", [(0, 0), (0, 30), (-10, 30)])
def test_free_and_paid_for_power(prices):
    buses = [small.bus(1, kind=3), small.bus(2, 50, 10), small.bus(3, 40, 10)]
    generators = [small.generator(1, 150), small.generator(3, 150)]
    costs = [small.quadratic(0, price, 100) for price in prices]
    lines = [small.line(1, 2, rating=70), small.line(2, 3)]
    assert_optimal(small.case(buses, generators, lines, costs))
