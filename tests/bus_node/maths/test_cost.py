import numpy as np
import pytest

from bus_node.maths.cost import CostCurve


@pytest.mark.parametrize("degree", range(6))
def test_a_polynomials_value_slope_and_curvature(degree):
    polynomial = np.poly1d(np.random.default_rng(degree).uniform(-2, 2, degree + 1))
    cost = CostCurve(tuple(polynomial.coefficients))
    expected = [polynomial.deriv(order)(1.7) for order in range(3)]
    assert [cost(1.7), *cost.derivatives(1.7)] == pytest.approx(expected)


def test_a_piecewise_cost_is_the_highest_of_its_lines():
    cost = CostCurve(segments=((1.0, 0.0), (3.0, -4.0)))
    assert [cost(amount) for amount in (-1, 1, 2, 3)] == [-1, 1, 2, 5]
