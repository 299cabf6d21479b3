"""Find out whether this machine can hold a run's states and processes, before any is made."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from bus_node.errors import InputError
from bus_node.maths.registry import cone_solver
from launcher.cases.grid import Grid
from launcher.run.job import Job
from launcher.run.options import Options

MB = 2**20
SHARED_BYTES = 200 * MB
PROCESS_BYTES = 12 * MB
"""About 9 MB were measured, beyond what the processes share."""
BUS_BYTES = 1 * MB
INNER_BUS_BYTES = MB // 8
BUS_PERIOD_BYTES = MB // 20
"""A bus needs this for each further period or outage."""
SIMULATED_STATE_BYTES = 16_000
"""In `simulate`, 7 to 11 kB were measured for each bus and state."""
EXACT_STATE_BYTES = 16_000
"""An exact area needs this much more. About 9 kB were measured."""
ECOS_BUS_BYTES = 12 * MB
EXACT_AREA_BYTES = 80 * MB
THREADS_PER_PROCESS = 12
FILES_PER_BUS = 5
SPARE_FILES = 64

_WAY_OUT = "Use --runtime simulate, or pack the buses into fewer processes with --workers."
CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def check_states(grid: Grid, options: Options) -> None:
    """Refuse more outages than fit in the free memory."""
    each = SIMULATED_STATE_BYTES if options.runtime == "simulate" else BUS_PERIOD_BYTES
    exact = sum(len(x) for x in grid.areas.values() if options.solver_of(len(x)) == "ipopt")
    state = len(grid.buses) * each + exact * EXACT_STATE_BYTES
    if (needed := state * (len(grid.outages) + 1)) > (free := free_memory()):
        raise InputError(
            f"{len(grid.buses):,} buses with {len(grid.outages):,} outages need about"
            f" {needed // MB:,} MB of memory, and {free // MB:,} MB are free. That holds"
            f" {max(0, free // state - 1):,} outages; list those that matter in a file"
        )


def check_capacity(job: Job, groups: Sequence[Sequence[int]]) -> None:
    what = f"{len(job.owners)} buses in {len(groups)} processes need about"
    needed, free = memory_needed(job, len(groups)), free_memory()
    if needed > free:
        raise InputError(
            f"{what} {needed // MB:,} MB of memory, and {free // MB:,} MB are free. {_WAY_OUT}"
        )
    threads = THREADS_PER_PROCESS * len(groups)
    for room in _room("pids", "pids.max", "pids.current"):
        if threads > room:
            raise InputError(f"{what} {threads} threads, and only {room} may start. {_WAY_OUT}")
    _secure_files(job, groups)


def memory_needed(job: Job, processes: int) -> int:
    needed = SHARED_BYTES + processes * PROCESS_BYTES
    for config in job.configs.values():
        buses = len(config.buses)
        needed += ECOS_BUS_BYTES if cone_solver(config.run) else BUS_BYTES
        needed += (buses - 1) * INNER_BUS_BYTES + config.is_exact * EXACT_AREA_BYTES
        needed += buses * (config.run.states - 1) * BUS_PERIOD_BYTES
    return needed


def free_memory() -> int:
    """Give the least of what the machine has free and what our control groups allow."""
    version_2 = _room("memory", "memory.max", "memory.current")
    version_1 = _room("memory", "memory.limit_in_bytes", "memory.usage_in_bytes")
    return min([int(psutil.virtual_memory().available), *version_2, *version_1])


def _room(controller: str, limit: str, usage: str) -> Iterator[int]:
    """Yield what is left under a limit, in each control group from ours up to the root."""
    for group in _groups(controller):
        with suppress(OSError, ValueError):
            room = int((group / limit).read_text()) - int((group / usage).read_text())
            yield max(0, room + (_cache(group) if controller == "memory" else 0))


def _groups(controller: str) -> Iterator[Path]:
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                ours = Path(name.lstrip("/"))
                yield from (CGROUPS / controllers / each for each in (ours, *ours.parents))


def _cache(group: Path) -> int:
    """Give the size of a group's cached files, which count as used but give way."""
    figures = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    kinds = ("active_file", "inactive_file")
    return sum(int(figures.get(f"total_{kind}", figures.get(kind, 0))) for kind in kinds)


def _secure_files(job: Job, groups: Sequence[Sequence[int]]) -> None:
    """We hold a port for each bus, and a process holds a few files for each of its own."""
    import resource  # Windows lacks it.

    ours = psutil.Process().num_fds() + len(job.configs) + SPARE_FILES
    theirs = SPARE_FILES + max(
        sum(FILES_PER_BUS + len(job.configs[bus].ties) for bus in group) for group in groups
    )
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and max(ours, theirs) > hard:
        raise InputError(
            f"{len(job.configs)} buses need {max(ours, theirs)} open files in one process, and "
            f"the limit is {hard}. Raise `ulimit -n`, or use --runtime simulate."
        )
    if soft != resource.RLIM_INFINITY and ours > soft:
        resource.setrlimit(resource.RLIMIT_NOFILE, (ours, hard))
