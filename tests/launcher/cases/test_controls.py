"""Reading DC lines and the ranges of controls from MATPOWER's tables."""

import dataclasses
import json
import math

import numpy as np
import pytest

import peeropf
from bus_node.devices.control.table import Control
from bus_node.devices.generator.table import Cost
from launcher.cases.case import OF_CONTROLS
from launcher.cases.interpret import interpret
from launcher.cases.summary import Summary
from launcher.experiments.plan import read_plan
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.launcher.cases.sample import (
    TEXT,
    as_dictionary,
    as_octave_text,
    as_python,
    edited,
    read,
    saved,
)

TABLES = """
mpc.dcline = [7 10 0 0 0 0 0 1 1 0 5 0 0 0 0 0 0; 10 300 1 0 0 0 0 1 1 -20 40 -1 2 -3 4 1 0.05];
mpc.dclinecost = [2 0 0 1 0 0 0 0; 2 0 0 3 0.1 3 7 0];
mpc.branch_oltc_pst = [1 1 -5 5; 0.93 1.06 3 3; 0 0 0 0];
"""
CASE = edited(TABLES)
FIELDS = as_dictionary(CASE) | {name: getattr(CASE, name) for name in OF_CONTROLS}


def grid(statements="", **options):
    return grid_for(edited(TABLES + statements), Options(**options))


def controls(statements="", **options):
    buses = grid(statements, **options).buses.values()
    return {(bus.number, each.row): each for bus in buses for each in bus.controls}


def test_a_dc_line_has_matpowers_limits_and_costs():
    """A negative PMIN bounds what arrives, and the cost is one of what leaves."""
    found = grid()
    (line,) = found.dc_lines
    assert (line.row, line.dc_row, line.loss_mw, line.loss_share) == (5, 2, 1, 0.05)
    first, second = (found.buses[number].generators[-1] for number in (10, 300))
    assert (first.p_min_mw, first.p_max_mw) == (-40, pytest.approx((20 - 1) / 0.95))
    assert [(x.q_min_mvar, x.q_max_mvar) for x in (first, second)] == [(-1, 2), (-3, 4)]
    assert (first.cost.at(-10), second.cost) == (pytest.approx(0.1 * 100 + 30 + 7), Cost())
    bent = grid("mpc.dclinecost(2, :) = [1 0 0 2 0 5 10 25];").buses[10].generators[-1]
    assert bent.cost.at(-10) == 25
    assert grid(objective="losses").buses[10].generators[-1].cost == Cost()


@pytest.mark.parametrize(
    "variant",
    [
        lambda: peeropf.load_case(FIELDS),
        lambda: peeropf.load_case({k: np.asarray(x).tolist() for k, x in FIELDS.items()}),
        lambda: read(saved({"mpc": FIELDS}), "a.mat"),
        lambda: read(as_octave_text("mpc", FIELDS), "a.txt"),
        lambda: read(as_python(FIELDS), "village.py"),
        lambda: edited(TABLES + "mpc.dcline(:, 18:23) = 9;"),
        lambda: edited(TABLES + "mpc.dcline(1, 3) = -1; mpc.dcline(1, 10:17) = NaN;"),
        lambda: edited(TABLES + "mpc = toggle_dcline(mpc, 'on');"),
        lambda: read((TEXT + TABLES).replace("\n", "\r\n").encode("utf-16")),
    ],
)
def test_every_variant_of_the_tables_gives_the_same_grid(variant):
    ours, theirs = (grid_for(case, Options(control="all")) for case in (CASE, variant()))
    assert theirs.lines == ours.lines
    for name in ("generators", "controls"):
        assert [getattr(x, name) for x in theirs.buses.values()] == [
            getattr(x, name) for x in ours.buses.values()
        ]


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("dcline = [10 7 1]", "dcline must be a table of 17 columns"),
        ("dcline = 'none'", "dcline must be a table of 17 columns"),
        ("dcline(2, 2) = 8", r"dcline row 2 \(bus 10 to 8\): there is no bus 8"),
        ("dcline(2, 2) = 10", "must join two different buses"),
        ("dcline(2, 3) = NaN", "BR_STATUS is NaN"),
        ("dcline(2, 10) = 41", "PMIN 41.0 is above PMAX 40.0"),
        ("dcline(2, 10:11) = [-0.1 0]", "no flow keeps both PMIN -0.1 and PMAX 0"),
        ("dcline(2, 14) = 5", "QMINT 5.0 is above QMAXT"),
        ("dcline(2, 16) = Inf", "LOSS0 is inf"),
        ("dcline(2, 17) = 1", "LOSS1 is 1, but must be a share"),
        ("dclinecost(1, :) = []", "dclinecost has 1 rows, but needs 2"),
        ("dclinecost(2, 5) = -1", "dclinecost row 2: the cost is not convex"),
        ("branch_oltc_pst(3, :) = []", "branch_oltc_pst needs 3 rows"),
        ("branch_oltc_pst(2, 1) = 1.2", "branch row 2, the tap_min of its control"),
        ("branch_oltc_pst(1, 4) = NaN", "branch row 1, the shift_m.._deg of its control"),
    ],
)
def test_a_bad_table_is_refused_unless_it_is_left_out(edit, words):
    with pytest.raises(peeropf.InputError, match=words):
        grid(f"mpc.{edit};", control="all")
    assert bool(Summary(edited(f"{TABLES}mpc.{edit};")).errors) == edit.startswith("dc")
    without = grid(f"mpc.{edit};", ignore="dcline")
    assert (without.ignored, without.lines) == (("dcline",), interpret(edited()).lines)


