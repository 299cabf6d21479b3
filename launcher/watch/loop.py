"""Watching until Ctrl-C: buses that somebody else runs, or a run of our own."""

import dataclasses
import importlib
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

from msgspec.structs import replace

from bus_node.config.address import LOOPBACK
from bus_node.storage.status import STATUS_SECONDS
from bus_node.text import printable
from launcher.cases.model.grid import Grid
from launcher.common.streams import to_stderr
from launcher.run.faults import FaultSource
from launcher.run.job import Job
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.solve import job_for
from launcher.verdict.conclude import conclude
from launcher.watch.page import LivePage
from launcher.watch.server import page_served

PAUSE_SECONDS = 0.1
BUSES_A_SECOND = 120
"""The figures of so many may be written for the page's sake."""


def status_seconds(buses: int) -> float | None:
    """None where the usual status would come as soon."""
    seconds = max(PAUSE_SECONDS, buses / BUSES_A_SECOND)
    return seconds if seconds < STATUS_SECONDS else None


def for_watching(job: Job) -> Job:
    return dataclasses.replace(job, status_seconds=status_seconds(len(job.owners)))


def watch(
    page: LivePage, port: int, host: str = LOOPBACK, chore: Callable[[], None] = lambda: None
) -> None:
    """Each new state is also said on stderr."""
    with page_served(page, port, host) as address, suppress(KeyboardInterrupt):
        to_stderr(f"Open {address} in a browser. Ctrl-C ends the watch.\n")
        said = "running"
        spent = 0.0
        while True:
            time.sleep(max(PAUSE_SECONDS, 3 * spent))  # The buses may share our processor.
            began = time.thread_time()
            chore()
            page.refresh()
            spent = time.thread_time() - began
            if (overview := page.overview).state != said and not overview.look.arriving:
                said = overview.state
                to_stderr(f"{printable(overview.name)}: {overview.headline()}\n")


def solve_watched(
    grid: Grid, options: Options, faults: FaultSource | None, port: int
) -> tuple[Result, Grid]:
    """The result as it is at the end, and the grid with all that the page has changed."""
    started, job = time.monotonic(), for_watching(job_for(grid, options, faults))
    wishes = SimpleQueue[tuple[int, bool]]()
    runtime = importlib.import_module(f"launcher.runtimes.{options.runtime}")
    with runtime.started(job) as supervisor:
        # Buses that share a worker cannot be killed one at a time.
        switch = None if options.workers else lambda key, on: wishes.put((key, on))
        page = LivePage(grid.name, supervisor.observer, switch)

        def chore() -> None:
            supervisor.step()
            while not wishes.empty():
                supervisor.switch(*wishes.get())

        watch(page, port, chore=chore)
        look = supervisor.observer.look()
        output = supervisor.of_period(supervisor.with_faults(look.output(), look.job.configs))
    grid = grid.with_buses_of(output.configs.values())
    result = conclude(grid, options, job, output)
    return replace(result, seconds=time.monotonic() - started), grid
