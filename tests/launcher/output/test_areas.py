"""Areas as a dictionary, and each area's totals."""

import json

import numpy as np
import pandapower
import pandas as pd
import pytest
from msgspec.structs import asdict, replace

import peeropf
from bus_node.errors import InputError
from bus_node.operator.tables import _tables_of
from launcher.cases.areas import with_areas
from launcher.cases.interpret import interpret
from launcher.output.terminal import print_summary
from launcher.prepare.study import study_of
from launcher.run.options import Options
from launcher.solve import job_for, judged, run_job
from tests import feeder
from tests.launcher.output.test_controls import steered_case
from tests.launcher.output.test_files import Page, rows
from tests.paths import ROOT

CASE = peeropf.load_case("case9")
AREAS = {1: "west", 4: "west", 5: "west", 2: "east", 7: "east", 8: "east"}
EVENING = ROOT / "examples/evening.csv"


def areas_of(given):
    return with_areas(interpret(CASE), CASE, given).areas


def test_a_dictionary_gives_what_its_table_gives(tmp_path):
    (path := tmp_path / "areas.csv").write_text(pd.Series(AREAS, name="area").to_csv())
    one, other = (peeropf.solve(CASE, runtime="simulate", areas=x) for x in (AREAS, path))
    assert one.solved and replace(one, seconds=other.seconds) == other
    series = peeropf.solve(CASE, runtime="simulate", areas=pd.Series(AREAS), area_solver="sweeps")
    assert replace(series, seconds=other.seconds) == other
    assert [x.area for x in one.buses] == [AREAS.get(bus, "") for bus in range(1, 10)]


@pytest.mark.parametrize(
    "given",
    [
        {np.int64(1): 7, np.int32(4): np.float64(7), 2.0: "São, Paulo", "8": "são, paulo"},
        {1: 7, 4: "7", 2: "São, Paulo", 8: "São, Paulo", 3: None, 5: "", 6: np.nan},
        pd.Series([7, 7, "São, Paulo", "São, Paulo", pd.NA], [1, 4, 2, 8, 3]),
    ],
)
def test_it_is_read_as_a_notebook_makes_it(given):
    assert areas_of(given) == {"7": (1, 4), "sao-paulo": (2, 8)}


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({}, "no bus"),
        ({1: "a", 10: "b"}, "case9 has no bus 10"),
        ({1.5: "a"}, "case9 has no bus 1.5"),
        ({"north": "a"}, "expected a number, got 'north'"),
        ({1: "a b", 2: "a-b"}, "too like"),
        ({1: "!"}, "no letter or digit"),
        ({1: [1, 4, 5]}, "maps each bus to a name"),
        (pd.DataFrame({"area": ["a"]}), "maps each bus to a name"),
        (pd.Series(["a", "b"], [1, 1]), "bus 1 is already in area a"),
    ],
)
def test_a_bad_one_is_refused(given, complaint):
    with pytest.raises(InputError, match=complaint):
        areas_of(given)


def with_wear():
    case = peeropf.load_case(ROOT / "examples/valley6.m")
    return case.with_storage(5, mw=20, mwh=40, energy_mwh=40, wear_per_mwh=1)


@pytest.mark.parametrize(
    ("case", "options", "profile"),
    [
        (lambda: CASE, {"shed_price": 20}, None),
        (lambda: CASE, {"hide_loads": 2, "noise_seed": 1}, None),
        (lambda: CASE, {"hide_costs": 1, "noise_seed": 1}, None),
        (lambda: CASE, {"outages": "generators", "shed_price": 99, "redispatch": 0.1}, None),
        (with_wear, {"horizon": True}, EVENING),
        (steered_case, {"areas": {1: "west", 2: "west", 4: "east"}}, None),
        (lambda: peeropf.load_case(feeder.sunny(pandapower)), {"areas": 2}, None),
    ],
    ids=["shedding", "loads", "costs", "outages", "horizon", "dc line", "pandapower"],
)
def test_totals_add_up_and_are_what_each_operator_finds(case, options, profile):
    given = Options(runtime="simulate", **{"areas": {1: "w", 4: "w", 5: "e", 6: "e"}} | options)
    grid, _ = study_of(case(), given, profile)
    (output,) = run_job("simulate", job := job_for(grid, given, None))
    result = judged(grid, given, job, output)
    assert result.solved, result.reason
    lone = grid.buses.keys() - {bus for buses in grid.areas.values() for bus in buses}
    groups = grid.areas | ({"": lone} if lone else {})
    for t, state in enumerate(result.states):
        assert sum(x.cost for x in state.area_totals) == pytest.approx(state.cost)
        assert [x.area for x in state.area_totals] == list(groups)
        for row in state.area_totals:
            (own,) = _tables_of({n: output.results[n].states[t] for n in groups[row.area]})[
                "summary"
            ]
            assert row.load_mw == pytest.approx(own["load_mw"])
            assert row.net_export_mw == pytest.approx(own["export_mw"], abs=1e-3 * grid.base_mva)
            if not (state.outage or given.hide_costs):  # There a bus counts other costs.
                assert row.cost == pytest.approx(own["cost"])


