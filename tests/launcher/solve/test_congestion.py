"""Networks unlike the library's: cheap power behind full lines, negative bids, kW to GW."""

import pytest

import peeropf
from benchmarks import unseen
from benchmarks.optima import gap
from launcher.cases.interpret import interpret
from launcher.reference import central
from tests import small_cases as small
from tests.small_cases import wind_behind_full_lines


def test_free_power_behind_full_lines_is_solved():
    case = wind_behind_full_lines()
    result = peeropf.solve(case, runtime="simulate")
    assert result.solved, result.reason
    assert gap(result.cost, central.solve(interpret(case)).cost) <= 1e-4


@pytest.mark.slow
def test_networks_from_a_street_to_a_country_are_solved():
    ends = [found[0] for seed in range(40) if (found := unseen.judge(unseen.network(seed)))]
    assert len(ends) >= 25
    assert "wrong" not in ends
    assert ends.count("not solved") <= 1


@pytest.mark.parametrize(("name", "most"), [("case14", 180), ("case118", 280), ("case300", 560)])
def test_the_rounds_stay_within_their_targets(name, most):
    result = peeropf.solve(name, runtime="simulate")
    assert result.solved
    assert result.rounds <= most


@pytest.mark.parametrize("scale", [0.95, 1.0, 1.02])
def test_weak_lines_with_no_angle_limits_do_not_swing_to_a_right_angle(scale):
    band = (0.9, 1.1)
    buses = [small.bus(n, mw, mvar, band=band) for n, mw, mvar in ((1, 120, 14), (2, 100, 44))]
    buses.append(small.bus(3, 95, 50, band=band))
    lines = [small.line(1, 2, 0.04, 0.9, 0.3), small.line(1, 3, 0.065, 0.62, 0.45)]
    lines.append(small.line(3, 2, 0.025, 0.75, 0.7, rating=50))
    units = [small.generator(n, most, 1000) for n, most in ((1, 2000), (2, 1500), (3, 0))]
    case = small.case(buses, units, lines, [small.quadratic(0, 1)] * 3).scaled_load(scale)
    assert unseen.judge(case, max_rounds=2000)[0] == "solved"
