"""What a notebook's user gets: frames, a result's own HTML, and the example under a real kernel."""

import json
import os
import re
import sys

import nbclient
import nbformat
import pandas as pd
import pytest
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from msgspec.structs import replace

from bus_node.errors import InputError
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.output import wording
from launcher.run.result import TABLES, Result
from launcher.solve import solve
from tests.launcher.output.samples import NAMES, SHAPES, unsolved
from tests.paths import ROOT

EXAMPLES = ROOT / "examples"
WHOLE = {"row", "bus", "from", "to", "id", "round", "steps", "messages"}
WORDS = {"period", "outage", "name", "area", "element", "limit"}


@pytest.fixture(scope="module")
def day():
    given = {"profile": EXAMPLES / "evening.csv", "horizon": True}
    return solve(EXAMPLES / "battery.m", runtime="simulate", **given)


@pytest.fixture(scope="module")
def secured():
    return solve("case9", runtime="simulate", outages=[{"line": 2}, {"line": 5}])


@pytest.mark.parametrize("name", TABLES)
def test_a_frame_has_its_tables_columns_each_of_its_kind(solved, case, day, name):
    stored = Result.from_json(solved.to_json())
    for result in (solved, stored, day, *(unsolved(solved, shape) for shape in SHAPES)):
        frame, table = result.frame(name), result.table(name)
        assert list(frame) == list(table) != []
        for key, column in frame.items():
            assert column.equals(pd.Series(table[key], dtype=column.dtype))
            assert pd.api.types.is_string_dtype(column) == (key in WORDS)
            assert key in WORDS or column.dtype == ("int64" if key in WHOLE else "float64")


def test_a_frame_names_each_period_and_outage(day, secured):
    assert list(day.frame("storage")["period"].unique()) == [x.period for x in day.periods]
    costs = secured.frame("generators").groupby("outage", sort=False)["cost"].sum()
    assert costs.to_dict() == pytest.approx({x.outage or "": x.cost for x in secured.states})
    assert "outage" in secured.frame("shed") and "outage" not in secured.frame("history")
    assert len(secured.table("buses")["bus"]) == 9


def test_a_frame_needs_pandas_and_a_tables_name(solved, monkeypatch):
    with pytest.raises(InputError, match="no table 'cost': try generators"):
        solved.frame("cost")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match="needs pandas"):
        solved.frame("buses")
    assert "Solved" in solved._repr_html_()


def test_a_result_shows_itself_in_the_terminals_words(solved, case):
    html, facts = solved._repr_html_(), wording.facts(solved, interpret(case))
    assert all(facts[label] in html for label in ("Cost", "AC check", "Faults", "Run"))
    assert "Buses (the first 5 of 9)" in html and "Generators (3)" in html
    assert f"{solved.buses[0].price_p:.2f}" in html
    assert Result.from_json(solved.to_json())._repr_html_() == html
    assert len(repr(solved)) < 100


def test_users_text_stays_text(solved, day):
    periods = tuple(replace(each, period=NAMES[0]) for each in day.periods)
    for result in (solved, replace(day, periods=periods)):
        html = replace(result, warnings=NAMES[:1], reason=NAMES[0], case=NAMES[0])._repr_html_()
        assert "<script" not in html and html.count("&lt;script&gt;") >= 4


@pytest.mark.parametrize("shape", SHAPES)
def test_an_unsolved_result_says_so_and_why(solved, shape):
    html = unsolved(solved, shape)._repr_html_()
    assert "Not solved" in html and "the &lt;why&gt;" in html and "None" not in html
    assert ("NOT a solution" in html) == (shape != "empty")


def test_a_large_or_long_result_stays_short(day, secured):
    large = solve("case300", runtime="simulate", rounds=2, areas=30)
    long = replace(day, periods=day.periods * 500, warnings=("careful",) * 1000)
    assert all(len(each._repr_html_()) < 8000 for each in (large, long, secured))
    assert "survives 2 outages" in secured._repr_html_()


def test_steps_show_where_they_differ_and_measures_have_their_units(solved):
    assert "step" not in wording.effort(replace(solved, steps=solved.rounds))
    assert "7 rounds, 9 steps, " in wording.effort(replace(solved, rounds=7, steps=9))
    result = solve("case9", runtime="simulate", method="admm", areas=2, rounds=3)
    said = wording.facts(result, interpret(load_case("case9")))["Measures"]
    assert said == f"disagreement {result.history[-1]['disagreement_pu']:.3g} p.u."


class ThisPython(AsyncKernelManager):
    """It starts the tests' own Python, whatever kernels the user has installed."""

    kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel", "-f", "{connection_file}"])


def test_the_example_runs_under_a_real_kernel(tmp_path):
    book = nbformat.read(EXAMPLES / "research.ipynb", as_version=4)
    nbformat.validate(book)
    assert not any(cell.get("outputs") for cell in book.cells)
    env = os.environ | {"IPYTHONDIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    client = nbclient.NotebookClient(book, kernel_manager_class=ThisPython)
    client.execute(cwd=str(tmp_path), env=env)
    shown = {
        cell.id: {kind: x for output in cell.outputs for kind, x in output.get("data", {}).items()}
        for cell in book.cells
        if cell.cell_type == "code"
    }
    assert "stderr" not in json.dumps([cell.get("outputs") for cell in book.cells])
    html = shown["lines"]["text/html"]
    assert "case9: Solved" in html and "<td>west</td>" in html
    assert re.search(r"5,29[67]\.\d\d per hour", html)
    assert shown["lines"]["text/plain"].startswith("<Result of case9: solved")
    totals = shown["totals"]["text/plain"]
    assert re.search(r"east +381\d\.\d+ +100\.0 .*\n.*west +148\d\.\d+ +215\.0 ", totals)
    rows = [line.split() for line in shown["compare"]["text/plain"].splitlines()[1:]]
    assert [row[1] for row in rows] == ["solved"] * 4
    assert [float(row[2]) for row in rows] == pytest.approx([5296.69] * 4, rel=1e-4)
    assert rows[2][2:5] == rows[3][2:5] != rows[1][2:5]
    assert shown["plot"]["image/png"]