def test_a_bus_that_a_switch_joins_has_the_others_area():
    net = feeder.joined(pandapower)
    result = peeropf.solve(net, runtime="simulate", areas=dict.fromkeys(net.bus.index, "all"))
    assert {x.area for x in result.buses} == {x.area for x in result.area_totals} == {"all"}
    assert result.frame("generators")["index"].dtype == "Int64"


@pytest.mark.parametrize("profile", [None, EVENING])
def test_people_are_shown_the_totals(profile, tmp_path, capsys):
    crash = [{"kind": "crash", "bus": 4, "at_round": 5, "seconds": 0.01}]
    result = peeropf.solve(CASE, runtime="simulate", areas=AREAS, profile=profile, faults=crash)
    peeropf.write_results(result, CASE, tmp_path)
    print_summary(result, interpret(CASE))
    totals = result.frame("area_totals")
    mean = totals[totals["area"] == "west"]["cost"].mean()
    for text in (
        capsys.readouterr().out,
        Page(tmp_path / "report.html").text,
        result._repr_html_(),
    ):
        assert all(
            x in text for x in ("Area totals", "Net export MW", "lone buses", f"{mean:,.2f}")
        )
    written = rows(tmp_path / "area_totals.csv")
    assert [float(x["load_mw"]) for x in written] == list(totals["load_mw"])
    assert rows(tmp_path / "buses.csv")[0]["area"] == "west"


def test_without_areas_or_an_answer_there_are_no_totals(solved):
    crash = [{"kind": "crash", "bus": 4, "at_round": 0}]
    failed = peeropf.solve(CASE, runtime="simulate", areas=AREAS, faults=crash)
    assert failed.cost is None and failed.area_totals == solved.area_totals == ()
    assert {x.area for x in solved.buses} == {""}


@pytest.mark.parametrize("has_wear", [False, True])
def test_what_an_earlier_release_did_not_store_is_derived_or_unknown(has_wear):
    case = with_wear() if has_wear else CASE
    given = {"areas": {1: "w", 4: "w"}, "profile": EVENING, "horizon": True}
    result = peeropf.solve(case, runtime="simulate", **given)
    old = json.loads(result.to_json())
    for period in old["periods"]:
        del period["area_totals"]
        for bus in period["buses"]:
            del bus["area"]
    opened = peeropf.Result.from_json(json.dumps(old))
    for then, now in zip(opened.periods, result.periods, strict=True):
        unknown = {"load_mw": None} | (
            {"cost": None} if has_wear and now.storage[0].p_mw > 1e-6 else {}
        )
        assert then.buses == now.buses
        for derived, row in zip(then.area_totals, now.area_totals, strict=True):
            assert asdict(derived) == pytest.approx(asdict(row) | unknown)


def test_a_released_result_gains_its_areas():
    stored = peeropf.Result.from_json((ROOT / "tests/released/third/out/result.json").read_text())
    assert set(stored.frame("buses").query("area == 'hills'")["bus"]) == {1, 2, 6}
    costs = stored.frame("area_totals").groupby("period", sort=False)["cost"].sum()
    assert list(costs) == pytest.approx([each.cost for each in stored.periods])
    assert "hills" in stored._repr_html_()
