"""What is declared depends on the true data through the draws alone."""

import math
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bus_node.config.file import load_config
from bus_node.config.in_force import in_force, states_of
from bus_node.config.tables import Element, HorizonData, Privacy
from bus_node.devices.generator.table import NOTICEABLE, Cost, Generator, shortfall
from bus_node.devices.storage.table import Storage
from bus_node.driver import Driver
from bus_node.errors import InputError
from bus_node.privacy.draws import Draws, marginal_costs
from bus_node.privacy.noise import with_noise
from bus_node.schema import Column
from tests.bus_node.privacy.worlds import HIDING, disguised, drawn
from tests.bus_node.service.harness import chain
from tests.small_cases import with_bus

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def hiding(privacy=HIDING, **changes):
    return replace(with_bus(chain()[2], **changes), privacy=privacy)


def with_everything(x):
    """Each number that is to be hidden depends on x."""
    points = ((0.0, 5 * x), (20.0, 300 * x), (50.0, 900 * x))
    config = hiding(
        load_mw=60 * x,
        load_mvar=20 / x,
        shed_price_per_mwh=900 * x,
        generators=(
            Generator(1, 5, 80, -9, 9, Cost((0.1 * x, 18 * x, 400 * x)), Cost((x, 30 * x, x))),
            Generator(2, 0, 50, -9, 9, Cost(piecewise=points), Cost((7 * x,)), ramp_mw_per_hour=3),
            Generator(3, -9, 9, 0, 0, Cost((40 * x, 0.0)), sell_price_per_mwh=8 * x),
        ),
        storage=(Storage(1, 1.0, 4.0, 2.0, 2.0, wear_per_mwh=6 * x),),
        elements=(Element("load", 0, 60 * x, 20 / x), Element("sgen", 0, 4 * x, scaling=1 / x**2)),
    )
    later = {Column("sell_price_per_mwh", 3): -3 * x, Column("wear_per_mwh", 1): 7 * x}
    values = ({}, {Column("load.p_mw", 0): 40 * x, Column("price_per_mwh", 1): 25 * x} | later)
    return replace(
        config, ahead=HorizonData(("a", "b"), (1.0, 1.0), values, before_mw={2: 10 * 1.0})
    )


def test_nothing_of_the_true_data_is_left_but_the_draws():
    one, other = with_everything(1.0), with_everything(1.37)
    draws = drawn([one])
    ours = with_noise(one, Draws(draws))
    assert with_noise(other, Draws(disguised([other], draws))) == ours
    assert with_noise(other, Draws(draws, seed=0)) != ours


def test_the_noise_leaves_each_period_its_switches_and_ratings():
    config = with_everything(1.0)
    line = config.lines[0]
    changed = {line.column("line"): 0, line.column("rating_mva"): 7.0}
    config = replace(config, ahead=replace(config.ahead, values=({}, changed)))
    first, second = states_of(with_noise(config, Draws()))
    assert first.lines[0] == line
    assert second.lines[0] == replace(line, open=True, rating_mva=7.0)


def test_no_driver_takes_data_that_have_yet_to_get_their_noise():
    with pytest.raises(RuntimeError, match="data that it is to hide"):
        Driver(hiding(), 1)
    with pytest.raises(RuntimeError, match="data that it is to hide"):
        Driver(hiding(None), 1).take(hiding())


def test_a_rolled_ramp_moves_no_knot_and_spends_nothing():
    draws, config = Draws(), with_everything(1.0)
    for mw in (10.0, 20.0, 30.0):
        rolled = replace(config, ahead=replace(config.ahead, before_mw={2: mw}))
        first, _ = states_of(with_noise(rolled, draws))
        assert first.buses[0].generators[1].p_max_mw == pytest.approx(mw + 3, abs=0.01)
    assert dict(draws.spent) == {
        (2, "load"): 3,
        (2, "load, fixed"): 1,
        (2, "generator 1"): 3,
        (2, "generator 1, reactive"): 1,
        (2, "generator 2"): 1,
        (2, "generator 3"): 3,
        (2, "storage 1"): 3,
        (2, "shedding"): 1,
    }


def test_only_a_new_value_or_new_settings_spend_again():
    draws, linear = Draws(), (Generator(1, 0, 80, -9, 9, Cost((18.0, 5.0))),)

    def spent(config):
        with_noise(config, draws)
        return math.fsum(draws.spent.values())

    config = hiding(generators=linear)
    assert spent(config) == spent(config) == 2
    assert spent(in_force(config, {Column("p_max_mw", 1): 40.0})) == 2
    assert spent(hiding(generators=(replace(linear[0], cost=Cost((0, 18, 99))),))) == 2
    assert spent(with_bus(config, load_mw=61.0)) == spent(config) == 4
    assert spent(replace(config, privacy=Privacy(0.25, load_mw=1.0))) == 4.25
    assert spent(replace(config, privacy=Privacy(1, load_mw=2))) == 5.25


