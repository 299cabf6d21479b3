"""Time and memory, one run at a time. Keep the machine otherwise idle."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial

import peeropf
from benchmarks import measure, rivals

PAPER_ROUNDS = 100


def _best_of(count: int, work: Callable[[], object]) -> float:
    """NaN if the work returns False."""
    return min(measure.timed(work, time.perf_counter) for _ in range(count))


def against_central_solvers(cases: Sequence[str] = ("case14", "case118", "case300")) -> None:
    """Seconds for `simulate` and for central solvers in one warm process, the best of two."""
    measure.header(
        *("case", "whole command", "lines", "PYPOWER", "Ipopt", "lines / PYPOWER"),
        f"paper, per {PAPER_ROUNDS} rounds",
    )
    for name in cases:
        case = peeropf.load_case(name)
        ours = _best_of(2, partial(peeropf.solve, case, runtime="simulate"))
        pypower = _best_of(2, partial(rivals.pypower, case))
        ipopt = _best_of(2, partial(rivals.ipopt, case))
        paper = _best_of(1, partial(rivals.paper, case, PAPER_ROUNDS))
        command = measure.solve(name, "--runtime", "simulate").seconds
        figures = (command, ours, pypower, ipopt, ours / pypower, paper)
        measure.row(name, *(f"{figure:.2f}" for figure in figures))


def scaling(
    cases: Sequence[str] = (
        "case118",
        "case300",
        "case1354pegase",
        "pglib_opf_case4020_goc",
        "pglib_opf_case10000_goc",
    ),
) -> None:
    """The cost of rounds 100 to 400 in `simulate`, and the peak memory."""
    measure.header("case", "buses", "ms a round", "µs a bus and round", "MB")
    for name in cases:
        short, long = (
            measure.solve(name, "--runtime", "simulate", "--rounds", n) for n in (100, 400)
        )
        each, size = (long.result.seconds - short.result.seconds) / 300, len(long.result.buses)
        figures = (1e3 * each, 1e6 * each / size, long.megabytes)
        measure.row(name, size, *(f"{figure:.1f}" for figure in figures))


def endurance(cases: Sequence[str] = ("case14",)) -> None:
    """Peak memory in MB, by the number of rounds run."""
    lengths = (1_000, 4_000, 16_000)
    measure.header("case", "runtime", *(f"{rounds:,} rounds" for rounds in lengths))
    gauges = {"simulate": (measure.rss, 0.05), "processes": (measure.pss, 1.0)}
    for name in cases:
        for runtime, (gauge, every) in gauges.items():
            runs = (
                measure.solve(name, "--runtime", runtime, "--rounds", n, gauge=gauge, every=every)
                for n in lengths
            )
            measure.row(name, runtime, *(f"{run.megabytes:.1f}" for run in runs))


def reading(cases: Sequence[str] = ("case1354pegase", "case13659pegase")) -> None:
    """Seconds to read a case file, and for the whole of `peeropf inspect`, the best of two."""
    measure.header("case", "load_case", "peeropf inspect")
    for name in cases:
        command = [sys.executable, "-m", "launcher.cli", "inspect", name, "--json"]
        whole = _best_of(2, partial(subprocess.run, command, capture_output=True, check=True))
        measure.row(name, f"{_best_of(2, partial(peeropf.load_case, name)):.2f}", f"{whole:.2f}")
