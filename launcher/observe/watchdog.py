"""Waiting for running buses: showing how far they are, and giving them up in time."""

import time
from collections.abc import Callable

from launcher.common.text import listed
from launcher.observe.observation import Observation
from launcher.run.job import Progress, RunOutput

START_SECONDS = 120.0
"""Starting buses are given up once none has come up for this long."""
STALL_TIMEOUTS = 10
"""Buses that hear each other but get no further for this many peer timeouts are given up."""
PATIENCE_SECONDS = 3.0
"""After a silence this long, the progress says what is being waited for."""


class Watchdog:
    def __init__(
        self, timeout: float, show: Callable[[Progress], None] | None, start_seconds: float
    ) -> None:
        self._timeout, self._show, self._start_seconds = timeout, show, max(timeout, start_seconds)
        self._position: object = None
        self._moved_at = self._shown_at = 0.0

    def given_up(self, look: Observation) -> RunOutput | None:
        """Who is to blame, once the peer timeout has run out."""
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
