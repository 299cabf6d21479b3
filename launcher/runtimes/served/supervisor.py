"""Watching buses that run from folders until they have all ended, or one stays silent.

The supervisor reads the folders and injects the job's faults. It tells no bus when to step or
stop. A runtime writes folders from `tuned(job)`, makes a `Fleet` for them, and calls `supervise`.
"""

import logging
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.tables import BusConfig, Service
from launcher.observe.monitor import StatusMonitor
from launcher.observe.watchdog import Watchdog
from launcher.run.faults import message_faults, usual_delay
from launcher.run.job import Job, RunOutput
from launcher.run.result import FaultEvent
from launcher.runtimes.schedule import FaultSchedule
from launcher.runtimes.served.fault_driver import FaultDriver
from launcher.runtimes.served.fleet import Fleet
from launcher.runtimes.tracing import TraceGatherer

log = logging.getLogger(__name__)

MAX_RESTARTS = 3
"""Of a bus that stops unasked."""
MESSAGE_SECONDS = 300e-6
"""A generous figure for the processor time of one message."""
INNER_BUS_SECONDS = 60e-6
"""Likewise, of a bus of an area in one round."""


def tuned(job: Job) -> dict[int, BusConfig]:
    """The job's configs, with ticks that suit its faults and its peer timeout."""
    usual = Service()
    tick = min(usual.tick_seconds, job.peer_timeout / 8)
    resend_ticks = math.ceil(usual.resend_ticks * usual.tick_seconds / tick)
    if message_faults(job.faults):
        # About the time of a round: any shorter, and repeats would crowd out the work.
        inner = len(job.owners) - len(job.configs)
        per_round = len(job.ties) * MESSAGE_SECONDS + inner * INNER_BUS_SECONDS
        tick = min(tick, max(0.01, per_round) + usual_delay(job.faults))
        resend_ticks = 1
    tick = max(tick, 0.001)
    return {
        bus: replace(
            config, service=replace(config.service, tick_seconds=tick, resend_ticks=resend_ticks)
        )
        for bus, config in job.configs.items()
    }


def supervise(job: Job, folders: Mapping[int, Path], fleet: Fleet) -> Iterator[RunOutput]:
    """Start the fleet and watch it, period by period. The buses may still be running at the end."""
    return Supervisor(job, folders, fleet).run()


class Supervisor:
    def __init__(self, job: Job, folders: Mapping[int, Path], fleet: Fleet) -> None:
        self._job, self._fleet = job, fleet
        self._monitor = StatusMonitor(folders, job.owners)
        self._watch = Watchdog(job, self._monitor)
        self._schedule = FaultSchedule(job)
        self._driver = FaultDriver(job, folders, fleet, self._monitor, self._schedule)
        self._restarts: Counter[int] = Counter()
        self._trace = job.trace and TraceGatherer(job.trace, folders.values())

    def run(self) -> Iterator[RunOutput]:
        self.start(self._job.configs)
        for period, configs in enumerate((self._job.configs, *self._job.later)):
            self._driver.take(configs)
            yield self.with_faults(self._solve(last=period == len(self._job.later)))

    def start(self, keys: Collection[int]) -> None:
        self._fleet.start(list(keys))
        self._monitor.starting(keys)

    def step(self) -> None:
        self._monitor.refresh()
        self._driver.act()
        self._revive()
        if self._trace:
            self._trace.gather()

    def switch(self, key: int, on: bool) -> None:
        """Kill a service or start it again, at a person's wish."""
        if on and self._monitor.is_down(key):
            self._record("restart", key)
            self.start([key])
        elif not on and not self._monitor.is_down(key):
            self._fleet.kill(key)
            self._monitor.went_down(key)
            self._record("crash", key)

    def with_faults(self, output: RunOutput) -> RunOutput:
        output.hits = self._schedule.hits | self._monitor.hits()
        output.events, output.began = list(self._schedule.events), self._monitor.began
        return output

    def _solve(self, last: bool) -> RunOutput:
        while True:
            self.step()
            if self._driver.done() and self._watch.at_rest():
                return self._watch.gathered(RunOutput())
            if (output := self._watch.given_up()) is not None:
                if last:  # So that each bus writes down its history.
                    self._fleet.stop()
                    self._monitor.refresh()
                return self._watch.gathered(output)
            self._watch.pause()

    def _revive(self) -> None:
        revived = []
        for key, why in self._fleet.exited().items():
            label = self._job.configs[key].label
            self._monitor.went_down(key)
            self._record("crash", key)
            self._restarts[key] += 1
            if self._restarts[key] <= MAX_RESTARTS:
                log.warning("%s stopped (%s); starting it again", label, why)
                self._record("restart", key)
                revived.append(key)
            else:
                log.warning("%s stopped (%s) once too often", label, why)
        if revived:
            self.start(revived)

    def _record(self, kind: str, key: int) -> None:
        buses, monitor = self._job.configs[key].numbers, self._monitor
        self._schedule.events.append(
            FaultEvent(kind, buses, monitor.rounds([key]), monitor.clock())
        )
