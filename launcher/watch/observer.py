"""What the folders in one directory say of their network, now. It only reads."""

import dataclasses
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from msgspec.structs import asdict, replace

from bus_node.config.checks import CONFIG, load_config
from bus_node.config.tables import Bus, BusConfig
from bus_node.config.timetable import Timetable
from bus_node.errors import InputError
from bus_node.maths.graph import connected
from bus_node.storage import freshness
from bus_node.storage.status import STATUS_SECONDS, BusStatus
from launcher.cases.model.grid import Grid, Island, size_of
from launcher.observe.monitor import StatusMonitor
from launcher.run.job import Job, RunOutput
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.verdict.conclude import conclude

State = Literal["solved", "not_converged", "running", "stalled", "stale"]


@dataclass(frozen=True)
class Scene:
    """Services go by their first bus."""

    name: str
    job: Job
    folders: Mapping[int, Path]
    statuses: Mapping[int, BusStatus]
    """The last of each that has written one."""
    alive: set[int]
    output: RunOutput

    @cached_property
    def grid(self) -> Grid:
        """Without any line to a bus whose folder is elsewhere."""
        configs = self.job.configs.values()
        fields = {bus.number: asdict(bus) for config in configs for bus in config.members}
        generators = {number: each.pop("generators") for number, each in fields.items()}
        lines = {line.row: replace(line, open=False) for c in configs for line in c.lines}
        inside = (x for _, x in sorted(lines.items()) if fields.keys() >= {x.from_bus, x.to_bus})
        run = next(iter(configs)).run
        buses = {number: Bus(**each) for number, each in fields.items()}
        grid = Grid(
            *(self.name, run.base_mva, run.flow_limit, buses, generators, tuple(inside), ()),
            size_pu=size_of(buses.values(), generators.values(), run.base_mva),
            areas={config.area: config.numbers for config in configs if config.area},
        )
        islands = (Island(each, each[0], 0.0, len(each)) for each in connected(grid.neighbours()))
        return dataclasses.replace(grid, islands=tuple(islands))

    @cached_property
    def result(self) -> Result:
        options = Options.of_run(next(iter(self.job.configs.values())).run)
        return conclude(self.grid, options, self.job, self.output, prove=False)

    @cached_property
    def state(self) -> State:
        words = {result.status for result in self.output.results.values()}
        if "stale" in words:
            return "stale"
        if not self.job.at_rest(self.output.results):
            return "stalled" if self.waiting_for else "running"
        configs = self.job.configs.values()
        whole = all(far.bus in self.job.owners for config in configs for far in config.neighbours)
        solved = words == {"solved"} and (not whole or self.result.solved)
        return "solved" if solved else "not_converged"

    @cached_property
    def waiting_for(self) -> list[int]:
        """The buses that hold the others up, and not those that only wait in turn."""
        if self.job.at_rest(self.output.results):
            return []
        unheard = {
            (key, far.bus)
            for key in self.alive
            for far in self.statuses[key].neighbours
            if not far.open and (far.silent or not far.connected or self._is_gone(far.bus))
        }
        # Silence is mutual. One that hears nobody at all is the cause, and not its neighbours.
        deaf = Counter(key for key, _ in unheard)
        cut_off = {key for key, count in deaf.items() if count >= self._count_of_neighbours(key)}
        owners = self.job.owners
        blamed = {
            far
            for key, far in unheard
            if not (key in cut_off and owners.get(far) in self.alive - cut_off)
        }
        return sorted(blamed or (() if self.alive else self.job.configs))

    def _is_gone(self, bus: int) -> bool:
        key = self.job.owners.get(bus)
        return key is not None and key not in self.alive

    def _count_of_neighbours(self, key: int) -> int:
        return len({far.bus for far in self.statuses[key].neighbours if not far.open})


class Observer:
    def __init__(self, directory: Path, name: str | None = None) -> None:
        self._directory, self._name = directory, name or directory.resolve().name
        self._timetables: dict[Path, tuple[object, Timetable]] = {}
        self._folders: dict[int, Path] = {}
        self._scene: tuple[object, Scene] | None = None
        self._read_configs()

    def settled_look(self) -> Scene:
        """A bus shows that it is alive by rewriting its status, so that takes a moment to see."""
        while len((scene := self.look()).alive) < len(scene.folders):
            if self._monitor.clock() > 2.5 * STATUS_SECONDS:
                break
            time.sleep(0.1)
        return scene

    def look(self) -> Scene:
        """The same object for as long as nothing has changed but the time."""
        configs = self._read_configs()
        monitor = self._monitor
        monitor.refresh()
        alive = monitor.seen_alive() - monitor.absent(0.5, 0.0).keys()
        statuses = {key: status for key in configs if (status := monitor.current(key))}
        figures = [
            (status.state, status.stalled, [(n.silent, n.connected) for n in status.neighbours])
            for status in statuses.values()
        ]
        if self._scene is None or self._scene[0] != (configs, alive, figures):
            output = RunOutput()
            for key, result in monitor.results().items():
                output.results |= freshness.against(
                    result, configs[key], self._folders[key]
                ).by_bus(key)
            scene = Scene(self._name, Job(configs), self._folders, statuses, alive, output)
            self._scene = ((configs, alive, figures), scene)
        return self._scene[1]

    def _read_configs(self) -> dict[int, BusConfig]:
        """Anew where a file has changed. One that is being edited keeps its last valid contents."""
        paths = sorted(self._directory.glob(f"*/{CONFIG}"))
        if not paths:
            raise InputError(f"{self._directory} holds no folder of a bus, with a {CONFIG}")
        known, self._timetables = self._timetables, {}
        for path in paths:
            last = known.get(folder := path.parent)
            try:
                stamp = (path.stat().st_ino, path.stat().st_mtime_ns)
                if last is None or last[0] != stamp:
                    last = (stamp, Timetable(folder, load_config(folder)))
            except (OSError, InputError) as error:
                if last is None:
                    self._timetables = known
                    raise InputError(str(error)) from None
            self._timetables[folder] = last
        found = {folder: timetable.now()[1] for folder, (_, timetable) in self._timetables.items()}
        configs = {c.numbers[0]: c for c in sorted(found.values(), key=lambda c: c.numbers)}
        if len(Job(configs).owners) < sum(len(config.numbers) for config in found.values()):
            raise InputError(f"{self._directory}: some bus is in two folders; remove the old ones")
        if (folders := {c.numbers[0]: folder for folder, c in found.items()}) != self._folders:
            self._folders, self._monitor = folders, StatusMonitor(folders, Job(configs).owners)
        return configs
