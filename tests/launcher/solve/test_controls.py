"""Taps, shifts and DC lines from a case to its verified result, with every other feature."""

import dataclasses
from functools import cache

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.devices.control.table import Control
from launcher.cases.case import Labels, Origin
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from launcher.runtimes import simulate
from launcher.solve import job_for
from launcher.verdict.conclude import conclude
from launcher.verify import audit_states, audit_tables
from tests import small_cases as small
from tests.feeder import about
from tests.paths import ROOT

CABLE = peeropf.load_case(ROOT / "examples/cable.m")
DAY = pd.DataFrame({"load_scale": [1, 0.6, 0.9]})
SECURE = {"outages": [{"line": 5}, {"dc_line": 1}], "redispatch": 0.2}


def run(case=CABLE, **options):
    result = peeropf.solve(case, runtime="simulate", **options)
    assert result.solved, result.reason
    return result


def optimum(case=CABLE, **options):
    return central.solve(grid_for(case, Options(**options))).cost


def with_control(bus, control):
    origin = Origin("cable", labels=Labels(controls=((bus, control),)))
    return dataclasses.replace(CABLE, branch_oltc_pst=None, _origin=origin)


def two_islands(ends=(2, 3), limits=(-80, 80), has_generator=True):
    """Buses 1 and 2 have cheap power. Only a DC line joins them to buses 3 and 4."""
    buses = [small.bus(1, kind=3), small.bus(2, 10), small.bus(3), small.bus(4, 50, 5, 3, angle=7)]
    units = [small.generator(1, 200), small.generator(4, 30, on=has_generator)]
    lines, costs = [small.line(1, 2), small.line(3, 4)], [small.quadratic(0.01, x) for x in (9, 40)]
    dcline = np.array([[*ends, 1, 0, 0, 0, 0, 1, 1, *limits, -30, 30, -30, 30, 1, 0.02]])
    return dataclasses.replace(small.case(buses, units, lines, costs), dcline=dcline)


def test_a_result_has_the_settings_and_the_dc_flows():
    priced = dataclasses.replace(CABLE, dclinecost=np.array([small.quadratic(0, 2)]))
    result = run(priced, control="all")
    assert result.cost == about(optimum(priced, control="all")) and result.cost < run(priced).cost
    assert [each.row for each in result.generators] == [1, 2, 3]
    (cable,) = result.dc_lines
    assert (cable.p_from_mw, cable.p_to_mw) == pytest.approx((15, -(15 - 0.2 - 0.3)), abs=0.01)
    assert result.cost == about(sum(each.cost for each in result.generators) + 2 * 15)
    assert [each.shift_deg for each in result.branches] == pytest.approx([0, 2, 0, 0, 0, 0, 0])
    prices = {str(each): each.price for each in result.binding}
    first, second = (result.buses[place].price_p for place in (0, 3))
    assert prices["p_max of DC line 1"] == pytest.approx(0.98 * second - first - 2, rel=1e-2)
    assert "shift_max of branch 2" in prices
    assert peeropf.Result.from_json(result.to_json()) == result
    assert list(result.table("branches"))[-2:] == ["tap", "shift_deg"]


@pytest.mark.parametrize("ends", [(2, 3), (3, 2)])
@pytest.mark.parametrize("has_generator", [True, False])
def test_a_dc_line_joins_two_islands_either_way(ends, has_generator):
    result = run(case := two_islands(ends, has_generator=has_generator))
    assert result.cost == about(optimum(case))
    assert (result.buses[0].va_deg, result.buses[3].va_deg, result.islands) == (0, 7, ())
    assert (result.dc_lines[0].p_from_mw > 0) == (ends == (2, 3))


def test_a_shortage_counts_all_that_is_connected():
    short = peeropf.solve(two_islands().with_load(4, mw=225), runtime="simulate")
    assert (short.status, short.rounds) == ("infeasible", 0)
    assert "only 230 MW (p_max of generator rows 1, 2)" in short.reason
    full = peeropf.solve(two_islands(limits=(0, 10)), runtime="simulate")
    assert full.status == "infeasible" and "p_max of DC line 1" in full.reason


