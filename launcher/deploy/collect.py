"""The verified result of buses that something else runs, from their folders."""

import dataclasses
import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.address import identity
from bus_node.config.checks import load_config
from bus_node.config.tables import BusConfig
from bus_node.errors import InputError
from launcher.cases.grid import Grid
from launcher.run.job import Job, Progress
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.runtimes.supervisor import supervise
from launcher.verdict.conclude import conclude


class _Onlooker:
    """A fleet that is not ours to start, stop or harm."""

    cuts_for_real = False

    def start(self, buses: Collection[int]) -> None: ...

    def kill(self, bus: int) -> None: ...

    def exited(self) -> Mapping[int, str]:
        return {}

    def cut(self, buses: frozenset[int]) -> None: ...

    def heal(self, buses: frozenset[int]) -> None: ...

    def stop(self) -> None: ...


def collect(
    grid: Grid, out: Path, on_progress: Callable[[Progress], None] | None = None
) -> tuple[Result, Grid]:
    """Wait for the buses in `out` to end, and check their answer. It only reads.

    Operators may have updated loads and generators, so the answer is checked against those in
    the folders. The grid that is returned has them.
    """
    started = time.monotonic()
    folders = {bus: out / identity(bus) for bus in grid.buses}
    configs = {bus: load_config(folder) for bus, folder in folders.items()}
    grid = _as_deployed(grid, configs, out)
    options = Options.of_run(next(iter(configs.values())).run, runtime="docker")
    job = Job(configs, peer_timeout=options.peer_timeout, on_progress=on_progress)
    result = conclude(grid, options, job, supervise(job, folders, _Onlooker()))
    return replace(result, seconds=time.monotonic() - started), grid


def _as_deployed(grid: Grid, configs: Mapping[int, BusConfig], out: Path) -> Grid:
    lines = {line for config in configs.values() for line in config.lines}
    if odd := lines.symmetric_difference(grid.lines):
        row = min(line.row for line in odd)
        raise InputError(f"{out} was not deployed from {grid.name}: branch {row} differs")
    updated = tuple(
        f"bus {bus} differs from the case, and is checked as its folder has it"
        for bus, config in configs.items()
        if (config.bus, config.generators) != (grid.buses[bus], grid.generators[bus])
    )
    return dataclasses.replace(
        grid,
        flow_limit=next(iter(configs.values())).run.flow_limit,
        buses={bus: config.bus for bus, config in configs.items()},
        generators={bus: config.generators for bus, config in configs.items()},
        warnings=grid.warnings + updated,
    )
