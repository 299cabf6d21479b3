"""The two projections, against a general QP solver, on seeded data that are full of ties."""

import cvxpy as cp
import daqp
import numpy as np
import pytest

from bus_node.devices.generator.ramping import nearest_ramping
from bus_node.devices.storage.charging import Charging, Period


def targets_and_weights(draw, count):
    targets = draw.normal(draw.choice([-1, 0, 1]), 2, count).round(draw.choice([0, 9]))
    return targets, np.exp(draw.normal(0, draw.choice([0, 2]), count))


def test_a_ramped_schedule_is_the_nearest():
    feasible = 0
    for draw in map(np.random.default_rng, range(1500)):
        count, digits = draw.integers(1, 30), draw.choice([0, 9])
        targets, weights = targets_and_weights(draw, count)
        lows = -draw.uniform(0, 2, draw.choice([1, count])).round(digits) + np.zeros(count)
        highs = lows + draw.uniform(0, 4, draw.choice([1, count])).round(digits)
        steps = draw.uniform(0, 1.5, count).round(digits)
        hours = draw.choice([0.25, 1], count)
        wanted, limits = (targets, weights / hours), (lows, highs, steps)
        found = nearest_ramping(
            *(x.tolist() for x in wanted), tuple(hours.tolist()), *(x.tolist() for x in limits)
        )

        assert (lows <= found).all()
        assert (found <= highs).all()
        upper, lower = np.r_[highs, steps[:-1]], np.r_[lows, -steps[:-1]]
        problem = (np.diag(weights), -weights * targets, np.diff(np.eye(count), axis=0))
        best, _, flag, _ = daqp.solve(*problem, upper, lower, np.zeros(len(upper), np.intc))
        if flag >= 1:
            feasible += 1
            assert found == pytest.approx(best, abs=1e-5)
    assert 700 < feasible < 1500


def test_a_batterys_schedule_is_the_nearest():
    for draw in map(np.random.default_rng, range(60)):
        count = draw.integers(1, 16)
        (targets, penalties), hours = (
            targets_and_weights(draw, count),
            draw.choice([0.25, 1], count),
        )
        most_in, most_out, most = draw.choice([0, 0.5, 1, 3], 3, p=[0.05, 0.35, 0.3, 0.3]).tolist()
        least, (kept, given) = most * draw.choice([0, 0.2]), draw.choice([1, 0.9, 0.6], 2).tolist()
        first = draw.choice([least, most, (least + most) / 2])
        last = draw.choice([least, first])
        ratings = [most_in, most_out] * draw.choice([[1, 1], [1, 1], [1, 0], [0, 1]], count)
        ends = [(float(least), most)] * (count - 1) + [(float(last), most)]
        parts = zip(hours.tolist(), map(tuple, (1.0 * ratings).tolist()), ends, strict=True)
        charging = Charging(first, [Period(h, own, (kept, given), x) for h, own, x in parts])
        found = np.array(charging.nearest(targets.tolist(), penalties.tolist()))

        c, d = cp.Variable(count, nonneg=True), cp.Variable(count, nonneg=True)
        energy = first + cp.cumsum(cp.multiply(hours, kept * c - d / given))
        limits = [c <= ratings[:, 0], d <= ratings[:, 1]]
        limits += [c * most_out + d * most_in <= most_in * most_out]
        limits += [energy >= least, energy <= most, energy[-1] >= last]
        distance = cp.Minimize((penalties * hours) @ cp.square(d - c - targets))
        best = cp.Problem(distance, limits).solve(solver="CLARABEL")
        assert (penalties * hours) @ (found - targets) ** 2 == pytest.approx(best, 1e-6, 1e-6)
        gains = np.diff([first, *charging.energies()]) / hours
        assert (gains <= -found * np.where(found > 0, 1 / given, kept) + 1e-9).all()
        assert charging.energies()[-1] >= last - 1e-9
