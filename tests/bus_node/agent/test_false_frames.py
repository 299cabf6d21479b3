"""What a neighbour that lies can do to a bus, and what it cannot."""

import contextlib
import math
from dataclasses import replace

import pytest

from bus_node.agent.messages import Copies, Handover, PeerError, Positions
from bus_node.agent.records import Epoch
from tests import small_cases as small
from tests.bus_node.agent.test_agent import CHAIN
from tests.harness import frames
from tests.harness.network import Network


def with_body(**changes):
    return lambda message: replace(message, body=replace(message.body, **changes))


def with_header(**changes):
    return lambda message: replace(message, **changes)


def with_state(**places):
    """A state of greater age than the receiver's, in a handover that begins a new epoch."""

    def forge(message):
        state = list(Network(small.configs_of(CHAIN)).snapshot(1).edges[2])
        for name, value in {"age": 1000.0, **places}.items():
            state[{"age": 0, "mu_drift": 27, "phi": 31, "streak": 42}[name]] = value
        return replace(message, epoch=Epoch(1), awaiting=0, body=Handover(tuple(state)))

    return forge


def switching(forge, **positions):
    """It opens one of two parallel circuits, unless told otherwise."""
    return lambda m: replace(forge(m), positions=Positions(**{"open": (4,), "turn": 1} | positions))


FORGERIES = {
    "NaN": with_body(values=(math.nan, 0.0, 1.0, 0.0)),
    "infinite angle": with_body(values=(1.0, math.inf, 1.0, 0.0)),
    "no magnitude": with_body(values=(0.0, 0.0, 1.0, 0.0)),
    "absurd magnitude": with_body(values=(1.0, 0.0, 1e6, 0.0)),
    "too few": with_body(values=(1.0, 0.0)),
    "too many": with_body(values=(1.0, 0.0) * 3),
    "own voltage NaN": with_body(voltage=(1.0, math.nan)),
    "own voltage missing": with_body(voltage=None),
    "future round": with_body(round=900),
    "future exchange": with_body(exchange=900),
    "exchange 0": with_body(exchange=0),
    "too many bits": with_body(converged=1 << 40),
    "a distance too great": with_body(claim=(2, 2, 50)),
    "past deadline": with_body(deadline=0),
    "future round of a new life": lambda m: with_body(round=900)(replace(m, life=77)),
    "acknowledges the future": with_header(awaiting=900),
    "answer in a new epoch": with_header(epoch=Epoch(5, 0)),
    "future epoch": with_header(epoch=Epoch(2**60, 0), body=None, awaiting=0),
    "epoch past the limit": with_header(epoch=Epoch(1, 10**6), body=None, awaiting=0),
    "stranger": with_header(sender=99),
    "no life": with_header(life=0),
    "short handover": with_header(body=Handover((1.0, 2.0))),
    "NaN handover": with_header(body=Handover((5.0, *[math.nan] * 46))),
    "an angle that no offer may have": with_state(phi=1e5),
    "a slide that would overflow": with_state(mu_drift=1e4, streak=100.0),
    "NaN checksum": with_body(checksum=math.nan),
    "a round out of turn": with_body(round=2, converged=0, claim=None),
    "a stall, in a bad frame": with_header(stall=3, awaiting=900),
}
SWITCHING_FORGERIES = {
    "NaN handover that switches": switching(with_state(phi=math.nan)),
    "copies of a circuit that it opens": switching(with_header()),
    "an offer on no circuit": switching(with_state(), open=(1, 4)),
    "future epoch that switches": switching(
        with_header(epoch=Epoch(2**60, 0), body=None, awaiting=0)
    ),
    "a row twice": switching(with_header(body=None), open=(4, 4)),
    "a row of others": switching(with_header(body=None), open=(3,)),
    "sees a row of others": switching(with_header(body=None), seen_open=(3,)),
}
DOUBLED = replace(CHAIN, branch=CHAIN.branch[[0, 1, 2, 0]])


