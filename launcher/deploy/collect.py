"""Verify the answer of buses that something else runs, by only reading their folders."""

import dataclasses
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.file import CONFIG, load_config
from bus_node.config.in_force import expanded
from bus_node.config.tables import Bus
from bus_node.errors import InputError
from bus_node.migrations import states
from launcher.cases.grid import Grid
from launcher.cases.interpret import ONE_PER_MW
from launcher.cases.storage import within_a_horizon
from launcher.common.text import buses_named, listed
from launcher.observe import GRACE_SECONDS, Observation, Observer, Watchdog
from launcher.run.job import OnProgress, RunOutput
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.solve import judged


def collect(
    grid: Grid,
    out: Path,
    given: Options,
    on_progress: OnProgress | None = None,
    fetch: Callable[[], object] = lambda: None,
) -> tuple[Result, Grid]:
    """Wait for the buses in `out` to end, and check their answer. `fetch` renews mere copies.

    Operators may have changed loads, generators and switches, so the answer is checked against
    what the folders hold when the wait is over. The grid that is returned has those data.
    """
    observer = Observer(_folders(grid, out).copy)
    _as_deployed(grid, observer.look(), out)
    look, output = _wait(observer, Watchdog(given.peer_timeout, on_progress, 0.0), fetch)
    grid = _as_deployed(grid, look, out)
    costs = {generator.cost for bus in grid.buses.values() for generator in bus.generators}
    options = Options.of_run(
        next(iter(output.configs.values())).run,
        runtime="docker",
        objective="losses" if costs == {ONE_PER_MW} else given.objective,
        peer_timeout=given.peer_timeout,
    )
    result = judged(grid, options, look.job, output)
    warnings = (*result.warnings, *_remarks(look, result))
    return replace(result, seconds=observer.clock(), warnings=warnings), grid


def _folders(grid: Grid, out: Path) -> list[Path]:
    """List the areas that are in `out`, and a folder for each other bus."""
    areas = [path.parent for path in out.glob(f"area-*/{CONFIG}")]
    inside = {bus for folder in areas for bus in load_config(folder).numbers}
    return areas + [out / f"bus-{bus}" for bus in grid.buses if bus not in inside]


def _wait(
    observer: Observer, watchdog: Watchdog, fetch: Callable[[], object]
) -> tuple[Observation, RunOutput]:
    fresh_at = 0.0
    while True:
        look = observer.look()
        fresh_at = fresh_at if look.stale else look.seconds
        # No wait makes a stale answer fresh.
        if (look.finished and look.knows_the_living) or look.seconds - fresh_at > GRACE_SECONDS:
            return look, look.output()
        if not look.at_rest and (output := watchdog.given_up(look)) is not None:
            return look, output
        watchdog.pause(look)
        fetch()


def _remarks(look: Observation, result: Result) -> list[str]:
    remarks = [f"{s.label}: {s.unwritable}" for s in look.statuses.values() if s.unwritable]
    if result.solved and (idle := [s for key, s in look.statuses.items() if key not in look.alive]):
        last = max((each.state.time for each in idle if each.state.time), default="then")
        remarks.append(
            f"no sign of life from {listed(each.label for each in idle)}: the network is "
            f"down, or its folders are copies. This is its answer of {last}"
        )
    return remarks


def _as_deployed(grid: Grid, look: Observation, out: Path) -> Grid:
    """Return the grid with the data of the folders, unless those are of another network."""
    configs = look.job.configs.values()
    if len(runs := {config.run.id: config.name for config in configs}) > 1:
        raise InputError(
            f"{out}: {listed(runs.values())} are of different runs; remove the old ones"
        )
    lines = {replace(line, open=False) for config in configs for line in config.lines}
    other = f"{out} was not deployed from {grid.name}"
    for ours, theirs in zip_longest(grid.outages, look.outages):
        if ours is None or theirs is None or ours.parts != theirs.parts:
            here, there = (each.name if each else "none" for each in (ours, theirs))
            raise InputError(f"{other} with these --outages: it has {there}, and they {here}")
    if odd := states.differing_lines(lines, set(grid.lines)):
        raise InputError(f"{other}: branch {min(line.row for line in odd)} differs")
    if strangers := look.job.owners.keys() ^ grid.buses.keys():
        raise InputError(f"{other}: {buses_named(strangers)} differs")
    deployed = grid.with_buses_of(configs)
    updated = (
        f"bus {number} differs from the case, and is checked as its folder has it"
        for number, bus in grid.buses.items()
        if _timeless(bus) != _timeless(deployed.buses[number])
    )
    warnings = within_a_horizon(grid.warnings) if deployed.periods else grid.warnings
    return dataclasses.replace(
        deployed,
        flow_limit=next(iter(configs)).run.flow_limit,
        areas={config.area: config.numbers for config in configs if config.area},
        warnings=(*warnings, *updated),
    )


def _timeless(bus: Bus) -> Bus:
    """Leave out a bus's batteries, which move on, and its ramps, which a flag may have given."""
    generators = tuple(replace(each, ramp_mw_per_hour=None) for each in bus.generators)
    return expanded(replace(bus, generators=generators, storage=()))
