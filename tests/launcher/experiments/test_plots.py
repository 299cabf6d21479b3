"""What a sweep's picture shows."""

from launcher.experiments import report
from launcher.experiments.plan import read_plan
from launcher.experiments.sweep import sweep

NOISE = """cases = ["case9"]
levels = [0, 1e-6, 1e-3]
options = { max_rounds = 300 }
fault = [{ kind = "noise", sigma = "level" }]
"""


def test_unsolved_runs_show_their_accuracy_on_log_axes(tmp_path):
    (tmp_path / "noise.toml").write_text(NOISE)
    plan = read_plan(tmp_path / "noise.toml")
    rows = sweep(plan, tmp_path / "out", jobs=1, afresh=False)
    assert not rows[-1]["solved"]
    mismatch = report._figure(plan, rows).axes[-1]
    assert (mismatch.get_xscale(), mismatch.get_yscale()) == ("symlog", "log")
    drawn = {value for line in mismatch.lines for value in line.get_ydata()}
    assert {row["max_mismatch_pu"] for row in rows} <= drawn
