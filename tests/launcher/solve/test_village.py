"""Cars, heat stores and tariffs, from each source of cases and profiles."""

import runpy

import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.devices.generator.table import Generator
from bus_node.devices.storage.table import Storage
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from tests.paths import ROOT

SHOP = """mpc.version = '2'; mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.05 0.95; 2 1 5 1 0 0 1 1 0 20 1 1.05 0.95];
mpc.gen = [1 0 0 10 -10 1 10 1 20 -20];
mpc.branch = [1 2 0 0.02 0 {rating} 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 50 0];
"""
BATTERY = "mpc.storage = [2 0 0 0 4 2 2 0.9 0.9 2 0 0 0 0 0 0 1];\n"
PRICES = pd.DataFrame({"price_per_mwh:1": [20, 30, 90, 100]}, index=list("abcd"))


@pytest.fixture
def shop(tmp_path):
    def made(statements="", rating=0):
        (path := tmp_path / "shop.m").write_text(SHOP.format(rating=rating) + statements)
        return peeropf.load_case(path)

    return made


@pytest.fixture
def net():
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.1, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, index=4), "ext_grid", 50)
    pp.create_load(net, 1, 0.5)
    limits = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_storage(net, 1, 0, 2, soc_percent=14, index=7, controllable=True, **limits)
    return net


def plan(case, columns=None, **keywords):
    profile = PRICES.assign(**columns or {})
    return peeropf.solve(case, profile=profile, horizon=True, runtime="simulate", **keywords)


def energies(result, place=0):
    assert result.solved, result.reason
    return pytest.approx([each.storage[place].energy_mwh for each in result.periods], abs=1e-4)


def test_with_storage_takes_the_keys_of_a_store(shop):
    keys = {"charge_rating_mw": 1, "discharge_rating_mw": 0, "energy_rating_mwh": 9}
    keys |= {"energy_min_mwh": 2, "drain_mw": 0.5, "self_discharge_per_hour": 0.1}
    case = shop(BATTERY).with_storage(2, wear_per_mwh=3, **keys)
    first, second = grid_for(case, Options(horizon=True)).buses[2].storage
    assert (second, first.drain_mw) == (Storage(2, 0, wear_per_mwh=3, **keys), 0)
    assert (
        not grid_for(case, Options(horizon=True, objective="losses"))
        .buses[2]
        .storage[1]
        .wear_per_mwh
    )
    with pytest.raises(peeropf.InputError, match="needs mw or discharge_rating_mw"):
        case.with_storage(2, mwh=1, charge_rating_mw=1)
    with pytest.raises(peeropf.InputError, match="drain_mw: expected"):
        case.with_storage(2, mwh=1, mw=1, drain_mw=-1)


def test_flexplans_self_discharge_and_outflow_count(shop):
    assert plan(shop(f"{BATTERY}mpc.storage_extra = [100 0 0 0.1];")).total_cost == pytest.approx(
        1050.68, abs=0.01
    )
    case = shop(f"{BATTERY}mpc.storage_extra = [8 0.25 1 0];")
    assert grid_for(case, Options(horizon=True)).buses[2].storage[0].drain_mw == 0.75


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("mpc.storage_extra = [7 0 0 0];", "max_energy_absorption of storage row 1"),
        ("mpc.storage_extra = [9 1 0 0];", "stationary_energy_inflow of storage row 1"),
        ("mpc.storage_extra = [9 0 0];", "read only with"),
        ("%column_names% a b c d\nmpc.storage_extra = [9 0 0 0];", "read only with"),
    ],
)
def test_what_a_store_cannot_hold_is_refused(shop, statement, words):
    with pytest.raises(peeropf.InputError, match=f"{words}.*--ignore storage_extra$"):
        plan(shop(BATTERY + statement))
    assert plan(shop(BATTERY + statement), ignore="storage_extra").ignored == ("storage_extra",)


def test_a_battery_below_its_minimum_recharges(shop, net):
    case = shop().with_storage(2, mw=1, mwh=2, energy_mwh=0.28, energy_min_mwh=0.3)
    net.storage["min_e_mwh"] = 0.3
    for source in (case, net):
        assert energies(plan(source)) == [1.28, 2, 1.3, 0.3]


def test_pandapowers_names_mean_the_rows(net):
    values = ([0, 0, 1, 0], [2, 1.5, 2, 2], 0.1, 0.01, 1, 10)
    ours = "energy_min_mwh energy_rating_mwh drain_mw self_discharge_per_hour wear_per_mwh"
    rows = [f"{key}:1" for key in (*ours.split(), "sell_price_per_mwh")]
    names = [f"storage.{key}:7" for key in ("min_e_mwh", "max_e_mwh", *ours.split()[2:])]
    names.append("ext_grid.sell_price_per_mwh:4")
    by_row, by_name = (plan(net, dict(zip(x, values, strict=True))) for x in (rows, names))
    assert by_row.solved and by_row.total_cost == by_name.total_cost > plan(net).total_cost
    with pytest.raises(peeropf.InputError, match="storage 7 has min_e_mwh 3 above max_e_mwh 2"):
        plan(net, {"storage.min_e_mwh:7": 3})
    with pytest.raises(peeropf.InputError, match="no battery 7; its rows are 1"):
        plan(net, {"drain_mw:7": 3})


