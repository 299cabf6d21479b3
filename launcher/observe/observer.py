"""The one way to look at running folders, for `solve`, `deploy --verify`, `status` and `watch`."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from bus_node.config import digests
from bus_node.config.checks import CONFIG
from bus_node.config.timetable import Timetable
from bus_node.errors import InputError
from bus_node.storage import freshness
from bus_node.storage.folder import RESULT, STATE, STATUS
from bus_node.storage.report import BusResult
from bus_node.storage.status import STATUS_SECONDS, BusStatus, read, stored_state
from launcher.observe.observation import Observation
from launcher.run.job import Job

LATE_SECONDS = 2 * STATUS_SECONDS


class Observer:
    """Services go by their first bus."""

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
        self._config_has_changed()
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
            config = freshness.data_of(self._written, self.timetable, self.path)
            if config is not self.config:
                self.config, self._data = config, digests.data(config)
        if (status := self._written) and before != (status, self._data, self._invalid):
            why = self._invalid or freshness.why_stale(
                status.state, self.config, self.path, self._data
            )
            self.status = freshness.marked(status, why)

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
        config = freshness.config_in_force(self.path)
        if config.service.profile:  # Stamp it, or the next look would read both files again.
            self._has_changed(config.service.profile)
        return Timetable(self.path, config, last, zone=self._zone or "")

    def _read_config(self) -> None:
        profile = self.timetable.written.service.profile
        zone, self._zone = self._zone, self._written.time_zone if self._written else self._zone
        is_new = bool(profile) and self._has_changed(profile)
        if self._config_has_changed() | is_new | (zone != self._zone):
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

    def _config_has_changed(self) -> bool:
        return self._has_changed(CONFIG, freshness.file_in_force(self.path))

    def _has_changed(self, name: str, instead: str = "") -> bool:
        last, stamp = self._stamps.get(name), None
        with suppress(OSError):
            found = (self.path / (instead or name)).stat()
            stamp = (found.st_ino, found.st_mtime_ns, found.st_size)
        self._stamps[name] = stamp
        return stamp != last