def test_a_trip_takes_the_converters_out_though_the_line_has_a_least_flow():
    trip = {"kind": "trip", "row": 3, "at_round": 20}
    result = run(two_islands(limits=(5, 80)), faults=[trip], shed_price=500)
    assert (result.open_lines, result.dc_lines, len(result.islands)) == ((3,), (), 2)
    assert result.shed[0].p_mw == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("options", [{}, {"horizon": True, "ramp": 0.9}])
def test_each_period_has_its_own_settings_and_may_open_a_dc_line(options):
    day = run(control="all", profile=DAY.assign(**{"line:8": [1, 1, 0]}), **options)
    assert [len(each.dc_lines) for each in day.periods] == [1, 1, 0]
    for period, scale, ignore in zip(day.periods, DAY.load_scale, ((), (), "dcline"), strict=True):
        alone = optimum(CABLE.scaled_load(scale), control="all", ignore=ignore)
        assert period.cost == pytest.approx(alone, rel=3e-4)
    with pytest.raises(peeropf.InputError, match="a profile can only switch it"):
        run(profile=DAY.assign(**{"rating_mva:8": 5}))


def test_a_converter_has_no_ramp():
    found = grid_for(CABLE, Options(horizon=True, ramp=0.1)).generators[1]
    assert [each.ramp_mw_per_hour for each in found] == [20, None]


def test_settings_and_dc_flows_stay_after_an_outage():
    result = run(control="all", **SECURE)
    line, cable = result.outages
    assert (line.outage, cable.outage, cable.dc_lines) == ("line 5", "DC line 1", ())
    assert result.dc_lines[0].p_from_mw > 5
    assert line.dc_lines[0].p_from_mw == pytest.approx(result.dc_lines[0].p_from_mw, abs=0.02)
    settings = [(x.branches[1].tap, x.branches[1].shift_deg) for x in result.states]
    assert settings[1:] == [pytest.approx(settings[0], abs=1e-2)] * 2
    assert result.plain_cost == about(run(control="all").cost)


def test_which_outages_a_kind_has():
    def names(case, kind):
        grid = grid_for(case, Options(outages=kind))
        return [each.name for each in grid.outages], grid.skipped_outages

    assert names(CABLE, "lines")[0][-2:] == ["line 7", "DC line 1"]
    assert names(CABLE, "generators") == (["generator 1", "generator 2", "generator 3"], ())
    assert names(two_islands(), "all")[1] == ("line 1", "line 2", "DC line 1")
    assert names(two_islands((3, 4)), "all") == (
        ["DC line 1", "generator 1", "generator 2"],
        ("line 1", "line 2"),
    )
    with pytest.raises(peeropf.InputError, match="has no DC line 2; its dcline rows are 1 to 1"):
        run(outages=[{"dcline": 2}])


@pytest.mark.parametrize(
    "options", [{}, {"profile": DAY}, {"profile": DAY, "horizon": True}, SECURE]
)
def test_a_run_says_what_its_steps_cost(options):
    cases = (with_control(1, Control(2, None, None, 0, -12, 12, x)) for x in (0, 8))
    free, stepped = (run(case, control="all", **options) for case in cases)
    if "profile" in options and "horizon" not in options:
        free, stepped = free.periods[0], stepped.periods[0]
    assert (free.stepless_cost, free.step_cost) == (None, None)
    assert stepped.stepless_cost == about(free.whole_cost)
    assert stepped.step_cost == stepped.whole_cost - stepped.stepless_cost > 0.5
    assert {round(x.branches[1].shift_deg, 9) for x in stepped.states} <= {-4, 4, 12}


def test_the_run_without_steps_lacks_the_lines_that_tripped_in_a_horizon():
    trip = {"kind": "trip", "row": 8, "at_round": 30}
    result = run(control="taps", tap_step=0.0125, faults=[trip], horizon=True, profile=DAY)
    assert result.stepless_cost == about(result.total_cost)


