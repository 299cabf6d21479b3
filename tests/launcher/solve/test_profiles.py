"""Profiles that name pandapower's elements, prices, and pandas's tables."""

import copy
import dataclasses
import io

import pandas as pd
import pytest

import peeropf
from bus_node.config.file import load_config
from bus_node.config.tables import Element
from bus_node.profiles.timetable import Timetable
from launcher.cases import columns as c
from launcher.observe import Observer
from launcher.watch.page import LivePage
from tests.bus_node.service import harness
from tests.commands import bus_command, command
from tests.feeder import CABLE, PLAIN, about, feeder, flexible, joined, solved, sunny

pytestmark = pytest.mark.filterwarnings("ignore")


def one(cells):
    return pd.DataFrame(cells, ["noon"])


@pytest.fixture(scope="module")
def town(pp):
    """With two loads at bus 3, and a tie line, a load and a generator that are out of service."""
    net = sunny(pp)
    pp.create_load(net, 3, 1.0, 0.2, scaling=0.5)
    pp.create_load(net, 1, 0.7, in_service=False)
    pp.create_storage(net, 3, -0.4, 1.0)
    pp.create_line(net, 1, 4, 4, CABLE, in_service=False)
    pp.create_poly_cost(net, flexible(net, pp.create_sgen, 4, 1), "sgen", 10)
    pp.create_poly_cost(net, flexible(net, pp.create_load, 2, 1), "load", -80, cp2_eur_per_mw2=9)
    pp.create_poly_cost(net, flexible(net, pp.create_sgen, 2, 1), "sgen", 20, cp0_eur=3)
    net.sgen.loc[2, "in_service"] = False
    return net


@pytest.fixture(scope="module")
def loaded(town):
    return peeropf.load_case(town)


@pytest.fixture(scope="module")
def as_it_is(loaded):
    return solved(loaded).cost


DAY = {
    "load.p_mw:3": 2.0,
    "load.q_mvar:1": 0.1,
    "load.in_service:4": True,
    "sgen.p_mw:0": 2.5,
    "sgen.max_p_mw:1": 0.4,
    "storage.scaling:0": 2.0,
    "load.max_p_mw:5": 0.3,
    "poly_cost.cp1_eur_per_mw:0": 60.0,
    "ext_grid.vm_pu:0": 0.97,
}
SWITCHED_ON = {"line.in_service:3": True, "sgen.in_service:2": True}


def edited(net, cells):
    net = copy.deepcopy(net)
    for heading, value in cells.items():
        table, column, index = heading.replace(":", ".").split(".")
        net[table].at[int(index), column] = value
    return net


@pytest.mark.parametrize(
    "cells",
    [
        *({heading: value} for heading, value in (DAY | SWITCHED_ON).items()),
        {"sgen.in_service:1": False},
        {"load.in_service:1": False, "load.scaling:3": 3.0},
        {"poly_cost.cp1_eur_per_mw:2": -60.0},
    ],
    ids=" ".join,
)
def test_a_column_means_what_that_cell_of_the_network_means(
    town, loaded, as_it_is, cells, tmp_path
):
    pd.DataFrame([{}, cells]).to_csv(day := tmp_path / "day.csv")
    before, after = peeropf.solve(loaded, runtime="simulate", profile=day).periods
    assert after.cost == about(solved(edited(town, cells)).cost)
    assert before.cost == about(as_it_is)
    assert after.cost != about(before.cost)


@pytest.mark.parametrize(
    "options",
    [
        {"runtime": "processes", "areas": 2},
        {"mode": "async", "shed_price": 900, "faults": [{"kind": "crash", "bus": 3, "seconds": 1}]},
    ],
    ids=["processes", "simulate"],
)
def test_in_every_runtime(town, options, tmp_path):
    pd.DataFrame(
        [{}, {"sgen.in_service:1": 0}, DAY | SWITCHED_ON | {"sgen.in_service:1": 1}]
    ).to_csv(day := tmp_path / "day.csv")
    expected = solved(edited(town, DAY | SWITCHED_ON)).cost
    assert solved(town, profile=day, **options).cost == about(expected)


def test_the_results_of_such_a_day_can_be_written(town, pp, tmp_path):
    pp.to_json(town, case := str(tmp_path / "town.json"))
    pd.DataFrame([{}, DAY | SWITCHED_ON]).to_csv(day := tmp_path / "day.csv")
    run = command("solve", case, "--profile", day, "--runtime=simulate", "--out", tmp_path / "out")
    assert run.returncode == 0, run.stderr
    branches = pd.read_csv(tmp_path / "out/branches.csv")
    generators = pd.read_csv(tmp_path / "out/generators.csv")
    assert list(generators.period[generators.row == 4]) == [1]
    assert list(branches.period[(branches.element == "line") & (branches["index"] == 3)]) == [1]


