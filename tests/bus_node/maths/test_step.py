"""The local step's derivatives against finite differences, and its closed form against DAQP."""

import cmath
import math
import random

import pytest

from bus_node.maths.cost import CostCurve
from bus_node.maths.lines.closed_form import ClosedForm
from bus_node.maths.lines.line import LineEnd
from bus_node.maths.lines.problem import LocalProblem
from bus_node.maths.lines.qp import DenseQp
from bus_node.maths.lines.tolerances import Tolerances
from bus_node.maths.model import BusModel, Circuit, GeneratorModel
from tests.bus_node.service.harness import chain

SMALL = 1e-6


def random_problem(seed, flow_limit="S", rating=math.inf):
    """A bus at some point, with some state on its lines."""
    draw, settings = random.Random(seed), chain(flow_limit=flow_limit)[1].run
    uniform, lines = draw.uniform, []
    for far in range(2, 2 + draw.randint(1, 5)):
        admittance = 1 / complex(uniform(0, 0.05), uniform(0.01, 0.3))
        transformer = (uniform(0.97, 1.03), uniform(-0.05, 0.05))
        circuit = Circuit(far, draw.random() < 0.5, admittance, 0.05, *transformer, rating)
        lines.append(line := LineEnd(circuit, settings, Tolerances(settings)))
        line.a, line.b = uniform(-0.02, 0.02), uniform(-0.05, 0.05)
        for each, size in ((line.p, 0.5), (line.q, 0.2), (line.mu, 0.15), (line.phi, 0.1)):
            each.start_at(uniform(-size, size), each.multiplier + uniform(-0.05, 0.05))
            each.penalty *= math.exp(uniform(-1, 3))
    generators = tuple(
        GeneratorModel(0, uniform(0, 1), -uniform(0, 0.5), uniform(0, 0.5), CostCurve(terms))
        for terms in [(draw.choice([0, 500.0]), uniform(0, 4000), 0.0)][: draw.randint(0, 1)]
        + [(800.0, uniform(0, 4000), 0.0)][: draw.randint(0, 1)]
    )
    bus = BusModel(1, complex(uniform(0, 1), 0.2), 0.01 + 0.1j, 0.95, 1.05, generators)
    return LocalProblem(bus, lines, settings), uniform(-0.04, 0.04), uniform(-0.1, 0.1)


def exact(line, point):
    """The coordinates, the augmented Lagrangian, and the flow from Ohm's law."""
    w, theta, a, b = point[0], point[1], point[2] * line.impedance, point[3] * line.impedance
    far = (w - line.log_tap - a + line.far_log_tap, theta - line.shift - b + line.far_shift)
    u = line.coordinates(w, theta, *far)
    value = sum(
        line.sign * each.multiplier * x + each.penalty * (x - each.consensus) ** 2 / 2
        for each, x in zip((line.p, line.q, line.mu, line.phi), u, strict=True)
    )
    here, there = cmath.exp(complex(w, theta)), cmath.exp(complex(*far))
    own, across = line.circuit.terminal_admittances
    return u, value, here * (own * here + across * there).conjugate()


def slopes(function, point):
    def moved(index, by):
        return function([x + by * (i == index) for i, x in enumerate(point)])

    return [(moved(i, SMALL) - moved(i, -SMALL)) / (2 * SMALL) for i in range(4)]


@pytest.mark.parametrize("flow_limit", ["S", "P", "I"])
@pytest.mark.parametrize("seed", range(10))
def test_the_derivatives_are_those_of_the_equations(seed, flow_limit):
    problem, w, theta = random_problem(seed, flow_limit, rating=2.0)
    problem.linearise(w, theta)
    t = problem.circuits[0]
    line = t.line
    point = [w, theta, line.a / line.impedance, line.b / line.impedance]

    def close_to(values):
        return pytest.approx(values, rel=1e-5, abs=1e-6)

    assert [t.g_w, t.g_t, t.g_a, t.g_b] == close_to(slopes(lambda x: exact(line, x)[1], point))
    flow, by_a = complex(t.flow_p, t.flow_q), complex(t.flow_p_a, t.flow_q_a)
    assert flow == close_to(exact(line, point)[2])
    assert [2 * flow, 0, by_a, -1j * by_a] == close_to(slopes(lambda x: exact(line, x)[2], point))

    jacobian = [slopes(lambda x, k=k: exact(line, x)[0][k], point) for k in range(4)]
    penalties = [each.penalty for each in (line.p, line.q, line.mu, line.phi)]
    hessian = [
        sum(rho * row[i] * row[j] for rho, row in zip(penalties, jacobian, strict=True))
        for i in range(4)
        for j in range(i, 4)
    ]
    assert [t.h_ww, 0, t.h_wa, t.h_wb, t.h_tt, 0, t.h_tb, t.h_aa, t.h_ab, t.h_bb] == close_to(
        hessian
    )

    def limited(x):
        power = exact(line, x)[2] / (math.exp(x[0]) if flow_limit == "I" else 1)
        return power.real if flow_limit == "P" else abs(power) ** 2 / (2 * 2.0)

    assert [t.limit_w, 0, t.limit_a, t.limit_b] == close_to(slopes(limited, point))


def answer_in(problem):
    return [
        *(problem.dw, problem.dtheta, problem.price_p, problem.price_q),
        *(x for terms in problem.circuits for x in (terms.da, terms.db)),
        *(output.change for output in problem.supply.outputs),
    ]


def test_the_closed_form_gives_daqps_answer_or_none():
    served = at_a_voltage_limit = at_an_output_limit = 0
    for seed in range(400):
        problem, w, theta = random_problem(seed, rating=0.6 if seed % 4 == 0 else math.inf)
        problem.linearise(w, theta)
        solved = ClosedForm(problem).solve()
        found = answer_in(problem)
        feasible = DenseQp(problem).solve(relaxed=False)
        if solved:
            assert feasible
            assert found == pytest.approx(answer_in(problem), rel=1e-6, abs=1e-7), seed
            assert not any(terms.limit_price for terms in problem.circuits)
            served += 1
            at_a_voltage_limit += found[0] in (problem.w_low, problem.w_high)
            at_an_output_limit += any(output.held for output in problem.supply.outputs)
    assert 280 < served < 400
    assert min(at_a_voltage_limit, at_an_output_limit) > 40
