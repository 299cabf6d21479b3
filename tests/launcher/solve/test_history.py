"""A history holds what was recorded, and has a gap where nothing was."""

import csv
from collections import Counter

import numpy as np
import pytest
from matplotlib.axes import Axes
from msgspec.structs import replace

import peeropf
from launcher.output.report.charts import convergence
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from launcher.solve import job_for, run_job
from launcher.verdict.conclude import conclude
from tests.paths import ROOT

VALLEY = peeropf.load_case(ROOT / "examples/valley6.m")
CRASH = {"kind": "crash", "bus": 4, "at_round": 60, "seconds": 0.1}


def simulated(**options):
    return peeropf.solve(VALLEY, runtime="simulate", **options)


@pytest.mark.parametrize(
    ("runtime", "faults"),
    [
        ("simulate", [CRASH]),
        ("simulate", [CRASH | {"keep_state": False}]),
        ("processes", [CRASH, CRASH | {"at_round": 80, "keep_state": False}]),
    ],
    ids=["with its state", "without", "both"],
)
def test_up_to_a_crash_the_history_is_the_clean_runs(runtime, faults):
    clean = simulated(rounds=100).history
    crashed = peeropf.solve(VALLEY, runtime=runtime, faults=faults, rounds=100)
    assert crashed.history[:60] == clean[:60]
    assert [row["round"] for row in crashed.history] == list(range(1, 101))
    assert list(crashed.history_seconds) == sorted(crashed.history_seconds)


def test_so_it_is_in_a_long_run_that_keeps_a_sample_and_in_areas():
    for options, at_round in (({}, 100), ({"areas": 2}, 8)):
        every = {row["round"]: row for row in simulated(rounds=at_round, **options).history}
        crashed = simulated(faults=[CRASH | {"at_round": at_round}], **options)
        before = [row for row in crashed.history if row["round"] <= at_round]
        assert len(before) >= min(at_round, 20)
        assert before == [every[row["round"]] for row in before]


def test_rounds_of_which_one_bus_has_no_record_are_left_out_and_not_joined(monkeypatch):
    options = Options(rounds=100)
    grid = grid_for(VALLEY, options)
    job = job_for(grid, options, [CRASH])
    (output,) = run_job("simulate", job)
    whole = output.results[4]
    output.results[4] = replace(
        whole,
        history={name: values[:9] + values[60:] for name, values in whole.history.items()},
        history_times=whole.history_times[:9] + whole.history_times[60:],
    )
    result = conclude(grid, options, job, output)
    assert [row["round"] for row in result.history] == [*range(1, 10), *range(61, 101)]

    drawn, plot = [], Axes.plot
    monkeypatch.setattr(Axes, "plot", lambda *a, **k: drawn.append(a[2]) or plot(*a, **k))
    convergence(result, None, 1e-4)
    assert [np.flatnonzero(np.isnan(line)).tolist() for line in drawn[:4]] == [[9]] * 4


def test_a_period_in_which_nothing_changed_has_no_history_of_another(tmp_path):
    (path := tmp_path / "day.csv").write_text("load_scale\n1\n1\n0.9")
    first, same, lighter = simulated(profile=path).periods
    assert (same.rounds, same.history, same.history_seconds) == (0, (), ())
    assert all(0 < each.history[-1]["round"] <= each.rounds for each in (first, lighter))


def test_an_island_that_has_stopped_counts_with_its_answer():
    result = simulated(shed_price=300, faults=[{"kind": "trip", "bus": 5}])
    assert len(result.islands) > 1 and len(result.history) > 30
    assert result.history[-1]["cost"] == pytest.approx(result.cost, rel=1e-3)


def test_a_row_sums_one_round_of_all_buses_although_they_heard_of_a_trip_at_different_times(
    tmp_path,
):
    result = simulated(faults=[{"kind": "trip", "row": 5, "at_round": 30}], trace=tmp_path)
    with (tmp_path / "rounds.csv").open() as file:
        rows = list(csv.DictReader(file))
    epoch = max(int(row["epoch"]) for row in rows)
    costs = Counter()
    for row in (row for row in rows if int(row["epoch"]) == epoch):
        costs[int(row["round"])] += float(row["cost"])
    offset = result.rounds - max(costs)
    assert len(result.history) > 30
    for row in result.history:
        assert row["cost"] == pytest.approx(costs[row["round"] - offset], rel=1e-9)
