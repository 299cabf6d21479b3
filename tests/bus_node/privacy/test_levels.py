"""Noise does not average away, and what has not changed is not drawn again. Δ and ε are 1."""

import random
from statistics import fmean, median

import numpy as np
import pytest
from msgspec.structs import replace

from bus_node.config.in_force import in_force, states_of
from bus_node.config.tables import Element, HorizonData, Privacy, fixed_injection
from bus_node.devices.generator.table import Cost, Generator
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise
from bus_node.profiles.timetable import StoredPlan
from bus_node.schema import LOAD_SCALE, SGEN_SCALE, Column
from tests.bus_node.service.harness import chain
from tests.small_cases import with_bus

LOADS = replace(chain()[2], privacy=Privacy(load_mw=1.0))
"""Its load is 60 MW and 20 MVAr."""
COSTS = replace(chain()[2], privacy=Privacy(cost_per_mwh=1.0))
PARTS = (Element("load", 0, 40, 15), Element("load", 1, 20, 5))
SOLAR = (Element("sgen", 0, 8, 1), Element("ward", 0, 3, 1))
MW, PRICE, MOST = Column("load_mw", 2), Column("price_per_mwh", 1), Column("p_max_mw", 1)


def told(config, periods, draws, horizon=False):
    if horizon:
        ahead = HorizonData(("",) * len(periods), (1.0,) * len(periods), tuple(periods))
        return [x.buses[0] for x in states_of(with_noise(replace(config, ahead=ahead), draws))]
    return [with_noise(in_force(config, period), draws).buses[0] for period in periods]


def with_unit(cost, reactive=(), low=0.0, high=80.0):
    return with_bus(COSTS, generators=(Generator(1, low, high, -9, 9, Cost(cost), Cost(reactive)),))


def test_a_thousand_readings_of_a_steady_load_tell_no_more_than_one():
    one, many = [], []
    for seed in range(20):
        jitter = random.Random(seed)
        readings = [{MW: jitter.gauss(60, 0.01)} for _ in range(1000)]
        loads = [bus.load_mw for bus in told(LOADS, readings, Draws(seed=seed))]
        one.append(abs(loads[0] - 60))
        many.append(abs(fmean(loads) - 60))
    assert fmean(many) > 0.95 * fmean(one) > 0.5


@pytest.mark.parametrize("horizon", [False, True])
@pytest.mark.parametrize("mw", [60.0, 0.0])
def test_a_year_of_load_scale_tells_no_more_than_one_hour(mw, horizon):
    scales, draws = np.random.default_rng(0).uniform(0.4, 1.2, 8760).tolist(), Draws(seed=1)
    buses = told(with_bus(LOADS, load_mw=mw), [{LOAD_SCALE: x} for x in scales], draws, horizon)
    guesses = np.array([bus.load_mw for bus in buses]) / scales
    assert abs(guesses[0] - mw) > 0.01
    assert np.ptp(guesses) < 1e-12
    assert len(draws.all) == 1


@pytest.mark.parametrize(
    ("elements", "others", "secrets"),
    [
        ((), {MW: 50.0}, 1),
        (PARTS, {}, 1),
        (PARTS, {MW: 50.0}, 1),
        (PARTS, {Column("load.p_mw", 0): 30.0}, 2),
        (PARTS, {Column("load.p_mw", 0): 30.0, Column("load.p_mw", 1): 10.0}, 1),
        (PARTS, {Column("load.scaling", 0): 0.5, Column("load.in_service", 1): 0.0}, 1),
        (SOLAR[:1], {}, 2),
        (SOLAR[1:], {}, 2),
        (SOLAR[:1], {Column("sgen.p_mw", 0): 5.0}, 2),
        (PARTS + SOLAR, {Column("load.q_mvar", 1): 2.0}, 4),
    ],
)
def test_a_scale_draws_nothing_whatever_else_the_period_sets(elements, others, secrets):
    config = replace(with_bus(LOADS, elements=elements), privacy=Privacy(load_mw=1e-4))
    periods = [others | {LOAD_SCALE: x / 7, SGEN_SCALE: x / 11} for x in range(30)]
    for period, bus in zip(periods, told(config, periods, draws := Draws(seed=0)), strict=True):
        (true,) = in_force(config, period).buses
        assert (bus.load_mw, bus.load_mvar) == pytest.approx(
            (true.load_mw, true.load_mvar), abs=0.01
        )
        assert bus.net_load == pytest.approx(true.net_load, abs=0.01)
    assert list(draws.spent.values()) == [1] * secrets


