"""Whether the default settings reach the known optima, and how they end where there is none."""

import math
import time
from collections.abc import Sequence
from statistics import median

import peeropf
from benchmarks import measure
from benchmarks.optima import GROUPS, OPTIMA, UNMODELLED, gap


def expanded(names: Sequence[str]) -> list[str]:
    """With each group's name replaced by its cases."""
    return [case for name in names for case in GROUPS.get(name, [name])]


def library(cases: Sequence[str] = tuple(c for c in OPTIMA if c not in GROUPS["huge"])) -> None:
    """Each case in `simulate`, one per core at a time. Times are processor seconds."""
    measure.header("case", "status", "rounds", "messages", "cost gap", "mismatch", "seconds")
    called_solved = {}
    for case, (result, seconds) in zip(cases, measure.on_all_cores(_timed, cases), strict=True):
        off = gap(result.cost, OPTIMA.get(case))
        if result.solved:
            called_solved[case] = (result.rounds, off)
        figures = (f"{off:.0e}", f"{result.max_mismatch_pu or 0:.0e}", f"{seconds:.2f}")
        measure.row(case, result.status, result.rounds, result.messages, *figures)
    wrong = [case for case, (_, off) in called_solved.items() if off > 1e-4]
    print(f"\nCalled solved with a gap above 1e-4: {', '.join(wrong) or 'none'}.\n")
    _by_group(cases, {case: found for case, found in called_solved.items() if case not in wrong})


def huge(cases: Sequence[str] = tuple(GROUPS["huge"])) -> None:
    """The same for the cases of 1,803 to 10,000 buses."""
    library(cases)


def _timed(name: str) -> tuple[peeropf.Result, float]:
    case, started = peeropf.load_case(name), time.process_time()
    result = peeropf.solve(case, runtime="simulate", ignore=UNMODELLED.get(name, ()))
    return result, time.process_time() - started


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
        run = measure.solve(case, "--runtime", "simulate")
        result = run.result
        measure.row(case, result.status, result.rounds, f"{run.cpu_seconds:.1f}", result.reason)
