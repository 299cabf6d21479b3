"""The one way to look at running folders, for `solve`, `deploy --verify`, `status` and `watch`."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

from bus_node.config.checks import CONFIG
from bus_node.errors import InputError
from launcher.observe.folder import WatchedFolder
from launcher.observe.observation import Observation
from launcher.run.job import Job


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
