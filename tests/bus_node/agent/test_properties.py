"""What must hold whatever the network does. Each example replays from its seed."""

import networkx as nx
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import peeropf
from benchmarks.optima import OPTIMA
from bus_node.agent.stop import leaders_reach
from launcher.cases.interpret import interpret
from tests.harness.network import Network
from tests.small_cases import configs_of, random_case

seeds = st.integers(0, 10**6)
quick = settings(
    max_examples=8, deadline=None, derandomize=True, database=None, phases=[Phase.generate]
)


def assert_one_sound_answer(network):
    """Every bus judged the same voltages, and they satisfy its equations."""
    agents = network.agents
    assert {agent.ending for agent in agents.values()} == {"calm"}
    assert len({agent.answer.round for agent in agents.values()}) == 1
    for agent in agents.values():
        answer = agent.answer
        for member, point, far in zip(agent.members, answer.points, answer.voltages, strict=True):
            assert far == {n: shown_by(agents[n], n, member.number) for n in member.bus.neighbours}
            assert max(member.balance.residuals(point, far)) <= 1e-4


def shown_by(agent, number, neighbour):
    place = [member.number for member in agent.members].index(number)
    return agent.members[place].shown(agent.answer.points[place], neighbour)


@quick
@given(seeds, st.floats(0, 0.5), st.floats(0, 0.4))
@pytest.mark.parametrize("options", [{}, {"areas": 2}, {"method": "paper", "rounds": 6}], ids=str)
def test_in_lockstep_a_faulty_network_changes_nothing(options, seed, loss, repeats):
    configs = configs_of(random_case(seed), **options)
    assert Network(configs, seed, loss, repeats).run().outcome() == Network(configs).run().outcome()


@quick
@given(seeds, st.floats(0, 0.4))
def test_the_async_stop_judges_one_consistent_answer(seed, loss):
    network = Network(configs_of(random_case(seed), mode="async"), seed, loss, 0.1).run()
    assert_one_sound_answer(network)
    lockstep = Network(configs_of(random_case(seed))).run()
    assert network.cost() == pytest.approx(lockstep.cost(), rel=1e-4)


@quick
@given(seeds, st.floats(0, 1.05), st.integers(1, 5), st.booleans())
@pytest.mark.parametrize("options", [{}, {"mode": "async"}, {"areas": 3}], ids=str)
def test_any_buses_may_restart_at_any_time(options, seed, when, how_many, with_old_state):
    configs = configs_of(random_case(seed), **options)
    clean = Network(configs, seed).run()
    moment = int(min(when, 1) * clean.agents[next(iter(configs))].round)
    network = Network(configs, seed, loss=0.1, repeats=0.2).run_to_round(moment // 2)
    old = {key: area.snapshots() for key, area in network.areas.items()}
    network.run(lambda: network.ended() or any(a.round >= moment for a in network.agents.values()))
    for number in network.draw.sample(list(configs), min(how_many, len(configs))):
        network.boot(number, old[number] if with_old_state else None)
    assert_one_sound_answer(network.run())
    assert network.cost() == pytest.approx(clean.cost(), rel=1e-4)


@quick
@given(seeds)
@pytest.mark.parametrize("options", [{}, {"method": "paper"}], ids=str)
def test_both_ends_of_a_line_hold_the_same_state(options, seed):
    rounds = 5 if "method" in options else 30
    network = Network(configs_of(random_case(seed), rounds=rounds, **options), seed).run()
    for number in network.configs:
        for neighbour, state in network.snapshot(number).edges.items():
            assert state[0] == rounds
            assert state == network.snapshot(neighbour).edges[number]


@quick
@given(seeds, st.integers(2, 14), st.sampled_from(["lockstep", "async"]))
def test_all_find_the_same_true_bound_on_the_diameter(seed, size, mode):
    case = random_case(seed, size)
    diameter = nx.diameter(nx.Graph(interpret(case).neighbours()))
    network = Network(configs_of(case, rounds=3 * size, mode=mode), seed, loss=0.2).run()
    (bound,) = {a._stop.bound for a in network.agents.values() if a._stop.bound >= 0}
    assert diameter <= bound <= 2 * diameter
    assert bound == 2 * leaders_reach(interpret(case).neighbours())


@pytest.mark.parametrize("steps", (150, 154))
def test_the_papers_round_survives_a_restart_in_either_exchange(steps):
    configs = configs_of(peeropf.load_case("paper3"), method="paper", max_rounds=2000)
    network = Network(configs, seed=steps)
    for _ in range(steps):
        network.step()
    network.boot(next(iter(configs)))
    assert_one_sound_answer(network.run())
    assert network.cost() == pytest.approx(OPTIMA["paper3"], rel=1e-4)
