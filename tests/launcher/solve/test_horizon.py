"""Days that are planned as one, and what they meet."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from benchmarks import days, horizon
from benchmarks.nearest import nearest_optimum
from launcher.reference import central, relaxation
from launcher.run.options import Options
from launcher.runtimes import simulate
from launcher.solve import job_for
from launcher.verdict.conclude import conclude
from tests import small_cases
from tests.feeder import feeder


@pytest.fixture(scope="module")
def day():
    return days.plain("case14", 6, 2, 0.02)


@pytest.fixture(scope="module")
def clean(day):
    return day.solve()


@pytest.fixture(scope="module")
def planned(day):
    """What `conclude` takes."""
    options, grid = Options(runtime="simulate", horizon=True), day.grid()
    (output,) = simulate.run(job := job_for(grid, options, None))
    return grid, options, job, output


def answers(result):
    return [(each.buses, each.generators, each.storage) for each in result.periods]


def scales(*values, **columns):
    return pd.DataFrame({"load_scale": values, **columns})


def plan(case, profile=None, **keywords):
    return peeropf.solve(case, profile=profile, horizon=True, runtime="simulate", **keywords)


@pytest.mark.parametrize(("which", "cost"), days.PUBLISHED.items())
def test_the_published_costs(which, cost):
    result = days.published(*which).solve()
    assert result.solved
    assert result.total_cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("seed", [3002, 3006, 3009, 3017])
def test_seeded_days_end_at_an_optimum(seed):
    end, rounds, _ = horizon.judge(seed)
    assert end in ("solved", "second optimum")
    assert rounds < 3000


@pytest.mark.parametrize(
    "seed",
    [3099, pytest.param(3102, marks=pytest.mark.slow), pytest.param(3135, marks=pytest.mark.slow)],
)
def test_a_converter_at_its_rating_settles_under_any_price(seed):
    """One trades with a generator beside it, one has no q to spare, and one earns by its losses."""
    assert days.seeded(seed).solve(max_rounds=1500).solved


def test_the_figures_of_a_day_add_up(day, clean):
    assert clean.solved
    assert (clean.cost, clean.hours) == (None, 24)
    assert clean.total_cost == pytest.approx(sum(4 * each.cost for each in clean.periods))
    assert clean.total_cost == pytest.approx(central.solve(day.grid()).cost, rel=1e-5)
    assert clean.history[-1]["cost"] == pytest.approx(clean.total_cost, rel=1e-3)
    table = pd.DataFrame(clean.table("storage"))
    for row, (bus, _, _, first, *_) in enumerate(day.case.storage, start=1):
        own = table[table.row == row]
        gains = -4 * own.p_mw * np.where(own.p_mw > 0, 1 / 0.92, 0.92)
        assert set(own.bus) == {bus}
        assert own.p_mw.abs().max() > 1
        assert list(own.energy_mwh) == pytest.approx(first + gains.cumsum(), abs=1e-9)
        assert own.energy_mwh.iloc[-1] >= first - 1e-9
    outputs = pd.DataFrame(clean.table("generators")).query("row == 1").p_mw
    assert outputs.diff().abs().max() == pytest.approx(4 * 0.02 * day.case.gen[0, 8])


def test_a_horizon_of_one_period_has_the_bits_of_a_run_without():
    alone, (period,) = peeropf.solve("case14", runtime="simulate"), plan("case14").periods
    assert (period.buses, period.generators) == (alone.buses, alone.generators)
    assert period.rounds == alone.rounds


@pytest.mark.parametrize(
    "how", [{"faults": [{"kind": "loss", "rate": 0.3}]}, {"runtime": "processes", "workers": 2}]
)
def test_lockstep_has_the_same_bits_under_loss_and_over_grpc(day, clean, how):
    result = day.solve(**how)
    assert (answers(result), result.rounds) == (answers(clean), clean.rounds)
    assert result.faults.dropped > 100 or result.messages == clean.messages


@pytest.mark.parametrize(
    "how",
    [
        {"areas": 3},
        {"areas": 2, "mode": "async"},
        {"mode": "async", "faults": [{"kind": "loss", "rate": 0.2}]},
        {"faults": [{"kind": "trip", "row": 3, "at_round": 30, "seconds": 1}]},
        {"faults": [{"kind": "noise", "sigma": 1e-4, "until_round": 50}]},
    ],
)
def test_the_cost_is_the_same_however_it_is_run(day, clean, how):
    result = day.solve(**how)
    assert result.solved
    assert result.total_cost == pytest.approx(clean.total_cost, rel=1e-5)


@pytest.mark.parametrize("keep_state", [True, False])
def test_a_batterys_bus_rejoins(keep_state):
    day = days.published("pglib_opf_case5_pjm", (2, 4))
    crash = {"kind": "crash", "bus": 4, "at_round": 300, "seconds": 0.1, "keep_state": keep_state}
    result = day.solve(runtime="simulate", faults=[crash])
    assert (result.status, result.faults.crashes) == ("solved", 1)
    assert result.total_cost == pytest.approx(68_782.0125, rel=1e-5)
    assert result.rounds < 650  # It finds its schedule again from its lines.


@pytest.mark.parametrize("how", [{}, {"areas": 2}])
def test_a_battery_carries_its_bus_through_an_outage(how):
    buses = [small_cases.bus(1, kind=3), small_cases.bus(2, 30), small_cases.bus(3, 10, 2)]
    lines = [small_cases.line(1, 2), small_cases.line(2, 3)]
    case = small_cases.case(buses, [small_cases.generator(1, 99)], lines, [[2, 0, 0, 3, 0.1, 9, 0]])
    profile = scales(1, 1, 1, **{"line:2": [1, 0, 1]})
    day = days.Day(case.with_storage(3, mw=15, mwh=20, mvar=5), profile, {})
    result = day.solve(**how)
    assert result.solved
    assert [each.open_lines for each in result.periods] == [(), (2,), ()]
    (battery,) = result.periods[1].storage
    assert (battery.p_mw, battery.q_mvar) == pytest.approx((10, 2), abs=0.01)
    assert result.total_cost == pytest.approx(central.solve(day.grid()).cost, rel=1e-5)


@pytest.mark.parametrize(("loads", "change"), [((0.6, 0.6, 1), "rises"), ((1, 1, 0.5), "falls")])
def test_a_day_too_steep_for_the_ramps_names_the_period(loads, change):
    result = plan("case9", scales(*loads).set_axis(["06:00", "07:00", "08:00"]), ramp=0.02)
    assert not any(each.solved or each.verified for each in (result, *result.periods))
    assert result.reason.startswith(f"in period 08:00, the load {change}")
    assert result.rounds < 1000


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        (scales(1, 1, 3), "in period 2, the load is 945 MW"),
        (
            scales(1, 1, 1, **{"p_min_mw:3": [100, 0, 0], "p_max_mw:3": [200, 200, 20]}),
            "in period 2, generator 3 must give 0 to 20 MW, but its ramp reaches only 48 to 226",
        ),
    ],
)
def test_what_counting_rules_out_is_infeasible(profile, words):
    result = plan("case9", profile, ramp=0.1)
    assert (result.status, result.rounds) == ("infeasible", 0)
    assert words in result.reason


def test_load_is_shed_where_the_ramps_fall_short():
    day = days.Day(peeropf.load_case("case9"), scales(0.6, 1), {"ramp": 0.05, "shed_price": 900})
    result = day.solve()
    assert result.solved
    assert [bool(each.shed) for each in result.periods] == [False, True]
    assert result.total_cost == pytest.approx(nearest_optimum(day.grid(), result).cost, rel=1e-5)


def test_the_lower_bound_holds_for_a_day():
    day = days.published("pglib_opf_case3_lmbd", (2,))
    bound = relaxation.lower_bound(day.grid()).cost
    unlinked = sum(relaxation.lower_bound(each).cost for each in day.grid().periods)
    assert 1.02 * unlinked < bound <= 25_358.8275


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({"energy_mwh": 0.0}, "energy_balance"),
        ({"charge_efficiency": 0.9}, "energy_balance"),
        ({"charge_efficiency": 0.94}, "energy_balance"),
        ({"discharge_efficiency": 0.94}, "energy_balance"),
        ({"r_pu": 0.05}, "energy_balance"),
        ({"energy_rating_mwh": 30.0}, "full"),
        ({"energy_min_mwh": 20.0}, "empty"),
        ({"thermal_rating_mva": 1.0}, "thermal_rating"),
        ({"ramp_mw_per_hour": 6.0}, "ramp_"),
    ],
)
def test_the_check_holds_an_answer_to_the_true_devices(planned, change, limit):
    """The buses solve one day, and are judged by one in which a device differs."""

    def changed(bus):
        if "ramp_mw_per_hour" in change:
            return replace(bus, generators=tuple(replace(x, **change) for x in bus.generators))
        return replace(bus, storage=tuple(replace(x, **change) for x in bus.storage))

    grid, options, job, output = planned
    configs = (replace(x, buses=tuple(map(changed, x.buses))) for x in job.configs.values())
    assert conclude(grid, options, job, output).solved
    result = conclude(grid.with_buses_of(configs), options, job, output)
    assert not any(each.solved for each in (result, *result.periods))
    assert any(limit in each.reason.partition("overrun by")[2] for each in result.periods)


def test_a_pandapower_battery_keeps_its_limits_its_cost_and_its_name(pp):
    net = feeder(pp)
    limits = {"min_p_mw": -0.4, "max_p_mw": 0.5, "min_q_mvar": 0, "max_q_mvar": 0}
    energies = {"max_e_mwh": 1, "min_e_mwh": 0.1, "soc_percent": 20}
    pp.create_storage(net, 2, 0, **energies, **limits, controllable=True, index=7)
    pp.create_poly_cost(net, 7, "storage", 0, cp2_eur_per_mw2=1)
    pp.create_storage(net, 3, 0.1, 1, index=8)
    profile = pd.DataFrame(
        {
            "poly_cost.cp1_eur_per_mw:0": [10, 10, 90, 90, 90],
            "storage.in_service:7": [1, 1, 0, 1, 1],
            "storage.max_p_mw:7": [0.1, 0.6, 0.6, 0.6, 0.6],
        }
    )
    day = days.Day(peeropf.load_case(net), profile, {})
    result = day.solve()
    assert result.warnings == ("storage 8 is not controllable, and keeps its p_mw",)
    assert answers(day.solve(runtime="processes", workers=1)) == answers(result)
    table = result.table("storage")
    assert (set(table["element"]), set(table["index"])) == ({"storage"}, {7})
    assert table["p_mw"] == pytest.approx([-0.1, -0.6, 0, 0.4, 0.4], abs=1e-3)
    assert table["energy_mwh"] == pytest.approx([0.3, 0.9, 0.9, 0.5, 0.1], abs=1e-3)
    assert "storage" not in result.table("generators")["element"]
    assert result.total_cost == pytest.approx(central.solve(day.grid()).cost, rel=1e-5)


def test_a_pandapower_network_takes_a_battery_of_ours_beside_its_own(pp, tmp_path):
    net = feeder(pp)
    pp.create_storage(net, 2, 0, 1, controllable=True, min_q_mvar=0, max_q_mvar=0)
    case = peeropf.load_case(net).with_storage(3, mw=0.1, mwh=1, energy_mwh=1)
    result = plan(case)
    assert "storage 0 has no soc_percent, and begins empty" in result.warnings
    assert list(result.table("storage")["element"]) == ["storage", ""]
    peeropf.write_results(result, case, tmp_path)
    assert list(pd.read_csv(tmp_path / "storage.csv").p_mw) == pytest.approx([0, 0.1], abs=1e-4)


def test_without_a_horizon_batteries_and_ramps_change_nothing(day):
    broken = dataclasses.replace(day.case, storage=np.ones((1, 3)), time_elapsed=-1)
    bare, *others = (peeropf.solve(x, runtime="simulate") for x in ("case14", day.case, broken))
    for result in others:
        assert (result.buses, result.total_cost, result.storage) == (bare.buses, None, ())
        assert result.warnings[-1].endswith("ignored without --horizon")
