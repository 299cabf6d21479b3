"""Faults on real processes and real gRPC."""

import pytest

from benchmarks.optima import OPTIMA
from launcher.run.faults import Partition
from launcher.run.job import Job
from launcher.solve import run_job, solve
from tests.bus_node.service.harness import chain


def answer(result):
    return result.status, result.rounds, result.buses, result.generators


@pytest.mark.slow
def test_a_run_at_30_percent_loss_through_a_partition_and_a_crash():
    faults = [
        {"kind": "loss", "rate": 0.3},
        {"kind": "partition", "buses": [1, 4, 5], "at_round": 20, "seconds": 0.5},
        {"kind": "crash", "bus": 4, "at_round": 50, "seconds": 0.2, "keep_state": False},
    ]
    result = solve("case9", faults=faults, seed=3)
    assert result.solved
    assert result.cost == pytest.approx(OPTIMA["case9"], rel=1e-4)
    assert result.faults.dropped > 0.3 * result.rounds * 18
    cut, healed, crash, restart = result.faults.events
    kinds = [event.kind for event in (cut, healed, crash, restart)]
    assert kinds == ["partition", "heal", "crash", "restart"]
    # A repeated message can end two rounds at once, if the next has overtaken it.
    assert cut.round in (20, 21) and crash.round in (50, 51)


@pytest.mark.slow
def test_outages_with_an_exact_area_a_profile_loss_and_crashes(tmp_path):
    (profile := tmp_path / "day.csv").write_text("load_scale,generator:3\n1,1\n0.8,0\n")
    (areas := tmp_path / "areas.csv").write_text("bus,area\n1,west\n4,west\n5,west\n")
    study = {"outages": "all", "redispatch": 0.2, "shed_price": 500, "profile": profile}
    crash = {"kind": "crash", "seconds": 0.2}
    faults = [
        {"kind": "loss", "rate": 0.3},
        crash | {"bus": 4, "at_round": 30},
        crash | {"bus": 7, "at_round": 60, "keep_state": False},
    ]
    result = solve("case9", areas=areas, area_solver="ipopt", faults=faults, **study)
    assert (result.status, result.faults.crashes) == ("solved", 2), result.reason
    clean = solve("case9", runtime="simulate", **study)
    assert [len(each.outages) for each in result.periods] == [9, 9]
    assert [each.total_cost for each in result.periods] == pytest.approx(
        [each.total_cost for each in clean.periods], rel=1e-4
    )


def test_message_faults_and_a_healed_partition_cost_only_time():
    faults = [
        {"kind": "burst", "rate": 0.1, "length": 2},
        {"kind": "duplicate", "rate": 0.2},
        {"kind": "reorder", "rate": 0.2, "ms": 5},
        {"kind": "delay", "ms": 1, "jitter_ms": 1, "lines": [[1, 2]]},
        {"kind": "partition", "buses": [3], "at_round": 10, "seconds": 0.3},
        {"kind": "crash", "bus": 1, "at_round": 10**6},
    ]
    result = solve("paper3", faults=faults)
    assert answer(result) == answer(solve("paper3", runtime="simulate"))
    counts = result.faults
    assert min(counts.dropped, counts.duplicated, counts.reordered, counts.delayed) > 0
    assert (counts.partitions, counts.crashes, counts.never_fired) == (1, 0, ("fault 6 (crash)",))


def test_crashes_before_the_first_round_together_and_after_the_last():
    last = solve("paper3", runtime="simulate").rounds
    crash = {"kind": "crash", "seconds": 0.05}
    early = [crash | {"bus": 3}, *(crash | {"bus": bus, "at_round": 20} for bus in (1, 2))]
    for faults in (early, [crash | {"bus": 2, "at_round": last}]):
        result = solve("paper3", faults=faults, workers=1)
        assert result.solved
        assert result.faults.crashes == len(faults)
        assert len(result.faults.events) == 2 * len(faults)


def test_a_bus_that_never_comes_back_is_named():
    result = solve("paper3", faults=[{"kind": "crash", "bus": 2, "at_round": 15}], peer_timeout=1)
    assert (result.status, result.verified) == ("unreachable", False)
    assert "bus 2" in result.reason
    assert len(result.buses) == 3
    assert result.history


@pytest.mark.slow
def test_a_link_that_never_heals_is_named_from_both_ends():
    (output,) = run_job("processes", Job(chain(), (Partition((3,), at_round=15),), peer_timeout=2))
    assert (output.silent, output.dead) == ({(2, 3), (3, 2)}, {})
    assert {result.status for result in output.results.values()} == {"running"}
    assert output.results[3].rounds in (15, 16)  # One offer may be across already.
