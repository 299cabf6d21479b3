"""A period's figures are what was spent in it, through regrouping and through lost state."""

import csv
from collections import Counter

import pytest

import peeropf

APART_AND_TOGETHER = "line:3,line:6\n1,1\n0,0\n1,1\n0,1\n"
"""In the second period, buses 3, 6 and 7 of case9 are an island."""
LOST = {"kind": "crash", "bus": 4, "at_round": 150, "seconds": 0.01, "keep_state": False}


def day(tmp_path, table, **options):
    (tmp_path / "day.csv").write_text(table)
    return peeropf.solve("case9", runtime="simulate", profile=tmp_path / "day.csv", **options)


@pytest.mark.parametrize("faults", [[], [LOST]], ids=["clean", "a lost checkpoint"])
@pytest.mark.parametrize("areas", ["bus,area\n", "bus,area\n4,a\n5,a\n6,a\n7,a\n8,a\n"])
def test_the_periods_add_up_to_what_was_sent(areas, faults, tmp_path):
    (tmp_path / "areas.csv").write_text(areas + "1,\n")
    options = {"areas": tmp_path / "areas.csv", "faults": faults, "trace": tmp_path / "trace"}
    result = day(tmp_path, APART_AND_TOGETHER, **options)
    assert result.solved and not result.faults.never_fired
    sent = Counter()
    with (tmp_path / "trace" / "messages.csv").open() as file:
        for row in csv.DictReader(file):
            sent.update({"messages": 1, "bytes": int(row["bytes"])} if row["copies"] else {})
    # An offer that a new epoch or a crash overtakes is counted, and never leaves.
    assert 0 <= result.messages - sent["messages"] <= 3 * len(faults)
    assert 0 <= result.bytes - sent["bytes"] <= 400 * len(faults)
    assert min(period.messages for period in result.periods) > 0


def test_islands_that_merge_do_not_take_on_each_others_rounds(tmp_path):
    counted, traced = (day(tmp_path, APART_AND_TOGETHER, trace=to) for to in (None, tmp_path / "t"))
    assert len({island.rounds for island in counted.periods[1].islands}) == 2
    for ours, theirs in zip(counted.periods, traced.periods, strict=True):
        assert (ours.rounds, ours.messages) == (theirs.rounds, theirs.messages)


@pytest.mark.parametrize("options", [{"mode": "async"}, {"areas": 3}], ids=str)
def test_a_period_that_only_closes_lines_is_solved_with_them(options, tmp_path):
    result = day(tmp_path, APART_AND_TOGETHER, **options)
    assert [period.open_lines for period in result.periods] == [(), (3, 6), (), (3,)]


def test_a_trip_that_ends_on_a_network_at_rest_is_solved_with_its_line():
    trips = [{"kind": "trip", "row": 3}, {"kind": "trip", "row": 6, "seconds": 5}]
    assert peeropf.solve("case9", runtime="simulate", faults=trips).open_lines == (3,)


@pytest.mark.parametrize("areas", [None, 2, 3])
def test_a_periods_rounds_are_the_most_that_any_bus_made_in_it(areas, tmp_path):
    apart_for_a_while = {"kind": "trip", "row": 4, "at_round": 83, "seconds": 0.02}
    table = "load_scale,load_mw:5,p_max_mw:2\n0.7,,60\n0.91,0,\n1.16,,\n"
    result = day(tmp_path, table, areas=areas, faults=[apart_for_a_while], trace=tmp_path / "t")
    with (tmp_path / "t" / "rounds.csv").open() as file:
        ends = [(float(row["seconds"]), row["bus"]) for row in csv.DictReader(file)]
    began = 1e-9
    for period in result.periods:
        made = Counter(bus for at, bus in ends if 0 < at - began <= period.virtual_seconds)
        assert period.rounds == max(made.values())
        began += period.virtual_seconds
