"""pandapower's taps and DC lines, and the answers that `apply_to` writes back for `runpp`."""

import copy
import re

import pandas as pd
import pytest

import peeropf
from tests.feeder import CABLE, PLAIN, about, feeder, flexible, joined, solved

pytestmark = pytest.mark.filterwarnings("ignore")


def faults(net, result):
    from benchmarks.written_back import judge

    return list(judge.faults(net, result))


def reproduces(pp, net, state):
    pp.runpp(net, numba=False, init="dc")
    volts = {row.bus: row.vm_pu for row in state.buses if row.bus in net.bus.index}
    assert net.res_bus.vm_pu.to_dict() == pytest.approx(volts, abs=1e-5)
    (grid,) = (row.p_mw for row in state.generators if row.element == "ext_grid")
    assert net.res_ext_grid.p_mw[0] == pytest.approx(grid, abs=1e-3)


def two_islands(pp, power):
    """Bus 5 has a grid of its own, and a DC line to bus 4 that is written from it."""
    net = feeder(pp)
    pp.create_ext_grid(net, far := pp.create_bus(net, 20, min_vm_pu=0.9, max_vm_pu=1.1))
    pp.create_poly_cost(net, 1, "ext_grid", 10 if power >= 0 else 90)
    ranges = {"min_q_from_mvar": 0, "max_q_from_mvar": 0, "min_q_to_mvar": 0, "max_q_to_mvar": 0.4}
    pp.create_dcline(net, far, 4, power, 5, 0.1, 1, 1, max_p_mw=2, index=7, **ranges)
    return net


@pytest.mark.parametrize(
    ("power", "flows"), [(1, (2, -1.8)), (0, (2, -1.8)), (-1, (-1.8, 2))], ids=str
)
def test_a_dc_line_loses_a_share_of_what_it_sends_either_way(pp, power, flows):
    net = two_islands(pp, power)
    pp.create_poly_cost(net, 7, "dcline", 3, cp2_eur_per_mw2=0.5, cp0_eur=2)
    (row,) = (result := solved(net)).dc_lines
    assert (row.element, row.index, row.from_bus) == ("dcline", 7, 5)
    assert (row.p_from_mw, row.p_to_mw, row.q_to_mvar) == pytest.approx((*flows, -0.4), abs=1e-3)
    assert faults(net, result) == []


@pytest.mark.parametrize("power", [1, -1])
def test_a_profile_prices_a_dc_line_and_an_idle_one_keeps_its_losses_at_their_end(pp, power):
    net = two_islands(pp, power)
    cost = pp.create_poly_cost(net, 7, "dcline", 0)
    result = solved(net, profile=pd.DataFrame({f"poly_cost.cp1_eur_per_mw:{cost}": [99 * power]}))
    net.poly_cost.loc[cost, "cp1_eur_per_mw"] = 99 * power
    (row,) = result.dc_lines
    assert (row.p_from_mw, row.p_to_mw)[::power] == pytest.approx((0, 0.1), abs=1e-3)
    assert faults(net, result) == []


def test_a_dc_line_that_is_ignored_stays_as_it_is(pp):
    pp.create_dcline(net := feeder(pp), 1, 4, 0.3, 1, 0, 1, 1)
    pp.create_poly_cost(net, 0, "dcline", 0, cq1_eur_per_mvar=1)
    with pytest.raises(peeropf.InputError, match=r"dcline 0 has a cost of reac.*--ignore dcline"):
        solved(net)
    result = solved(net, ignore=["dcline"])
    result.apply_to(net)
    assert (result.cost, net.dcline.p_mw[0], net.dcline.in_service[0]) == (about(PLAIN), 0.3, True)


@pytest.mark.parametrize(("column", "value"), [("loss_percent", 100), ("max_p_mw", -1)])
def test_a_faulty_dc_line_is_named(pp, column, value):
    (net := two_islands(pp, 1)).dcline[column] = value
    with pytest.raises(peeropf.InputError, match=f"dcline 7 needs .*{column}"):
        solved(net)
    assert solved(net, ignore=["dcline"]).cost == about(PLAIN)


