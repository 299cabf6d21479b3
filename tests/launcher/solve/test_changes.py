"""Trips, profiles and load that is shed."""

import csv
import json

import pytest

import peeropf
from benchmarks import changes
from benchmarks.optima import OPTIMA, gap
from launcher.cases.interpret import interpret
from launcher.reference import central
from tests import small_cases
from tests.commands import command
from tests.paths import ROOT

CASE9, CASE14 = peeropf.load_case("case9"), peeropf.load_case("case14")
RUNTIMES = pytest.mark.parametrize("runtime", ["simulate", "processes"])


def profile(tmp_path, text):
    (path := tmp_path / "day.csv").write_text(text)
    return path


def trip(**keys):
    return {"kind": "trip", "at_round": 60} | keys


def test_a_tripped_line_is_left_out_of_the_answer():
    result = peeropf.solve(CASE9, runtime="simulate", faults=[trip(row=3)])
    assert changes.against_ipopt(interpret(CASE9).without_lines({3}), result) == ["solved"]
    assert (result.open_lines, result.faults.trips, result.islands) == ((3,), 1, ())
    assert 3 not in {branch.row for branch in result.branches}
    assert result.rounds > result.history[0]["round"] >= result.faults.events[0].round == 60


def test_a_tripped_line_is_open_in_the_solved_case_and_the_report(tmp_path):
    result = peeropf.solve(CASE9, runtime="simulate", faults=[trip(row=3)])
    peeropf.write_results(result, CASE9, tmp_path)
    assert len(interpret(peeropf.load_case(tmp_path / "solved_case.m")).lines) == 8
    assert 'class="open"' in (tmp_path / "report.html").read_text()


@RUNTIMES
def test_lines_that_close_again_give_the_whole_networks_answer(runtime):
    result = peeropf.solve(CASE9, runtime=runtime, faults=[trip(bus=6, seconds=0.5)])
    assert [event.kind for event in result.faults.events] == ["trip", "close"]
    assert (result.status, result.open_lines) == ("solved", ())
    assert gap(result.cost, OPTIMA["case9"]) <= 1e-4


def test_an_island_that_cannot_serve_its_load_does_not_hold_up_the_others():
    result = peeropf.solve(CASE9, runtime="simulate", faults=[trip(bus=5)])
    rest, alone = result.islands
    assert (result.status, rest.status, alone.status) == ("infeasible", "solved", "infeasible")
    assert alone.buses == (5,)
    assert "the island of bus 5, the load is 90 MW" in result.reason
    ends = changes.against_ipopt(interpret(CASE9).without_lines({2, 3}), result)
    assert ends == ["solved", "not solved, nor by Ipopt"]


@pytest.mark.parametrize("mw", [0.0, 0.3, 1.0])
def test_a_small_island_is_solved_as_closely_as_a_large_one(mw):
    buses = [small_cases.bus(1, 200, kind=3), small_cases.bus(2, mw), small_cases.bus(3)]
    lines = [small_cases.line(1, 2), small_cases.line(2, 3, b=0.5)]
    generators = [small_cases.generator(at, 300) for at in (1, 3)]
    case = small_cases.case(buses, generators, lines, [small_cases.quadratic(0.01, 40)] * 2)
    _, apart = changes.with_profile(case, ["line:1", "1", "0"])
    _, island = interpret(case).without_lines({1}).by_island()
    assert apart.solved
    assert apart.islands[1].cost == pytest.approx(central.solve(island).cost, rel=1e-4)


def test_a_bus_that_is_lost_for_good_is_left_behind():
    faults = [trip(bus=5), {"kind": "crash", "bus": 5, "at_round": 60}]
    result = peeropf.solve(CASE9, runtime="simulate", faults=faults, peer_timeout=2)
    assert [island.status for island in result.islands] == ["solved", "unreachable"]


@pytest.mark.parametrize("row", [1, 7, 14, 20])
def test_an_outage_and_its_end_on_a_live_network(row):
    ends, *_ = changes.outage(("case14", row))
    assert ends
    assert not [end for end in ends if "WRONG" in end]


