"""A share of the seeded histories in which all features meet."""

import pytest

from tests.harness import histories
from tests.harness.histories.hosts import OverGrpc

pytestmark = pytest.mark.filterwarnings("ignore")


def wrong(ends):
    return [end for end in ends if "WRONG" in end]


@pytest.mark.parametrize(
    "seed",
    [*range(2001, 2004), *(pytest.param(x, marks=pytest.mark.slow) for x in range(2004, 2010))],
)
def test_every_verdict_fits_the_present_data(seed):
    ends = histories.one(seed, verdicts=5)
    assert (wrong(ends), ends.total()) == ([], 5)


@pytest.mark.parametrize("seed", [6, pytest.param(29, marks=pytest.mark.slow)])
def test_with_outages_that_split_the_grid(seed):
    """In the second, an outage cuts off a bus of an exact area, which must shed its whole load."""
    ends = histories.one(seed, verdicts=6)
    assert wrong(ends) == []
    assert ends["solved with outages that split the grid"]


@pytest.mark.parametrize(
    "seed", [19, 57, *(pytest.param(x, marks=pytest.mark.slow) for x in (78, 95))]
)
def test_with_taps_shifters_and_dc_lines(seed):
    """The first opens a DC line. In the second, a shifter's angle limit binds at the first step."""
    ends = histories.one(seed, verdicts=5)
    assert (wrong(ends), ends.total()) == ([], 5)


@pytest.mark.parametrize("seed", [42, pytest.param(33, marks=pytest.mark.slow)])
def test_with_copies_that_are_lost_for_good_and_with_a_baseline(seed):
    ends = histories.one(seed, verdicts=3)
    assert (wrong(ends), ends.total()) == ([], 3)
    assert any(end.startswith("solved") for end in ends)


def test_with_stores_that_lose_energy():
    """An energy is stated, and then the clock jumps back and returns."""
    ends = histories.one(54, verdicts=4)
    assert (wrong(ends), ends.total()) == ([], 4)


@pytest.mark.slow
def test_with_a_default_that_is_spelt_out_and_then_left_out():
    assert wrong(histories.one(741, verdicts=7)) == []


@pytest.mark.slow
def test_and_over_grpc():
    ends = histories.one(2011, verdicts=3, hosts=OverGrpc)
    assert (wrong(ends), ends.total()) == ([], 3)
