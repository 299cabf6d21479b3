"""`solved` is said only of what the AC equations confirm, and every other end has a reason."""

import pytest
from msgspec.structs import replace

import peeropf
from launcher.cases.interpret import interpret
from launcher.output import wording
from launcher.prepare.split import split
from launcher.run.job import Job
from launcher.run.options import Options
from launcher.runtimes import simulate
from launcher.verdict.conclude import conclude
from tests import small_cases as small


def feeder(load_mw, band=(0.94, 1.06), **line):
    buses = [small.bus(1, kind=3, band=(1, 1)), small.bus(2), small.bus(3, load_mw, 5, band=band)]
    lines = [small.line(1, 2, r=0.05, **line), small.line(2, 3, r=0.05)]
    return small.case(buses, [small.generator(1, 200)], lines, [small.quadratic(0, 20)])


def test_more_load_than_generation_is_infeasible():
    result = peeropf.solve(feeder(250), runtime="simulate")
    assert (result.status, result.verified, result.cost) == ("infeasible", False, None)
    assert "250 MW" in result.reason
    assert "200 MW" in result.reason


@pytest.mark.parametrize(
    ("case", "named"),
    [
        (feeder(60, band=(0.99, 1.06)), "v_min of bus 3"),
        (feeder(40, rating=20), "flow of branch 1"),
    ],
    ids=["voltage", "flow"],
)
def test_limits_that_cannot_be_met_end_early_and_are_named(case, named):
    result = peeropf.solve(case, runtime="simulate")
    assert result.status == "infeasible"
    assert result.rounds < Options.max_rounds / 4
    assert named in result.reason


def test_a_bus_that_cannot_balance_by_itself_is_named():
    buses, generators = [small.bus(4, 10, 80, kind=3)], [small.generator(4, 50, q_range=5)]
    case = small.case(buses, generators, [], [small.quadratic(0, 20)])
    result = peeropf.solve(case, runtime="simulate", max_rounds=200)
    assert not result.solved
    assert "bus 4" in result.reason


@pytest.mark.parametrize("limit", [{"max_rounds": 30}, {"rounds": 30}])
def test_a_run_cut_short_keeps_its_numbers_and_says_why(limit):
    result = peeropf.solve("case9", runtime="simulate", **limit)
    assert (result.status, result.rounds, result.verified) == ("not_converged", 30, False)
    assert "rounds 30" in result.reason
    assert "mismatch" in result.reason
    assert result.cost > 0
    assert len(result.buses) == 9


def test_a_fixed_number_of_rounds_is_run_in_full_and_can_solve():
    result = peeropf.solve("case9", runtime="simulate", rounds=700)
    assert (result.status, result.rounds) == ("solved", 700)


def test_a_tighter_tolerance_is_met_and_a_looser_one_never_passes_for_solved():
    assert peeropf.solve("case9", runtime="simulate", tol=1e-8).max_mismatch_pu <= 1e-8
    loose = peeropf.solve("case9", runtime="simulate", tol=0.1)
    assert loose.max_mismatch_pu > 1e-4
    assert loose.status == "not_converged"
    assert "the AC check at 0.0001 p.u. rejects" in loose.reason


def test_a_state_that_balances_but_has_not_settled_is_not_said_to_fail_the_ac_check():
    solved = peeropf.solve("case9", runtime="simulate")
    result = replace(solved, status="not_converged", verified=False)
    assert wording.ac_check(result).startswith("within 0.0001 p.u.")
    assert wording.ac_check(replace(result, max_mismatch_pu=2e-4)).startswith("not passed")


@pytest.mark.parametrize(
    "lie",
    [
        lambda r: replace(r, bus=replace(r.bus, vm_pu=r.bus.vm_pu - 1e-4)),
        lambda r: replace(r, bus=replace(r.bus, va_deg=r.bus.va_deg + 0.01)),
        lambda r: replace(r, bus=replace(r.bus, vm_pu=float("nan"))),
        lambda r: replace(r, generators=[replace(g, q_mvar=g.q_mvar + 0.1) for g in r.generators]),
        lambda r: replace(r, bus=None),
    ],
    ids=["magnitude", "angle", "NaN", "output", "no answer"],
)
def test_the_launcher_does_not_take_a_buss_word(lie):
    grid, options = interpret(peeropf.load_case("case9")), Options(runtime="simulate")
    job = Job(split(grid, options))
    (output,) = simulate.run(job)
    assert conclude(grid, options, job, output).solved
    output.results[2] = lie(output.results[2])
    assert conclude(grid, options, job, output).status == "not_converged"


def test_a_load_beyond_its_only_lines_rating_ends_early():
    buses, lines = [small.bus(1, kind=3), small.bus(2, 50, 5)], [small.line(1, 2, rating=30)]
    case = small.case(buses, [small.generator(1, 200)], lines, [small.quadratic(0, 20)])
    result = peeropf.solve(case, runtime="simulate")
    assert result.status == "infeasible"
    assert result.rounds < 1000
    assert "flow of branch 1" in result.reason