def test_a_store_that_can_never_charge_is_named(net):
    assert not any("never" in each for each in plan(net).warnings)
    net.storage["max_p_mw"] = 0.0
    assert "storage 7 can never charge, since its max_p_mw is never above 0" in plan(net).warnings
    assert not any("never" in x for x in plan(net, {"storage.max_p_mw:7": [0, 1, 0, 0]}).warnings)


def test_a_selling_price_needs_no_horizon_and_is_at_most_the_buying_price(shop):
    day = PRICES.assign(**{"sell_price_per_mwh:1": 10, "load_mw:2": [-2, 2, -2, 2]})
    result = peeropf.solve(shop(), profile=day, runtime="simulate")
    assert [each.cost for each in result.periods] == pytest.approx([-20, 60, -20, 200], abs=0.01)
    with pytest.raises(peeropf.InputError, match=r"row 1: .*sell_price_per_mwh:1 .*31 is above"):
        plan(shop(), {"sell_price_per_mwh:1": [10, 31, 10, 10]})


@pytest.mark.parametrize(
    ("units", "wrong"),
    [
        ("MW,1/h,EUR/MWh,MWh", None),
        ("kW,1/h,EUR/MWh,MWh", "kW"),
        ("MW,%/h,EUR/MWh,MWh", "%/h"),
        ("MW,1/h,ct/kWh,MWh", "ct/kWh"),
        ("MW,1/h,EUR/MWh,kWh", "kWh"),
    ],
)
def test_the_units_of_the_columns_are_checked(shop, tmp_path, units, wrong):
    headings = "drain_mw:1,self_discharge_per_hour:1,sell_price_per_mwh:1,energy_min_mwh:1"
    (path := tmp_path / "day.csv").write_text(f"{headings}\n{units}\n0.1,0.1,10,0.1\n")
    if wrong is None:
        assert len(grid_for(shop(BATTERY), Options(horizon=True), path).periods) == 1
    else:
        with pytest.raises(peeropf.InputError, match=f"'{wrong}' is not this column's unit"):
            grid_for(shop(BATTERY), Options(horizon=True), path)


@pytest.mark.parametrize(
    ("table", "key"), [(Storage, "drain_mw"), (Generator, "sell_price_per_mwh")]
)
def test_the_check_notices_a_column_that_the_buses_dropped(shop, monkeypatch, table, key):
    usual = table.in_period
    monkeypatch.setattr(
        table, "in_period", lambda self, x: replace(usual(self, x), **{key: getattr(self, key)})
    )
    result = plan(shop(BATTERY), {f"{key}:1": 0.5})
    assert not result.solved and f"{key}:1 is" in result.reason


@pytest.mark.parametrize(
    ("rating", "columns", "words"),
    [
        (0, {"energy_min_mwh:1": [0, 3.7, 0, 0]}, "its rating would leave it 0.1 MWh short"),
        (0, {"drain_mw:1": [0, 4, 0, 0]}, "would run empty"),
        (6, {"energy_min_mwh:1": [0, 2, 0, 0]}, "the lines to its bus would leave it 0.2 MWh"),
    ],
)
def test_a_need_that_cannot_be_met_is_named_at_once(shop, rating, columns, words):
    result = plan(shop(BATTERY, rating), columns)
    assert (result.status, result.rounds) == ("infeasible", 0) and words in result.reason
    assert result.reason.startswith("in period b, the store of row 1 at bus 2")


def test_a_need_that_can_just_be_met_is(shop):
    assert energies(plan(shop(BATTERY), {"energy_min_mwh:1": [0, 3.6, 0, 0]})) == [
        1.8,
        3.6,
        2.2222,
        0,
    ]


def test_needs_that_only_together_are_too_much_are_named(shop):
    case = shop(rating=7).with_storage(2, mw=2, mwh=4).with_storage(1, mw=2, mwh=4)
    needs = {f"energy_min_mwh:{row}": [0, 3, 0, 0] for row in (1, 2)}
    result = plan(case, needs | {"p_max_mw:1": 7})
    assert result.status == "infeasible" and result.reason.startswith("in period b, the network")
    assert "row 1 at bus 2" in result.reason and "row 2 at bus 1" in result.reason


@pytest.mark.slow
def test_the_village_is_optimal_and_passes_the_power_flow(capsys):
    import pandapower as pp

    left = runpy.run_path(str(ROOT / "examples/village.py"), run_name="__main__")
    result, case, day, net = (left[name] for name in ("result", "case", "day", "net"))
    assert len(result.periods) == 96 and "payment" in capsys.readouterr().out
    best = central.solve(grid_for(case, Options(horizon=True), day))
    assert result.total_cost == pytest.approx(best.cost, rel=1e-4)
    for period in result.periods:
        result.apply_to(net, period.period)
        pp.runpp(net, numba=False)
        assert net.res_ext_grid.p_mw[0] == pytest.approx(period.generators[0].p_mw, abs=1e-5)
        assert net.res_bus.vm_pu.tolist() == pytest.approx(
            [x.vm_pu for x in period.buses], abs=1e-5
        )
        assert max(net.res_trafo.loading_percent.max(), net.res_line.loading_percent.max()) < 100.01
