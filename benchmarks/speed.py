"""Time and memory, one run at a time. Keep the machine otherwise idle."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from statistics import linear_regression
from typing import Any

import peeropf
from benchmarks import measure, rivals
from benchmarks.optima import OPTIMA, gap
from launcher.cases.interpret import interpret
from launcher.options import Options
from launcher.split import split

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


def over_grpc(cases: Sequence[str] = ("case14", "case118", "case300")) -> None:
    """A process per bus. Memory is the PSS of all processes. A round is timed once all are up."""
    measure.header(
        *("case", "status", "rounds", "gap", "whole command, s", "MB"),
        *("round, ms", "bare exchange, ms", "ratio", "round with TLS, ms"),
    )
    for name in cases:
        case = peeropf.load_case(name)
        size = len(case.bus)
        run = measure.solve(name, pss_every=max(2.5, size / 20))
        rounds = max(100, 20_000 // size)
        ours, bare = _round_seconds(case, rounds), _bare_round_seconds(case, rounds)
        with_tls = _round_seconds(case, rounds, tls=True)
        result = run.result
        measure.row(
            *(name, result.status, result.rounds, f"{gap(result.cost, OPTIMA.get(name)):.0e}"),
            *(f"{run.seconds:.1f}", f"{run.megabytes:.0f}", f"{1e3 * ours:.1f}"),
            *(f"{1e3 * bare:.1f}", f"{ours / bare:.2f}", f"{1e3 * with_tls:.1f}"),
        )


def _round_seconds(case: peeropf.Case, rounds: int, **options: Any) -> float:
    """The slope of time against rounds, leaving out the start and the end."""
    seen: list[peeropf.Progress] = []
    peeropf.solve(case, rounds=rounds + 60, on_progress=seen.append, **options)
    steady = [progress for progress in seen if 30 <= progress.round < rounds + 60]
    return linear_regression([p.round for p in steady], [p.seconds for p in steady]).slope


def _bare_round_seconds(case: peeropf.Case, rounds: int) -> float:
    configs = split(interpret(case), Options())
    topology = {bus: [n.bus for n in config.neighbours] for bus, config in configs.items()}
    command = [sys.executable, "-m", "benchmarks.bare_exchange", str(rounds)]
    return float(subprocess.check_output(command, input=json.dumps(topology), text=True))


def scaling(
    cases: Sequence[str] = ("case118", "case300", "pglib_opf_case588_sdet", "case1354pegase"),
) -> None:
    """The cost of rounds 100 to 400 in `simulate`, and the peak memory."""
    measure.header("case", "buses", "ms a round", "µs a bus and round", "MB")
    for name in cases:
        short, long = (
            measure.solve(name, "--runtime", "simulate", "--rounds", n) for n in (100, 400)
        )
        each, size = (long.result.seconds - short.result.seconds) / 300, len(long.result.buses)
        figures = (1e3 * each, 1e6 * each / size, long.megabytes)
        measure.row(name, size, *(f"{figure:.0f}" for figure in figures))


def endurance(cases: Sequence[str] = ("case14",)) -> None:
    """Peak memory in MB, by the number of rounds run."""
    lengths = (1_000, 4_000, 16_000)
    measure.header("case", "runtime", *(f"{rounds:,} rounds" for rounds in lengths))
    for name in cases:
        for runtime, pss_every in (("simulate", None), ("processes", 2.0)):
            runs = (
                measure.solve(name, "--runtime", runtime, "--rounds", n, pss_every=pss_every)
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
