import pytest

from bus_node.agent.agent import STALENESS
from bus_node.agent.records import History
from bus_node.maths.lines.end import voltage_at
from tests import small_cases as small
from tests.harness.network import Network

CHAIN = small.case(
    [small.bus(1, kind=3), *(small.bus(n, 20, 5) for n in (2, 3, 4))],
    [small.generator(1, 200), small.generator(4, 200)],
    [small.line(n, n + 1) for n in (1, 2, 3)],
    [small.quadratic(0.05, 20), small.quadratic(0.08, 18)],
)


def test_all_stop_together_and_return_the_round_in_which_all_had_converged():
    agents = Network(small.configs_of(CHAIN)).run().agents.values()
    assert len({agent.round for agent in agents}) == 1
    assert {(a.round - a.answer.round, *a.answer.settled) for a in agents} == {(4, True)}


def test_a_clean_round_is_one_message_each_way_on_each_line():
    agents = Network(small.configs_of(CHAIN, rounds=10)).run().agents.values()
    assert sum(agent.tally.messages for agent in agents) == 10 * 2 * 3


def test_an_update_wakes_the_network_and_reaches_the_new_optimum():
    network = Network(small.configs_of(CHAIN)).run()
    network.update(3, small.with_bus(network.configs[3], load_mw=30))
    cold = Network(small.configs_of(CHAIN.with_load(3, mw=30))).run()
    assert network.run().cost() == pytest.approx(cold.cost(), rel=1e-4)
    assert {result.messages / result.rounds for result in network.results().values()} == {1, 2}


def test_an_async_bus_runs_ahead_of_a_dead_line_but_only_so_far():
    network = Network(small.configs_of(CHAIN, mode="async")).run_to_round(10)
    before = network.snapshot(2).edges[3][0]
    for _ in range(3000):
        network.in_flight = [m for m in network.in_flight if 1 not in (m.sender, m.receiver)]
        network.step()
    assert 2 < network.snapshot(2).edges[3][0] - before <= 3 * STALENESS


def test_a_snapshot_of_another_bus_is_refused():
    network = Network(small.configs_of(CHAIN))
    with pytest.raises(ValueError, match="other neighbours"):
        network.boot(1, {1: network.snapshot(2)})


def test_a_line_goes_on_from_a_handover_as_if_there_had_been_none():
    """So the handover holds all of its state, that of a slide included."""
    network = Network(small.configs_of(small.wind_behind_full_lines(), rounds=275)).run()
    saved, edges = network.snapshot(1), network.agents[1].members[0].method.edges
    network.boot(1, {1: saved})
    assert any(state[-5] > 0 for state in saved.edges.values()), "no line slides"
    twins = network.agents[1].members[0].method.edges
    for neighbour, edge in edges.items():
        for each in (edge, twins[neighbour]) * 40:  # Neither has an offer of its own to differ by.
            each._nodes[0].voltage = own = voltage_at(0.01, 0.01)
            each._ends[0].place(own, 0.01, 0.01)
            each.offer()
            each.absorb((1.0, 0.011, 1.01, 0.02))
        assert edge.export() == twins[neighbour].export()


def test_a_lines_age_counts_from_the_last_change_of_data():
    network = Network(small.configs_of(CHAIN, rounds=40)).run()
    network.update(4, network.configs[4])
    state = network.run().snapshot(1).edges[2]
    assert state[0] == 80
    assert state[-6] == 40


def test_history_is_bounded_and_evenly_spaced():
    history = History(("square",), capacity=16)
    for number in range(1, 1001):
        if number % history.spacing == 0:
            history.add(number, (number**2,))
        history.stamp(number, number / 2)
    rounds = list(range(64, 1001, 64))
    times, squares = [number / 2 for number in rounds], [number**2 for number in rounds]
    assert history.columns() == {"round": rounds, "time": times, "square": squares}