@pytest.mark.parametrize(("side", "step"), [("hv", 1.5), ("lv", 1.5), ("lv", -1.0)])
def test_a_tap_ends_on_the_best_position(pp, side, step):
    net, imports = feeder(pp), {}
    net.trafo[["tap_side", "tap_step_percent", "tap_pos", "pfe_kw"]] = side, step, 1.0, 0.0
    net.bus.loc[1:, "max_vm_pu"] = 1.1
    net.trafo[["tap_min", "tap_max"]] = -3.0, 4.0
    for position in range(-3, 5):
        (trial := copy.deepcopy(net)).trafo["tap_pos"] = position
        pp.runpp(trial, numba=False, init="dc")
        if trial.res_bus.vm_pu.between(0.95, 1.1).all():
            imports[position] = trial.res_ext_grid.p_mw[0]
    result = solved(net, control="taps")
    assert result.branches[3].tap_pos == min(imports, key=imports.get) != 1
    assert faults(net, result) == []
    assert solved(net).branches[3].tap_pos == 1


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_shifter_relieves_its_twin(pp, side):
    net = feeder(pp)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    keys = ["tap_changer_type", "tap_side", "tap_step_percent", "tap_step_degree", "tap_pos"]
    net.trafo.loc[1, keys] = "Ideal", side, 0, 0.2, 1
    net.trafo.loc[0, "max_loading_percent"] = 5
    result = solved(net, control="shifts")
    assert result.branches[4].tap_pos * (1 if side == "lv" else -1) >= 5
    assert faults(net, result) == []


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_winding_of_another_rated_voltage_keeps_its_loading_at_a_far_tap(pp, side):
    net = joined(pp)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.sgen["max_p_mw"] = 0.9, 1.2, 30.0
    net.line["max_loading_percent"] = 1000.0
    net.trafo[["vn_hv_kv", "tap_side", "max_loading_percent"]] = 120.0, side, 20.0
    result = solved(net, control="taps")
    assert abs(result.branches[3].tap_pos) > 3 and result.branches[3].loading > 0.99
    assert faults(net, result) == []


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"tap_step_degree": 30.0}, "both its ratio and its shift"),
        ({"tap_changer_type": "Ideal"}, "uneven in degrees"),
        ({"tap_changer_type": None}, "no tap_changer_type"),
        ({"tap_dependent_impedance": True}, "impedance depends"),
        ({"tap_max": float("nan")}, "tap_min and tap_max"),
        ({"tap_step_percent": 15.0}, "it spans -0.35 to 2.35"),
    ],
)
def test_a_tap_that_no_control_could_follow_stays_and_says_so(pp, cells, words):
    net = feeder(pp)
    net["trafo"] = net.trafo.assign(**cells)
    result = solved(net, control="all")
    assert (result.cost, result.branches[3].tap_pos) == (about(PLAIN), 0)
    assert re.match(f"trafo 0: its tap changer stays, since .*{words}", result.warnings[0])
    assert peeropf.load_case(net).warnings == ()


def test_a_second_tap_changer_stays_while_the_first_moves(pp):
    net = feeder(pp)
    second = {"side": "lv", "pos": -2, "neutral": 0, "step_percent": 2, "changer_type": "Ratio"}
    net["trafo"] = net.trafo.assign(**{f"tap2_{key}": value for key, value in second.items()})
    result = solved(net, control="taps")
    assert result.warnings == ("trafo 0: its second tap changer stays",)
    assert result.branches[3].tap_pos < 0 and faults(net, result) == []


def test_a_ratio_that_is_no_position_is_not_written_back(pp):
    (net := feeder(pp)).trafo["tap_changer_type"] = None
    result = solved(net, control="taps", tap_range=(0.9, 1.1))
    assert "trafo 0: --tap-range gives it a ratio" in result.warnings[1]
    with pytest.raises(peeropf.InputError, match=r"trafo 0 has other .* taps"):
        result.apply_to(net)


@pytest.mark.slow
def test_real_buses_steer_taps_and_dc_lines(pp):
    net = two_islands(pp, -1)
    pp.create_poly_cost(net, 7, "dcline", 3)
    net.trafo["tap_side"] = "lv"
    result = solved(net, control="taps", runtime="processes")
    assert result.branches[3].tap_pos > 0 and faults(net, result) == []


