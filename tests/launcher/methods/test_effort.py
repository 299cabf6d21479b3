"""Results count steps, and histories keep the effort and the residuals of each round."""

import pandas as pd
import pytest

import peeropf
from launcher.observe import Observer, folders_in
from launcher.run.result import HISTORY
from launcher.watch.overview import Overview
from tests.launcher.methods.samples import AuxiliaryProblem, CountingBus, run
from tests.paths import ROOT

LONE = {"areas": None}
KINDS = [{"method": "lines"} | LONE, {"method": "lines"}, {"method": "admm"}]


def column(result, name):
    return [row[name] for row in result.history]


@pytest.mark.parametrize("how", [*KINDS, {"method": "paper"} | LONE], ids=str)
def test_in_lockstep_a_round_is_a_step(how):
    result = run(**how, rounds=12)
    assert set(HISTORY) <= result.history[0].keys()
    assert (result.steps, column(result, "steps")) == (12, [*range(1, 13)])
    assert column(result, "messages") == [n * result.messages // 12 for n in range(1, 13)]
    assert min(column(result, "primal_residual") + column(result, "dual_residual")) > 0


@pytest.mark.parametrize("method", ["lines", AuxiliaryProblem, CountingBus])
def test_the_shortcut_for_lone_buses_has_the_history_of_the_full_protocol(method, tmp_path):
    how = LONE | {"profile": pd.DataFrame({"load_scale": [1, 0.9]}), "max_rounds": 20}
    short, full = run(method, **how), run(method, **how, trace=tmp_path)
    for ours, theirs in zip(short.periods, full.periods, strict=True):
        assert (ours.steps, ours.messages, ours.bytes) == (
            theirs.steps,
            theirs.messages,
            theirs.bytes,
        )
        assert list(ours.history) == [pytest.approx(row, rel=1e-9) for row in theirs.history]


@pytest.mark.parametrize("how", KINDS[::2], ids=str)
def test_in_async_mode_a_round_may_take_several(how):
    slow = {"kind": "delay", "ms": 10, "lines": [[2, 3]]}
    result = run(**how, mode="async", faults=[slow], rounds=10)
    steps = column(result, "steps")
    assert 20 < steps[-1] <= result.steps and steps == sorted(set(steps))


@pytest.mark.parametrize("how", KINDS, ids=str)
def test_each_period_counts_its_own(how):
    result = run(**how, profile=pd.DataFrame({"load_scale": [1, 0.9, 0.8]}), rounds=6)
    assert result.steps == 18
    for period in result.periods:
        assert (period.steps, column(period, "steps")) == (6, [*range(1, 7)])
        assert column(period, "messages")[-1] == period.messages


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "crash", "bus": 3, "seconds": 0.01},
        {"kind": "crash", "bus": 3, "seconds": 0.01, "keep_state": False},
        {"kind": "trip", "row": 2},
    ],
    ids=["a crash", "one without state", "a trip"],
)
@pytest.mark.parametrize("how", KINDS[::2], ids=str)
def test_effort_is_never_taken_back(how, fault):
    result = run(**how, faults=[fault | {"at_round": 20}], rounds=30)
    for name in ("steps", "messages"):
        counts = column(result, name)
        assert counts == sorted(counts) and counts[-1] == getattr(result, name)
    assert 0 <= result.steps - result.rounds <= 2


def test_an_earlier_releases_history_gains_no_columns():
    stored = ROOT / "tests/released/third"
    result = Overview("", Observer(lambda: folders_in(stored / "buses")).look()).result
    old = peeropf.Result.from_json((stored / "out/result.json").read_text())
    assert old.history and result.steps == old.steps == 0
    for row in (*result.history, *old.history):
        assert list(row) == ["round", "cost", "max_mismatch_pu"]
