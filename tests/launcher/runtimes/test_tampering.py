"""Faults that alter copies, and the mending that they call for."""

import dataclasses

import pytest

import peeropf
from benchmarks.failures import BAD_DATA
from benchmarks.optima import OPTIMA, gap

WINDOW = {"at_round": 10, "until_round": 40}


def simulate(case="case9", **options):
    return peeropf.solve(case, runtime="simulate", **options)


def is_right(result):
    return result.solved and gap(result.cost, OPTIMA[result.case]) <= 1e-4


@pytest.mark.parametrize(
    "options", [{}, {"mode": "async"}, {"areas": 2}], ids=["lockstep", "async", "areas"]
)
def test_after_bad_data_the_optimum_is_found_and_the_lines_are_named(options):
    result = simulate("case14", faults=[BAD_DATA | {"rate": 0.1}], **options)
    assert is_right(result)
    assert result.faults.corrupted and result.mended_lines


@pytest.mark.parametrize(("index", "before_the_end"), list(enumerate([100, 30, 10, 3])))
def test_one_wrong_number_at_any_time_is_mended_on_its_line_alone(index, before_the_end):
    when = simulate().rounds - before_the_end

    def spoil(sent):
        if (sent.sender, sent.receiver, sent.round) != (5, 6, when):
            return sent
        values = tuple(x + 0.01 * (i == index) for i, x in enumerate(sent.values))
        return dataclasses.replace(sent, values=values)

    result = simulate(faults=[spoil])
    assert is_right(result)
    assert (result.faults.intercepted, result.mended_lines) == (1, (3,))


@pytest.mark.parametrize(
    ("fault", "count"),
    [
        ({"kind": "noise", "sigma": 1e-3}, "noisy"),
        ({"kind": "replay", "rate": 0.3, "age": 5}, "replayed"),
        ({"kind": "lie", "bus": 4, "bias": 0.01}, "falsified"),
        ({"kind": "bad_data", "rate": 0.5, "size": 0.01}, "corrupted"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_window_ends_and_a_fault_without_one_is_blamed(fault, count):
    passing = simulate(faults=[fault | WINDOW])
    assert is_right(passing)
    assert 0 < getattr(passing.faults, count) <= 18 * 30
    lasting = simulate(faults=[fault], max_rounds=400)
    assert lasting.status == "not_converged"
    assert f"altered ({fault['kind']})" in lasting.reason
    assert "limit" not in lasting.reason


def test_mending_works_between_real_processes():
    faults = [BAD_DATA | {"rate": 0.1}, {"kind": "lie", "bus": 4, "bias": 0.01} | WINDOW]
    result = peeropf.solve("case9", faults=faults, workers=2)
    assert is_right(result)
    assert {1, 2, 9} <= set(result.mended_lines)
    assert result.faults.corrupted and result.faults.falsified


@pytest.mark.parametrize("runtime", ["simulate", pytest.param("processes", marks=pytest.mark.slow)])
def test_a_cut_link_costs_time_only(runtime):
    cut = {"kind": "cut", "lines": [[1, 2]], "at_round": 10, "seconds": 0.3}
    result = peeropf.solve("paper3", runtime=runtime, faults=[cut])
    assert result.buses == simulate("paper3").buses
    began, ended = result.faults.events
    assert (began.kind, ended.kind, result.faults.cuts) == ("cut", "restore", 1)


def test_a_function_can_drop_and_delay():
    seen = set()

    def first_is_lost(sent):
        known = (key := (sent.sender, sent.receiver, sent.round)) in seen
        seen.add(key)
        return dataclasses.replace(sent, delay_ms=7) if known else None

    clean, result = simulate(), simulate(faults=[first_is_lost])
    assert result.buses == clean.buses
    assert result.virtual_seconds > 7 * clean.virtual_seconds


@pytest.mark.parametrize(
    ("faults", "runtime", "complaint"),
    [
        ([lambda sent: 3], "simulate", "a function returned 3"),
        ([lambda sent: sent], "processes", "only with runtime"),
        ([BAD_DATA | {"until_round": 10}], "simulate", "until_round must be above"),
        ([{"kind": "lie", "bias": 0.1}], "simulate", "either `bus` or `area`"),
        ([{"kind": "cut", "lines": [[1, 2]]}], "simulate", "no line in service joins"),
    ],
)
def test_a_bad_fault_is_named(faults, runtime, complaint):
    with pytest.raises(peeropf.InputError, match=complaint):
        peeropf.solve("case9", runtime=runtime, faults=faults)
