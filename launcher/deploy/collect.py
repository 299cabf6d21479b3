"""The verified result of buses that something else runs, from their folders. It only reads."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec.structs import asdict, replace

from bus_node.config.checks import CONFIG
from bus_node.config.tables import Bus, BusConfig
from bus_node.config.timetable import present_config
from bus_node.errors import InputError
from bus_node.storage import freshness
from bus_node.storage.report import BusResult
from bus_node.storage.status import STATUS_SECONDS
from launcher.cases.interpret import ONE_PER_MW
from launcher.cases.model.grid import Grid
from launcher.common.text import buses_named, listed, shortened
from launcher.observe.monitor import StatusMonitor
from launcher.observe.watchdog import Watchdog
from launcher.run.job import Job, Progress, RunOutput
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.verdict.conclude import conclude

GRACE_SECONDS = 3 * STATUS_SECONDS
"""Within this a running bus rewrites its status, and takes in an update that is under way."""


def collect(
    grid: Grid,
    out: Path,
    given: Options,
    on_progress: Callable[[Progress], None] | None = None,
    fetch: Callable[[], object] = lambda: None,
) -> tuple[Result, Grid]:
    """Wait for the buses in `out` to end, and check their answer. `fetch` renews mere copies.

    Operators may have changed loads, generators and switches, so the answer is checked against
    what the folders hold when the wait is over. The grid that is returned has those data.
    """
    folders, configs = _services(grid, out)
    _as_deployed(grid, configs, out)
    job = Job(configs, peer_timeout=given.peer_timeout, on_progress=on_progress)
    monitor = StatusMonitor(folders, job.owners)
    output = _wait(job, folders, monitor, fetch)

    configs = {key: present_config(folder) for key, folder in folders.items()}
    for key, judged in _judged(monitor, configs, folders).items():
        output.results |= judged.by_bus(key)
    grid = _as_deployed(grid, configs, out)
    costs = {g.cost for row, g in grid.generators_by_row().items() if not grid.sheds(row)}
    options = Options.of_run(
        next(iter(configs.values())).run,
        runtime="docker",
        objective="losses" if costs == {ONE_PER_MW} else given.objective,
        peer_timeout=given.peer_timeout,
    )
    result = conclude(grid, options, job, output)
    warnings = (*result.warnings, *_remarks(monitor, configs, result))
    return replace(result, seconds=monitor.clock(), warnings=warnings), grid


def collect_from_cluster(
    grid: Grid,
    manifests: Path,
    namespace: str | None,
    given: Options,
    on_progress: Callable[[Progress], None],
) -> tuple[Result, Grid]:
    from launcher.deploy.pods import Pods  # The demo's image has no YAML library.

    with TemporaryDirectory(prefix="peeropf-") as copies:
        pods = Pods(manifests, namespace, Path(copies))
        try:
            result, grid = collect(grid, Path(copies), given, on_progress, pods.fetch)
        except InputError as error:
            raise InputError(str(error).replace(copies, str(manifests))) from None
    warnings = (*result.warnings, *shortened(pods.troubles))
    return replace(result, runtime="kubernetes", warnings=warnings), grid


def _services(grid: Grid, out: Path) -> tuple[dict[int, Path], dict[int, BusConfig]]:
    """The areas that are in `out`, and a folder for each other bus."""
    found = {path.parent: present_config(path.parent) for path in out.glob(f"area-*/{CONFIG}")}
    inside = {bus for config in found.values() for bus in config.numbers}
    for folder in (out / f"bus-{bus}" for bus in grid.buses if bus not in inside):
        found[folder] = present_config(folder)
    if len(runs := {config.run.id: folder.name for folder, config in found.items()}) > 1:
        raise InputError(
            f"{out}: {listed(runs.values())} are of different runs; remove the old ones"
        )
    configs = {config.numbers[0]: config for config in found.values()}
    return {config.numbers[0]: folder for folder, config in found.items()}, configs


def _wait(
    job: Job, folders: Mapping[int, Path], monitor: StatusMonitor, fetch: Callable[[], object]
) -> RunOutput:
    watchdog, looked = Watchdog(job, monitor, start_seconds=0.0), 0.0
    monitor.starting(job.configs)
    was_stale = True
    while True:
        monitor.refresh()
        watched = monitor.clock() > GRACE_SECONDS or len(monitor.seen_alive()) == len(folders)
        if (resting := watchdog.at_rest()) and watched:
            return RunOutput()
        if monitor.clock() - looked > GRACE_SECONDS:  # No wait makes a stale answer fresh.
            configs, looked = {k: present_config(f) for k, f in folders.items()}, monitor.clock()
            stale = any(r.status == "stale" for r in _judged(monitor, configs, folders).values())
            if stale and was_stale:
                return RunOutput()
            was_stale = stale
        if not resting and (output := watchdog.given_up()) is not None:
            return output
        watchdog.pause()
        fetch()


def _judged(
    monitor: StatusMonitor, configs: Mapping[int, BusConfig], folders: Mapping[int, Path]
) -> dict[int, BusResult]:
    results = monitor.results().items()
    return {key: freshness.against(result, configs[key], folders[key]) for key, result in results}


def _remarks(monitor: StatusMonitor, configs: Mapping[int, BusConfig], result: Result) -> list[str]:
    statuses = {key: status for key in configs if (status := monitor.current(key))}
    remarks = [
        f"{configs[key].label}: {s.unwritable}" for key, s in statuses.items() if s.unwritable
    ]
    if result.solved and (idle := sorted(configs.keys() - monitor.seen_alive())):
        times = [time for key in idle if (time := statuses[key].state.time)]
        remarks.append(
            f"no sign of life from {listed(configs[key].label for key in idle)}: the network is "
            f"down, or its folders are copies. This is its answer of {max(times, default='then')}"
        )
    return remarks


def _as_deployed(grid: Grid, configs: Mapping[int, BusConfig], out: Path) -> Grid:
    lines = {replace(line, open=False) for config in configs.values() for line in config.lines}
    if odd := lines.symmetric_difference(grid.lines):
        row = min(line.row for line in odd)
        raise InputError(f"{out} was not deployed from {grid.name}: branch {row} differs")
    members = {bus.number: bus for config in configs.values() for bus in config.members}
    if strangers := members.keys() ^ grid.buses.keys():
        raise InputError(
            f"{out} was not deployed from {grid.name}: {buses_named(strangers)} differs"
        )
    buses, generators = {}, {}
    for number in grid.buses:
        fields = asdict(members[number])
        generators[number] = fields.pop("generators")
        buses[number] = Bus(**fields)
    updated = tuple(
        f"bus {bus} differs from the case, and is checked as its folder has it"
        for bus in grid.buses
        if (buses[bus], generators[bus]) != (grid.buses[bus], grid.generators[bus])
    )
    return dataclasses.replace(
        grid,
        flow_limit=next(iter(configs.values())).run.flow_limit,
        buses=buses,
        generators=generators,
        areas={config.area: config.numbers for config in configs.values() if config.area},
        warnings=grid.warnings + updated,
    )
