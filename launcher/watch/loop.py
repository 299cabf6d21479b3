"""Watching until Ctrl-C: buses that somebody else runs, or a run of our own."""

import dataclasses
import importlib
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from msgspec.structs import replace

from bus_node.config.address import LOOPBACK
from launcher.cases.model.grid import Grid
from launcher.common.streams import to_stderr
from launcher.common.text import printable
from launcher.run.faults import FaultSource
from launcher.run.job import RunOutput
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.runtimes.served.supervisor import Supervisor
from launcher.solve import job_for
from launcher.verdict.conclude import conclude
from launcher.watch import overview
from launcher.watch.observer import Observer
from launcher.watch.page import LivePage
from launcher.watch.server import page_served

PAUSE_SECONDS = 0.5


def watch(
    page: LivePage, port: int, host: str = LOOPBACK, chore: Callable[[], None] | None = None
) -> None:
    """Each new state is also said on stderr."""
    with page_served(page, port, host) as address, suppress(KeyboardInterrupt):
        to_stderr(f"Open {address} in a browser. Ctrl-C ends the watch.\n")
        said = "running"
        for _ in range(5):  # Until then a bus that is alive may not have shown it.
            _pass(page, chore)
        while True:
            if (scene := page.scene).state != said:
                said = scene.state
                to_stderr(f"{printable(scene.name)}: {overview.headline(scene)}\n")
            _pass(page, chore)


def _pass(page: LivePage, chore: Callable[[], None] | None) -> None:
    time.sleep(PAUSE_SECONDS)
    if chore is not None:
        chore()
    page.refresh()


def solve_watched(
    grid: Grid, options: Options, faults: FaultSource | None, port: int
) -> tuple[Result, Grid]:
    """The result as it is at the end, and the grid with all that the page has changed."""
    started, job = time.monotonic(), job_for(grid, options, faults)
    wishes = SimpleQueue[tuple[int, bool]]()
    runtime = importlib.import_module(f"launcher.runtimes.{options.runtime}")
    with runtime.prepared(job) as (folders, fleet):
        supervisor, directory = (
            Supervisor(job, folders, fleet),
            Path(next(iter(folders.values())).parent),
        )
        # Buses that share a worker cannot be killed one at a time.
        switch = None if options.workers else lambda key, on: wishes.put((key, on))
        page = LivePage(Observer(directory, grid.name), switch)

        def chore() -> None:
            supervisor.step()
            while not wishes.empty():
                supervisor.switch(*wishes.get())

        supervisor.start(job.configs)
        watch(page, port, chore=chore)
        page.refresh()
        now, output = page.scene.grid, supervisor.with_faults(page.scene.output)
    buses = {number: now.buses[number] for number in grid.buses}
    grid = dataclasses.replace(grid, buses=buses, generators=now.generators)
    result = conclude(grid, options, job, output.counted_since(RunOutput()))
    return replace(result, seconds=time.monotonic() - started), grid
