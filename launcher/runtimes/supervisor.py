"""Watching buses that run from folders until they have all ended, or one stays silent.

The supervisor reads the folders and injects the job's faults. It tells no bus when to step or
stop. A runtime writes folders from `tuned(job)`, makes a `Fleet` for them, and calls `supervise`.
"""

import logging
import math
import time
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.tables import BusConfig, Service
from launcher.run.faults import message_faults, usual_delay
from launcher.run.job import Job, Progress, RunOutput
from launcher.run.result import FaultEvent
from launcher.runtimes.fault_driver import FaultDriver
from launcher.runtimes.fleet import Fleet
from launcher.runtimes.monitor import StatusMonitor
from launcher.runtimes.schedule import FaultSchedule

log = logging.getLogger(__name__)

MAX_RESTARTS = 3
"""Of a bus that stops unasked."""
MESSAGE_SECONDS = 300e-6
"""A generous figure for the processor time of one message."""
STALL_TIMEOUTS = 10
"""Buses that hear each other but end no round for this many peer timeouts are given up."""


def tuned(job: Job) -> dict[int, BusConfig]:
    """The job's configs, with ticks that suit its faults and its peer timeout."""
    usual = Service()
    tick = min(usual.tick_seconds, job.peer_timeout / 8)
    resend_ticks = math.ceil(usual.resend_ticks * usual.tick_seconds / tick)
    if message_faults(job.faults):
        # About the time of a round: any shorter, and repeats would crowd out the work.
        per_round = sum(len(config.neighbours) for config in job.configs.values())
        tick = min(tick, max(0.01, per_round * MESSAGE_SECONDS) + usual_delay(job.faults))
        resend_ticks = 1
    tick = max(tick, 0.001)
    return {
        bus: replace(
            config, service=replace(config.service, tick_seconds=tick, resend_ticks=resend_ticks)
        )
        for bus, config in job.configs.items()
    }


def supervise(job: Job, folders: Mapping[int, Path], fleet: Fleet) -> RunOutput:
    """Start the fleet and watch it. The buses may still be running on return."""
    return _Supervisor(job, folders, fleet).run()


class _Supervisor:
    def __init__(self, job: Job, folders: Mapping[int, Path], fleet: Fleet) -> None:
        self._job, self._fleet = job, fleet
        self._monitor = StatusMonitor(folders)
        self._output = RunOutput()
        schedule = FaultSchedule(job.faults, self._output)
        self._driver = FaultDriver(job, folders, fleet, self._monitor, schedule)
        self._restarts: Counter[int] = Counter()
        self._position: object = None
        self._moved_at = 0.0

    def run(self) -> RunOutput:
        job, monitor = self._job, self._monitor
        self._fleet.start(list(job.configs))
        monitor.starting(job.configs)
        pause = max(0.02, len(job.configs) / 1000)
        output = self._output
        while True:
            monitor.refresh()
            self._driver.act()
            self._revive()
            self._note_progress()
            if self._all_ended():
                break
            if (
                monitor.dead(job.peer_timeout)
                or monitor.silent(job.peer_timeout)
                or self._stalled()
            ):
                self._give_up(output)
                break
            time.sleep(pause)
        output.results = monitor.results()
        output.hits |= monitor.hits()
        return output

    def _revive(self) -> None:
        revived = []
        for bus, why in self._fleet.exited().items():
            self._monitor.went_down(bus)
            self._record("crash", bus)
            self._restarts[bus] += 1
            if self._restarts[bus] <= MAX_RESTARTS:
                log.warning("bus %d stopped (%s); starting it again", bus, why)
                self._record("restart", bus)
                revived.append(bus)
            else:
                log.warning("bus %d stopped (%s) once too often", bus, why)
        if revived:
            self._fleet.start(revived)
            self._monitor.starting(revived)

    def _record(self, kind: str, bus: int) -> None:
        event = FaultEvent(kind, (bus,), self._monitor.rounds([bus]), self._monitor.clock())
        self._output.events.append(event)

    def _note_progress(self) -> None:
        statuses = [status for bus in self._job.configs if (status := self._monitor.current(bus))]
        position = [(status.life, status.state.epoch, status.state.rounds) for status in statuses]
        if position == self._position:
            return
        self._position, self._moved_at = position, self._monitor.clock()
        if self._job.on_progress is not None:
            mismatches = (status.state.mismatch_pu for status in statuses)
            worst = max((each for each in mismatches if each is not None), default=None)
            rounds = self._monitor.rounds(self._job.configs)
            self._job.on_progress(Progress(rounds, worst, self._moved_at))

    def _all_ended(self) -> bool:
        """Neighbours in one epoch put each island in one epoch."""
        epochs = {}
        for bus in self._job.configs:
            status = self._monitor.current(bus)
            if status is None or status.state.ending is None or status.holding:
                return False
            epochs[bus] = status.state.epoch
        return all(
            epochs[bus] == epochs[neighbour.bus]
            for bus, config in self._job.configs.items()
            for neighbour in config.neighbours
        )

    def _stalled(self) -> bool:
        limit = STALL_TIMEOUTS * max(self._job.peer_timeout, 15.0)
        return self._monitor.clock() - self._moved_at > limit

    def _give_up(self, output: RunOutput) -> None:
        """The two ends of a broken link report a moment apart, so half the timeout names both."""
        monitor, timeout = self._monitor, self._job.peer_timeout
        output.dead = monitor.dead(timeout / 2) | monitor.not_running()
        pairs = monitor.silent(timeout / 2) | {
            (neighbour.bus, bus)
            for bus in output.dead
            for neighbour in self._job.configs[bus].neighbours
        }
        if not (pairs or output.dead):
            # They still hear each other's heartbeats, so name the lines of the bus that lags.
            last = min(self._job.configs, key=lambda bus: monitor.rounds([bus]))
            pairs = {(last, neighbour.bus) for neighbour in self._job.configs[last].neighbours}
        output.silent = {pair for pair in pairs if pair[0] not in output.dead}
        self._fleet.stop()
        monitor.refresh()
