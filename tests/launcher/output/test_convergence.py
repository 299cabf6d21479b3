"""The report's chart against time, and the clean run beside a faulty one."""

import pytest

import peeropf
from launcher.output.report.charts import outages
from tests.commands import command


def test_an_outage_has_its_width_in_the_history():
    crash = {"kind": "crash", "bus": 4, "at_round": 50, "seconds": 2}
    result = peeropf.solve("case9", runtime="simulate", faults=[crash])
    ((began, ended),) = outages(result)
    assert ended - began == pytest.approx(2)
    times = result.history_seconds
    assert len(times) == len(result.history) and list(times) == sorted(times)
    assert times[0] < began < ended < times[-1]
    assert not [time for time in times if began + 0.1 < time < ended]


def test_the_report_of_a_faulty_run_has_the_clean_one(tmp_path):
    (tmp_path / "faults.toml").write_text('[[fault]]\nkind = "loss"\nrate = 0.1\n')
    flags = ["--runtime", "simulate", "--faults", tmp_path / "faults.toml", "--out", tmp_path]
    assert command("solve", "case9", *flags).returncode == 0
    page = (tmp_path / "report.html").read_text()
    assert "without the faults" in page and "Virtual seconds" in page
