"""Which services are up, and what each last wrote in its folder. Each goes by its first bus."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from bus_node.storage.folder import RESULT, STATUS
from bus_node.storage.report import BusResult
from bus_node.storage.status import STATUS_SECONDS, BusStatus, read

START_SECONDS = 120.0
"""Starting buses are given up once none has come up for this long."""
_NEVER_MOVED = "left a status that never changed, as a copy taken in mid-run would"


@dataclass
class _Entry:
    folder: Path
    phase: Literal["starting", "up", "down"] = "starting"
    since: float = 0.0
    status: BusStatus | None = None
    """The last one read, which is of a past life unless the bus is up."""
    read_at: float = 0.0
    reads: int = 0
    stamp: tuple[int, int] = (0, 0)
    hits: dict[int, dict[int, int]] = field(default_factory=dict)
    """By life."""
    forgotten_messages: int = 0
    forgotten_bytes: int = 0
    """Sent in past lives whose checkpoints were lost."""
    state_lost: bool = False


class StatusMonitor:
    def __init__(self, folders: Mapping[int, Path], owners: Mapping[int, int]) -> None:
        self._owners = owners
        self._entries = {bus: _Entry(folder) for bus, folder in folders.items()}
        self._origin = time.monotonic()
        self.began = time.time()
        """When `clock` was 0, by the clock that the buses share with us."""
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

    def is_down(self, bus: int) -> bool:
        return self._entries[bus].phase == "down"

    def rounds(self, buses: Iterable[int]) -> int:
        statuses = (self._entries[bus].status for bus in buses)
        return max((status.state.all_rounds for status in statuses if status), default=0)

    def absent(self, timeout: float, start_seconds: float) -> dict[int, str]:
        """The services that have given no sign of life for this long, with what is known of why."""
        now, absent = self.clock(), {}
        for bus, entry in self._entries.items():
            if entry.phase == "down":
                since, how = entry.since, "went down"
            elif entry.phase == "starting":
                since, how = self._last_arrival + max(0, start_seconds - timeout), "never came up"
            elif entry.status is not None and not entry.status.serving:
                since, how = entry.read_at, "had been stopped"
            else:
                since = entry.read_at + 2 * STATUS_SECONDS
                how = "went down or froze" if entry.reads > 1 else _NEVER_MOVED
            if now - since >= timeout:
                absent[bus] = how
        return absent

    def seen_alive(self) -> set[int]:
        """The services that have rewritten their status while we watched."""
        entries = self._entries.items()
        return {bus for bus, e in entries if e.reads > 1 and e.status and e.status.serving}

    def silent(self, timeout: float) -> set[tuple[int, int]]:
        """Pairs of a bus and a neighbour unheard for this long, not counting either's start-up."""
        pairs = set()
        for bus, entry in self._entries.items():
            if entry.phase != "up" or entry.status is None:
                continue
            for far in entry.status.neighbours:
                if far.silent_seconds >= timeout and not far.open and far.bus in self._owners:
                    other = self._entries[self._owners[far.bus]]
                    if other.phase == "up" and entry.read_at - other.since >= timeout:
                        pairs.add((bus if far.of is None else far.of, far.bus))
        return pairs

    def hits(self) -> dict[int, int]:
        total: Counter[int] = Counter()
        for entry in self._entries.values():
            for hits in entry.hits.values():
                total.update(hits)
        return dict(total)

    def results(self) -> dict[int, BusResult]:
        """The final or last known state of each service that has reported."""
        results = {}
        for bus, entry in self._entries.items():
            if entry.status is None:
                continue
            state = entry.status.state
            if state.ending is not None:
                whole = read(entry.folder / RESULT, BusResult)
                state = (
                    whole
                    if whole is not None and whole.time == state.time and whole.epoch == state.epoch
                    else state
                )
            results[bus] = state
        return results

    def forgotten(self, bus: int) -> tuple[int, int]:
        """The messages and bytes that it no longer counts."""
        return self._entries[bus].forgotten_messages, self._entries[bus].forgotten_bytes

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
        entry.stamp, entry.read_at, entry.reads = stamp, self.clock(), entry.reads + 1
        if entry.status is None or status.life != entry.status.life:
            if entry.state_lost and entry.status is not None:
                lost = entry.status.state
                entry.forgotten_messages += lost.earlier_messages + lost.messages
                entry.forgotten_bytes += lost.bytes
            entry.phase, entry.since, entry.state_lost = "up", entry.read_at, False
            self._last_arrival = entry.read_at
        entry.status = status
        entry.hits[status.life] = status.hits
