"""The data in force: a config, a period, and shedding that follows the load."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.config import tables
from bus_node.config.in_force import in_force
from bus_node.config.per_unit import buses_of
from bus_node.profiles.table import Profile
from bus_node.profiles.timetable import Timetable
from bus_node.schema import LOAD_SCALE, Column
from launcher.cases import columns as c
from tests import small_cases as small
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, configs_of

CASE9 = peeropf.load_case("case9")


def solved(case, tmp_path, table=None, **options):
    if table is not None:
        (tmp_path / "day.csv").write_text(table)
        options["profile"] = tmp_path / "day.csv"
    result = peeropf.solve(case, runtime="simulate", **options)
    assert result.solved, result.reason
    return result


@pytest.mark.parametrize("areas", [None, 2])
@pytest.mark.parametrize(
    ("period", "mw", "mvar"),
    [
        ({}, 90, 30),
        ({LOAD_SCALE: 0.5}, 45, 15),
        ({LOAD_SCALE: 2.0, Column("load_mw", 5): 10.0}, 10, 60),
    ],
)
def test_what_may_be_shed_is_the_load_in_force(period, mw, mvar, areas):
    configs = configs_of(CASE9, shed_price=500, areas=areas).values()
    buses = {
        bus.number: bus.states[0] for each in configs for bus in buses_of(in_force(each, period))
    }
    (shedding,) = buses[5].generators
    assert (shedding.p_max, -shedding.couplings[0].per_p) == pytest.approx((mw / 100, mvar / mw))
    assert buses[4].generators == ()


def test_a_bus_that_gains_a_load_may_shed_it(lay_out):
    folder = lay_out(configs_of(CASE9, shed_price=500))[4]
    assert "generator" not in (folder / "bus.toml").read_text()
    (bus,) = buses_of(harness.update_while_down(folder, load_mw=7))
    assert [each.p_max for each in bus.states[0].generators] == [0.07]


def test_no_period_is_made_before_it_is_due(tmp_path, monkeypatch):
    made, period = [], Profile.period
    monkeypatch.setattr(Profile, "period", lambda self, i: made.append(i) or period(self, i))
    (tmp_path / "day.csv").write_text("load_scale,p_max_mw:2\n" + "1,70\n0.9,80\n" * 50)
    service = tables.Service(profile="day.csv", period_seconds=10**9)
    timetable = Timetable(tmp_path, replace(chain()[2], service=service))
    assert timetable.in_period(timetable.number_at(1)) is timetable.in_period(
        timetable.number_at(2)
    )
    assert len(made) == 1

    def stop(sent):
        raise StopIteration

    made.clear()
    with pytest.raises(RuntimeError):
        peeropf.solve(CASE9, runtime="simulate", profile=tmp_path / "day.csv", faults=[stop])
    assert made == [0]


def test_no_period_closes_a_line_that_its_operator_opened():
    config = chain()[3]
    opened = replace(config, lines=(replace(config.lines[0], open=True),))
    assert in_force(opened, {Column("line", 2): 1.0}) == opened
    assert in_force(config, {Column("line", 2): 0.0}) == opened


def with_cell(case, table, row, column, value):
    cells = getattr(case, table).copy()
    cells[row - 1, column] = value
    return dataclasses.replace(case, **{table: cells})


def with_rows(case, **rows):
    for name, row in rows.items():
        table = getattr(case, name)
        padded = np.pad(row, (0, table.shape[1] - len(row)))
        case = dataclasses.replace(case, **{name: np.vstack([table, padded])})
    return case


@pytest.mark.parametrize(
    ("case", "column", "cell", "value"),
    [
        (with_cell(CASE9, "branch", 3, c.BR_STATUS, 0), "line:3", ("branch", 3, c.BR_STATUS), 1),
        (
            with_rows(CASE9, branch=small.line(5, 5, tap=0.9, x=0.05)),
            "line:10",
            ("branch", 10, c.BR_STATUS),
            0,
        ),
        (
            with_rows(CASE9, gen=[5, 0, 0, 0, -40, 1, 100, 1, 0, -20], gencost=[2, 0, 0, 2, 90, 0]),
            "p_min_mw:4",
            ("gen", 4, c.PMIN),
            -60,
        ),
    ],
    ids=["a branch out of service", "a branch to its own bus", "a dispatchable load"],
)
def test_a_period_means_what_the_same_change_of_the_case_means(case, column, cell, value, tmp_path):
    before, after = solved(case, tmp_path, f"period,{column}\na,\nb,{value}\n").periods
    assert before.cost == pytest.approx(solved(case, tmp_path).cost, rel=1e-5)
    assert after.cost == pytest.approx(solved(with_cell(case, *cell, value), tmp_path).cost, 1e-5)
    assert after.cost != pytest.approx(before.cost, rel=1e-4)


CELLS = {
    "rating_mva:7": ("branch", 7, c.RATE_A, 90),
    "generator:3": ("gen", 3, c.GEN_STATUS, 0),
    "q_min_mvar:2": ("gen", 2, c.QMIN, 60),
    "q_max_mvar:1": ("gen", 1, c.QMAX, -30),
    "v_min_pu:9": ("bus", 9, c.VMIN, 1.076),
    "v_max_pu:8": ("bus", 8, c.VMAX, 1.0),
    "shunt_mw:5": ("bus", 5, c.GS, 20),
    "shunt_mvar:9": ("bus", 9, c.BS, -80),
}


@pytest.mark.parametrize("horizon", [False, True])
@pytest.mark.parametrize("column", CELLS)
def test_each_column_means_what_its_cell_of_the_case_means(column, horizon, tmp_path):
    table = f"period,{column}\na,\nb,{CELLS[column][-1]}\n"
    before, after = solved(CASE9, tmp_path, table, horizon=horizon).periods
    due = solved(with_cell(CASE9, *CELLS[column]), tmp_path).cost
    assert after.cost == pytest.approx(due, rel=5e-5)
    assert before.cost != pytest.approx(due, rel=1e-4)


@pytest.mark.parametrize("horizon", [False, True])
def test_a_line_is_checked_against_the_rating_of_its_period(horizon, tmp_path):
    first, second = solved(CASE9, tmp_path, "rating_mva:7\n250\n90\n", horizon=horizon).periods
    assert first.branches[6].loading < 0.6
    assert second.branches[6].loading == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_a_rating_changes_between_periods_in_real_processes(tmp_path):
    (path := tmp_path / "day.csv").write_text("rating_mva:7\n250\n90\n")
    result = peeropf.solve(CASE9, runtime="processes", profile=path)
    assert result.solved, result.reason
    assert result.periods[1].branches[6].loading == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("rating_mva:1\n9\n0", "row 3: .* rating_mva of line 1: expected a number above 0"),
        ("rating_mva:11\n9", "the branch rows of case9 are 1 to 10"),
        ("rating_mva:10\n9", "joins a bus to itself"),
        ("line:10,shunt_mw:5\n0,1", "set the same thing"),
        ("v_min_pu:2\n95", "v_min_pu of bus 2: expected at least 0, in per unit"),
        ("v_max_pu:2\n0.8", "bus 2 has v_min_pu 0.9 above v_max_pu 0.8"),
        ("v_max_pu:77\n1", "case9 has no bus 77"),
        ("q_min_mvar:1\n301", "generator 1 has q_min_mvar 301 above q_max_mvar 300"),
        ("rating_mva:1\nkVA\n9", "'kVA' is not this column's unit"),
    ],
)
def test_a_bad_column_is_refused(table, complaint, tmp_path):
    with pytest.raises(peeropf.InputError, match=complaint):
        solved(with_rows(CASE9, branch=small.line(5, 5, tap=0.9, x=0.05)), tmp_path, table)


def test_a_served_bus_follows_its_ratings(tmp_path):
    (tmp_path / "day.csv").write_text("rating_mva:2,rating_mva:77\nMVA,MVA\n30,1\n40,1\n")
    service = tables.Service(profile="day.csv", period_seconds=60)
    timetable = Timetable(tmp_path, replace(chain()[3], service=service))
    assert [timetable.in_period(t).lines[0].rating_mva for t in (0, 1)] == [30, 40]
