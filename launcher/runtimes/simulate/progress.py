"""Progress reports on agents in this process."""

import time
from collections.abc import Iterable

from bus_node.driver import Driver
from launcher.run.job import Job, Progress

PROGRESS_SECONDS = 0.2


class ProgressWatch:
    def __init__(self, job: Job) -> None:
        self._show = job.on_progress
        self._started = self._shown = time.monotonic()

    def look_at(self, drivers: Iterable[Driver]) -> None:
        if self._show is None or (now := time.monotonic()) - self._shown < PROGRESS_SECONDS:
            return
        agents = [agent for driver in drivers for agent in driver.area.agents]
        mismatches = [mismatch for agent in agents if (mismatch := agent.mismatch()) is not None]
        reached = max((agent.round for agent in agents), default=0)
        self._show(Progress(reached, max(mismatches, default=None), now - self._started))
        self._shown = time.monotonic()
