"""Looking at a running network through its folders, and waiting for it. It only reads.

This is the one way in which `solve`, `deploy --verify`, `status` and `watch` learn what is at rest,
stale or silent, and who is to blame.
"""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from bus_node.config import digests
from bus_node.config.file import CONFIG
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError
from bus_node.folder.files import RESULT, STATE, STATUS
from bus_node.folder.report import BusResult
from bus_node.folder.status import (
    STATUS_SECONDS,
    BusStatus,
    config_in_force,
    data_of,
    file_in_force,
    marked,
    read,
    stored_state,
    why_stale,
)
from bus_node.profiles.timetable import Timetable
from launcher.cases.grid import Outage, Part
from launcher.common.text import listed
from launcher.run.job import Job, Progress, RunOutput

LATE_SECONDS = 2 * STATUS_SECONDS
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
    def outages(self) -> tuple[Outage, ...]:
        return tuple(_outages_of(self.written.values()))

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


def _outages_of(configs: Collection[ServiceConfig]) -> Iterator[Outage]:
    """Join the services' parts in each outage, and name it by what is known here to fail."""
    failing = [set[Part]() for _ in range(max(config.run.outages for config in configs))]
    parts = set[Part]()
    for config in configs:
        lines = {x.row: Part("line", x.from_bus, x.row) for x in config.lines}
        own = (Part("generator", bus.number, x.row) for bus in config.buses for x in bus.generators)
        units = {part.row: part for part in own}
        parts.update(lines.values(), units.values())
        for each in config.outages:
            failing[each.number - 1].update(lines[row] for row in each.lines)
            failing[each.number - 1].update(units[row] for row in each.generators)
    repeats = Counter((kind, row) for kind, _, row in parts)  # By hand, each may have a row 1.
    for number, failed in enumerate(failing, start=1):
        names = (
            f"{kind} {row}" + f" at bus {bus}" * (repeats[kind, row] > 1)
            for kind, bus, row in sorted(failed, key=lambda x: (x.kind != "line", x.row, x.bus))
        )
        yield Outage(" and ".join(names) or f"outage {number}", frozenset(failed))


class Observer:
    """It looks at the services' folders again and again. A service goes by its first bus."""

    def __init__(self, find: Callable[[], Iterable[Path]]) -> None:
        """`find` gives the folders, at each look."""
        self._find = find
        self._origin, self._last_arrival = time.monotonic(), 0.0
        self.began = time.time()
        """When `clock` was 0, by the clock that the buses share with us."""
        self._folders: dict[int, WatchedFolder] = {}
        self._job = Job({})

    def clock(self) -> float:
        return time.monotonic() - self._origin

    def look(self) -> Observation:
        """Raises InputError if a folder that is new to us is invalid."""
        known = {folder.path: folder for folder in self._folders.values()}
        found = [known.get(path) or WatchedFolder(path) for path in self._find()]
        now = self.clock()
        for folder in found:
            folder.refresh(now)
        folders = dict(sorted({each.config.numbers[0]: each for each in found}.items()))
        configs = {key: folder.config for key, folder in folders.items()}
        job = self._job if configs == self._job.configs else Job(configs)
        if len(job.owners) < sum(len(folder.config.buses) for folder in found):
            raise InputError(
                f"{found[0].path.parent}: some bus is in two folders; remove the old ones"
            )
        self._folders, self._job = folders, job
        up = {key: folder for key, folder in folders.items() if folder.phase == "up"}
        arrival = max([self._last_arrival, *(folder.since for folder in up.values())])
        return Observation(
            seconds=now,
            job=job,
            written={key: folder.timetable.written for key, folder in folders.items()},
            folders={key: folder.path for key, folder in folders.items()},
            statuses={key: folder.status for key, folder in folders.items() if folder.status},
            up={key: (folder.since, folder.read_at) for key, folder in up.items()},
            starting={key for key, folder in folders.items() if folder.phase == "starting"},
            alive={key for key, folder in folders.items() if folder.is_alive(now)},
            absent={
                k: why for k, folder in folders.items() if (why := folder.absence(now, arrival))
            },
        )

    def settled_look(self) -> Observation:
        while not (look := self.look()).knows_the_living:
            time.sleep(0.1)
        return look

    def starting(self, keys: Iterable[int]) -> None:
        """Whoever starts or kills the services knows sooner than their folders."""
        self._last_arrival = self.clock()
        for key in keys:
            self._folders[key].phase = "starting"

    def went_down(self, key: int) -> None:
        folder = self._folders[key]
        folder.refresh(self.clock())
        folder.phase, folder.since = "down", self.clock()


