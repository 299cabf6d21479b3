"""The stars that tie outages together: their projection, and whole studies beside Ipopt."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import peeropf
from benchmarks import secure
from benchmarks.optima import gap
from bus_node.maths.centring import nearest_star
from launcher.cases import columns as c
from launcher.reference import central
from launcher.run.options import Options
from launcher.solve import solve_grid


@pytest.mark.parametrize("seed", range(40))
def test_no_plan_is_nearer_than_the_projection(seed):
    draw = np.random.default_rng(seed)
    count, reserve = draw.integers(2, 30), float(draw.choice([0, 0.01, 0.5, 10]))
    targets, penalties = draw.normal(size=count), draw.lognormal(0, 3, count)

    def distance(centre):
        plan = np.r_[centre, np.clip(targets[1:], centre - reserve, centre + reserve)]
        return penalties @ (plan - targets) ** 2

    start = float(draw.normal(0, 100))
    found = np.array(nearest_star(targets.tolist(), penalties.tolist(), reserve, start))
    assert abs(found - found[0]).max() <= reserve + 1e-12
    assert penalties @ (found - targets) ** 2 <= minimize_scalar(distance).fun * (1 + 1e-9) + 1e-20


@pytest.mark.parametrize("areas", [{}, {"areas": 2}, {"areas": 2, "area_solver": "ipopt"}])
@pytest.mark.parametrize(
    ("case", "emergency", "rules"),
    [
        ("case9", 0.7, {"outages": "all", "redispatch": 0.3, "shed_price": 500}),
        ("pglib_opf_case5_pjm", 1.0, {"outages": "lines"}),
        ("pglib_opf_case5_pjm", 1.0, {"outages": "lines", "hold_voltages": True}),
    ],
)
def test_a_study_ends_at_the_central_optimum(case, emergency, rules, areas):
    grid = secure.Study(case, emergency, rules | areas).grid()
    result, optimum = solve_grid(grid, Options(runtime="simulate", **areas)), central.solve(grid)
    assert result.solved and optimum.solved
    assert gap(result.total_cost, optimum.cost) < 1e-4


@pytest.mark.parametrize(
    ("rules", "cost"),
    [({}, 22814.854), ({"redispatch": 0.1}, 20885.0617), ({"hold_voltages": True}, 22917.1297)],
)
def test_the_rules_give_the_costs_of_an_independent_model(rules, cost):
    grid = secure.Study("pglib_opf_case5_pjm", 1.0, {"outages": "lines"} | rules).grid()
    assert solve_grid(grid, Options(runtime="simulate")).total_cost == pytest.approx(cost, rel=1e-4)


def test_a_generator_that_is_cut_off_adds_nothing_to_its_price():
    case = peeropf.load_case("case9")
    gen = case.gen.copy()
    gen[:, c.PMIN] = 0
    case, rules = dataclasses.replace(case, gen=gen), {"outages": [{"line": 7}], "redispatch": 1}
    lone, exact = (
        peeropf.solve(case, runtime="simulate", **rules, **areas)
        for areas in ({}, {"areas": 2, "area_solver": "ipopt"})
    )
    assert exact.table("buses")["price_p"] == pytest.approx(
        lone.table("buses")["price_p"], rel=1e-3
    )
