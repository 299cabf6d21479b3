"""What a sweep's figures show."""

import math
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from scipy import stats

import peeropf
from launcher.experiments import figures
from launcher.experiments.estimates import convergence, estimates
from launcher.experiments.plan import read_plan
from launcher.experiments.report import caveats
from launcher.experiments.sweep import sweep
from launcher.output.plotting import print_style, short
from launcher.output.solved_case import matpower_text
from tests.commands import PEEROPF

NOISE = """cases = ["case9"]
levels = [0, 1e-6, 1e-3]
options = { max_rounds = 300 }
fault = [{ kind = "noise", sigma = "level" }]
"""
TWO_AXES = r"""cases = ["case9"]
seeds = 3
label = { loss = '$\nonsense{$ --> <b>' }
axes = { loss = [0.1, 1], delay = [0, 5] }
options = { peer_timeout = 0.2 }
fault = [{ kind = "loss", rate = "loss" }, { kind = "delay", ms = "delay" }]
"""


def swept(folder, text, afresh=False):
    (folder / "it.toml").write_text(text)
    with ThreadPoolExecutor(1) as executor:
        plan = read_plan(folder / "it.toml")
        return plan, sweep(plan, folder / "out", jobs=1, afresh=afresh, executor=executor)


def runs_of(**columns):
    series = {"case": "a", "method": "b", "mode": "c"}
    return [series | row for row in pd.DataFrame(columns).to_dict("records")]


def interval(runs, measure):
    (found,) = estimates(runs, [], measure)
    return [found[key] for key in ("estimate", "ci_low", "ci_high")]


@pytest.mark.parametrize("solved", [0, 3, 10])
def test_the_share_solved_has_wilsons_interval(solved):
    expected = stats.binomtest(solved, 10).proportion_ci(method="wilson")
    found = interval(runs_of(solved=[n < solved for n in range(10)]), "solved")
    assert found == pytest.approx([solved / 10, *expected])


def test_effort_and_accuracy_have_students_interval():
    values = [100, 120, 170, 110]
    runs = runs_of(solved=True, steps=values, cost_gap=[-math.exp(-x / 10) for x in values])
    expected = [125, *stats.ttest_1samp(values, 0).confidence_interval()]
    assert interval(runs, "steps") == pytest.approx(expected)
    mean, high, low = (math.exp(-x / 10) for x in expected)
    assert interval(runs, "cost_gap") == pytest.approx([mean, low, high])
    assert interval(runs[:1], "steps") == [100, None, None]


@pytest.mark.parametrize("wasted", [0, 1, 5000])
def test_a_run_that_failed_never_lowers_the_effort(wasted):
    runs = runs_of(solved=[True, True, False], steps=[100, 120, wasted])
    assert interval(runs, "steps")[0] == pytest.approx(110 + wasted / 2)
    assert interval(runs[2:], "steps") == [None] * 3


def test_a_curve_that_has_ended_keeps_its_last_value():
    ends = [{"steps": [1, 2], "max_mismatch_pu": [1, 1e-4], "cost_gap": [None] * 2}]
    ends += [{"steps": [1, 3], "max_mismatch_pu": [1, 1e-2], "cost_gap": [None] * 3}]
    found = list(convergence(runs_of(solved=True, curve=ends), [], "steps"))
    assert [x["estimate"] for x in found] == pytest.approx([1, 1e-2, 1e-3, None, None, None])


def test_numbers_are_written_briefly():
    written = [short(x) for x in (0, 0.25, 1e-4, 2.5e-7, 999.99, 12_500, 3e6, -2, 1e12)]
    assert written == ["0", "0.25", "10⁻⁴", "2.5×10⁻⁷", "1k", "12.5k", "3M", "−2", "10¹²"]


