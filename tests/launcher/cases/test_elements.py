"""What pandapower's elements mean: by its manual, and by its power flow."""

import dataclasses
import json
import math
import runpy

import pytest

import peeropf
from benchmarks import written_back
from bus_node.config.file import load_config
from launcher.cases.interpret import interpret
from launcher.reference import central
from tests.commands import command
from tests.feeder import CABLE, PLAIN, about, feeder, flexible, joined, solved, sunny
from tests.paths import ROOT
from tests.small_cases import configs_of

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def faults():
    from benchmarks.written_back.judge import faults

    return lambda net, result: list(faults(net, result))


@pytest.mark.parametrize("seed", range(1000, 1004))
def test_pandapowers_power_flow_confirms_a_random_network(seed):
    assert list(written_back.one(seed)) == ["confirmed"]


@pytest.mark.parametrize(
    ("table", "column", "value", "finding"),
    [
        ("load", "scaling", 1.01, "the load at bus 2 differs"),
        ("bus", "max_vm_pu", 1.019, "beyond its max_vm_pu"),
        ("line", "max_loading_percent", 20, "beyond its limit"),
        ("sgen", "max_p_mw", 5, "outside 0.0 to 5"),
        ("poly_cost", "cp0_eur", 0.01, "by the network's tables"),
    ],
)
def test_and_it_rejects_the_answer_to_another_network(pp, faults, table, column, value, finding):
    result = solved(net := joined(pp))
    net[table][column] = value
    assert finding in faults(net, result)[0]


@pytest.mark.slow
@pytest.mark.parametrize("code", written_back.SIMBENCH)
def test_a_simbench_grid_as_an_object_and_as_a_file(pp, faults, code, tmp_path):
    import simbench

    from benchmarks.written_back.networks import with_a_market

    net = with_a_market(simbench.get_simbench_net(code))
    pp.to_json(net, str(tmp_path / "net.json"))
    result, saved = solved(net), peeropf.load_case(tmp_path / "net.json")
    assert faults(net, result) == []
    assert result.cost == about(central.solve(interpret(saved)).cost)


@pytest.mark.slow
def test_the_simbench_day_curtails_only_at_a_limit_and_passes_the_power_flow(faults, capsys):
    left = runpy.run_path(str(ROOT / "examples/studies/simbench_day.py"))
    net, curtailed = left["net"], []
    for period, (_, cells) in zip(left["result"].periods, left["day"].iterrows(), strict=True):
        for (table, column, index), value in cells.items():
            net[table].at[index, column] = value
        assert period.solved and faults(net, period) == []
        lost = net.sgen.max_p_mw.sum() - sum(
            g.p_mw for g in period.generators if g.element == "sgen"
        )
        if lost > 1e-4:
            curtailed.append(
                any(each.limit in ("flow", "v_max") for each in period.binding if each.id)
            )
    assert len(curtailed) > 10 and all(curtailed)
    assert capsys.readouterr().out.count("solved") == 96


def test_no_change_of_a_load_touches_the_solar_beside_it(pp, tmp_path):
    case = peeropf.load_case(sunny(pp))
    assert solved(case.scaled_load(0.5)).cost == about(-36.487)
    assert solved(case.with_load(3, mw=2)).cost == about(126.419)
    rebuilt = peeropf.Case(
        "bare", 1, case.bus, case.gen, case.branch, case.gencost, branch_g=case.branch_g
    )
    assert solved(rebuilt).cost == about(126.419)

    shedding = solved(case, shed_price=20)
    assert {row.bus: row.p_mw for row in shedding.shed} == about({2: 3, 3: 2, 4: 1.5})
    peeropf.write_results(shedding, case, tmp_path)
    assert solved(tmp_path / "solved_case.m").cost == about(shedding.cost - 20 * 6.5)


def test_the_commands_show_demand_and_fixed_generation_apart(pp, tmp_path):
    pp.to_json(sunny(pp), path := str(tmp_path / "net.json"))
    summary = json.loads(command("inspect", path, "--json").stdout)
    assert (summary["load_mw"], summary["fixed_mw"]) == (6.5, 4)
    assert "4.00 MW fixed, 6.50 MW of load" in command("solve", path, "--runtime=simulate").stdout


def test_fixed_generation_outlasts_a_row_that_is_added(pp):
    case = peeropf.load_case(sunny(pp))
    rows = {name: getattr(case, name)[[0, 0]] for name in ("gen", "gencost")}
    assert solved(dataclasses.replace(case, **rows).scaled_load(0.5)).cost == about(-36.487)


