"""The path that makes no messages is held to the full protocol."""

import pytest
from msgspec.structs import replace

import peeropf
from launcher.runtimes.simulate import Simulation, clean_lockstep
from tests import small_cases as small

TWO_ISLANDS = small.case(
    [small.bus(1, kind=3), small.bus(2, 40, 5), small.bus(7, 10, kind=3), small.bus(9, 20, kind=3)],
    [small.generator(bus, 90) for bus in (1, 7, 9)],
    [small.line(1, 2), small.line(1, 2, x=0.2)],
    [small.quadratic(0.05, 20)] * 3,
)


def both_ways(monkeypatch, case, **options):
    with monkeypatch.context() as patch:
        patch.setattr(Simulation, "run", None)
        quick = peeropf.solve(case, runtime="simulate", **options)
    monkeypatch.setattr(clean_lockstep, "serves", lambda _: False)
    return quick, peeropf.solve(case, runtime="simulate", **options)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("case14", {}),
        ("case30pwl", {"flow_limit": "I"}),
        ("case9", {"max_rounds": 7}),
        ("case9", {"rounds": 300}),
        ("case9", {"outages": "all", "redispatch": 0.2, "shed_price": 500}),
        ("case9", {"outages": "lines", "hold_voltages": True}),
        (peeropf.load_case("case9").with_load(5, mw=500), {}),
        *((small.random_case(seed, 8), {}) for seed in range(4)),
    ],
    ids=str,
)
def test_the_whole_result_is_that_of_the_full_protocol(case, options, monkeypatch):
    quick, full = both_ways(monkeypatch, case, **options)
    assert quick.messages > 0
    assert replace(quick, seconds=0) == replace(full, seconds=0)


def test_islands_stop_by_themselves_in_both(monkeypatch):
    quick, full = both_ways(monkeypatch, TWO_ISLANDS)
    assert len({island.rounds for island in quick.islands}) > 1
    assert (quick.islands, quick.buses, quick.messages) == (full.islands, full.buses, full.messages)


def test_so_are_the_periods_of_a_profile(monkeypatch, tmp_path):
    (path := tmp_path / "day.csv").write_text(
        "load_scale,p_max_mw:2\n1,\n1.02,\n,\n1.02,90\n9,\n1,"
    )
    quick, full = both_ways(monkeypatch, "case9", profile=path)
    assert [period.solved for period in quick.periods] == [True, True, True, False, True]
    for ours, theirs in zip(quick.periods, full.periods, strict=True):
        assert (ours.rounds, ours.messages, ours.buses) == (
            theirs.rounds,
            theirs.messages,
            theirs.buses,
        )
