"""What faults cost, in `simulate`."""

import random
from collections import Counter
from collections.abc import Sequence
from functools import cache
from statistics import median
from typing import Any

import peeropf
from benchmarks import measure
from benchmarks.optima import OPTIMA, gap

SMALL_CASES = ("pglib_opf_case3_lmbd", "case6ww", "case9", "case14")
PEER_TIMEOUT = 3.0

Faults = list[dict[str, Any]]


@cache
def _clean(name: str) -> tuple[peeropf.Case, peeropf.Result]:
    case = peeropf.load_case(name)
    return case, peeropf.solve(case, runtime="simulate")


def random_faults(draw: random.Random, buses: list[int], rounds: int) -> Faults:
    """Any mixture. A third of the crashes and partitions come while the network decides to stop."""
    on_messages: Faults = [
        {"kind": "loss", "rate": draw.uniform(0, 0.5)},
        {"kind": "burst", "rate": draw.uniform(0, 0.2), "length": draw.uniform(1, 5)},
        {"kind": "duplicate", "rate": draw.uniform(0, 0.5)},
        {"kind": "reorder", "rate": draw.uniform(0, 0.5), "ms": draw.uniform(0, 30)},
        {"kind": "delay", "ms": draw.uniform(0, 5), "jitter_ms": draw.uniform(0, 5)},
        {"kind": "slow", "bus": draw.choice(buses), "ms": draw.uniform(0, 10)},
    ]
    faults = [fault for fault in on_messages if draw.random() < 0.3]
    for _ in range(draw.randint(0, 3)):
        at_round = rounds - draw.randint(0, 6) if draw.random() < 1 / 3 else draw.randint(0, rounds)
        when = {"at_round": at_round}
        lasting = {} if draw.random() < 0.05 else {"seconds": draw.uniform(0, 0.3)}
        struck = draw.sample(buses, draw.choice([1, 1, 2, len(buses)]))
        if draw.random() < 0.3:
            faults.append({"kind": "partition", "buses": struck[: len(buses) - 1]} | when | lasting)
        else:
            for bus in struck:
                keep = draw.random() < 0.5
                faults.append({"kind": "crash", "bus": bus, "keep_state": keep} | when | lasting)
    return faults


def judge_schedule(task: tuple[str, int]) -> str:
    """Run one seeded schedule. Returns its status, or what was wrong with its end."""
    name, seed = task
    case, clean = _clean(name)
    draw = random.Random(seed)
    faults = random_faults(draw, [bus.bus for bus in clean.buses], clean.rounds)
    mode = draw.choice(["lockstep", "async"])
    options = {"mode": mode, "seed": seed, "peer_timeout": PEER_TIMEOUT}
    result = peeropf.solve(case, runtime="simulate", faults=faults, **options)
    permanent = any("at_round" in fault and "seconds" not in fault for fault in faults)
    if result.status == "unreachable" and permanent and not result.verified:
        return "unreachable"
    if not (result.solved and gap(result.cost, OPTIMA[name]) <= 1e-4):
        return f"WRONG: {name}, seed {seed}: {result.status}, cost {result.cost}: {result.reason}"
    if result.mended_lines:
        return f"WRONG: {name}, seed {seed}: honest buses mended {result.mended_lines}"
    exact = (result.rounds, result.buses) == (clean.rounds, clean.buses)
    if mode == "lockstep" and not result.faults.crashes and not exact:
        return f"WRONG: {name}, seed {seed}: differs from a clean run"
    return "solved"


def schedules(cases: Sequence[str] = SMALL_CASES) -> None:
    """1,000 seeded random schedules of faults, in both modes."""
    measure.header("end", "schedules")
    tasks = [(cases[seed % len(cases)], seed) for seed in range(1000)]
    for end, count in Counter(measure.on_all_cores(judge_schedule, tasks)).most_common():
        measure.row(end, count)


def crashes(cases: Sequence[str] = ("case118",)) -> None:
    """Each bus in turn loses its state half way through. Rounds are against a clean run's."""
    measure.header("case", "clean rounds", "solved", "median ratio", "worst ratio")
    for name in cases:
        clean = _clean(name)[1]
        tasks = [(name, bus.bus, clean.rounds // 2) for bus in clean.buses]
        results = list(measure.on_all_cores(_crash, tasks))
        ratios = [result.rounds / clean.rounds for result in results]
        right = sum(r.solved and gap(r.cost, clean.cost) <= 1e-4 for r in results)
        solved = f"{right} of {len(results)}"
        measure.row(name, clean.rounds, solved, f"{median(ratios):.2f}", f"{max(ratios):.2f}")


def _crash(task: tuple[str, int, int]) -> peeropf.Result:
    name, bus, at_round = task
    fault = {"kind": "crash", "bus": bus, "at_round": at_round, "seconds": 0.005}
    return peeropf.solve(name, runtime="simulate", faults=[fault | {"keep_state": False}])


BAD_DATA = {"kind": "bad_data", "rate": 0.02, "size": 0.05, "at_round": 10, "until_round": 60}


def bad_data(cases: Sequence[str] = ("case14", "case118")) -> None:
    """100 seeds of examples/faults/bad_data.toml."""
    measure.header("case", "right", "wrongly solved", "median rounds", "most", "worst gap")
    for name in cases:
        results = list(measure.on_all_cores(_corrupted, [(name, seed) for seed in range(100)]))
        gaps = [gap(result.cost, OPTIMA[name]) for result in results if result.solved]
        right, rounds = sum(each <= 1e-4 for each in gaps), [result.rounds for result in results]
        worst = f"{max(gaps, default=0):.0e}"
        measure.row(name, right, len(gaps) - right, median(rounds), max(rounds), worst)


def _corrupted(task: tuple[str, int]) -> peeropf.Result:
    name, seed = task
    return peeropf.solve(name, runtime="simulate", seed=seed, faults=[BAD_DATA])


_JITTER = {"kind": "delay", "ms": 19, "jitter_ms": 10}
NETWORKS: dict[str, tuple[Faults, tuple[str, ...]]] = {
    "20 ms a link": ([{"kind": "delay", "ms": 19}], ("lockstep",)),
    "20 ms, 30% loss": (
        [{"kind": "delay", "ms": 19}, {"kind": "loss", "rate": 0.3}],
        ("lockstep",),
    ),
    "20 ± 10 ms, 30% loss": ([_JITTER, {"kind": "loss", "rate": 0.3}], ("lockstep", "async")),
    "1 ms, 50% loss": ([{"kind": "loss", "rate": 0.5}], ("lockstep",)),
}


def networks(cases: Sequence[str] = ("case14", "case30", "case118")) -> None:
    """Virtual time on slow and lossy networks. Computing takes none."""
    measure.header("case", "network", "mode", "status", "rounds", "messages", "gap", "virtual s")
    tasks = [(case, net, mode) for case in cases for net in NETWORKS for mode in NETWORKS[net][1]]
    for task, result in zip(tasks, measure.on_all_cores(_on_network, tasks), strict=True):
        off = gap(result.cost, OPTIMA.get(task[0]))
        figures = (result.rounds, result.messages, f"{off:.0e}", f"{result.virtual_seconds:.1f}")
        measure.row(*task, result.status, *figures)


def _on_network(task: tuple[str, str, Any]) -> peeropf.Result:
    name, network, mode = task
    return peeropf.solve(name, runtime="simulate", mode=mode, faults=NETWORKS[network][0])
