"""A profile's times give each period its length, its start and its end."""

import dataclasses
import itertools
from datetime import datetime, timedelta

import pandas as pd
import pytest

import peeropf
from launcher.cases import columns as c
from peeropf import InputError

SHOP = peeropf.load_case(
    {
        "version": "2",
        "baseMVA": 100,
        "bus": [
            [1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.05, 0.95],
            [2, 1, 60, 10, 0, 0, 1, 1, 0, 110, 1, 1.05, 0.95],
        ],
        "gen": [
            [1, 10, 0, 100, -100, 1, 100, 1, 120, 0, *[0] * 8, 4, 0, 0],
            [1, 0, 0, 100, -100, 1, 100, 1, 200, 0, *[0] * 11],
        ],
        "branch": [[1, 2, 0, 0.02, 0, 0, 0, 0, 0, 0, 1, -360, 360]],
        "gencost": [[2, 0, 0, 2, 12, 0], [2, 0, 0, 2, 90, 0]],
    }
)
AUTUMN = "time,price_per_mwh:1\n" + "".join(
    f"26.10.2025 0{hour}:00,{price}\n" for hour, price in zip("1223", (10, 20, 30, 40), strict=True)
)


@pytest.fixture
def solved(tmp_path):
    def solve(text, case=SHOP, **options):
        (tmp_path / "day.csv").write_text(text)
        return peeropf.solve(case, runtime="simulate", profile=tmp_path / "day.csv", **options)

    return solve


@pytest.mark.parametrize("horizon", [False, True])
def test_each_period_has_its_start_and_end_in_utc(solved, horizon, tmp_path):
    result = solved(AUTUMN, horizon=horizon, time_zone="Europe/Berlin")
    first = datetime.fromisoformat("2025-10-25T23:00Z")
    bounds = [(first + timedelta(hours=hours)).isoformat() for hours in range(5)]
    assert [(x.start, x.end) for x in result.periods] == list(itertools.pairwise(bounds))
    assert [x.cost for x in result.periods] == pytest.approx([600, 1200, 1800, 2400], rel=1e-3)
    peeropf.write_results(result, SHOP, tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/periods.csv")
    assert (list(table.start), list(table.end)) == (bounds[:-1], bounds[1:])


@pytest.mark.parametrize("cells", [("a", "b"), ("06:00", "07:00"), ("4.11.25", "5.11.25")])
def test_an_unknown_start_is_not_made_up(solved, cells):
    result = solved("time,load_scale\n{},1\n{},1\n".format(*cells), horizon=True)
    assert {(x.start, x.end) for x in result.periods} == {(None, None)}


def test_unread_times_are_refused_only_where_a_length_depends_on_them(solved):
    with pytest.raises(InputError, match=r"row 4, period: .*--time-zone.*--period-hours"):
        solved(AUTUMN, horizon=True)
    for options, cost in (({"horizon": True, "period_hours": 0.5}, 3000), ({}, None)):
        result = solved(AUTUMN, **options)
        assert result.total_cost == (cost and pytest.approx(cost, rel=1e-3))
        assert "taken as they stand" in result.warnings[0]


def test_an_unknown_zone_is_refused_with_a_near_one(solved):
    with pytest.raises(
        InputError, match=r"--time-zone: .* such as Europe/Berlin, got 'Europe/Berln'"
    ):
        solved(AUTUMN, time_zone="Europe/Berln")


def test_the_first_period_can_ramp_from_the_present_output(solved):
    hours, begun = "load_scale\n1\n1\n1\n", {"horizon": True, "initial_dispatch": True}
    assert solved(hours, horizon=True).total_cost == pytest.approx(2160, rel=1e-4)
    result = solved(hours, **begun)
    assert result.total_cost == pytest.approx(10_116, rel=1e-4)
    assert [x.generators[0].p_mw for x in result.periods] == pytest.approx([18, 26, 34], abs=0.02)

    gen = SHOP.gen.copy()
    gen[0, c.RAMP_30] = 0
    (warning,) = solved(hours, dataclasses.replace(SHOP, gen=gen), **begun).warnings
    assert "no generator has a ramp" in warning
