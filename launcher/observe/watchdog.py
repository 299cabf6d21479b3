"""Telling from their folders when running buses have finished, or never will."""

import time

from msgspec.structs import replace

from bus_node.storage.report import BusResult
from launcher.common.text import listed
from launcher.observe.monitor import START_SECONDS, StatusMonitor
from launcher.run.job import Job, Progress, RunOutput

STALL_TIMEOUTS = 10
"""Buses that hear each other but end no round for this many peer timeouts are given up."""
PATIENCE_SECONDS = 3.0
"""Of silence, before the progress says what is being waited for."""


class Watchdog:
    def __init__(
        self, job: Job, monitor: StatusMonitor, start_seconds: float = START_SECONDS
    ) -> None:
        self._job, self._monitor, self._start_seconds = job, monitor, start_seconds
        self._position: object = None
        self._moved_at = self._shown_at = 0.0

    def at_rest(self) -> bool:
        results: dict[int, BusResult] = {}
        for key in self._job.configs:
            if (status := self._monitor.current(key)) is None or status.holding:
                return False
            results |= status.state.by_bus(key)
        return self._job.at_rest(results)

    def given_up(self) -> RunOutput | None:
        """Who is to blame, once the peer timeout has run out."""
        job, monitor, timeout = self._job, self._monitor, self._job.peer_timeout
        stalled = monitor.clock() - self._moved_at > STALL_TIMEOUTS * max(timeout, 15.0)
        if not (monitor.absent(timeout, self._start_seconds) or monitor.silent(timeout) or stalled):
            return None
        # The two ends of a broken link report a moment apart, so half the timeout names both.
        absent = monitor.absent(timeout / 2, 0.0)
        absent = {key: "went down" for key in job.configs if not monitor.current(key)} | absent
        dead = {bus: how for key, how in absent.items() for bus in job.configs[key].numbers}
        pairs = monitor.silent(timeout / 2)
        if not (pairs or dead):
            # They still hear each other's heartbeats, so name the lines of the one that lags.
            pairs = set(job.configs[min(job.configs, key=lambda key: monitor.rounds([key]))].ties)
        return RunOutput(silent={pair for pair in pairs if pair[0] not in dead}, dead=dead)

    def gathered(self, output: RunOutput) -> RunOutput:
        for key, result in self._monitor.results().items():
            output.results |= result.by_bus(key)
            first, (messages, size) = output.results[key], self._monitor.forgotten(key)
            output.results[key] = replace(
                first, earlier_messages=first.earlier_messages + messages, bytes=first.bytes + size
            )
        return output

    def pause(self) -> None:
        """Show the progress, and let the buses work."""
        job, monitor = self._job, self._monitor
        statuses = [status for key in job.configs if (status := monitor.current(key))]
        position = [(status.life, status.state.epoch, status.state.rounds) for status in statuses]
        now = monitor.clock()
        if position != self._position:
            self._position, self._moved_at = position, now
        if job.on_progress is not None and (now == self._moved_at or now > self._shown_at + 1):
            self._shown_at = now
            mismatches = (status.state.mismatch_pu for status in statuses)
            worst = max((each for each in mismatches if each is not None), default=None)
            waiting = self._holding_up() if now - self._moved_at > PATIENCE_SECONDS else None
            job.on_progress(Progress(monitor.rounds(job.configs), worst, now, waiting))
        time.sleep(max(0.02, len(job.configs) / 1000))

    def _holding_up(self) -> str | None:
        keys = self._monitor.absent(0.0, 0.0).keys() or {
            self._job.owners[far] for _, far in self._monitor.silent(PATIENCE_SECONDS)
        }
        return listed(self._job.configs[key].label for key in sorted(keys)) or None