@pytest.mark.parametrize(
    "options",
    [
        {"runtime": "simulate"},
        {"runtime": "simulate", "areas": 2},
        pytest.param({"workers": 2}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_profile_keeps_what_it_leaves_empty_and_goes_on_after_a_failure(options, tmp_path):
    text = "period,load_scale,load_mw:5,p_max_mw:2,line:8\n"
    text += "a,0.8,,,\nb,0.9,120,40,\nc,,,,0\nd,9,,,\ne,1,90,300,1"
    result = peeropf.solve(CASE9, profile=profile(tmp_path, text), **options)
    assert [(period.period, period.status) for period in result.periods] == [
        *(("a", "solved"), ("b", "solved"), ("c", "solved"), ("d", "infeasible"), ("e", "solved"))
    ]
    assert (result.status, result.verified) == ("infeasible", False)
    assert result.reason.startswith("1 of 5 periods; in d, ")
    _, second, third, _, last = result.periods
    lost = sum(branch.p_from_mw + branch.p_to_mw for branch in third.branches)
    assert sum(g.p_mw for g in third.generators) - lost == pytest.approx(120 + 0.9 * 225, abs=0.1)
    assert second.generators[1].p_mw == pytest.approx(40, abs=0.01)
    assert (second.open_lines, third.open_lines) == ((), (8,))
    assert gap(last.cost, OPTIMA["case9"]) <= 1e-4
    assert sum(period.rounds for period in result.periods) == result.rounds


def test_a_period_starts_warm_and_one_without_a_change_takes_no_round(tmp_path):
    path = profile(tmp_path, "Period;Load Scale;Notes\n1;100%;base\n2;1,01\n3;\n")
    cold, warm, same = peeropf.solve(CASE14, runtime="simulate", profile=path).periods
    assert 0 == same.rounds < warm.rounds < 0.7 * cold.rounds
    assert same.cost == warm.cost > cold.cost


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("period,load_scal\n1,1", "unknown column 'load_scal'; did you mean load_scale"),
        ("load_mw:77\n1", "column load_mw:77: case9 has no bus 77"),
        ("line:10\n1", "the branch rows of case9 are 1 to 9"),
        ("line:1\n1\n2", "row 3, line:1: expected 1 for closed or 0 for open"),
        ("load_scale\n1\nnan", "row 3, load_scale: expected a number"),
        ("p_max_mw:1\n5", "row 2: with this period's values, generator 1 has p_min_mw 10 above"),
        ("period,load_scale\n1,1\nTotal,1", "row 3, period: 'Total' looks like a summary"),
        ("load_scale\n", "there is no period"),
    ],
)
def test_a_bad_profile_is_named_before_anything_runs(text, complaint, tmp_path):
    with pytest.raises(peeropf.InputError, match=complaint):
        peeropf.solve(CASE9, profile=profile(tmp_path, text))


def test_the_command_writes_tidy_tables_and_a_report_over_time(tmp_path):
    flags = ["--profile", ROOT / "examples/day.csv", "--json", "--out", tmp_path]
    document = json.loads(command("solve", "case14", "--runtime", "simulate", *flags).stdout)
    assert (document["format"], document["status"], len(document["periods"])) == (1, "solved", 24)
    assert (
        peeropf.Result.from_json((tmp_path / "result.json").read_text()).periods[6].period
        == "06:00"
    )
    for name, count in (("periods", 24), ("buses", 24 * 14), ("generators", 24 * 5)):
        rows = list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        assert (len(rows), rows[-1]["period"]) == (count, "23:00")
    assert "Dispatch and prices over time" in (tmp_path / "report.html").read_text()


def test_shedding_shows_how_far_a_case_is_from_feasible(tmp_path):
    heavy = CASE9.scaled_load(3)
    result = peeropf.solve(heavy, runtime="simulate", shed_price=1000)
    assert result.solved
    shed = sum(row.p_mw for row in result.shed)
    assert shed > 3 * 315 - 820
    assert result.cost == pytest.approx(sum(g.cost for g in result.generators) + 1000 * shed)
    assert [generator.row for generator in result.generators] == [1, 2, 3]
    for row in result.shed:  # Its reactive part is shed with it.
        bus = result.buses[row.bus - 1]
        assert bus.price_p + bus.price_q * row.q_mvar / row.p_mw == pytest.approx(1000, rel=1e-3)

    peeropf.write_results(result, heavy, tmp_path)
    assert len((tmp_path / "shed.csv").read_text().splitlines()) == 1 + len(result.shed)
    assert peeropf.load_case(tmp_path / "solved_case.m").bus[:, 2].sum() == pytest.approx(
        945 - shed
    )


def test_nothing_is_shed_that_can_be_served_and_all_that_cannot():
    served = peeropf.solve(CASE9, runtime="simulate", shed_price=1000)
    assert served.shed == ()
    assert gap(served.cost, OPTIMA["case9"]) <= 1e-4

    cut_off = peeropf.solve(CASE9, runtime="simulate", shed_price=1000, faults=[trip(bus=5)])
    assert cut_off.solved
    assert [(row.bus, round(row.p_mw, 3), round(row.q_mvar, 3)) for row in cut_off.shed] == [
        (5, 90, 30)
    ]
