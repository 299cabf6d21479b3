"""Which buses are up, and what each last wrote in its folder."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from bus_node.storage.folder import RESULT, STATUS
from bus_node.storage.report import BusResult
from bus_node.storage.status import STATUS_SECONDS, BusStatus, read

START_SECONDS = 120.0
"""Starting buses are given up once none has come up for this long."""


@dataclass
class _Entry:
    folder: Path
    phase: Literal["starting", "up", "down"] = "starting"
    since: float = 0.0
    status: BusStatus | None = None
    """The last one read, which is of a past life unless the bus is up."""
    read_at: float = 0.0
    stamp: tuple[int, int] = (0, 0)
    hits: dict[int, dict[int, int]] = field(default_factory=dict)
    """By life."""
    forgotten_messages: int = 0
    """Sent in past lives whose checkpoints were lost."""
    state_lost: bool = False


class StatusMonitor:
    def __init__(self, folders: Mapping[int, Path]) -> None:
        self._entries = {bus: _Entry(folder) for bus, folder in folders.items()}
        self._origin = time.monotonic()
        self._last_arrival = 0.0

    def clock(self) -> float:
        return time.monotonic() - self._origin

    def refresh(self) -> None:
        for entry in self._entries.values():
            if entry.phase != "down":
                self._read(entry)

    def starting(self, buses: Iterable[int]) -> None:
        self._last_arrival = now = self.clock()
        for bus in buses:
            self._entries[bus].phase, self._entries[bus].since = "starting", now

    def went_down(self, bus: int, *, state_lost: bool = False) -> None:
        entry = self._entries[bus]
        self._read(entry)
        entry.phase, entry.since = "down", self.clock()
        entry.state_lost |= state_lost

    def current(self, bus: int) -> BusStatus | None:
        """The status of a bus that is up."""
        entry = self._entries[bus]
        return entry.status if entry.phase == "up" else None

    def rounds(self, buses: Iterable[int]) -> int:
        statuses = (self._entries[bus].status for bus in buses)
        return max((status.state.rounds for status in statuses if status), default=0)

    def dead(self, timeout: float) -> set[int]:
        """The buses that have been down, frozen or unable to start for this long."""
        now = self.clock()
        dead = set()
        for bus, entry in self._entries.items():
            if entry.phase == "down":
                overdue = now - entry.since >= timeout
            elif entry.phase == "starting":
                overdue = now - self._last_arrival >= max(timeout, START_SECONDS)
            else:
                overdue = now - entry.read_at >= timeout + 2 * STATUS_SECONDS
            if overdue:
                dead.add(bus)
        return dead

    def not_running(self) -> set[int]:
        return {bus for bus, entry in self._entries.items() if entry.phase != "up"}

    def silent(self, timeout: float) -> set[tuple[int, int]]:
        """Pairs of a bus and a neighbour unheard for this long, not counting either's start-up."""
        pairs = set()
        for bus, entry in self._entries.items():
            if entry.phase != "up" or entry.status is None:
                continue
            for neighbour in entry.status.neighbours:
                if neighbour.silent_seconds >= timeout:
                    other = self._entries[neighbour.bus]
                    if other.phase == "up" and entry.read_at - other.since >= timeout:
                        pairs.add((bus, neighbour.bus))
        return pairs

    def hits(self) -> dict[int, int]:
        total: Counter[int] = Counter()
        for entry in self._entries.values():
            for hits in entry.hits.values():
                total.update(hits)
        return dict(total)

    def results(self) -> dict[int, BusResult]:
        """The final or last known state of each bus that has reported."""
        results = {}
        for bus, entry in self._entries.items():
            if entry.status is None:
                continue
            state = entry.status.state
            if state.ending is not None:
                whole = read(entry.folder / RESULT, BusResult)
                state = whole if whole is not None and whole.epoch == state.epoch else state
            results[bus] = replace(state, messages=state.messages + entry.forgotten_messages)
        return results

    def _read(self, entry: _Entry) -> None:
        path = entry.folder / STATUS
        try:
            found = path.stat()
        except OSError:
            return
        stamp = (found.st_ino, found.st_mtime_ns)
        # Two quick rewrites can leave the same inode and time, but the next is a second away.
        if stamp == entry.stamp or (status := read(path, BusStatus)) is None:
            return
        entry.stamp, entry.read_at = stamp, self.clock()
        if entry.status is None or status.life != entry.status.life:
            if entry.state_lost and entry.status is not None:
                entry.forgotten_messages += entry.status.state.messages
            entry.phase, entry.since, entry.state_lost = "up", entry.read_at, False
            self._last_arrival = entry.read_at
        entry.status = status
        entry.hits[status.life] = status.hits
