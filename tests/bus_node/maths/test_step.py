"""One step of a bus, against a general solver on a problem made by finite differences."""

import cmath
import math
import random
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

from bus_node.maths.cost import CostCurve
from bus_node.maths.lines import steering
from bus_node.maths.lines.equations import Equations
from bus_node.maths.lines.node import DAMPING, MAX_MOVE, Node
from bus_node.maths.model import BusModel, Circuit, Coupling, GeneratorModel, Steering
from bus_node.maths.tolerances import Tolerances
from tests.bus_node.service.harness import chain

TOLERANCES = Tolerances(chain()[1].run)


def random_cost(draw, low, high):
    price, uniform = TOLERANCES.price, draw.uniform
    kinks = sorted(uniform(low - 0.1, high + 0.1) for _ in range(draw.choice([0, 0, 1, 6])))
    segments = [(uniform(0, 0.5) * price, 0.0)] if kinks else []
    for kink in kinks:
        (slope, intercept), rise = segments[-1], draw.choice([0, 1, 1]) * uniform(0, 0.5) * price
        segments.append((slope + rise, intercept - rise * kink))
    polynomial = (draw.choice([0.0, price * uniform(0, 1)]), price * uniform(-0.2, 1.5), 0.0)
    return CostCurve(polynomial, tuple(segments))


def random_generator(draw):
    uniform, couplings = draw.uniform, ()
    limits = (draw.choice([0, -0.3]), uniform(0, 1), -uniform(0, 0.5), uniform(0, 0.5))
    if (kind := draw.random()) < 0.2:
        couplings = (Coupling(draw.choice([0, -0.4, 3]), 1.0, 0.0, 0.0),)
    elif kind < 0.5:
        couplings = tuple(Coupling(uniform(0, 1), x, -math.inf, uniform(0, 0.4)) for x in (1, -1))
    q_cost = random_cost(draw, *limits[2:]) if draw.random() < 0.3 else CostCurve()
    return GeneratorModel(*limits, random_cost(draw, *limits[:2]), q_cost, couplings)


def random_steering(draw):
    sizes = [draw.choice([0, 0.01, 0.1]) for _ in "τσ"]
    return Steering(*((-x, x) if x else (0.0, 0.0) for x in sizes)) if any(sizes) else None


def random_node(draw, flow_limit, generators, steers=False):
    """A bus at some point, with some state on its lines."""
    uniform, circuits = draw.uniform, []
    for far in range(2, 2 + draw.randint(1, 5)):
        admittance = 1 / complex(uniform(0, 0.05), uniform(0.01, 0.3))
        transformer = (uniform(0.97, 1.03), shift := uniform(-0.05, 0.05))
        rating, lead = draw.choice([math.inf, uniform(0.03, 0.4)]), draw.choice([1, 1, 0.02])
        given = (admittance, 0.05, *transformer, rating, shift - lead, shift + lead)
        own = {
            "row": far,
            "conductance": 0.01,
            "steering": random_steering(draw) if steers else None,
        }
        circuits.append(Circuit(far, draw.random() < 0.5, *given, **own))
    units = tuple(random_generator(draw) for _ in range(generators))
    bus = BusModel(1, complex(uniform(0, 1), 0.2), 0.01 + 0.1j, 0.95, 1.05, units, tuple(circuits))
    node = Node(bus, flow_limit, TOLERANCES)
    node.voltage = (1.0, 0.0, 0.0)
    for end in node.ends:
        end.place(node.voltage, uniform(-0.02, 0.02), uniform(-0.05, 0.05))
        for each, size in zip(end.line.coordinates(), (0.5, 0.2, 0.15, 0.1), strict=True):
            each.start_at(uniform(-size, size), each.multiplier + uniform(-0.05, 0.05))
            each.penalty *= math.exp(uniform(-1, 3))
    return node


def exact(circuit, flow_limit, w, theta, a, b):
    """The coordinates, the flow from Ohm's law, and the excess over the rating."""
    sign = 1 if circuit.at_from_end else -1
    transformer = complex(math.log(circuit.tap), circuit.shift)
    own, drop = complex(w, theta), complex(a, b)
    middle = own - circuit.at_from_end * transformer - drop / 2
    power = math.exp(2 * middle.real) * (circuit.admittance * sign * drop).conjugate()
    here, there = cmath.exp(own), cmath.exp(own - sign * transformer - drop)
    near, across = circuit.terminal_admittances
    flow = here * (near * here + across * there).conjugate()
    size = {"S": abs(flow), "P": flow.real, "I": abs(flow / here)}[flow_limit]
    excess = (size**2 / circuit.rating - circuit.rating) / 2 if circuit.rating < math.inf else -1
    return np.array(
        [power.real, power.imag, middle.real, middle.imag, flow.real, flow.imag, excess]
    )


def cost_of(curve, amount):
    square, linear, _ = curve.coefficients or (0, 0, 0)
    lines = cp.max(cp.hstack([m * amount + c for m, c in curve.segments or [(0, 0)]]))
    return (square * cp.square(amount) + linear * amount + lines) / TOLERANCES.price


