"""Each bus's bill, what the bills leave over, and what the stores save."""

from functools import partial

import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.folder import figures
from tests import small_cases

PRICES = [10, 40, 20, 30]
solve = partial(peeropf.solve, runtime="simulate")


def feeder():
    buses = [small_cases.bus(1, kind=3), small_cases.bus(2, 30, 5), small_cases.bus(3, 20, 5)]
    lines = [small_cases.line(1, 2), small_cases.line(2, 3)]
    return small_cases.case(
        buses, [small_cases.generator(1, 200)], lines, [small_cases.quadratic(0, 10)]
    )


def day(case, horizon=True, **columns):
    times = [f"2031-01-01T{hour:02}:00Z" for hour in range(0, 8, 2)]
    profile = pd.DataFrame({"time": times, "price_per_mwh:1": PRICES} | columns)
    return solve(case, profile=profile, horizon=horizon)


@pytest.mark.parametrize("keywords", [{}, {"areas": 2}, {"outages": "lines", "shed_price": 900}])
def test_a_plain_run_is_settled_for_one_hour(keywords):
    result = solve("case9", **keywords)
    assert result.solved
    net = dict.fromkeys(range(1, 10), 0) | {5: 90, 7: 100, 9: 125}
    for row in (*result.generators, *result.shed):
        net[row.bus] -= row.p_mw
    table = result.table("settlement")
    assert table["taken_mwh"] - table["given_mwh"] == pytest.approx(list(net.values()), abs=1e-3)
    payments = [net[bus.bus] * bus.price_p for bus in result.buses]
    assert table["payment"] == pytest.approx(payments, abs=0.1)
    assert result.surplus == pytest.approx(sum(payments), abs=0.1)


@pytest.mark.parametrize("horizon", [True, False])
def test_periods_count_by_their_lengths(horizon):
    result = day(feeder(), horizon)
    grid, _, house = result.settlement
    assert (house.taken_mwh, house.given_mwh) == pytest.approx((160, 0))
    assert house.payment == pytest.approx(sum(40 * x.buses[2].price_p for x in result.periods))
    assert grid.payment == pytest.approx(-sum(2 * x.cost for x in result.periods), rel=1e-4)
    assert result.store_saving is None


def test_periods_of_unknown_length_are_not_added_up():
    result = solve(feeder(), profile=pd.DataFrame({"load_scale": [1, 0.5]}))
    assert (result.settlement, result.surplus) == ((), None)
    assert result.periods[1].settlement[2].taken_mwh == pytest.approx(10)


@pytest.mark.parametrize("column", ["taken_mwh", "given_mwh", "payment"])
def test_a_wrong_bill_is_caught(column, monkeypatch):
    def wrong(bus, mw, right=figures.hourly_bill):
        row = right(bus, mw)
        return replace(row, **{column: getattr(row, column) + (bus.bus == 2)})

    monkeypatch.setattr(figures, "hourly_bill", wrong)
    result = solve(feeder())
    assert not result.solved
    assert "the bill of bus 2" in result.reason


def test_a_battery_saves_against_a_day_without_it():
    result = day(feeder().with_storage(3, mw=10, mwh=20, energy_mwh=0))
    assert result.storeless_cost == pytest.approx(day(feeder()).total_cost, rel=1e-4)
    assert result.store_saving == pytest.approx(20 * (40 - 10 + 30 - 20), rel=0.05)


def test_a_car_saves_against_charging_when_it_comes_home():
    columns = {
        "charge_rating_mw:1": [0, 10, 10, 10],
        "discharge_rating_mw:1": 0,
        "energy_min_mwh:1": [0, 0, 0, 12],
    }
    result = day(feeder().with_storage(3, mw=10, mwh=40, energy_mwh=0), **columns)
    at_once = day(feeder(), **{"load_mw:3": [20, 26, 20, 20]})
    assert result.storeless_cost == pytest.approx(at_once.total_cost, rel=1e-4)
    assert result.store_saving == pytest.approx(12 * (40 - 20), rel=0.05)