def test_a_generator_with_voltage_limits_is_not_switched_on_without_them(pp):
    pp.create_gen(net := feeder(pp), 4, 1, max_vm_pu=1.0, in_service=False)
    with pytest.raises(peeropf.InputError, match="put it in service in the network"):
        solved(net, profile=one({"gen.in_service:0": 1}))


def with_profile(folders, cells):
    for folder in folders.values():
        pd.DataFrame(cells, ["00:00"]).to_csv(folder / "day.csv")
        harness.rewrite(folder, service={"profile": "day.csv"})
    return folders


@harness.on_a_loop
async def test_served_buses_share_one_file_and_an_update_leaves_the_solar_alone(town, lay_out):
    folders = with_profile(lay_out(harness.configs_of(town)), DAY)
    assert load_config(folders[3]).buses[0].load_mw == 2.5
    async with harness.serving(folders):
        first = await harness.until(lambda: harness.solved_together(folders))
        assert harness.total_cost(first) == about(solved(edited(town, DAY)).cost)
        await harness.update(folders[3], load_mw=5)
        second = await harness.until(lambda: harness.solved_together(folders, first[3]["epoch"][0]))
    # Load 1 has doubled with the sum, and load 3 is as the profile has it.
    assert second[3]["load_mw"] == 5
    assert harness.total_cost(second) == about(solved(edited(town, DAY | {"load.p_mw:1": 4})).cost)
    warning = bus_command("update", folders[3], "--load-mw=0").stderr
    assert "day.csv, through load.p_mw:3, sets load_mw:3 after this period" in warning
    facts = LivePage("town", Observer(folders.values)).view(3)["bus"]["facts"]
    assert "Fixed generation gives 3.30 MW, 0.00 MVAr" in facts


@pytest.mark.parametrize(("bus", "heading"), [(1, "line.in_service:3"), (2, "sgen.in_service:2")])
def test_a_served_bus_refuses_to_switch_on_what_its_folder_lacks(town, lay_out, bus, heading):
    folder = with_profile(lay_out(harness.configs_of(town)), {heading: 1})[bus]
    with pytest.raises(peeropf.InputError, match=f"row 2, {heading}: that element is out of"):
        Timetable(folder, load_config(folder))


@pytest.mark.parametrize(
    ("element", "complaint"),
    [
        (Element("sgen", 0, row=7), "1st ..element.., row: this bus has no generator of row 7"),
        (Element("gen", 0, 1.0), "missing key `row`"),
        (Element("line", 0, 1.0), "line 0 is only a name here"),
        (Element("sgen", 0, float("nan")), "p_mw: expected a finite number"),
    ],
)
def test_a_bad_element_in_a_folder(element, complaint, lay_out):
    folder = lay_out(harness.chain())[3]
    harness.rewrite(folder, bus={"elements": (element,)})
    with pytest.raises(peeropf.InputError, match=complaint):
        load_config(folder)


@pytest.mark.parametrize(
    ("cells", "cost"),
    [
        ({"load_scale": 0.5}, -36.487),
        ({"load_mw:3": 2}, 126.419),
        ({"sgen_scale": 0}, PLAIN),
        ({"sgen_scale": 0, "sgen.p_mw:0": 4}, 126.419),
    ],
)
def test_loads_and_fixed_generation_have_their_own_columns(pp, cells, cost):
    assert solved(sunny(pp), profile=one(cells)).cost == about(cost)


