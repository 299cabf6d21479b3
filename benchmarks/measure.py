"""Timing a command as a user meets it, and printing tables."""

import os
import platform
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

import psutil

from bus_node.agent import agent
from bus_node.driver import Driver
from launcher.cases.grid import Grid
from launcher.prepare.split import split
from launcher.run.options import Options
from launcher.runtimes.simulate.clean_lockstep import merged
from peeropf import Result

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Measured:
    result: Result
    seconds: float
    """Wall time of the whole command, start-up included."""
    cpu_seconds: float
    """Of the launcher and the children that it waited for."""
    megabytes: float


def rss(root: psutil.Process) -> int:
    """The kernel's own record of the peak will not do: a child inherits that of its parent."""
    return root.memory_info().rss


def pss(root: psutil.Process) -> int:
    """Of a process and all its descendants, with each shared page counted once."""
    total = 0
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total


def solve(
    case: str, *flags: object, gauge: Callable[[psutil.Process], int] = rss, every: float = 0.05
) -> Measured:
    """Run `peeropf solve`. Memory is the most that `gauge` showed, read `every` so many seconds."""
    command = [sys.executable, "-m", "launcher.cli", "solve", case, "--json", *map(str, flags)]
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        started = time.perf_counter()
        child = psutil.Popen(command, stdout=out, stderr=errors, stdin=subprocess.DEVNULL)
        ended, samples = threading.Event(), []

        def sample() -> None:
            with suppress(psutil.Error):
                while not ended.wait(every):
                    samples.append(gauge(child))

        threading.Thread(target=sample, daemon=True).start()
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        ended.set()
        out.seek(0)
        errors.seek(0)
        if os.waitstatus_to_exitcode(status) not in (0, 1) or not (text := out.read()):
            raise SystemExit(f"{' '.join(command)}: {errors.read().decode()}")
    size = max(samples, default=float("nan"))
    return Measured(Result.from_json(text), seconds, usage.ru_utime + usage.ru_stime, size / 1e6)


def timed(work: Callable[[], object], clock: Callable[[], float]) -> float:
    """Seconds, or NaN if the work returns False."""
    started = clock()
    return float("nan") if work() is False else clock() - started


def started(grid: Grid) -> tuple[Driver, int]:
    """Set a grid's buses running without end, and give the bytes that they hold."""
    (config,) = merged(split(grid, Options(rounds=10**6), rolling=False))
    tracemalloc.start()
    driver = Driver(config, 1, apart=True)
    driver.proceed()
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return driver, size


def on_all_cores(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        yield from pool.map(work, items)


def tally(one: Callable[[int], Counter[str]], seeds: Sequence[int]) -> None:
    """A table of how the seeds ended. What went wrong is listed with its seed."""
    header("end", "count")
    total = Counter[str]()
    for seed, ends in zip(seeds, on_all_cores(one, seeds), strict=True):
        total.update({f"{e} (seed {seed})" if "WRONG" in e else e: n for e, n in ends.items()})
    for end, count in total.most_common():
        row(end, f"{count:,}")


def header(*columns: str) -> None:
    row(*columns)
    row(*("---" for _ in columns))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def machine() -> str:
    model = platform.processor()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        model = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    path = "interpreted" if agent.__file__.endswith(".py") else "compiled"
    return (
        f"{os.cpu_count()} cores of {model}, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"Python {platform.python_version()}, hot path {path}"
    )