def test_a_profile_may_switch_on_a_dc_line_that_the_case_has_off():
    off = dataclasses.replace(CABLE, dcline=CABLE.dcline * (np.arange(17) != 2))
    day = run(off, profile=DAY.assign(**{"line:8": [0, 1, 0]}))
    assert [len(each.dc_lines) for each in day.periods] == [0, 1, 0]


def at_the_to_end():
    return with_control(3, Control(2, 0.9, 0.97, 0, -2, -1))


@pytest.mark.parametrize("flow_limit", ["S", "I"])
def test_a_control_may_be_at_the_to_end(flow_limit):
    result = run(at_the_to_end(), **(options := {"control": "all", "flow_limit": flow_limit}))
    assert result.cost == about(optimum(at_the_to_end(), **options))
    gorge = result.branches[1]
    assert (gorge.tap, gorge.shift_deg, gorge.to_shift_deg) == (1, 0, pytest.approx(-2))
    grid = grid_for(at_the_to_end(), Options(**options))
    tables = (result.buses, result.generators, result.branches, result.dc_lines)
    assert audit_tables(grid, *tables).passes(1e-4)


@pytest.mark.parametrize(
    ("case", "control"),
    [(CABLE, "all"), (at_the_to_end(), "all"), (two_islands(has_generator=False), None)],
)
def test_the_true_loads_flow_with_the_settings(case, control):
    hiding = {"control": control, "noise_seed": 1}
    same = run(case, hide_loads=1e-6, hide_costs=0.1, **hiding).true_loads
    assert (same.imbalance_mw, same.overruns) == (pytest.approx(0, abs=0.03), ())
    result = run(case, hide_loads=1, **hiding)
    more = sum(each.true_p_mw - each.p_mw for each in result.declared)
    assert result.true_loads.imbalance_mw == pytest.approx(more, rel=0.2)
    assert "losses" not in [each.limit for each in result.true_loads.overruns]


@cache
def answered():
    options = Options(runtime="simulate", control="all", tap_step=0.05, outages="generators")
    options = dataclasses.replace(options, redispatch=1, shed_price=500)
    job = job_for(grid := grid_for(CABLE, options), options, None)
    (output,) = simulate.run(job)
    assert conclude(grid, options, job, output).solved
    return grid, output.results


def moved(**changes):
    return lambda x: replace(x, controls=(replace(x.controls[0], **changes),))


def with_less_power(answer):
    *others, converter = answer.generators
    return replace(answer, generators=(*others, replace(converter, p_mw=converter.p_mw + 1)))


@pytest.mark.parametrize(
    ("state", "lie", "caught"),
    [
        (0, moved(tap=1.01), "tap_step of branch 2"),
        (0, moved(tap=1.15), "tap_max of branch 2"),
        (0, moved(shift_deg=-3), "shift_min of branch 2"),
        (0, lambda x: replace(x, controls=()), "untold_setting of branch 2"),
        (2, moved(tap=0.9), "held_tap of branch 2"),
        (0, with_less_power, "losses of DC line 1"),
        (2, with_less_power, "redispatch_up_from of DC line 1"),
    ],
)
def test_the_check_names_what_was_tampered_with(state, lie, caught):
    grid, results = answered()
    answers = [{n: x.states[t] for n, x in results.items()} for t in range(len(grid.states))]
    answers[state][1] = lie(answers[state][1])
    assert caught in map(str, audit_states(grid.states, answers)[state].overrun(1e-4))


def test_the_check_keeps_a_shifters_angle_limits():
    branch = CABLE.branch.copy()
    branch[1, 11:13] = -6, 6
    narrow, free = dataclasses.replace(CABLE, branch=branch), run(control="all")
    assert "angle_max of branch 2" in map(str, run(narrow, control="all").binding)
    tables = (free.buses, free.generators, free.branches, free.dc_lines)
    audit = audit_tables(grid_for(narrow, Options(control="all")), *tables)
    assert list(map(str, audit.overrun(1e-4))) == ["angle_max of branch 2"]
