"""MATPOWER's conventions, one at a time."""

from math import inf

import networkx as nx
import numpy as np
import pytest
from msgspec.structs import replace

from bus_node.config.tables import Bus, Line
from bus_node.devices.generator.table import Capability, Cost, Generator
from bus_node.errors import InputError
from launcher.cases import topology
from launcher.cases.grid import Island
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from tests.launcher.cases.sample import edited


def grid(statements="", **options):
    return interpret(edited(statements), **options)


def test_the_sample():
    found = grid(flow_limit="I")
    assert (found.name, found.base_mva, found.flow_limit) == ("village", 100, "I")
    assert list(found.buses) == [10, 7, 300]
    bare = replace(found.buses[7], generators=())
    assert bare == Bus(7, 0.95, 1.05, 20, -5, 1, 2, "St John's; 50% hydro")
    assert found.generators == {
        10: (Generator(1, 10, 200, -80, 80, Cost(polynomial=(0.02, 20, 100))),),
        7: (Generator(2, 0, 60, -inf, inf, Cost(piecewise=((0, 0), (30, 450), (60, 1200)))),),
        300: (),
    }
    assert found.lines == (
        Line(1, 10, 7, 0.01, 0.1, 0.02, rating_mva=120, angle_min_deg=-30, angle_max_deg=30),
        Line(2, 7, 300, 0.02, 0.2, tap=0.98, shift_deg=3),
        Line(3, 300, 10, 0.01, 0.08, 0.04, rating_mva=90),
    )
    assert found.islands == (Island((10, 7, 300), 10, reference_angle_deg=5),)
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("cells", "limits"),
    [("0 20", (0, 20)), ("-20 0", (-20, 0)), ("0 360", (0, inf)), ("-400 10", (-inf, 10))],
)
def test_angle_limits(cells, limits):
    line = grid(f"mpc.branch(1, [ANGMIN ANGMAX]) = [{cells}];").lines[0]
    assert (line.angle_min_deg, line.angle_max_deg) == limits


def test_huge_rating_is_none_and_tap_0_is_1_with_a_shift():
    line = grid("mpc.branch(1, [RATE_A SHIFT BR_X]) = [1e10 9 -0.1];").lines[0]
    assert (line.rating_mva, line.tap, line.shift_deg, line.x_pu) == (inf, 1, 9, -0.1)


def test_statuses_keep_the_rows_numbers():
    found = grid("mpc.gen(:, GEN_STATUS) = [-1 2]; mpc.branch(:, BR_STATUS) = [0 -1 1];")
    assert [[g.row for g in at_bus] for at_bus in found.generators.values()] == [[], [2], []]
    assert [line.row for line in found.lines] == [2, 3]


def test_an_isolated_bus_takes_all_that_touches_it():
    found = grid("mpc.bus(2, BUS_TYPE) = NONE;")
    assert list(found.buses) == list(found.generators) == [10, 300]
    assert [line.row for line in found.lines] == [3]


@pytest.mark.parametrize(
    ("cells", "ratio"),
    [
        ("-40 0 -10 0", 0.25),
        ("-40 0 0 10", -0.25),
        ("-40 0 -10 10", None),
        ("-40 0 0 0", None),
        ("-40 5 -10 0", None),
    ],
)
def test_dispatchable_load(cells, ratio):
    (load,) = grid(f"mpc.gen(2, [PMIN PMAX QMIN QMAX]) = [{cells}];").generators[7]
    assert load.q_per_p == ratio


def test_capability_curve():
    (generator,) = grid("mpc.gen(1, PC1:QC2MAX) = [0 200 -80 70 -20 30];").generators[10]
    assert generator.capability == Capability(0, -80, 70, 200, -20, 30)


def test_a_curve_that_repeats_a_fixed_reactive_output_is_none():
    (generator,) = grid("mpc.gen(1, [QMAX QMIN PC1:QC2MAX]) = [0 0 9 9 0 0 0 0];").generators[10]
    assert generator.capability is None


def test_reactive_costs_padding_and_leading_zeros():
    found = grid("mpc.gencost(3:4, :) = [2 9 9 3 0 4 5 NaN 7 7; 2 0 0 0 7 7 7 7 7 7];")
    assert found.generators[10][0].reactive_cost == Cost(polynomial=(4, 5))
    assert found.generators[7][0].reactive_cost == Cost()


@pytest.mark.parametrize("costs", ["[]", "[9 9]", "[mpc.gencost; mpc.gencost]"])
def test_losses_replace_whatever_costs_there_are(costs):
    generators = sum(grid(f"mpc.gencost = {costs};", objective="losses").generators.values(), ())
    assert [(g.cost, g.reactive_cost) for g in generators] == [(Cost((1, 0)), Cost())] * 2


def test_no_costs_is_refused_with_advice():
    with pytest.raises(InputError, match=r"no generator costs.*--objective losses"):
        grid("mpc.gencost = [];")


def test_each_island_has_its_own_reference():
    found = grid("mpc.branch(1:2, BR_STATUS) = 0; mpc.bus(2, VA) = -4;")
    assert found.islands == (Island((10, 300), 10, 5), Island((7,), 7, -4))


def test_one_bus_and_no_branches():
    found = grid("mpc.bus(2:3, :) = []; mpc.branch = []; mpc.gen(2, GEN_BUS) = 10;")
    assert (found.lines, found.islands) == ((), (Island((10,), 10, 5),))


@pytest.mark.parametrize(
    "graph",
    [
        nx.cycle_graph(41),
        nx.path_graph(40),
        nx.star_graph(9),
        *(nx.gnm_random_graph(80, 70 + 10 * seed, seed) for seed in range(10)),
    ],
)
def test_diameters_are_exact_or_else_upper_bounds(monkeypatch, graph):
    sample = edited()
    bus, branch = sample.bus[[0] * len(graph)], sample.branch[[0] * len(graph.edges)]
    bus[:, 0], branch[:, :2] = list(graph), list(graph.edges)
    case = load_case({"baseMVA": 100, "bus": bus, "gen": [], "branch": branch})
    found = [rows.tolist() for rows in topology.Topology(case).islands]
    assert set(map(frozenset, found)) == set(map(frozenset, nx.connected_components(graph)))
    exact = np.array([nx.diameter(graph.subgraph(island)) for island in found])
    around = topology.Topology(case).neighbours
    assert [topology.diameter(island, around) for island in found] == exact.tolist()

    monkeypatch.setattr(topology, "EXACT_DIAMETER_BUSES", 0)
    monkeypatch.setattr(topology, "SEARCHES", 2)
    bounds = np.array([topology.diameter(island, around) for island in found])
    assert (exact <= bounds).all()
    assert (bounds <= 2 * exact).all()
