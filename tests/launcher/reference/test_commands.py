"""`peeropf compare` and `peeropf reproduce`."""

import csv
import json

import pytest

import peeropf
from launcher.cases.interpret import interpret
from launcher.reference import comparison
from launcher.reference.comparison import as_text
from tests.commands import command


def compared(name, **options):
    case = peeropf.load_case(name)
    result = peeropf.solve(case, runtime="simulate", **options)
    return comparison.compare(interpret(case), result)


def test_compare_prints_one_document():
    done = command("compare", "paper3", "--json")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["central"]["cost"] == pytest.approx(5812.6, abs=0.05)
    assert abs(found["cost_gap"]) < 1e-4
    assert found["bound_gap"] == pytest.approx(5812.6 / 5789.9 - 1, abs=1e-4)
    assert abs(found["differences"]["p_mw"]["amount"]) < 0.1
    assert abs(found["differences"]["price_p"]["amount"]) < 0.1


def test_compare_shows_how_far_an_unfinished_run_is():
    found = compared("case9", rounds=3)
    assert abs(found.cost_gap) > 0.01
    assert abs(found.differences["p_mw"].amount) > 1
    text = as_text(found)
    assert "not converged" in text
    assert "5,296.69" in text


def test_compare_on_an_impossible_case():
    found = compared(peeropf.load_case("case9").scaled_load(10))
    assert (found.peers.status, found.bound.status) == ("infeasible", "infeasible")
    assert (found.central.status, found.cost_gap, found.differences) == ("failed", None, {})
    assert "proves" in as_text(found)


@pytest.mark.slow
def test_reproduce_writes_the_table_and_the_figure_and_keeps_them(tmp_path):
    done = command("reproduce", "--rounds", "10", "--out", str(tmp_path))
    assert done.returncode == 0, done.stderr
    assert "6,113.2 (6,113.2)" in done.stdout
    with (tmp_path / "table.csv").open() as file:
        rows = {row["problem"]: row for row in csv.DictReader(file)}
    assert list(rows) == ["paper3", "paper9", "paper14", "paper30"]
    for column, rounds in (("early_cost", 3), ("last_cost", 10)):
        alone = peeropf.solve("paper9", runtime="simulate", method="paper", rounds=rounds)
        assert float(rows["paper9"][column]) == pytest.approx(alone.cost, rel=1e-12)
    assert {row["lines_status"] for row in rows.values()} == {"solved"}
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")

    again = command("reproduce", "--out", str(tmp_path))
    assert again.returncode == 2
    assert "--force" in again.stderr
