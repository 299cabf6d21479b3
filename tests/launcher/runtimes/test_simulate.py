"""Faults in `simulate`."""

import dataclasses

import pytest
from msgspec.structs import replace

import peeropf
from benchmarks.failures import SMALL_CASES, judge_schedule
from benchmarks.optima import OPTIMA, gap
from bus_node.agent.messages import PeerError
from launcher.runtimes.simulate import simulation

STORM = [
    {"kind": "loss", "rate": 0.5},
    {"kind": "burst", "rate": 0.1},
    {"kind": "duplicate", "rate": 0.2},
    {"kind": "reorder", "rate": 0.2},
    {"kind": "delay", "ms": 5, "jitter_ms": 5},
    {"kind": "slow", "bus": 4, "ms": 10},
    {"kind": "partition", "buses": [1, 2, 5], "at_round": 20, "seconds": 1},
]


def simulate(case="case9", **options):
    return peeropf.solve(case, runtime="simulate", **options)


@pytest.mark.parametrize("options", [{}, {"method": "paper", "rounds": 30}], ids=["lines", "paper"])
def test_message_faults_and_a_partition_cost_time_only(options):
    clean, stormy = simulate(**options), simulate(faults=STORM, **options)
    assert (stormy.status, stormy.rounds, stormy.buses) == (clean.status, clean.rounds, clean.buses)
    assert stormy.virtual_seconds > 10 * clean.virtual_seconds
    counts = stormy.faults
    assert min(counts.dropped, counts.duplicated, counts.reordered, counts.delayed) > 100
    assert [event.kind for event in counts.events] == ["partition", "heal"]


def test_a_seed_replays_exactly_and_another_does_not():
    first, again, other = (
        replace(simulate(faults=STORM, seed=seed, mode="async", rounds=20), seconds=0)
        for seed in (1, 1, 2)
    )
    assert first == again
    assert first.buses != other.buses


@pytest.mark.parametrize("seed", range(2000, 2006))
def test_a_random_schedule_ends_solved_or_rightly_unreachable(seed):
    name = SMALL_CASES[seed % len(SMALL_CASES)]
    assert judge_schedule((name, seed)) in ("solved", "unreachable")


def test_a_bus_that_lost_its_state_rejoins_in_few_more_rounds():
    crash = {"kind": "crash", "bus": 4, "at_round": 100, "seconds": 0.1, "keep_state": False}
    result = simulate("case14", faults=[crash])
    assert (result.status, result.faults.crashes) == ("solved", 1)
    assert result.rounds <= 1.5 * simulate("case14").rounds
    assert result.history[0]["round"] < 10


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"kind": "crash", "bus": 4, "at_round": 30}, "bus 4 went down"),
        ({"kind": "crash", "bus": 4, "at_round": 0}, "bus 4 went down"),
        ({"kind": "partition", "buses": [2], "at_round": 30}, "bus 2 was not heard by bus 8"),
        ({"kind": "loss", "rate": 1, "lines": [[5, 6]]}, "bus 5 was not heard by bus 6"),
    ],
)
@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_what_never_comes_back_is_named_within_the_timeout(mode, fault, named):
    result = simulate(faults=[fault], mode=mode, peer_timeout=2)
    assert (result.status, result.verified) == ("unreachable", False)
    assert named in result.reason
    assert result.virtual_seconds < 2.3
    if fault.get("at_round"):
        assert len(result.buses) == 9


def test_a_fault_that_never_fired_is_reported():
    result = simulate(faults=[{"kind": "crash", "bus": 4, "at_round": 10**6, "seconds": 1}])
    assert (result.status, result.faults.crashes) == ("solved", 0)
    assert result.faults.never_fired == ("fault 1 (crash)",)


@pytest.mark.parametrize("sigma", [1e-9, 1e-7, 1e-5, 1e-2])
def test_once_noise_of_any_size_ends_the_optimum_is_found(sigma):
    result = simulate(faults=[{"kind": "noise", "sigma": sigma, "until_round": 60}])
    assert result.faults.noisy > 0
    assert result.solved, result.reason
    assert gap(result.cost, OPTIMA["case9"]) <= 1e-4


@pytest.mark.parametrize(
    ("sigma", "solves"), [(1e-9, True), (1e-7, False), (1e-5, False), (1e-2, False)]
)
def test_lasting_noise_gives_the_optimum_if_it_is_faint_and_else_is_blamed(sigma, solves):
    result = simulate(faults=[{"kind": "noise", "sigma": sigma}], max_rounds=400)
    assert result.faults.noisy > 0
    if solves:
        assert result.solved, result.reason
        assert gap(result.cost, OPTIMA["case9"]) <= 1e-4
    else:
        assert (result.status, result.verified) == ("not_converged", False)
        assert "altered (noise)" in result.reason


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ({"kind": "loss", "rat": 0.1}, "did you mean `rate`"),
        ({"kind": "loss", "rate": 2}, "fault 1, rate"),
        ({"kind": "loss", "rate": float("nan")}, "fault 1, rate"),
        ({"kind": "los", "rate": 0.1}, "fault 1, kind"),
        ({"kind": "loss", "rate": 0.1, "lines": [[1, 2]]}, "no line in service joins 1 and 2"),
        ({"kind": "crash", "bus": 77}, "no bus 77"),
        ({"kind": "partition", "buses": list(range(1, 10))}, "cuts no line"),
    ],
)
def test_a_bad_fault_is_named(fault, complaint):
    with pytest.raises(peeropf.InputError, match=complaint):
        simulate(faults=[fault])


def test_a_message_that_an_honest_bus_refuses_is_not_hushed_up(monkeypatch):
    monkeypatch.setattr(simulation, "alters", lambda _: False)  # It passes for a bug of ours.
    with pytest.raises(PeerError):
        simulate(faults=[lambda sent: dataclasses.replace(sent, values=())])


def test_a_lossy_link_sends_more_copies_and_so_stalls_less():
    slow = {"kind": "delay", "ms": 19}
    clean = simulate("case14", faults=[slow])
    lossy = simulate("case14", faults=[slow, {"kind": "loss", "rate": 0.3}])
    assert (lossy.rounds, lossy.buses) == (clean.rounds, clean.buses)
    assert lossy.virtual_seconds < 5 * clean.virtual_seconds
    assert clean.messages == 40 * clean.rounds