def test_joined_buses_have_the_tightest_band_and_answer_to_each_number(pp, tmp_path):
    case = peeropf.load_case(joined(pp))
    result = solved(case, faults=[{"kind": "crash", "bus": 5, "at_round": 3, "seconds": 0.1}])
    assert (result.cost, result.faults.events[0].buses) == (about(54.11), (4,))
    assert (case.with_load(5, mw=1).bus == case.with_load(4, mw=1).bus).all()

    (path := tmp_path / "areas.csv").write_text("bus,area\n0,a\n1,a\n2,a\n3,b\n5,b\n")
    assert solved(case, areas=path).areas == {"a": (0, 1, 2), "b": (3, 4)}
    path.write_text("bus,area\n4,a\n5,b\n")
    with pytest.raises(peeropf.InputError, match="row 3, bus: a switch joins bus 5 to one that"):
        solved(case, areas=path)


@pytest.mark.parametrize("zones", [[1, 1, 1, 2, 2], [1.0, 1.0, 1.0, 2.0, 2.0], list("11122")])
def test_zones_are_areas_and_take_the_added_buses_along(pp, zones):
    net = feeder(pp)
    assert "gives no area" in solved(net, areas="zone").warnings[0]
    net.bus["zone"] = zones
    pp.create_switch(net, 1, pp.create_line(net, 1, 4, 1, CABLE), "l", closed=False)
    result = solved(net, areas="zone")
    assert (result.areas, result.warnings) == ({"1": (0, 1, 2), "2": (3, 4, 5)}, ())


@pytest.mark.parametrize(
    ("kind", "terms", "cost"),
    [
        ("poly", {"cp1_eur_per_mw": -80, "cp0_eur": 100}, 317.54),
        ("poly", {"cp1_eur_per_mw": -80, "cp2_eur_per_mw2": 10}, 309.195),
        ("pwl", {"points": [[0, 2, -80], [2, 4, -20]]}, 272.753),
    ],
)
def test_a_loads_cost_is_against_what_it_draws(pp, kind, terms, cost):
    net = feeder(pp)
    getattr(pp, f"create_{kind}_cost")(net, flexible(net, pp.create_load, 4, 4), "load", **terms)
    assert solved(net).cost == about(cost)


def test_ipopt_is_not_held_back_by_large_powers_on_a_small_base(pp):
    net = pp.create_empty_network(sn_mva=0.01)
    pp.create_buses(net, 2, 110)
    pp.create_line(net, 0, 1, 30, "149-AL1/24-ST1A 110.0")
    pp.create_load(net, 1, 80)
    for bus in (0, 1):
        pp.create_ext_grid(net, bus)
    assert central.solve(interpret(peeropf.load_case(net))).cost == about(solved(net).cost)


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e30])
def test_what_is_out_of_service_may_hold_anything(pp, lay_out, value):
    pp.create_load(net := feeder(pp), 3, value, in_service=False)
    assert load_config(lay_out(configs_of(peeropf.load_case(net)))[3]).buses[0].load_mw == 2


def test_a_transformer_may_have_a_negative_reactance(pp, faults):
    (net := feeder(pp)).trafo["vk_percent"] = -3.0
    assert faults(net, solved(net)) == []


def test_columns_of_objects_are_read_and_so_is_their_file(pp, tmp_path, caplog):
    net = feeder(pp)
    net.ext_grid[["min_p_mw", "max_p_mw", "max_q_mvar", "controllable"]] = None
    for table in ("bus", "line", "load", "trafo"):
        net[table] = net[table].astype(object)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert [solved(net).cost, solved(tmp_path / "net.json").cost] == about([PLAIN, PLAIN])
    assert caplog.records == []


@pytest.mark.parametrize(
    ("high", "low", "tap"), [(110, 20, 0), (110, 21, 0), (115, 20, 2), (105, 21, -3)]
)
def test_a_transformer_is_loaded_to_its_limit_at_its_own_rated_voltages(pp, faults, high, low, tap):
    net = feeder(pp)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.8, 1.3
    net.trafo[["vn_hv_kv", "vn_lv_kv", "tap_pos", "max_loading_percent"]] = high, low, tap, 20
    pp.create_poly_cost(net, flexible(net, pp.create_sgen, 1, 12), "sgen", 90)
    result = solved(net)
    assert faults(net, result) == []
    net.trafo["max_loading_percent"] = 19.8
    assert "trafo 0 is loaded" in faults(net, result)[0]


