"""Days with cars, heat stores, wear and two tariffs, in each solver and under the check."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import peeropf
from benchmarks import stores
from benchmarks.days import Day
from benchmarks.nearest import nearest_optimum
from launcher.reference.comparison import compare
from launcher.run.options import Options
from launcher.runtimes import simulate
from launcher.solve import job_for
from launcher.verdict.conclude import conclude

COLUMNS = {
    "load_scale": [0.5, 1.0, 0.6, 1.1],
    "price_per_mwh:1": [12, 40, 45, 60],
    "sell_price_per_mwh:1": [10, 15, 40, 20],
    "charge_rating_mw:1": [10, 0, 10, 10],
    "discharge_rating_mw:1": [10, 0, 2, 10],
    "energy_min_mwh:1": [25, 15, 5, 5],
    "energy_rating_mwh:1": [30, 30, 30, 30],
    "drain_mw:1": [0, 4, 0, 0],
    "self_discharge_per_hour:1": [0.05] * 4,
    "wear_per_mwh:1": [2] * 4,
}


def car_day(**changes):
    """The car begins below its minimum, and is away in the second hour. Generator 1 exports."""
    case = peeropf.load_case("case9").with_storage(5, mw=10, mwh=30, energy_mwh=15)
    gen, gencost = case.gen.copy(), case.gencost.copy()
    gen[0, 9], gencost[0, 4:] = -100, (0, 30, 0)
    case = dataclasses.replace(case, gen=gen, gencost=gencost)
    return Day(case, pd.DataFrame(COLUMNS | changes), {})


def true_cost(result):
    cost, gencost = 0.0, car_day().case.gencost
    for t, period in enumerate(result.periods):
        grid, *others = period.generators
        cost += (
            grid.p_mw * COLUMNS["price_per_mwh:1" if grid.p_mw > 0 else "sell_price_per_mwh:1"][t]
        )
        cost += sum(np.polyval(gencost[x.row - 1, 4:], x.p_mw) for x in others)
        cost += COLUMNS["wear_per_mwh:1"][t] * max(period.storage[0].p_mw, 0)
    return cost


@pytest.fixture(scope="module")
def planned():
    options, grid = Options(runtime="simulate", horizon=True), car_day().grid()
    (output,) = simulate.run(job := job_for(grid, options, None))
    return options, job, output


@pytest.mark.parametrize("seed", [47_005, 47_021, 47_076])
def test_seeded_days_match_a_model_of_their_own(seed):
    """In the last two, a store must make up a tiny loss while it rests on the kink of its wear."""
    assert stores.judge(seed)[0] == "solved"


@pytest.mark.parametrize("how", [{}, {"areas": 2}, {"areas": 2, "area_solver": "ipopt"}])
def test_all_solvers_agree_and_the_bound_holds(how):
    result = (day := car_day()).solve(**how)
    assert result.solved
    first, away, *_, last = (each.storage[0] for each in result.periods)
    assert (first.p_mw, away.p_mw) == pytest.approx((-10, 0), abs=1e-3)
    assert away.energy_mwh == pytest.approx((15 * 0.95 + 10) * 0.95 - 4, abs=1e-3)
    assert min(each.generators[0].p_mw for each in result.periods) < -1 < 1 < last.p_mw
    assert result.total_cost == pytest.approx(true_cost(result))
    found = compare(day.grid(), result)
    assert abs(found.cost_gap) < 1e-5
    assert -1e-5 < found.bound_gap < 1e-2
    assert nearest_optimum(day.grid(), result).cost == pytest.approx(result.total_cost, rel=1e-5)


@pytest.mark.parametrize(
    ("key", "values", "limit"),
    [
        ("charge_rating_mw", [9, 0, 10, 10], "charge_rating"),
        ("discharge_rating_mw", [10, 0, 2, 9], "discharge_rating"),
        ("energy_min_mwh", [25, 15, 5, 6], "empty"),
        ("energy_rating_mwh", [30, 18, 30, 30], "full"),
        ("drain_mw", [0, 3.9, 0, 0], "energy_balance"),
        ("self_discharge_per_hour", [0.05, 0.04, 0.05, 0.05], "energy_balance"),
    ],
)
def test_the_check_holds_an_answer_to_each_periods_store(planned, key, values, limit):
    assert conclude(car_day().grid(), *planned).solved
    result = conclude(car_day(**{f"{key}:1": values}).grid(), *planned)
    assert not result.solved
    assert any(limit in each.reason.partition("overrun by")[2] for each in result.periods)


def test_the_check_holds_a_store_to_recharging_at_once():
    slow = car_day(**{"charge_rating_mw:1": [9, 0, 10, 10]})
    options = Options(runtime="simulate", horizon=True)
    (output,) = simulate.run(job := job_for(slow.grid(), options, None))
    assert conclude(slow.grid(), options, job, output).solved
    assert "empty" in conclude(car_day().grid(), options, job, output).periods[0].reason


@pytest.mark.parametrize("key", ["wear_per_mwh:1", "sell_price_per_mwh:1"])
def test_the_check_works_out_wear_and_sales_by_itself(planned, key):
    before = conclude(car_day().grid(), *planned)
    after = conclude(car_day(**{key: [x - 1 for x in COLUMNS[key]]}).grid(), *planned)
    worn = sum(max(each.storage[0].p_mw, 0) for each in before.periods)
    sold = sum(max(-each.generators[0].p_mw, 0) for each in before.periods)
    assert after.total_cost - before.total_cost == pytest.approx(-worn if "wear" in key else sold)


def test_hidden_wear_and_sales_are_reported_at_their_true_cost(planned):
    result = car_day().solve(hide_costs=5, epsilon=1, noise_seed=1)
    assert result.solved
    assert result.total_cost == pytest.approx(true_cost(result))
    assert result.total_cost > conclude(car_day().grid(), *planned).total_cost + 1


def test_a_store_recharges_through_a_converter_that_is_lossy_and_at_its_rating():
    day = car_day(**{"energy_min_mwh:1": [25, 5, 5, 5]})
    storage = day.case.storage.copy()
    storage[0, [9, 12]] = 8, 0.2
    result = day._replace(case=dataclasses.replace(day.case, storage=storage)).solve()
    assert result.solved
    assert result.periods[0].storage[0].p_mw == pytest.approx(-8, abs=0.1)
