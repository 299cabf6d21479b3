"""Whole runs of the paper's method: its published costs, back ends, stopping rules and measures."""

import sys
from importlib.util import find_spec
from itertools import cycle

import pytest

import peeropf
from launcher.cases.interpret import interpret
from launcher.prepare.split import split
from launcher.run.options import Options
from launcher.solve import solve_grid
from launcher.verdict.history import paper_measures
from tests.launcher.reference.features import FEATURES
from tests.small_cases import bus, case, generator, line, quadratic

CONES = ["clarabel", *(["ecos"] if find_spec("ecos") else [])]


def run(source, **options):
    return peeropf.solve(source, runtime="simulate", method="paper", **options)


def pair(rating=0, load=50):
    buses, lines = [bus(1, kind=3), bus(2, load, 10)], [line(1, 2, 0.03, 0.3, rating=rating)]
    return case(buses, [generator(1, 200)], lines, [quadratic(0.05, 20)])


@pytest.mark.parametrize(
    ("name", "cost", "rounds"),
    [("paper3", 5812.6, 1000), pytest.param("paper9", 6135.9, 3000, marks=pytest.mark.slow)],
)
def test_the_published_cost(name, cost, rounds):
    """The paper runs 3,000 rounds. paper3 has all the digits that it prints after 1,000."""
    result = run(name, rounds=rounds)
    assert round(result.cost, 1) == cost
    assert [row["round"] for row in result.history] == list(range(1, rounds + 1))
    assert result.measures["delta"] < 1e-10
    # The worst that the paper reports is 2.5e-10 MVA.
    assert max(row["degree_of_feasibility"] for row in result.history) < 1e-8
    assert not any(result.counters.values())


def test_the_back_ends_agree_after_25_rounds():
    """A looser inner tolerance saves most passes, each of which costs cvxpy milliseconds."""
    cones = run("paper3", rounds=25, solver=CONES[-1], inner_tol=1e-4)
    assert cones.cost == pytest.approx(run("paper3", rounds=25).cost, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "conic"), list(zip(FEATURES, cycle(CONES))))
def test_the_back_ends_agree_on_each_feature(name, conic):
    """The cone solvers share their problem, so they take the features in turn."""
    polygons, cones = (
        solve_grid(
            FEATURES[name].grid(),
            Options(
                runtime="simulate", method="paper", rounds=8, rho=1e5, inner_tol=1e-6, solver=solver
            ),
        )
        for solver in ("daqp", conic)
    )
    assert cones.cost == pytest.approx(polygons.cost, rel=1e-4)
    for column, tolerance in (("vm_pu", 1e-5), ("price_p", 0.01), ("price_q", 0.01)):
        expected = polygons.table("buses")[column]
        assert cones.table("buses")[column] == pytest.approx(expected, abs=tolerance)


def test_a_high_penalty_does_not_pass_agreement_off_as_the_optimum():
    result = run("paper3", rho=1e9, max_rounds=300)
    assert result.max_mismatch_pu < 1e-5
    assert result.cost > 1.01 * 5812.6
    assert result.status == "not_converged"


@pytest.mark.parametrize(
    ("stop", "loose", "tight"), [("consensus", 1e-3, 1e-8), ("objective", 5.0, 1e-5)]
)
def test_the_papers_rules_stop_a_run_but_only_the_ac_check_solves_it(stop, loose, tight):
    early, late = (run(pair(), rho=1e5, stop=stop, stop_threshold=t) for t in (loose, tight))
    assert early.rounds < late.rounds < 5000
    assert early.status == "not_converged"
    assert "AC check" in early.reason
    assert early.cost > 0
    assert late.solved


@pytest.mark.parametrize("solver", ["daqp", *CONES])
def test_an_infeasible_subproblem_is_counted_and_survived(solver):
    result = run(pair(rating=30), rounds=5, solver=solver)
    assert result.status in ("not_converged", "infeasible")
    assert result.counters["infeasible"] == 5
    assert result.measures["degree_of_feasibility"] > 1


def test_passes_that_run_out_are_counted_and_survived():
    result = run(pair(), rho=1e5, max_passes=1)
    assert result.solved
    assert result.counters["unsettled"] > result.rounds


def test_the_measures_follow_the_papers_definitions():
    grid = interpret(pair())
    configs = split(grid, Options(method="paper", rho=10.0))
    # Each bus has 4 copied numbers among its 14 variables, and there are 4 net variables.
    assert paper_measures(grid, configs, [3.0, 5.0], [0.01, 0.02]) == {
        "delta": 8 / 8,
        "epsilon": 100 * 8 / 32,
        "degree_of_feasibility": 2.0,
    }
    assert list(paper_measures(grid, configs, [0.0] * 2, [0.0] * 2).values()) == [0.0, 0.0, 0.0]


@pytest.mark.parametrize("runtime", ["simulate", "processes"])
def test_without_ecos_the_message_says_what_to_do(runtime, monkeypatch):
    monkeypatch.setitem(sys.modules, "ecos", None)
    with pytest.raises(peeropf.InputError, match=r"--solver clarabel.*pip install ecos"):
        peeropf.solve(pair(), runtime=runtime, method="paper", solver="ecos")
