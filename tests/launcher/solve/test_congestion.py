"""Networks unlike the library's: cheap power behind full lines, negative bids, kW to GW."""

import pytest

import peeropf
from benchmarks import unseen
from benchmarks.optima import gap
from launcher.cases.interpret import interpret
from launcher.reference import central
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