def folders_in(directory: Path) -> list[Path]:
    if found := [path.parent for path in directory.glob(f"*/{CONFIG}")]:
        return found
    if (directory / CONFIG).exists():
        raise InputError(
            f"{directory} is the folder of one bus or area: give the folder that holds them all,"
            f" or run `peeropf-bus status {directory}`"
        )
    raise InputError(f"{directory} holds no folder of a bus, with a {CONFIG}")


class WatchedFolder:
    """What one service's folder says, read anew only where a file has changed.

    Times are by the observer's clock.
    """

    def __init__(self, path: Path) -> None:
        """Raises InputError unless its config is valid."""
        self.path = path
        self._stamps: dict[str, object] = {}
        self._has_changed(CONFIG)
        self._zone = (found := read(path / STATUS, BusStatus)) and found.time_zone
        """The bus's time zone, which may not be ours."""
        self.timetable = self._load(None)
        self._invalid: str | None = None
        self.config = self.timetable.in_period(self.timetable.number_at(time.time()))
        """The data in force. A config that is being edited keeps its last valid contents."""
        self._data = digests.data(self.config)
        self.phase: Literal["starting", "up", "down"] = "starting"
        self.since = self.read_at = 0.0
        """When that phase began, and when the status was last found rewritten."""
        self._reads = 0
        self._state: BusResult | None = None
        self._written: BusStatus | None = None
        self.status: BusStatus | None = None
        """The last status with its whole result, marked `stale` unless it answers the config."""

    def refresh(self, now: float) -> None:
        before = (self._written, self._data, self._invalid)
        if self.phase != "down":
            self._read_status(now)
        self._read_config()
        with suppress(InputError):  # A bus does not start on a damaged plan, and says why.
            config = data_of(self._written, self.timetable, self.path)
            if config is not self.config:
                self.config, self._data = config, digests.data(config)
        if (status := self._written) and before != (status, self._data, self._invalid):
            why = self._invalid or why_stale(status.state, self.config, self.path, self._data)
            self.status = marked(status, why)

    def absence(self, now: float, last_arrival: float) -> tuple[float, str] | None:
        """Say for how long it has given no sign of life, and what is known of why."""
        if self.phase == "down":
            return now - self.since, "went down"
        if self.phase == "starting" or self.status is None:
            return now - last_arrival, "never came up"
        if not self.status.serving:
            return now - self.read_at, "had been stopped"
        if (late := now - self.read_at - LATE_SECONDS) < 0:
            return None
        copied = "left a status that never changed, as a copy taken in mid-run would"
        return late, "went down or froze" if self._reads > 1 else copied

    def is_alive(self, now: float) -> bool:
        """A bus shows that by rewriting its status, so it takes a moment to see."""
        recently = self._reads > 1 and now - self.read_at < LATE_SECONDS + 0.5
        return recently and self.phase == "up" and self.status is not None and self.status.serving

    def _load(self, last: Timetable | None) -> Timetable:
        config = config_in_force(self.path)
        if config.service.profile:  # Stamp it, or the next look would read both files again.
            self._has_changed(config.service.profile)
        return Timetable(self.path, config, last, zone=self._zone or "")

    def _read_config(self) -> None:
        profile = self.timetable.written.service.profile
        zone, self._zone = self._zone, self._written.time_zone if self._written else self._zone
        is_new = bool(profile) and self._has_changed(profile)
        if self._has_changed(CONFIG) | is_new | (zone != self._zone):
            last = None if is_new or self._invalid else self.timetable
            try:
                self.timetable, self._invalid = self._load(last), None
            except InputError as error:
                self._invalid = str(error)

    def _read_status(self, now: float) -> None:
        # Two quick rewrites can leave the same inode and time, but the next is a second away.
        if not self._has_changed(STATUS) or not (status := read(self.path / STATUS, BusStatus)):
            return
        if self._has_changed(STATE) or not (self._state and status.serving):
            self._state = stored_state(status, self.path)
        status = replace(status, state=self._state or status.state)
        self.read_at, self._reads, state = now, self._reads + 1, status.state
        if self._written is None or status.life != self._written.life:
            self.phase, self.since = "up", now
        whole = read(self.path / RESULT, BusResult) if state.ending else None
        if whole and (whole.time, whole.epoch, whole.data) == (state.time, state.epoch, state.data):
            status = replace(status, state=whole)
        self._written = status

    def _has_changed(self, name: str) -> bool:
        """Tell whether a file has changed since we last asked. CONFIG means the one in force."""
        last, stamp = self._stamps.get(name), None
        with suppress(OSError):
            found = (self.path / (file_in_force(self.path) if name == CONFIG else name)).stat()
            stamp = (found.st_ino, found.st_mtime_ns, found.st_size)
        self._stamps[name] = stamp
        return stamp != last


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
