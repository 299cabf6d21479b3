"""With outages, `solved` rests on a check of every state, and a failure names those to blame."""

import dataclasses
import json
from functools import cache

import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from launcher.cases import columns as c
from launcher.cases.outages import as_source
from launcher.experiments.plan import read_plan
from launcher.experiments.sweep import measure, reference_cost
from launcher.prepare.own_method import packed
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from launcher.runtimes import simulate
from launcher.solve import job_for
from launcher.verdict.conclude import conclude
from tests.commands import command

IEEE14, PJM = "pglib_opf_case14_ieee", "pglib_opf_case5_pjm"


def simulated(case, outages="lines", **keywords):
    return peeropf.solve(case, runtime="simulate", outages=outages, **keywords)


def study(case, outages="lines", **keywords):
    options = Options(runtime="simulate", outages=as_source(outages), **keywords)
    return grid_for(peeropf.load_case(case), options), options


def run(case, **keywords):
    grid, options = study(case, **keywords)
    (output,) = simulate.run(job := job_for(grid, options, None))
    assert conclude(grid, options, job, output).solved
    return grid, options, job, output


@pytest.mark.parametrize(
    "lie",
    [
        lambda x: replace(x, bus=replace(x.bus, va_deg=x.bus.va_deg + 0.1)),
        lambda x: replace(x, generators=[replace(g, q_mvar=g.q_mvar + 1) for g in x.generators]),
        lambda x: replace(x, bus=None),
    ],
    ids=["angle", "output", "no answer"],
)
def test_one_wrong_answer_after_one_outage_is_rejected(lie):
    grid, options, job, output = run("case9")
    *others, last = output.results[2].outages
    output.results[2] = replace(output.results[2], outages=(*others, lie(last)))
    result = conclude(grid, options, job, output)
    assert result.reason.startswith("after the outage of line 9, ")
    assert not any(each.solved or each.verified for each in result.states)


@pytest.mark.parametrize(
    ("had", "claimed", "limit"),
    [
        ({"redispatch": 0.1}, {}, "redispatch_"),
        ({"redispatch": 0.1}, {"redispatch": 0.09}, "redispatch_"),
        ({}, {"hold_voltages": True}, "held_voltage"),
    ],
)
def test_states_that_each_balance_are_rejected_if_generators_move_too_far(had, claimed, limit):
    _, options, job, output = run(PJM, **had)
    result = conclude(study(PJM, **claimed)[0], options, job, output)
    assert result.max_mismatch_pu < 1e-4
    assert result.status == "not_converged"
    assert limit in result.reason


def test_a_bus_cannot_report_another_line_as_the_one_that_is_open():
    grid, options, job, output = run("case9")
    honest = dict(output.results)
    output.results = {n: replace(x, outages=x.outages[::-1]) for n, x in honest.items()}
    assert conclude(grid, options, job, output).status == "not_converged"
    output.results = honest | {4: replace(honest[4], lines_out=(2,))}
    assert not conclude(grid, options, job, output).solved


def test_a_bus_cannot_declare_another_load_after_an_outage():
    grid, options, job, output = run("case9", hide_loads=1, noise_seed=1)
    first, *others = output.results[2].outages
    (unit,) = first.generators
    units = (replace(unit, q_mvar=unit.q_mvar + 5),)
    first = replace(first, generators=units, load_mvar=first.load_mvar + 5)
    output.results[2] = replace(output.results[2], outages=(first, *others))
    assert not conclude(grid, options, job, output).solved


@pytest.mark.parametrize(
    ("case", "outages", "status", "blamed"),
    [
        (IEEE14, "lines", "infeasible", "no dispatch survives the outage of line 1, even"),
        (PJM, "all", "infeasible", "no dispatch survives the outage of generator 5;"),
        (
            "case9",
            "generators",
            "not_converged",
            "prices ran away after the outage of generator 1;",
        ),
    ],
)
def test_the_outage_that_is_blamed_is_the_one_that_ipopt_cannot_survive(
    case, outages, status, blamed
):
    result = simulated(case, outages)
    assert (result.status, result.plain_cost) == (status, None)
    assert result.reason.startswith(blamed)
    assert "--shed-price" in result.reason
    grid, _ = study(case, outages)
    (named,) = (x for x in grid.outages if f" {x.name}," in blamed or f" {x.name};" in blamed)
    assert not central.solve(dataclasses.replace(grid, outages=(named,))).solved


def test_the_advice_is_what_is_not_in_use_yet():
    assert "try --redispatch or --shed-price." in simulated(IEEE14).reason
    assert "try a larger --redispatch or" in simulated(IEEE14, redispatch=0.001).reason
    cut_off = simulated("case9", [{"line": 4}], shed_price=1000)
    assert "try --redispatch. After the outage of line 4, in the island of bus 3" in cut_off.reason


def test_no_outage_is_blamed_for_what_fails_without_it():
    for scale in (2.5, 5):
        result = simulated(peeropf.load_case("case9").scaled_load(scale))
        assert result.status == "infeasible"
        assert "outage of" not in result.reason
    crashed = simulated(IEEE14, faults=[{"kind": "crash", "bus": 2, "at_round": 3}])
    assert crashed.status == "unreachable"
    assert "outage" not in crashed.reason
    assert "outage" not in simulated(IEEE14, rounds=3).reason