def test_a_reading_that_wins_over_a_forecast_keeps_the_level_of_the_scaled_load():
    errors = []
    for seed in range(30):
        draws, gaps = Draws(seed=seed), []
        (first,) = told(LOADS, [{LOAD_SCALE: 0.5}], draws)
        for mw in np.linspace(31, 32, 200).tolist():
            config = with_bus(LOADS, load_mw=mw)
            period = StoredPlan(stated=(MW,)).with_readings({LOAD_SCALE: 0.5}, config)
            gaps.append(told(config, [period], draws)[0].load_mw - mw)
        errors.append((2 * first.load_mw - 60, fmean(gaps)))
    assert all(abs(level - mean) < 0.4 for level, mean in errors)
    assert median(abs(level) for level, _ in errors) > 0.4


def test_a_steady_load_keeps_its_draw_beside_changing_solar():
    periods = [{Column("sgen.p_mw", 0): float(mw)} for mw in range(10)]
    buses = told(with_bus(LOADS, elements=SOLAR[:1]), periods, draws := Draws(seed=0))
    assert len({(bus.load_mw, bus.load_mvar) for bus in buses}) == 1
    assert len({fixed_injection(bus.elements) for bus in buses}) == 10
    assert sorted(draws.spent.values()) == [1, 19]


def test_a_new_limit_draws_nothing():
    periods = [{MOST: float(mw)} for mw in range(80, 200, 10)]
    buses = told(with_unit((0.1, 18, 0)), periods, draws := Draws(seed=0))
    assert len({bus.generators[0].cost for bus in buses}) == len(draws.all) == 1


def test_a_fixed_output_draws_once_and_its_curvature_once_it_is_free():
    periods = [{Column("p_min_mw", 1): mw, MOST: mw} for mw in (10.0, 20.0, 30.0)]
    told(with_unit((0.1, 18, 0)), [*periods, {}, {MOST: 90.0}, *periods], draws := Draws(seed=0))
    assert [len(draw.values) for draw in draws.all] == [1, 2]


def test_the_noise_between_close_knots_does_not_grow_without_end_beyond_them():
    _, bus = told(with_unit((1e-3, 18, 0)), [{MOST: 0.01}, {MOST: 100.0}], Draws(seed=0))
    square, linear, _ = bus.generators[0].cost.polynomial
    assert abs(2 * square * 100 + linear - 18) < 40


def test_a_new_price_draws_neither_the_curvature_nor_the_reactive_cost_again():
    draws, curvatures = Draws(seed=0), set()
    for square in (0.1, 0.2, 0.1):
        periods = [{PRICE: 30 + x / 3, MOST: 80.0 + x} for x in range(20)]
        buses = told(with_unit((square, 18, 0), (0.1, 5, 0)), periods, draws)
        units = [bus.generators[0] for bus in buses]
        curvatures |= {round(unit.cost.polynomial[0], 12) for unit in units}
        assert len({unit.reactive_cost for unit in units}) == 1
        assert (
            len(
                {
                    round(x.cost.polynomial[1] - p[PRICE], 3)
                    for x, p in zip(units, periods, strict=True)
                }
            )
            == 20
        )
    assert len(curvatures) == 2
    assert sorted(draws.spent.values()) == [1, 2 * 40 - 1]


def test_the_level_outlasts_a_restart():
    periods = [{MW: float(mw)} for mw in range(50, 56)]
    whole = told(LOADS, periods, Draws(seed=0))
    told(LOADS, periods[:2], draws := Draws(seed=0))
    assert told(LOADS, periods[2:], Draws(draws.all, seed=0)) == whole[2:]