def test_a_line_out_of_service_has_a_row_after_the_rest(pp):
    net = feeder(pp)
    pp.create_line(net, 1, 4, 4, CABLE, in_service=False)
    assert solved(net, profile=one({"line:5": 1})).cost == about(327.676)
    assert (
        "line:4 is a row of the case, which is trafo 0"
        in solved(net, profile=one({"line:4": 1})).warnings[0]
    )


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"sgen.p_mw:0": 1}, "sgen.p_mw:0 changes nothing, since a controllable element"),
        ({"load.max_p_mw:0": 1, "load.max_p_mw:1": 1}, "like 1 more, changes nothing"),
        ({"sgen_scale": 2}, "no sgen that is not controllable"),
        ({"load_mw:5": 1.5}, "load_mw:5 sets the whole load of bus 4"),
    ],
)
def test_a_column_that_may_not_do_what_was_meant_is_warned_of(pp, cells, words):
    result = solved(joined(pp), profile=one(cells))
    assert (result.cost, words in result.warnings[0]) == (about(54.11), True)


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        ({"load.p_mw:77": 1}, "column load.p_mw:77: network has no load 77"),
        ({"load.p_kw:0": 1}, "did you mean load.p_mw"),
        ({"trafo.tap_pos:0": 1}, "of trafo, a profile sets in_service"),
        ({"switch.closed:0": 1}, "a profile sets columns of load, sgen"),
        ({"load.p_mw": 1}, "it is written load.p_mw:INDEX"),
        (
            {"load.p_mw:1": 1, "load_mw:3": 1},
            "load_mw:3 and load.p_mw:1 both set the load of bus 3",
        ),
        ({"sgen.max_p_mw:1": 1, "p_max_mw:2": 1}, "sgen.max_p_mw:1 and p_max_mw:2 set the same"),
        ({"load.min_p_mw:5": 2}, "row 0: with .* load 5 has min_p_mw 2 above max_p_mw 1"),
        ({"load.in_service:0": 2}, "row 0, load.in_service:0: expected 1 for in service"),
        ({"ext_grid.in_service:0": 0}, "ext_grid 0 is out of service, but it holds the voltage"),
        ({"ext_grid.vm_pu:0": 110}, "vm_pu at bus 0 is 110"),
        ({"sgen.p_mw:0": 1e17, "sgen.scaling:0": 1e17}, "the load of bus 3 is too large"),
        ({"load_scale": "high"}, "the profile, row 0, load_scale: expected a number"),
    ],
)
def test_a_bad_column_is_named_before_anything_runs(loaded, cells, complaint):
    with pytest.raises(peeropf.InputError, match=complaint):
        peeropf.solve(loaded, profile=one(cells))


def test_a_price_is_the_linear_term_of_a_cost():
    case = peeropf.load_case("case9")
    for price in (30, 0, -5):
        gencost = case.gencost.copy()
        gencost[1, c.COST + 1] = price
        expected = solved(dataclasses.replace(case, gencost=gencost)).cost
        assert solved(case, profile=one({"price_per_mwh:2": price})).cost == about(expected)
    losses = solved(case, profile=one({"price_per_mwh:2": 30}), objective="losses")
    assert losses.cost == solved(case, objective="losses").cost
    assert "the objective is losses" in losses.warnings[0]
    for name, heading, complaint in [
        ("case30pwl", "price_per_mwh:1", "needs a polynomial cost"),
        ("case9", "price_per_mwh:4", "the gen rows of case9 are 1 to 3"),
        ("case9", "load.p_mw:5", "such a column is for a pandapower network"),
    ]:
        with pytest.raises(peeropf.InputError, match=complaint):
            peeropf.solve(name, profile=one({heading: 1}))


HOURS = pd.date_range("2031-03-01", periods=2, freq="h")
SCALES = pd.DataFrame({"load_scale": [0.8, 1.025]})


@pytest.mark.parametrize(
    ("frame", "names"),
    [
        (SCALES, ["0", "1"]),
        (SCALES.set_axis(HOURS.rename("when")), ["2031-03-01 00:00:00", "2031-03-01 01:00:00"]),
        (SCALES.assign(period=["a", "b"]), ["a", "b"]),
        (SCALES.load_scale.set_axis(["a", "b"]), ["a", "b"]),
        (SCALES.set_axis(pd.MultiIndex.from_tuples([("Mon", 1), ("Mon", 2)])), ["Mon 1", "Mon 2"]),
        (pd.read_csv(io.StringIO(SCALES.set_axis(["a", "b"]).to_csv())), ["a", "b"]),
    ],
)
def test_a_frames_index_names_the_periods(frame, names):
    result = peeropf.solve("case9", runtime="simulate", profile=frame)
    assert [period.period for period in result.periods] == names
    assert result.periods[1].cost == about(
        solved(peeropf.load_case("case9").scaled_load(1.025)).cost
    )


def test_what_is_no_table_is_refused():
    with pytest.raises(peeropf.InputError, match="a path or a pandas DataFrame, not dict"):
        peeropf.solve("case9", profile={"load_scale": [1]})


def test_the_load_of_a_joined_bus_does_not_replace_the_others(pp):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, buses[0]), "ext_grid", 10)
    pp.create_line(net, *buses[:2], 1, "NA2XS2Y 1x185 RM/25 12/20 kV", max_loading_percent=100)
    pp.create_switch(net, *buses[1:], "b")
    pp.create_loads(net, buses[1:], [2, 1])
    with pytest.raises(peeropf.InputError, match=r"load_mw:2: switches join .* load\.p_mw:INDEX"):
        peeropf.solve(net, runtime="simulate", profile=pd.DataFrame({"load_mw:2": [0.5]}))