def test_inspect_counts_dc_lines():
    summary = Summary(CASE)
    assert "DC lines    2 (1 in service)" in summary.text(as_json=False)
    assert json.loads(summary.text(as_json=True))["needs_ignore"] == []
    assert "DC" not in Summary(edited()).text(as_json=False)


def test_controls_are_used_only_where_asked_for():
    tap, shift = Control(2, 0.93, 1.06), Control(1, shift_min_deg=-5, shift_max_deg=5)
    assert controls() == {} and "--control" in grid().warnings[0]
    assert controls(control="taps") == {(7, 2): tap} and not grid(control="taps").warnings
    (found,) = controls(control="shifts").values()
    assert found.spans() == shift.spans()
    assert len(controls(control="all")) == 2
    (warning,) = grid("mpc.branch(2, 11) = 0;", control="taps").warnings
    assert "changes nothing" in warning


def test_a_shifter_keeps_the_angle_limits_of_its_line_to_itself():
    shifter = controls(control="all")[10, 1]
    assert (shifter.angle_min_deg, shifter.angle_max_deg) == (-30, 30)
    assert [grid(control=x).lines[0].angle_max_deg for x in ("taps", "all")] == [30, math.inf]


def test_a_range_and_steps_go_only_to_transformers_that_have_none():
    found = controls("mpc.branch(3, 9) = 1;", control="taps", tap_range="0.9,1.1", tap_step=0.05)
    steps = {key: each.spans()["tap"].steps() for key, each in found.items()}
    assert steps == {
        (7, 2): pytest.approx([0.95, 1, 1.05]),
        (300, 3): pytest.approx([0.9, 0.95, 1, 1.05, 1.1]),
    }


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tap_range": "0.9,1.1"}, "--tap-range applies to --control only"),
        ({"control": "tap"}, "--control is one of taps, shifts, all"),
        ({"control": "shifts", "tap_step": 0.1}, "need --control taps or all"),
        *(({"control": "all", "tap_range": x}, "is LOW,HIGH") for x in ("1", "1.1,0.9", "a,b", "")),
        ({"control": "all", "tap_step": 1e-9}, "over 1,000 steps"),
        ({"control": "all", "tap_step": 0.5}, "has none from 1.01 to 1.06"),
        ({"control": "all", "method": "paper"}, "--control is not for --method paper"),
        ({"method": "paper"}, "has DC lines, which are not for --method paper"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(peeropf.InputError, match=words):
        grid("mpc.branch_oltc_pst(2, 1) = 1.01;", **options)


def test_the_public_scales_owe_nothing_to_dc_lines():
    def run(found):
        return split(found, Options())[10].run.scales, found.size_pu

    one_way = grid("mpc.dcline(2, 10:11) = [0 4000]; mpc.baseMVA = 1000;")
    assert run(one_way) == run(interpret(dataclasses.replace(edited(), base_mva=1000)))


def test_an_experiment_has_the_keys(tmp_path):
    keys = 'control = "taps"\ntap_range = "0.9,1.1"\ntap_step = 0.025'
    (path := tmp_path / "study.toml").write_text(f'cases = ["case14"]\n[options]\n{keys}')
    (found,) = read_plan(path).grids.values()
    assert found.buses[5].controls == (Control(10, 0.9, 1.1, 0.025),)
