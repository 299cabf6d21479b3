"""Controls and DC lines, as people and other tools are shown them."""

import csv
import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace
from pypower.api import ppoption, runpf

import peeropf
from bus_node.devices.control.table import Control
from bus_node.rows import Limit
from launcher.cases import columns as c
from launcher.cases.case import Labels, Origin
from launcher.output.terminal import print_summary
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests import small_cases as small

DC_LINE = [1, 4, 1, 0, 0, 0, 0, 1, 1, -25, 25, -10, 10, -10, 10, 0.5, 0.02]


def steered_case():
    """It has a DC line, a tap at a from end, and a tap and a shift at a to end."""
    buses = [small.bus(1, kind=3), small.bus(2, 30, 20), small.bus(3, 60, 30), small.bus(4, 70, 9)]
    lines = [small.line(1, 2, tap=1.02), small.line(2, 3), small.line(3, 4, rating=15)]
    lines += [small.line(1, 3, r=0.03, b=0.1, tap=0.99, shift=1), small.line(2, 4, rating=30)]
    units = [small.generator(1, 250), small.generator(4, 90, 20)]
    case = small.case(buses, units, lines, [small.quadratic(0.02, 10), small.quadratic(0.1, 40)])
    at_to = Control(4, tap_min=1.01, tap_max=1.05, shift_min_deg=-4, shift_max_deg=-1)
    labels = Labels(controls=((1, Control(1, tap_min=0.9, tap_max=1.1)), (3, at_to)))
    origin = Origin("steered", labels=labels)
    return dataclasses.replace(case, dcline=np.array([DC_LINE], float), _origin=origin)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    result = peeropf.solve(steered_case(), runtime="simulate", control="all", tap_step=0.0125)
    assert result.solved, result.reason
    peeropf.write_results(result, steered_case(), out := tmp_path_factory.mktemp("out"))
    return result, out


def test_a_power_flow_of_the_solved_case_gives_the_answer(written):
    result, out = written
    case = peeropf.load_case(out / "solved_case.m")
    bus, (line,) = case.bus[:, :13].copy(), case.dcline
    assert line[c.PT] == pytest.approx(0.98 * line[c.PF] - 0.5, abs=1e-2)
    bus[0, [c.PD, c.QD]] += line[c.PF], -line[c.QF]
    bus[3, [c.PD, c.QD]] -= line[c.PT], line[c.QT]
    bus[1:, [c.VM, c.VA]] = 1, 0
    tables = {"bus": bus, "gen": case.gen[:, :21].copy(), "branch": case.branch[:, :13].copy()}
    flow, converged = runpf({"version": "2", "baseMVA": 100.0, **tables}, ppoption(OUT_ALL=0))
    assert converged
    assert flow["bus"][:, c.VM] == pytest.approx([x.vm_pu for x in result.buses], abs=1e-4)
    assert flow["branch"][:, 13] == pytest.approx([x.p_from_mw for x in result.branches], abs=0.03)
    assert flow["branch"][:, 16] == pytest.approx([x.q_to_mvar for x in result.branches], abs=0.03)


def test_the_price_of_a_dc_lines_limit_has_its_column(written, tmp_path):
    result = replace(written[0], binding=(Limit("dc_line", 1, "p_max", 7.0, 0.0),))
    peeropf.write_results(result, steered_case(), tmp_path)
    (line,) = peeropf.load_case(tmp_path / "solved_case.m").dcline
    assert line[17:].tolist() == [0, 7, 0, 0, 0, 0]


def test_the_tables_and_the_map_tell_them_apart(written):
    result, out = written
    (row,) = csv.DictReader((out / "dc_lines.csv").read_text().splitlines())
    assert (row["row"], float(row["p_from_mw"])) == ("1", result.dc_lines[0].p_from_mw)
    page = (out / "report.html").read_text()
    assert (page.count('class="mark dc"'), page.count('class="mark steered"')) == (1, 2)
    assert "DC line 1, bus 1 to 4\n25.00 MW" in page
    assert f">×{result.branches[3].to_tap:.3f} ∠-1.0°<" in page


def test_the_summary_has_them_and_what_the_steps_cost(written, capsys):
    result = replace(written[0], stepless_cost=written[0].cost - 2)
    print_summary(result, grid_for(steered_case(), Options(control="all")))
    said = capsys.readouterr().out
    assert {"DC lines", "Controls"} < set(said.splitlines())
    assert f"{result.branches[0].tap:.4f}" in said.partition("Controls")[2]
    assert "p_max of DC line 1;" in said
    assert f"add 2.00 (0.091%) to the {result.stepless_cost:,.2f} without" in said


@pytest.mark.parametrize(
    ("keywords", "file"),
    [
        ({"ignore": ["dcline"]}, "solved_case.m"),
        ({"faults": [{"kind": "trip", "row": 6, "at_round": 5}]}, "solved_case.m"),
        ({"outages": [{"line": 3}], "shed_price": 500}, "outage_dc_lines.csv"),
        ({"horizon": True}, "dc_lines.csv"),
    ],
)
def test_other_runs_are_written_too(keywords, file, tmp_path):
    result = peeropf.solve(steered_case(), runtime="simulate", control="all", **keywords)
    peeropf.write_results(result, steered_case(), tmp_path)
    assert (tmp_path / file).exists()
    if "faults" in keywords:
        assert peeropf.load_case(tmp_path / file).dcline[0, c.DC_STATUS] == 0
        assert "<dd>DC line 1</dd>" in (tmp_path / "report.html").read_text()
