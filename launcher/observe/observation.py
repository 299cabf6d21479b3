"""A snapshot of a deployment: what is at rest, stale or silent, and when to give it up."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bus_node.config.tables import ServiceConfig
from bus_node.storage.report import BusResult
from bus_node.storage.status import STATUS_SECONDS, BusStatus
from launcher.common.text import listed
from launcher.run.job import Job, Progress, RunOutput

GRACE_SECONDS = 2.5 * STATUS_SECONDS
"""Within this a running bus rewrites its status, and takes in a change that is under way."""
ARRIVAL_SECONDS = 20.0
START_SECONDS = 120.0
"""Starting buses are given up once none has come up for this long."""
STALL_TIMEOUTS = 10
"""Buses that hear each other but get no further for this many peer timeouts are given up."""
PATIENCE_SECONDS = 3.0
"""After a silence this long, the progress says what is being waited for."""


@dataclass(frozen=True)
class Observation:
    """Services go by their first bus, and times by the observer's clock."""

    seconds: float
    job: Job
    """The services, with their data in force."""
    written: dict[int, ServiceConfig]
    """The services as their `bus.toml` has them."""
    folders: dict[int, Path]
    statuses: dict[int, BusStatus]
    """The last status of each service that has written one."""
    up: dict[int, tuple[float, float]]
    """For those whose status is of their present life: when we saw the first, and the last."""
    starting: set[int]
    alive: set[int]
    absent: dict[int, tuple[float, str]]
    """For how long each of these has given no sign of life, and what is known of why."""

    @property
    def knows_the_living(self) -> bool:
        """Whether every service that is alive has had the time to show it."""
        return len(self.alive) == len(self.folders) or self.seconds > GRACE_SECONDS

    @cached_property
    def arriving(self) -> set[int]:
        """The services that have yet to show that they are alive, and are not late in that."""
        new = {key for key, (since, _) in self.up.items() if self.seconds - since < GRACE_SECONDS}
        due = {key for key in self.starting if self.absent[key][0] < ARRIVAL_SECONDS}
        return (new | due) - self.alive

    @cached_property
    def results(self) -> dict[int, BusResult]:
        return {bus: r for status in self.statuses.values() for bus, r in status.buses.items()}

    @cached_property
    def stale(self) -> set[int]:
        return {key for key, status in self.statuses.items() if status.state.status == "stale"}

    @cached_property
    def at_rest(self) -> bool:
        return self.job.at_rest(self.results, self.job.configs)

    @property
    def finished(self) -> bool:
        """Whether all are up and have ended, on the data in their folders."""
        held = any(status.holding for status in self.statuses.values())
        return self.at_rest and len(self.up) == len(self.folders) and not (self.stale or held)

    @cached_property
    def unheard(self) -> dict[tuple[int, int], float]:
        """Pairs of a live bus and a silent neighbour, with the seconds for which both were up."""
        pairs = {}
        for key in self.alive:
            for far in self.statuses[key].neighbours:
                other = self.job.owners.get(far.bus)
                gone = other is not None and other not in self.alive
                if not far.open and (far.silent or not far.connected or gone):
                    both_up = self.up[key][1] - self.up[other][0] if other in self.up else 0.0
                    pairs[far.of, far.bus] = min(far.silent_seconds, both_up)
        return pairs

    @cached_property
    def waiting_for(self) -> list[int]:
        """The buses that hold the others up, and not those that only wait in turn."""
        if self.at_rest:
            return []
        owners = self.job.owners
        unheard = {(owners.get(bus, bus), far) for bus, far in self.unheard}
        # Silence is mutual. One that hears nobody at all is the cause, and not its neighbours.
        cut_off = {
            key
            for key, count in Counter(key for key, _ in unheard).items()
            if count >= len({far.bus for far in self.statuses[key].neighbours if not far.open})
        }
        hearing = self.alive - cut_off
        blamed = {far for key, far in unheard if key in hearing or owners.get(far) not in hearing}
        return sorted(blamed or (() if self.alive else self.folders))

    @property
    def long_awaited(self) -> list[int]:
        """The awaited buses, without those that have just come up and are still dialling."""
        brief = {
            far
            for (_, far), seconds in self.unheard.items()
            if seconds < GRACE_SECONDS and far in self.job.owners
        }
        return [bus for bus in self.waiting_for if bus not in brief]

    def rounds(self, keys: Iterable[int]) -> int:
        statuses = filter(None, map(self.statuses.get, keys))
        return max((status.state.all_rounds for status in statuses), default=0)

    def output(self, silent_for: float | None = None) -> RunOutput:
        """Gather the results. If the buses are given up, name those `silent_for` so long."""
        output = RunOutput(self.job.configs, dict(self.results))
        if silent_for is None:
            return output
        for key, (seconds, why) in self.absent.items():
            if seconds >= silent_for or key not in self.up:
                output.dead |= dict.fromkeys(self.job.configs[key].numbers, why)
        output.silent = {pair for pair, seconds in self.unheard.items() if seconds >= silent_for}
        if not (output.silent or output.dead):
            # They still hear each other's heartbeats, so name the lines of the one that lags.
            last = min(self.folders, key=lambda key: self.rounds([key]))
            output.silent = set(self.job.configs[last].ties)
        return output


class Watchdog:
    """Waits for running buses: it shows how far they are, and gives them up in time."""

    def __init__(
        self, timeout: float, show: Callable[[Progress], None] | None, start_seconds: float
    ) -> None:
        self._timeout, self._show, self._start_seconds = timeout, show, max(timeout, start_seconds)
        self._position: object = None
        self._moved_at = self._shown_at = 0.0

    def given_up(self, look: Observation) -> RunOutput | None:
        """Say who is to blame, once the peer timeout has run out."""
        absent = (
            seconds >= (self._start_seconds if key in look.starting else self._timeout)
            for key, (seconds, _) in look.absent.items()
        )
        stalled = look.seconds - self._moved_at > STALL_TIMEOUTS * max(self._timeout, 15.0)
        if any(absent) or max(look.unheard.values(), default=0) >= self._timeout or stalled:
            # The two ends of a broken link report a moment apart, so half the timeout names both.
            return look.output(silent_for=self._timeout / 2)
        return None

    def pause(self, look: Observation) -> None:
        """Show the progress, and let the buses work."""
        states, now = [look.statuses[key].state for key in look.up], look.seconds
        position: list[object] = [(state.epoch, state.rounds, state.time) for state in states]
        position += [look.statuses[key].iterations for key in look.up]
        if position != self._position or (look.at_rest and not look.stale):
            self._moved_at = now
        if self._show is not None and (position != self._position or now > self._shown_at + 1):
            self._shown_at = now
            worst = max((s.mismatch_pu for s in states if s.mismatch_pu is not None), default=None)
            waiting = _holding_up(look) if now - self._moved_at > PATIENCE_SECONDS else None
            self._show(Progress(look.rounds(look.folders), worst, now, waiting))
        self._position = position
        time.sleep(max(0.02, len(look.folders) / 1000, len(look.job.owners) / 20_000))


def _holding_up(look: Observation) -> str | None:
    keys = {*look.absent, *(look.job.owners.get(bus) for bus in look.waiting_for)}
    return listed(config.label for key, config in look.job.configs.items() if key in keys) or None
