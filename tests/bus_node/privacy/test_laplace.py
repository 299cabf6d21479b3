"""The sampler's distribution, and where its randomness comes from."""

import math
import random
from collections import Counter
from fractions import Fraction

import pytest
from scipy import stats

from bus_node.devices.generator.table import Cost, Curve
from bus_node.privacy import draws as module
from bus_node.privacy.draws import STEPS, Draws, Secret, laplace


class WholeNumbersOnly(random.Random):
    def random(self):
        raise AssertionError("a float took part")

    def getrandbits(self, count):
        return super().getrandbits(count)


def noisy(draws, values, bus=1, epsilon=1):
    return draws.of(Secret(bus, "load", 1, epsilon, values)).values


def fit(samples, scale):
    """The p-value of a χ² test, with the tails each in one bin."""
    law, edge = stats.dlaplace(1 / float(scale)), math.ceil(3 * scale)
    counts = Counter(max(-edge, min(z, edge)) for z in samples)
    chances = [law.cdf(-edge), *law.pmf(range(1 - edge, edge)), law.sf(edge - 1)]
    found = [counts[z] for z in range(-edge, edge + 1)]
    return stats.chisquare(found, [len(samples) * each for each in chances]).pvalue


@pytest.mark.parametrize("scale", [Fraction(2, 5), Fraction(1), Fraction(7, 2), 1 / Fraction(0.1)])
def test_each_whole_number_has_its_exact_chance(scale):
    source = WholeNumbersOnly(1)
    samples = [laplace(scale, source) for _ in range(30_000)]
    assert fit(samples, scale) > 0.001
    assert fit(samples, scale * Fraction(11, 10)) < 1e-6


@pytest.mark.parametrize(("delta", "epsilon", "deltas"), [(2, 1, 1), (0.001, 0.3, 2), (50, 4, 5)])
def test_a_draw_has_the_scale_that_its_bound_needs(delta, epsilon, deltas):
    draws = Draws(seed=0)
    cost = Cost(piecewise=tuple((n, 123.456 * n) for n in range(deltas + 1)))
    secret = Secret(0, "generator 1", delta, epsilon, curves=[Curve("cost", cost, (0.0, 0.0))])
    samples = [draws.of(secret._replace(bus=bus)).values[0] for bus in range(4000)]
    assert (
        stats.kstest(samples, stats.laplace(123.456, deltas * delta / epsilon).cdf).pvalue > 0.001
    )


def test_the_scale_covers_what_rounding_adds_to_a_change(monkeypatch):
    scales, step = [], Fraction(1, STEPS)
    monkeypatch.setattr(module, "laplace", lambda scale, _: scales.append(scale) or 0)
    before = [step * Fraction(49, 100)] * 4
    after = [x + step / 50 for x in before[:3]] + [before[3] + 1 - 3 * step / 50]
    one, other = (noisy(Draws(), values, epsilon=0.5) for values in (before, after))
    moved = sum(abs(a - b) for a, b in zip(one, other, strict=True)) * STEPS
    assert STEPS < moved <= 0.5 * min(scales)


def test_the_low_bits_of_the_true_value_are_gone():
    """Every value can come of every true one: they are all on one grid, and use all of it."""
    draws = Draws(seed=0)
    for true in (0.1, 0.1 + 1e-13, 37.3):
        steps = [noisy(draws, [true], bus=n)[0] * STEPS for n in range(200)]
        assert all(each.is_integer() for each in steps)
        assert {each % 4 for each in steps} == {0, 1, 2, 3}


def test_without_a_seed_the_noise_is_the_operating_systems(monkeypatch):
    def drawn():
        random.seed(0)
        return noisy(Draws(), [5] * 3)

    assert drawn() != drawn()
    monkeypatch.setattr(random, "_urandom", random.Random(1).randbytes)
    first = drawn()
    monkeypatch.setattr(random, "_urandom", random.Random(1).randbytes)
    assert drawn() == first
