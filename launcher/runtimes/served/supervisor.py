"""Watching buses that run from folders until they have all ended, or one stays silent.

The supervisor reads the folders and injects the job's faults. It tells no bus when to step or
stop. A runtime writes folders from `tuned(job)`, makes a `Fleet` for them, and runs a `Supervisor`.
"""

import logging
import math
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.tables import Service, ServiceConfig
from launcher.observe.observer import Observer
from launcher.observe.watchdog import START_SECONDS, Watchdog
from launcher.run.faults import message_faults, usual_delay
from launcher.run.job import Job, RunOutput
from launcher.run.result import FaultEvent
from launcher.runtimes.periods import Network
from launcher.runtimes.schedule import FaultSchedule
from launcher.runtimes.served.fault_driver import FaultDriver
from launcher.runtimes.served.fleet import Fleet
from launcher.runtimes.tracing import TraceGatherer

log = logging.getLogger(__name__)

MAX_RESTARTS = 3
"""Of a bus that stops unasked."""
MESSAGE_SECONDS = 300e-6
"""A generous figure for the processor time of one message."""
PERIOD_SECONDS = 10e-6
"""Likewise, of each further period in it."""
INNER_BUS_SECONDS = 60e-6
"""Likewise, of a bus of an area in one round."""


def tuned(job: Job) -> dict[int, ServiceConfig]:
    """The first period's configs, with ticks that suit its faults and its peer timeout."""
    usual = Service()
    tick = min(usual.tick_seconds, job.peer_timeout / 8)
    resend_ticks = math.ceil(usual.resend_ticks * usual.tick_seconds / tick)
    if message_faults(job.faults):
        # About the time of a round: any shorter, and repeats would crowd out the work.
        inner = len(job.owners) - len(job.configs)
        periods = max(config.run.periods for config in job.configs.values())
        per_tie = MESSAGE_SECONDS + (periods - 1) * PERIOD_SECONDS
        per_round = len(job.ties) * per_tie + inner * periods * INNER_BUS_SECONDS
        tick = min(tick, max(0.01, per_round) + usual_delay(job.faults))
        resend_ticks = 1
    tick = max(tick, 0.001)
    return {
        bus: replace(
            config, service=replace(config.service, tick_seconds=tick, resend_ticks=resend_ticks)
        )
        for bus, config in job.in_force(0).items()
    }


class Supervisor(Network):
    """It starts the fleet. The buses may still be running at the end."""

    def __init__(self, job: Job, folders: Mapping[int, Path], fleet: Fleet) -> None:
        super().__init__(job)
        self.observer = observer = Observer(folders.values)
        self._look = observer.look()
        self._fleet = fleet
        self._watchdog = Watchdog(job.peer_timeout, job.on_progress, START_SECONDS)
        self._schedule = FaultSchedule(job)
        self._faults = FaultDriver(job, folders, fleet, observer, self._schedule)
        self._restarts: Counter[int] = Counter()
        self._hits: dict[tuple[int, int], dict[int, int]] = {}
        """By service and life."""
        self._trace = job.trace and TraceGatherer(job.trace, folders.values())
        self._start(job.configs)

    def solve(self, configs: dict[int, ServiceConfig], last: bool) -> RunOutput:
        self._faults.take(configs, self._look)
        while not self.step():
            if (output := self._watchdog.given_up(self._look)) is not None:
                if last:  # So that each bus writes down its history.
                    self._fleet.stop()
                    self._look_again()
                    output.results = self._look.output().results
                return self.with_faults(output, configs)
            self._watchdog.pause(self._look)
        return self.with_faults(self._look.output(), configs)

    def step(self) -> bool:
        """Look, and do what is due. Returns whether the buses had finished."""
        self._look_again()
        finished = self._look.finished and not self._schedule.will_close()
        self._faults.act(self._look)
        self._revive()
        if self._trace:
            self._trace.gather()
        return finished

    def switch(self, key: int, on: bool) -> None:
        """Kill a service or start it again, at a person's wish."""
        self._look_again()
        down = key not in self._look.up and key not in self._look.starting
        if on and down:
            self._record("restart", key)
            self._start([key])
        elif not (on or down):
            self._fleet.kill(key)
            self.observer.went_down(key)
            self._record("crash", key)

    def with_faults(self, output: RunOutput, configs: dict[int, ServiceConfig]) -> RunOutput:
        output.configs = configs
        output.hits = sum(map(Counter, self._hits.values()), Counter(self._schedule.hits))
        output.events, output.began = list(self._schedule.events), self.observer.began
        return output

    def _start(self, keys: Collection[int]) -> None:
        self._fleet.start(list(keys))
        self.observer.starting(keys)

    def _look_again(self) -> None:
        before, self._look = self._look.statuses, self.observer.look()
        for key, status in self._look.statuses.items():
            self._hits[key, status.life] = status.hits
            if key in before and before[key].life != status.life:
                self.restarted(before[key].buses, status.buses, key in self._faults.state_lost)
                self._faults.state_lost.discard(key)

    def _revive(self) -> None:
        revived = []
        for key, why in self._fleet.exited().items():
            label = self.job.configs[key].label
            self.observer.went_down(key)
            self._record("crash", key)
            self._restarts[key] += 1
            if self._restarts[key] > MAX_RESTARTS:
                log.warning("%s stopped (%s) once too often", label, why)
            else:
                log.warning("%s stopped (%s); starting it again", label, why)
                self._record("restart", key)
                revived.append(key)
        if revived:
            self._start(revived)

    def _record(self, kind: str, key: int) -> None:
        buses, rounds = self.job.configs[key].numbers, self._look.rounds([key])
        self._schedule.events.append(FaultEvent(kind, buses, rounds, self.observer.clock()))