def next_copies(network, sender=1, receiver=2):
    def due():
        ours = (m for m in network.in_flight if (m.sender, m.receiver) == (sender, receiver))
        return next((m for m in ours if isinstance(m.body, Copies)), None)

    network.run(due)
    return due()


@pytest.mark.parametrize(
    ("case", "forge"),
    [pytest.param(CHAIN, forge, id=name) for name, forge in FORGERIES.items()]
    + [pytest.param(DOUBLED, x, id=name) for name, x in SWITCHING_FORGERIES.items()],
)
def test_a_refused_message_leaves_no_trace(case, forge):
    configs = small.configs_of(case, rounds=20)
    network = Network(configs).run_to_round(5)
    forged, before = forge(next_copies(network)), frames.memory(network.areas[2])
    with pytest.raises(PeerError):
        network.areas[2].receive(forged)
    assert frames.memory(network.areas[2]) == before
    assert network.run().outcome() == Network(configs).run().outcome()


@pytest.mark.parametrize(
    ("case", "forge"), [(CHAIN, with_state()), (DOUBLED, switching(with_state()))]
)
def test_those_forgeries_start_from_a_message_that_is_taken(case, forge):
    network = Network(small.configs_of(case)).run_to_round(5)
    forged, before = forge(next_copies(network)), frames.memory(network.areas[2])
    network.areas[2].receive(forged)
    assert network.agents[2].epoch == Epoch(1)
    assert frames.memory(network.areas[2]) != before


def leap(count):
    return with_header(epoch=Epoch(count * 2**32), awaiting=0, body=None)


LIES = {
    "a switch, at a turn that never comes": [switching(with_header(body=None), turn=2**60)],
    "an offer is acknowledged that was lost": [lambda m: replace(m, awaiting=m.awaiting + 1)],
    "a deadline": [lambda m: with_body(deadline=m.body.round + 10)(m)],
    "the rounds are used up": [with_header(epoch=Epoch(1, 19_990), awaiting=0, body=None)],
    "leaps to far epochs": [leap(count) for count in range(1, 50)],
    "a copy that wrecks the state": [with_body(values=(5e-324, 1e4) * 3)] * 3,
}


@pytest.mark.parametrize("lies", LIES.values(), ids=LIES)
def test_a_lie_that_cannot_be_refused_is_got_over_with_no_restart(lies):
    configs = small.configs_of(DOUBLED)
    network = Network(configs).run_to_round(20)
    honest, network.lied_to = next_copies(network), True
    network.in_flight = [m for m in network.in_flight if (m.sender, m.receiver) != (2, 1)]
    for lie in lies:
        with contextlib.suppress(PeerError):
            sent = network.areas[2].receive(lie(honest))
            network.in_flight += [message for message in sent if message.receiver != 1]
    assert {result.status for result in network.run().results().values()} == {"solved"}
    assert network.cost() == pytest.approx(Network(configs).run().cost(), rel=1e-4)


@pytest.mark.parametrize("seed", range(9002, 9008))
def test_any_frames_leave_a_bus_alive_and_the_network_able_to_solve(seed):
    ends = frames.one(seed)
    assert [end for end in ends if "WRONG" in end] == []
    assert ends["frames refused"] + ends["frames taken"] == frames.FRAMES_EACH
    assert sum(count for end, count in ends.items() if end.startswith("solved")) == 1


def test_a_mend_of_an_earlier_run_is_not_reported_as_one_of_this():
    network = Network(small.configs_of(CHAIN)).run_to_round(40)
    network.in_flight += network.areas[2].receive(
        with_body(values=(1.0, 0.1, 1.0, 0.1))(next_copies(network))
    )
    assert network.run().results()[2].mended[1] > 40
    network.update(3, small.with_bus(network.configs[3], load_mw=30))
    assert network.run().results()[2].mended == {1: 0}