def test_equal_units_get_noise_of_their_own():
    twins = tuple(Generator(row, 0, 80, -9, 9, Cost((18.0, 0.0))) for row in (1, 2))
    (bus,) = with_noise(hiding(generators=twins), Draws(seed=0)).buses
    assert bus.generators[0].cost != bus.generators[1].cost


prices = st.floats(-100, 100).map(lambda x: round(x, 3))


@st.composite
def generators(draw):
    low, width = draw(st.floats(-200, 200)), draw(st.sampled_from([0, 1e-3, 1, 300]))
    if draw(st.booleans()):
        square = draw(st.sampled_from([0, 0, 1e-4, 0.3]))
        return Generator(1, low, low + width, -9, 9, Cost((square, draw(prices), draw(prices))))
    points = [(low, draw(prices))]
    for slope in sorted(draw(st.lists(prices, min_size=1, max_size=6))):
        points.append((points[-1][0] + 10, points[-1][1] + 10 * slope))
    return Generator(1, low, low + width, -9, 9, Cost(piecewise=tuple(points)))


@QUICK
@given(generators(), st.sampled_from([0.01, 1, 100]), st.integers(0, 99))
def test_a_noisy_cost_is_convex_and_keeps_its_signs_and_limits(true, delta, seed):
    config = hiding(Privacy(cost_per_mwh=delta), generators=(true,))
    (noisy,) = with_noise(config, Draws(seed=seed)).buses[0].generators
    limits = (true.p_min_mw, true.p_max_mw)
    before, after = (list(marginal_costs(x.cost, *limits).values()) for x in (true, noisy))
    assert replace(noisy, cost=true.cost) == true
    assert shortfall(noisy.cost, *limits) <= NOTICEABLE
    assert all(a <= b + 1e-9 for a, b in pairwise(after))
    assert sum(x < 0 for x in after) == sum(x < 0 for x in before)
    assert all(abs(a - b) < 20 * len(before) * delta for a, b in zip(before, after, strict=True))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[privacy]", "privacy: it hides nothing"),
        ("[privacy]\nepsilon = 2", "privacy: it hides nothing"),
        ("[privacy]\nload_mw = 1\ncost_per_mw = 2", "did you mean `cost_per_mwh`"),
        ("[privacy]\nload_mw = 1\nseed = 2", "privacy: unknown key `seed`"),
        ("[privcy]\nload_mw = 1", "did you mean `privacy`"),
        ("[run.privacy]\nload_mw = 1", "unknown key `privacy`; it belongs in another table"),
        *((f"[privacy]\nload_mw = {x}", "privacy, load_mw") for x in (0, -1, "nan", "inf", "true")),
        *((f"[privacy]\ncost_per_mwh = {x}", "privacy, cost_per_mwh") for x in (0, -1, '"2"')),
        *((f"[privacy]\nload_mw = 1\nepsilon = {x}", "privacy, epsilon") for x in (0, -1, "inf")),
        ("[privacy]\nload_mw = 1\nepsilon = 1e-300", r"load_mw: expected at most 1e\+09 times"),
    ],
)
def test_a_table_that_would_not_hide_is_refused(text, message, lay_out):
    folder = lay_out(chain())[2]
    (folder / "bus.toml").write_text(f"{(folder / 'bus.toml').read_text()}\n{text}\n")
    with pytest.raises(InputError, match=message):
        load_config(folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": Cost((1e-4, 0.1, 18, 0))}, "cost: a polynomial above the second degree"),
        ({"p_max_mw": math.inf}, "cost: a quadratic cost cannot be hidden without finite"),
        ({"reactive_cost": Cost((1, 0, 0)), "q_min_mvar": -math.inf}, "reactive_cost: a quadratic"),
    ],
)
def test_a_cost_that_cannot_be_hidden_is_refused(change, message, lay_out):
    odd = (replace(hiding().buses[0].generators[0], **change),)

    def loaded(privacy):
        return load_config(lay_out(chain() | {2: hiding(privacy, generators=odd)})[2])

    assert loaded(Privacy(load_mw=1.0)).buses[0].generators == odd
    with pytest.raises(InputError, match=rf"1st \[\[generator\]\], {message}"):
        loaded(HIDING)