def general_answer(node, flow_limit):
    """The changes of the voltages, the outputs and the prices, or None if there is no answer."""
    bus, moves = node.bus, cp.Variable(2 + 2 * len(node.ends))
    shunt = np.array([bus.shunt.real, -bus.shunt.imag])
    drawn = np.array([bus.load.real, bus.load.imag]) + shunt * (1 + 2 * moves[0])
    cost, limits = 0, [math.log(bus.v_min) <= moves[0], moves[0] <= math.log(bus.v_max)]
    for i, (circuit, end) in enumerate(zip(bus.circuits, node.ends, strict=True)):
        at = np.array([0, 0, end.a, end.b])
        ahead, back = (
            [exact(circuit, flow_limit, *at + x) for x in s * np.eye(4)] for s in (1e-6, -1e-6)
        )
        jacobian = (np.array(ahead) - back).T / 2e-6
        levers, (low, high) = cp.Variable(2), np.transpose(circuit.steering or Steering())
        limits += [low <= levers, levers <= high]
        cost += steering.DAMPING * (levers**2 @ [end.line.mu.penalty, end.line.phi.penalty]) / 2
        own = moves[[0, 1, 2 + 2 * i, 3 + 2 * i]] - cp.hstack([levers, np.zeros(2)])
        values = exact(circuit, flow_limit, *at) + jacobian @ own
        for k, each in enumerate(end.line.coordinates()):
            cost += end.sign * each.multiplier * values[k]
            cost += each.penalty * cp.square(values[k] - each.consensus) / 2
        drawn += values[4:6]
        lead = end.b + moves[3 + 2 * i] + end.sign * circuit.shift + levers[1]
        limits += [values[6] <= 0, circuit.lead_limits[0] <= lead, lead <= circuit.lead_limits[1]]

    outputs = cp.Variable((len(bus.generators) + 1, 2))
    damping = DAMPING * np.mean([end.line.p.penalty for end in node.ends])
    for unit, (p, q) in zip(bus.generators, outputs, strict=False):
        cost += cost_of(unit.p_cost, p) + cost_of(unit.q_cost, q) + damping * (p**2 + q**2) / 2
        limits += [unit.p_min <= p, p <= unit.p_max, unit.q_min <= q, q <= unit.q_max]
        for each in unit.couplings:
            value = each.per_p * p + each.per_q * q
            limits.append(value == each.high if each.low == each.high else value <= each.high)
    balance = drawn == cp.sum(outputs, axis=0)
    problem = cp.Problem(cp.Minimize(cost), [balance, outputs[-1] == 0, *limits])
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    if problem.status == "infeasible":
        return None
    return moves.value, outputs.value[:-1].sum(axis=0), balance.dual_value


def position(node):
    return np.array([*node.voltage[1:], *(x for end in node.ends for x in (end.a, end.b))])


@pytest.mark.parametrize("kind", ["S", "P", "I", "S with levers", "P with levers"])
def test_a_step_solves_the_linearised_problem(kind):
    flow_limit, steers = kind[0], "levers" in kind
    seen = Counter()
    for seed in range(40):
        draw = random.Random(f"{flow_limit} {seed}")
        node = random_node(draw, flow_limit, draw.randint(0, 3), steers)
        before, answer = position(node), general_answer(node, flow_limit)
        node.step(Equations())
        assert node.feasible == (answer is not None), seed
        if answer is not None:
            moves, supplied, prices = answer
            share = min(1, MAX_MOVE / abs(np.delete(moves, 1)).max())
            assert position(node) - before == pytest.approx(share * moves, abs=1e-5), seed
            outputs = [(unit.p.now, unit.reactive()) for unit in node.units]
            assert np.sum(outputs or [(0, 0)], axis=0) == pytest.approx(share * supplied, abs=1e-4)
            assert [node.price_p, node.price_q] == pytest.approx(prices, rel=1e-3, abs=1e-3), seed
            seen["flow"] += any(end.flow_price for end in node.ends)
            seen["angle"] += any(end.angle_price for end in node.ends)
            seen["band"] += abs(node.voltage[0] - 1) > 0.05 - 1e-9
    assert min(seen.values()) > 2


def test_the_guess_settles_among_very_many_generators():
    for seed in range(20):
        node = random_node(draw := random.Random(seed), "S", 60)
        for _ in range(5):
            node.step(Equations())
            assert node.feasible, seed
            for end in node.ends:
                end.line.p.multiplier = -draw.uniform(0, 3)


def test_a_bus_that_cannot_balance_says_so_and_stays_finite():
    node = Node(BusModel(1, 1 + 0j, 0j, 0.9, 1.1), "S", TOLERANCES)
    for _ in range(600):
        node.step(Equations())
        node.finish_round()
    assert node.hopeless() and not node.feasible
    assert all(map(math.isfinite, (*node.voltage, node.price_p, node.price_q)))


@pytest.mark.parametrize("seed", range(40))
def test_a_bus_with_no_lines_can_shed_just_its_whole_load(seed):
    """Its one output then holds two balances and a limit, so their prices are not unique."""
    draw = random.Random(seed)
    load = complex(1, draw.choice([0, draw.uniform(-2, 2), 50])) * 10 ** draw.uniform(-4, 1)
    cost = CostCurve((TOLERANCES.price * 10 ** draw.uniform(0, 4), 0.0))
    ratio = (Coupling(-load.imag / load.real, 1.0, 0.0, 0.0),)
    shedding = GeneratorModel(0, load.real, -math.inf, math.inf, cost, couplings=ratio)
    node = Node(BusModel(1, load, 0j, 0.9, 1.1, (shedding,)), "S", TOLERANCES)
    for step in range(30):
        node.step(Equations())
        assert step < 10 or (node.feasible and node.moved < 1e-9)
    assert node.units[0].p.now == pytest.approx(load.real, abs=1e-7)