def test_unsolved_runs_show_their_accuracy_on_log_axes(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "draw", lambda *_: (b"", {}))
    plan, rows = swept(tmp_path, NOISE)
    assert not rows[-1]["solved"]
    with print_style():
        mismatch = figures._Sheet(plan, rows).overview().axes[-2]
    assert (mismatch.get_xscale(), mismatch.get_yscale()) == ("symlog", "log")
    assert mismatch.lines[0].get_ydata() == pytest.approx([x["max_mismatch_pu"] for x in rows])


@pytest.mark.slow
def test_each_figure_is_fit_to_print_and_has_its_numbers(tmp_path):
    (tmp_path / "it.toml").write_text(TWO_AXES)
    sweep_by_command = [*PEEROPF, "experiment", tmp_path / "it.toml", "--out", tmp_path / "out"]
    subprocess.run(sweep_by_command, check=True)
    folder = tmp_path / "out" / "figures"
    files = {path: path.read_bytes() for path in [*folder.iterdir(), folder.parent / "plots.png"]}
    names = {path.stem for path in folder.iterdir()}
    assert {
        f"convergence-by-{x}" for x in ("rounds", "steps", "messages", "virtual_seconds")
    } < names
    for name in names:
        pdf, svg, _ = (files[folder / f"{name}.{kind}"] for kind in ("pdf", "svg", "csv"))
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf
        assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)
        assert b"<text" not in svg and b"<image" not in svg

    runs = pd.read_csv(folder.parent / "runs.csv")
    by_loss = pd.read_csv(folder / "virtual_seconds-by-loss.csv")
    assert by_loss[["loss", "delay", "runs"]].values.tolist() == [[0.1, 0, 3], [1, 0, 3]]
    assert by_loss.estimate[0] == pytest.approx(runs.virtual_seconds[:3].mean())
    assert math.isnan(by_loss.estimate[1])
    assert pd.read_csv(folder / "solved-by-loss-and-delay.csv").estimate.tolist() == [1, 1, 0, 0]

    subprocess.run(sweep_by_command, check=True)
    assert [path.name for path in files if path.read_bytes() != files[path]] == []

    (folder / "steps-by-hand.pdf").write_text("mine")
    swept(tmp_path, 'cases = ["case9"]', afresh=True)
    assert not list(folder.glob("*loss*"))
    assert (folder / "steps-by-hand.pdf").read_text() == "mine"
    assert (folder / "steps-by-method.pdf").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_many_cases_with_odd_names_and_runs_without_a_curve_are_drawn(tmp_path):
    blank, case = peeropf.Result(status="solved", max_mismatch_pu=0), peeropf.load_case("case9")
    for name, factor in (("=$x^$.m", 1), ("heavy.m", 10)):
        (tmp_path / name).write_text(matpower_text(blank, case.scaled_load(factor)))
    text = 'cases = ["=$x^$.m", "case9", "paper3", "heavy.m"]\naxes.bias = [-0.1, 0, 1e-6]\n'
    text += 'options.rounds = 1\nfault = [{ kind = "lie", bus = 1, bias = "bias" }]'
    assert swept(tmp_path, text)[1][-1]["status"] == "infeasible"
    first, second = (
        pd.read_csv(tmp_path / "out" / "figures" / f"solved-by-bias{x}.csv") for x in ("", "-2")
    )
    assert list(first.case.unique()) == ["'=$x^$.m", "case9", "paper3"]
    assert list(second.case.unique()) == ["heavy.m"]


@pytest.mark.parametrize(("beside", "is_said"), [("admm", True), ("lines", False)])
def test_a_method_that_mends_beside_a_baseline_is_pointed_out(beside, is_said):
    row = {"case": "x", "reference_cost": 1, "never_fired": 0, "extra_numbers": 0}
    rows = [row | {"method": name, "mended_lines": 2} for name in ("lines", "mine:Mine")]
    found = caveats(None, [*rows, row | {"method": beside, "mended_lines": 0}])
    assert [x.split(",")[0] for x in found] == ["mine:Mine mended its state"] * is_said