def test_a_load_that_an_outage_cuts_off_must_be_shed():
    both = [{"outage": "storm", "line": "2 + 3"}]
    assert "outage of storm, the load is 90 MW, but no gen" in simulated("case9", both).reason
    result = simulated("case9", both, shed_price=1000, redispatch=1)
    assert result.solved
    assert result.total_cost == pytest.approx(result.cost + 90 * 1000, rel=1e-5)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"areas": 2},
        {"hide_costs": 3, "noise_seed": 1},
        {"hide_loads": 3, "noise_seed": 1},
        {"faults": [{"kind": "trip", "row": 4, "at_round": 5}]},
        {"profile": pd.DataFrame({"load_scale": [0.9, 0.7]})},
    ],
    ids=lambda each: next(iter(each), "plain"),
)
def test_the_plain_cost_is_that_of_the_same_run_without_outages(keywords):
    secure = simulated(PJM, [{"line": 3}], shed_price=1000, **keywords)
    plain = simulated(PJM, None, shed_price=1000, **keywords)
    for ours, theirs in zip(secure.periods or [secure], plain.periods or [plain], strict=True):
        assert ours.plain_cost == pytest.approx(theirs.cost, rel=1e-4)
        assert ours.total_cost > ours.plain_cost * 1.001
        assert all(x.true_loads.converged for x in ours.states if "hide_loads" in keywords)


def test_the_plain_cost_spends_no_privacy():
    _, options, job, output = run("case9", hide_costs=1)
    assert job.eased(output, (), lambda x: x).epsilon_spent == job.epsilon_spent
    output.configs = job_for(study("case14")[0], options, None).configs
    assert job.eased(output, (), lambda x: x) is None


@cache
def priced():
    return simulated(PJM, redispatch=0.1, tol=1e-7), study(PJM, redispatch=0.1)[0]


def slope(changed, step=0.01):
    """Ask Ipopt how the whole cost moves with the argument of `changed`."""
    above, below = (central.solve(changed(each)) for each in (step, -step))
    assert above.solved
    assert below.solved
    return (above.cost - below.cost) / (2 * step)


def with_bus(grid, number, change):
    return grid.with_each_bus(lambda bus: change(bus) if bus.number == number else bus)


def test_the_intact_price_is_that_of_more_load_in_all_states():
    result, grid = priced()
    for row in result.buses:

        def loaded(mw, number=row.bus):
            return with_bus(grid, number, lambda bus: replace(bus, load_mw=bus.load_mw + mw))

        assert row.price_p == pytest.approx(slope(loaded), rel=1e-3)


def prices_of(states, element, row, *limits):
    found = (x for state in states for x in state.binding if (x.element, x.id) == (element, row))
    return sum(each.price for each in found if each.limit in limits)


@pytest.mark.parametrize("limits", [("redispatch_up", "redispatch_down"), ("p_max",)])
def test_a_generators_prices_are_what_easing_its_limits_saves(limits):
    (result, grid), prices = priced(), []
    for row in (each for each in result.generators if each.bus != 4):  # That one is free.

        def eased(mw, row=row):
            def unit(x):
                reserve, more = x.redispatch * (x.p_max_mw - x.p_min_mw), mw * ("p_max" in limits)
                share = (reserve + mw - more) / (x.p_max_mw + more - x.p_min_mw)
                return replace(x, p_max_mw=x.p_max_mw + more, redispatch=share)

            def change(bus):
                units = (unit(x) if x.row == row.row else x for x in bus.generators)
                return replace(bus, generators=tuple(units))

            return with_bus(grid, row.bus, change)

        prices.append(prices_of(result.states, "generator", row.row, *limits))
        assert prices[-1] == pytest.approx(-slope(eased), rel=1e-3, abs=1e-3)
    assert max(prices) > 1


def test_a_flows_prices_after_outages_are_what_a_higher_emergency_rating_saves():
    (result, grid), prices = priced(), []
    for line in grid.lines:

        def eased(mva, line=line):
            rated = replace(line, emergency_rating_mva=line.emergency_rating_mva + mva)
            lines = tuple(rated if each is line else each for each in grid.lines)
            return dataclasses.replace(grid, lines=lines)

        prices.append(prices_of(result.outages, "branch", line.row, "flow"))
        assert prices[-1] == pytest.approx(-slope(eased), rel=1e-3, abs=1e-3)
    assert max(prices) > 1


def test_a_rating_that_stands_for_none_is_no_emergency_rating():
    assert not peeropf.load_case("case14").branch[:, c.RATE_C].any()


def test_compare_covers_all_states():
    flags = ("--outages=lines", "--shed-price=100", "--runtime=simulate")
    found = json.loads(command("compare", PJM, *flags, "--json").stdout)
    assert abs(found["cost_gap"]) < 1e-4
    assert simulated(PJM, None).cost < found["bound"]["cost"] < found["central"]["cost"] * 1.0001
    assert any("outage" in each for each in found["differences"].values())
    assert ", after the outage of line " in command("compare", PJM, *flags).stdout


@pytest.mark.parametrize("reference", ["clean", "ipopt"])
def test_an_experiment_is_measured_against_the_secure_optimum(tmp_path, reference):
    (tmp_path / "few.csv").write_text("line\n3\n")
    keys = 'outages = "few.csv"\nredispatch = 0.05\nhold_voltages = true'
    (path := tmp_path / "study.toml").write_text(f'cases = ["{PJM}"]\n[options]\n{keys}')
    plan = read_plan(path)
    (planned,), grid = plan.runs, plan.grids[PJM]
    best = reference_cost(grid, reference, planned.options)["cost"]
    assert measure(grid, planned, packed([]))["cost"] == pytest.approx(best, rel=1e-4)
    assert best > simulated(PJM, None).cost * 1.01