def cell(table, index, **cells):
    def change(pp, net):
        for column, value in cells.items():
            net[table][column] = net[table].get(column, None)
            net[table][column] = net[table][column].astype(object)
            net[table].at[index, column] = value

    return change


def a_load_with(*points):
    return lambda pp, net: pp.create_pwl_cost(
        net, flexible(net, pp.create_load, 4, 4), "load", list(points)
    )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (a_load_with([0, 2, -20], [2, 4, -100]), "load 3: the cost is not convex"),
        (a_load_with([0, 1, -80], [2, 4, -20]), "pwl_cost 0, of load 3: each segment must rise"),
        (a_load_with([0, 1]), "pwl_cost 0, of load 3: points must be a list"),
        (cell("poly_cost", 1, et="ext_grid"), "poly_cost 1, of ext_grid 0: .* another cost"),
        (cell("poly_cost", 1, cp1_eur_per_mw=math.nan), "sgen 0: the cost holds NaN"),
        (cell("trafo", 0, sn_mva=0), "trafo 0: sn_mva is 0.0, but must be a positive"),
        (cell("trafo", 0, parallel=None), "trafo 0: parallel is nan"),
        (cell("trafo", 0, vkr_percent=50), "trafo 0: vk_percent must be larger than vkr_percent"),
        (lambda pp, net: net.load.pop("q_mvar"), "the table load has no column q_mvar"),
        (cell("sgen", 0, min_p_mw=99), "sgen 0: min_p_mw 99 is above max_p_mw 12"),
        (cell("load", 1, p_mw=math.nan), "load 1: p_mw is nan"),
        (cell("load", 2, q_mvar="much"), "load 2: q_mvar is 'much', but must be a number"),
        (cell("load", 2, bus=77), "load 2: there is no bus 77"),
        (cell("switch", 0, et="l"), "switch 0: there is no line 5"),
        (cell("line", 1, length_km=0), r"line 1 \(bus 2 to 3\): the impedance is zero"),
        (
            cell("bus", 4, min_vm_pu=1.03),
            "min_vm_pu 1.03 of bus 4 is above max_vm_pu 1.02 of bus 5",
        ),
        (cell("ext_grid", 0, in_service=False), "nothing supplies it"),
        (
            lambda pp, net: pp.create_gen(net, 0, 1, 1.0, controllable=False),
            "bus 0 is held by ext_grid 0 at 1.02 p.u. and gen 0 at 1 p.u.",
        ),
        (lambda pp, net: pp.create_motor(net, 2, 1, 1.4), "motor 0: cos_phi must be"),
    ],
)
def test_a_fault_names_the_users_element(pp, change, complaint):
    change(pp, net := joined(pp))
    with pytest.raises(peeropf.InputError, match=complaint):
        solved(net)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda pp, net: pp.create_impedance(net, 1, 4, 0.1, 0.1, 1, 0.2), "impedance 0 differs"),
        (lambda pp, net: pp.create_ext_grid(net, 2, controllable=True), "angle of ext_grid 1"),
        (
            lambda pp, net: pp.create_storage(
                net, 2, 0, 1, controllable=True, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=0
            ),
            "energy limits of storage 0",
        ),
        (lambda pp, net: pp.create_gen(net, 2, 0), "is missing for gen 0"),
        (lambda pp, net: pp.create_sgen(net, 2, 1, max_p_mw=0.5), "sgen 0 is not controllable"),
        (lambda pp, net: pp.set_user_pf_options(net, trafo_model="pi"), "options trafo_model"),
        (cell("bus", 0, max_vm_pu=1.01), "ext_grid 0 holds 1.02 p.u."),
    ],
)
def test_what_is_not_modelled_is_named_in_a_warning(pp, change, words):
    change(pp, net := feeder(pp))
    (warning,) = interpret(peeropf.load_case(net)).warnings
    assert words in warning


def test_reasons_and_summaries_name_elements_too(pp, tmp_path):
    net = feeder(pp)
    net.ext_grid["max_p_mw"] = 1.0
    assert "p_max of ext_grid 0" in peeropf.solve(net, runtime="simulate").reason
    net = feeder(pp)
    net.line.loc[1, "max_loading_percent"] = 5
    assert "flow of line 1" in peeropf.solve(net, runtime="simulate").reason
    net = feeder(pp)
    pp.create_poly_cost(net, flexible(net, pp.create_load, 4, 1), "load", -80)
    pp.to_json(net, path := str(tmp_path / "net.json"))
    assert "p_max of load 3" in command("solve", path, "--runtime=simulate").stdout
