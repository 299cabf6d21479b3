"""Time and memory over gRPC, in processes and in containers. Keep the machine otherwise idle."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import linear_regression, median
from typing import Any

import psutil

import peeropf
from benchmarks import measure
from benchmarks.optima import OPTIMA, gap
from launcher.cases.interpret import interpret
from launcher.containers.image import context_for, ensure_built
from launcher.prepare.split import split
from launcher.run.options import Options

REPEATS = 3
_OF_A_RUN = ("case", "status", "rounds", "gap", "whole command, s", "MB")


def processes(cases: Sequence[str] = ("case14", "case118", "case300")) -> None:
    """A process per bus. Memory is the PSS of all processes, the launcher's included."""
    measure.header(*_OF_A_RUN)
    for name in cases:
        every = max(1.0, len(peeropf.load_case(name).bus) / 20)
        _show(name, measure.solve(name, gauge=measure.pss, every=every))


def workers(cases: Sequence[str] = ("case118", "case300")) -> None:
    """The same with `--workers 2`."""
    measure.header(*_OF_A_RUN)
    for name in cases:
        _show(name, measure.solve(name, "--workers", 2, gauge=measure.pss, every=2.0))


def tls(cases: Sequence[str] = ("case14", "case118")) -> None:
    """Seconds for the whole command: the median and the range of five runs each way, in turn."""
    measure.header("case", "time", "--insecure", "with TLS", "ratio")
    for name in cases:
        pairs = [
            [measure.solve(name, x, every=5.0) for x in ("--insecure", "--tls")] for _ in range(5)
        ]
        for kind, field in (("wall", "seconds"), ("processor", "cpu_seconds")):
            both = [[getattr(run, field) for run in runs] for runs in zip(*pairs, strict=True)]
            cells = (f"{median(x):.2f} ({min(x):.2f} to {max(x):.2f})" for x in both)
            measure.row(name, kind, *cells, f"{median(both[1]) / median(both[0]):.2f}")


def containers(cases: Sequence[str] = ("case14", "case30", "case118")) -> None:
    """A container per bus, with the image built. Memory is the fall in what is available."""
    with tempfile.TemporaryDirectory() as scratch:
        ensure_built(context_for([]), Path(scratch))
    measure.header(*_OF_A_RUN)
    for name in cases:
        before = psutil.virtual_memory().available

        def taken(_: psutil.Process, before: int = before) -> int:
            return before - psutil.virtual_memory().available

        _show(name, measure.solve(name, "--runtime", "docker", gauge=taken, every=1.0))


def _show(name: str, run: measure.Measured) -> None:
    result = run.result
    off = gap(result.cost, OPTIMA.get(name))
    figures = (result.rounds, f"{off:.0e}", f"{run.seconds:.1f}", f"{run.megabytes:,.0f}")
    measure.row(name, result.status, *figures)


def grpc(cases: Sequence[str] = ("case14", "case118")) -> None:
    """Milliseconds for a round once all buses are up: the median of three runs, taken in turn."""
    measure.header("case", "bare exchange", "round", "ratio", "with TLS", "without uvloop")
    for name in cases:
        case = peeropf.load_case(name)
        runs = [_each_way(case, max(100, 10_000 // len(case.bus))) for _ in range(REPEATS)]
        bare, ours, *others = (1e3 * median(times) for times in zip(*runs, strict=True))
        measure.row(
            name, f"{bare:.1f}", f"{ours:.1f}", f"{ours / bare:.2f}", *(f"{x:.1f}" for x in others)
        )


def _each_way(case: peeropf.Case, rounds: int) -> list[float]:
    times = [_bare_round(case, rounds), *(_round(case, rounds, tls=x) for x in (False, True))]
    with _without_uvloop():
        return [*times, _round(case, rounds, tls=False)]


@contextmanager
def _without_uvloop() -> Iterator[None]:
    """The buses get our import path, and find asyncio's own loop on it under that name."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "uvloop.py").write_text("from asyncio import run\n")
        sys.path.insert(0, folder)
        try:
            yield
        finally:
            sys.path.remove(folder)


def _round(case: peeropf.Case, rounds: int, **options: Any) -> float:
    """The slope of time against rounds, leaving out the start and the end."""
    seen: list[peeropf.Progress] = []
    peeropf.solve(case, rounds=rounds + 60, on_progress=seen.append, **options)
    steady = [progress for progress in seen if 30 <= progress.round < rounds + 60]
    return linear_regression([p.round for p in steady], [p.seconds for p in steady]).slope


def _bare_round(case: peeropf.Case, rounds: int) -> float:
    configs = split(interpret(case), Options())
    topology = {bus: [n.bus for n in config.neighbours] for bus, config in configs.items()}
    command = [sys.executable, "-m", "benchmarks.bare_exchange", str(rounds)]
    return float(subprocess.check_output(command, input=json.dumps(topology), text=True))