@pytest.mark.parametrize("horizon", [False, True])
def test_a_stored_period_is_reproduced_with_or_without_its_loads(pp, horizon):
    net = feeder(pp)
    limits = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0, "soc_percent": 0}
    pp.create_storage(net, 3, 0, 5, controllable=True, **limits)
    pp.create_poly_cost(net, flexible(net, pp.create_load, 2, 0.5), "load", -60)
    day = pd.DataFrame(
        {"load.p_mw:1": [0.5, 2], "poly_cost.cp1_eur_per_mw:0": [10, 90]}, ["a", "b"]
    )
    ignore = ["max_e_mwh"]
    result = peeropf.solve(net, runtime="simulate", profile=day, horizon=horizon, ignore=ignore)
    result = peeropf.Result.from_json(result.to_json())
    for state, battery, loads in zip(
        result.periods, (1 if horizon else -1, -1), ([0.5, -1.5], [0]), strict=True
    ):
        result.apply_to(net, state.period)
        reproduces(pp, net, state)
        assert net.storage.p_mw[0] == pytest.approx(battery, abs=1e-3)
        assert list(net.load.p_mw) == pytest.approx([3, 2, 1.5, *loads], abs=1e-3)
    for period, words in ((None, "periods a, b, and one must"), ("c", "not just one is 'c'")):
        with pytest.raises(peeropf.InputError, match=words):
            result.apply_to(net, period)


def test_each_outage_is_reproduced_in_turn_with_what_it_sheds(pp):
    net = feeder(pp)
    pp.create_line(net, 1, 4, 4, CABLE, max_loading_percent=40)
    pp.create_poly_cost(net, flexible(net, pp.create_sgen, 3, 0.5), "sgen", 10)
    ranges = {f"{end}_q_{side}_mvar": 0 for end in ("min", "max") for side in ("from", "to")}
    pp.create_dcline(net, 1, 3, 0.1, 0, 0, 1, 1, max_p_mw=0.2, **ranges)
    result = solved(net, outages="all", redispatch=1, shed_price=900)
    assert any(state.shed for state in result.outages)
    assert {"dcline 0", "sgen 0", "line 0"} < {state.outage for state in result.outages}
    for state in (*result.outages, *result.outages[:1] * 2, result):
        state.apply_to(net)
        reproduces(pp, net, state)
        tables = ("line", "sgen", "dcline")
        off = [f"{x} {i}" for x in tables for i in net[x].index[~net[x].in_service]]
        assert off == [state.outage] * bool(state.outage)
        shed = sum(row.p_mw for row in state.shed)
        assert net.res_load.p_mw.sum() == pytest.approx(6.5 - shed)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda pp, net: net.sgen.drop(0, inplace=True), "this one has no sgen 0"),
        (lambda pp, net: pp.create_line(net, 1, 3, 1, CABLE), "it has no line 3"),
        (lambda pp, net: flexible(net, pp.create_load, 2, 1), "it has no load 3"),
        (lambda pp, net: pp.create_ext_grid(net, pp.create_bus(net, 20)), "supplies bus 6"),
        (lambda pp, net: net.line.replace({"length_km": {2: 2.01}}, inplace=True), "line 1 has"),
        (lambda pp, net: pp.create_load(net, 3, 0.01), "load at bus 3 differs by 0.01"),
        (lambda pp, net: net.sgen.replace({"bus": {5: 2}}, inplace=True), "sgen 0 is"),
    ],
)
def test_another_network_is_refused_and_left_as_it_was(pp, change, words):
    result = solved(net := joined(pp))
    change(pp, net)
    before = copy.deepcopy(net)
    with pytest.raises(peeropf.InputError, match=f"changed nothing: .* another network: .*{words}"):
        result.apply_to(net)
    assert pp.toolbox.nets_equal(net, before)


def test_only_a_solved_answer_for_a_network_is_written(pp):
    net = feeder(pp)
    for result, arguments, words in (
        (peeropf.solve(net, runtime="simulate", max_rounds=2), [net], "is not solved"),
        (solved("case9"), [net], "names no element"),
        (solved(net), [net, "noon"], "has no periods"),
        (solved(net), ["net.json"], "takes a pandapower network, not str"),
    ):
        with pytest.raises(peeropf.InputError, match=words):
            result.apply_to(*arguments)
