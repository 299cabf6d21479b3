"""Whether the default settings reach the known optima, and how they end where there is none."""

import math
import time
from collections.abc import Sequence
from functools import cache, partial
from statistics import median

import peeropf
from benchmarks import measure, rivals
from benchmarks.optima import GROUPS, OPTIMA, gap

PAPER_ROUNDS = 10


def expanded(names: Sequence[str]) -> list[str]:
    """With each group's name replaced by its cases."""
    return [case for name in names for case in GROUPS.get(name, [name])]


def library(cases: Sequence[str] = tuple(OPTIMA)) -> None:
    """Each case in `simulate`, one per core at a time. Times are processor seconds.

    Ours includes start-up. A rival that fails has a dash.
    """
    measure.header(
        *("case", "status", "rounds", "messages", "cost gap", "mismatch", "MB", "lines"),
        *("PYPOWER", "Ipopt", f"paper, per {PAPER_ROUNDS} rounds"),
    )
    called_solved = {}
    for case, (run, times) in zip(cases, measure.on_all_cores(_with_rivals, cases), strict=True):
        result, off = run.result, gap(run.result.cost, OPTIMA.get(case))
        if result.solved:
            called_solved[case] = (result.rounds, off)
        measure.row(
            *(case, result.status, result.rounds, result.messages, f"{off:.0e}"),
            *(f"{result.max_mismatch_pu or 0:.0e}", f"{run.megabytes:.0f}"),
            *("–" if math.isnan(each) else f"{each:.2f}" for each in (run.cpu_seconds, *times)),
        )
    wrong = [case for case, (_, off) in called_solved.items() if off > 1e-4]
    print(f"\nCalled solved with a gap above 1e-4: {', '.join(wrong) or 'none'}.\n")
    _by_group(cases, {case: found for case, found in called_solved.items() if case not in wrong})


def _with_rivals(name: str) -> tuple[measure.Measured, list[float]]:
    _warm_up()
    case = peeropf.load_case(name)
    others = (rivals.pypower, rivals.ipopt, partial(rivals.paper, rounds=PAPER_ROUNDS))
    times = [measure.timed(partial(rival, case), time.process_time) for rival in others]
    return _simulated(name), times


@cache
def _warm_up() -> None:
    """So that loading Ipopt is not charged to a worker's first case."""
    rivals.ipopt(peeropf.load_case("case9"))


def _by_group(cases: Sequence[str], solved: dict[str, tuple[int, float]]) -> None:
    measure.header("group", "cases", "solved", "median rounds", "most rounds", "worst gap")
    for group, members in GROUPS.items():
        if tried := [case for case in members if case in cases]:
            right = [solved[case] for case in tried if case in solved]
            rounds, gaps = zip(*right or [(0, math.nan)], strict=True)
            figures = (f"{median(rounds):,.0f}", f"{max(rounds):,}", f"{max(gaps):.0e}")
            measure.row(group, len(tried), len(right), *figures)


def unsolvable(cases: Sequence[str] = ("case10ba", "case85")) -> None:
    """Cases that MATPOWER cannot solve, in `simulate`."""
    measure.header("case", "status", "rounds", "CPU s", "reason")
    for case in cases:
        run = _simulated(case)
        result = run.result
        measure.row(case, result.status, result.rounds, f"{run.cpu_seconds:.1f}", result.reason)


def _simulated(case: str) -> measure.Measured:
    return measure.solve(case, "--runtime", "simulate")
