"""The paper's method without an agent: its subproblem, and the state that its edges share."""

import cmath
import dataclasses
import math
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bus_node.config import per_unit
from bus_node.maths.balance import Balance
from bus_node.maths.bounds import plausible_voltages
from bus_node.maths.model import BusModel, Circuit, GeneratorModel, Point
from bus_node.maths.paper.method import PaperMethod
from bus_node.maths.paper.subproblem import Subproblem
from bus_node.maths.settings import RunSettings
from launcher.prepare.split import split
from launcher.run.options import Options
from tests.launcher.reference.features import FEATURES

SETTINGS = RunSettings(
    id="run",
    base_mva=100,
    bus_count=3,
    admittance_scale_pu=4,
    load_scale_mw=50,
    price_scale_per_mwh=20,
    method="paper",
)


def load_bus(rating=math.inf, load=0.5 + 0.1j):
    circuits = (Circuit(2, True, 1 - 4j, 0.02, 0.97, 0.03, rating), Circuit(3, False, 2 - 9j))
    bands = {2: (0.95, 1.05), 3: (0.9, 1.02)}
    return BusModel(1, load, 0.01 + 0.1j, 0.94, 1.06, circuits=circuits, neighbour_bands=bands)


def solved(bus, net, duals, run=SETTINGS):
    subproblem = Subproblem(bus, run, troubles := Counter())
    subproblem.solve(net, duals)
    return subproblem, troubles


@settings(deadline=None, max_examples=80, derandomize=True)
@given(
    st.lists(st.complex_numbers(max_magnitude=0.08), min_size=3, max_size=3),
    st.floats(-math.pi, math.pi),
    st.sampled_from([math.inf, 0.2]),
    st.sampled_from("SPI"),
)
def test_the_shortcut_and_the_qps_find_the_same_feasible_copies(duals, angle, rating, flow_limit):
    bus, run = load_bus(rating), replace(SETTINGS, flow_limit=flow_limit)
    net = [cmath.rect(1, angle)] * 3
    quick, troubles = solved(bus, net, duals, run)
    # A generator that can do nothing closes the shortcut.
    general, _ = solved(
        dataclasses.replace(bus, generators=(GeneratorModel(0, 0, 0, 0),)), net, duals, run
    )
    assert not troubles["infeasible"]
    assert quick.copies == pytest.approx(general.copies, abs=1e-5)
    assert quick.price == pytest.approx(general.price, abs=10)

    own, *others = map(cmath.polar, quick.copies)
    far = dict(zip((2, 3), others, strict=True))
    assert max(Balance(bus, flow_limit).residuals(Point(own, (), 0, 0), far)) < 1e-7
    for number, (low, high) in bus.neighbour_bands.items():
        assert low - 1e-9 <= far[number][0] <= high + 1e-9


def test_a_poor_point_of_expansion_is_recovered_from():
    """At a flat start the expansion sees no reactive losses, which must take a surplus here."""
    circuits, band = (Circuit(2, True, -4j),), (0.95, 1.05)
    bus = BusModel(1, -1.6 - 0.45j, 0j, *band, circuits=circuits, neighbour_bands={2: band})
    subproblem, troubles = solved(bus, [1 + 0j, 1 + 0j], [0j, 0j])
    assert troubles == {"infeasible_at_first": 1}
    assert subproblem.infeasibility() < 1e-9


def methods():
    configs = split(FEATURES["parallel circuits"].grid(), Options(method="paper"))
    return {
        number: PaperMethod(*per_unit.buses_of(config)[0].states, config.run)
        for number, config in configs.items()
    }


def edges_of(buses):
    return {(a, b): edge for a, method in buses.items() for b, edge in method.edges.items()}


def exchange(buses, phase, order=list):
    for method in buses.values():
        method.step(phase)
    edges = edges_of(buses)
    offers = {ends: edge.offer() for ends, edge in edges.items()}
    for a, b in order(edges):
        assert plausible_voltages(offers[b, a])
        edges[a, b].absorb(offers[b, a])


def after(rounds, buses, order=list):
    for _ in range(rounds):
        exchange(buses, 0, order)
        exchange(buses, 1, order)
    return {ends: edge.export() for ends, edge in edges_of(buses).items()}


def test_both_ends_hold_the_same_state_whatever_the_order_of_arrival():
    states = after(20, methods())
    assert all(state == states[b, a] and state[0] == 20 for (a, b), state in states.items())
    assert after(20, methods(), reversed) == states


def test_an_abandoned_round_leaves_no_trace_and_the_edges_hold_everything():
    buses = methods()
    states = after(10, buses)
    exchange(buses, 0)
    assert after(0, buses) == states

    restarted = methods()
    for (a, b), edge in edges_of(restarted).items():
        assert edge.accepts(states[b, a])
        edge.adopt(states[b, a])
    expected = after(20, methods())
    for resumed in (buses, restarted):
        for ends, state in after(10, resumed).items():
            assert state == pytest.approx(expected[ends], abs=1e-6)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e300])
def test_an_absurd_state_is_refused(bad):
    edge = methods()[1].edges[2]
    state = edge.export()
    assert not edge.accepts(state[:-1])
    for place in range(len(state)):
        assert not edge.accepts((*state[:place], bad, *state[place + 1 :]))


def test_angles_are_not_wrapped():
    buses = methods()
    for edge in edges_of(buses).values():
        edge.adopt((1.0, 1.0, 3 * math.pi, 0.0, 0.0, 1.0, 3 * math.pi, 0.0, 0.0))
    turned = after(10, buses)
    for ends, state in after(10, methods()).items():
        assert turned[ends][2] == pytest.approx(state[2] + 3 * math.pi, abs=1e-6)


@settings(deadline=None, max_examples=12, derandomize=True)
@given(st.floats(1e-9, 10), st.floats(-1e4, 1e4), st.floats(-1e12, 1e12))
def test_any_accepted_state_leads_to_offers_that_are_accepted(magnitude, angle, dual):
    buses = methods()
    for a, b in ((1, 3), (3, 1)):
        buses[a].edges[b].adopt((5.0, magnitude, angle, dual, 0.0, 1.0, 0.0, 0.0, dual))
    after(2, buses)
    assert all(math.isfinite(value) for m in buses.values() for value in m.point().outputs)
    assert buses[1].hopeless() or abs(dual) < 1e4
