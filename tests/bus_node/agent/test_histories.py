"""Whatever has happened to a network, a verdict fits its present data, and none is stuck."""

import pytest
from msgspec.structs import replace

import peeropf
from benchmarks import changes
from benchmarks.optima import OPTIMA
from bus_node.agent.records import COLD_EVERY, Epoch
from tests.harness.network import Network
from tests.small_cases import configs_of, with_bus

CASE9 = peeropf.load_case("case9")


def statuses(network):
    return {result.status for result in network.run().results().values()}


def set_p_max(network, bus, mw):
    config = network.configs[bus]
    (generator,) = config.buses[0].generators
    network.update(bus, with_bus(config, generators=(replace(generator, p_max_mw=mw),)))


def restart_all(network):
    for key, area in list(network.areas.items()):
        network.boot(key, area.snapshots())


@pytest.mark.parametrize("between", ["nothing", "a restart of all", "no time to give up"])
def test_a_network_that_could_not_serve_its_load_recovers(between):
    network = Network(configs_of(CASE9)).run()
    set_p_max(network, 1, 10.0)
    set_p_max(network, 2, 10.0)
    if between == "no time to give up":
        network.run(lambda: (a := network.agents[5].answer) and a.points[0].price_p > 1e8)
    else:
        assert statuses(network) == {"not_converged"}
    if between == "a restart of all":
        restart_all(network)
    set_p_max(network, 2, 300.0)
    assert statuses(network) == {"solved"}


def test_restarts_never_use_up_the_rounds():
    cold = Network(configs_of(CASE9)).run().agents[1].round
    network = Network(configs_of(CASE9, max_rounds=cold + 10)).run()
    for _ in range(8):
        network.boot(4, network.areas[4].snapshots())
        assert statuses(network) == {"solved"}
    assert network.cost() == pytest.approx(OPTIMA["case9"], rel=1e-4)


def test_a_network_that_ran_out_of_rounds_solves_once_its_tolerance_is_relaxed():
    network = Network(configs_of(CASE9, max_rounds=600, tol=1e-30))
    assert {result.ending for result in network.run().results().values()} == {"max_rounds"}
    network.configs = {
        key: replace(config, run=replace(config.run, tolerance_pu=1e-4))
        for key, config in network.configs.items()
    }
    restart_all(network)
    assert statuses(network) == {"solved"}


def test_a_crash_in_mid_run_earns_no_more_rounds():
    network = Network(configs_of(CASE9, max_rounds=40)).run_to_round(20)
    network.boot(4)
    assert {(r.ending, r.all_rounds) for r in network.run().results().values()} == {
        ("max_rounds", 40)
    }


def test_counting_up_never_lands_on_a_cold_epoch():
    assert not Epoch(COLD_EVERY - 1).next_warm().cold
    assert all(Epoch(number).next_cold().cold for number in (0, 1, COLD_EVERY - 1, COLD_EVERY))


def test_a_late_update_takes_as_long_as_an_early_one():
    cold, *rounds = changes.rounds_of_updates("case9", 40)
    assert max(rounds) < cold
    assert sum(rounds[-10:]) < 1.25 * sum(rounds[:10])
