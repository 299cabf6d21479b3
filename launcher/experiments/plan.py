"""From an experiment file to the list of its runs, each checked before the first one starts."""

import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

import bus_node
from bus_node.config.toml_file import read_toml
from bus_node.errors import InputError
from bus_node.maths.registry import declared
from launcher.cases.model.grid import Grid
from launcher.cases.reading.load import load_case
from launcher.experiments.file import LEVEL, MOST_RUNS, ExperimentFile, Level, Reference
from launcher.prepare.own_method import method_named, source_of
from launcher.prepare.study import grid_for
from launcher.run.faults import load_faults
from launcher.run.options import OF_HIDING, Options

FaultTables = tuple[dict[str, Any], ...]


@dataclass(frozen=True)
class PlannedRun:
    case: str
    """As the file spells it."""
    level: Level
    options: Options
    faults: FaultTables

    def __str__(self) -> str:
        how = f"{self.options.method}, {self.options.mode}"
        return f"{self.case}, {how}, level {self.level}, seed {self.options.seed}"


@dataclass(frozen=True)
class Plan:
    name: str
    label: str
    reference: Reference
    grids: dict[str, Grid]
    runs: tuple[PlannedRun, ...]
    warnings: tuple[str, ...]

    @property
    def simulated(self) -> bool:
        return self.runs[0].options.runtime == "simulate"

    def fingerprint(self) -> str:
        """Of all that decides the figures: comments, the label and the file's place do not."""
        grids = [replace(grid, warnings=()) for grid in self.grids.values()]
        digest = hashlib.sha256()
        methods = map(source_of, dict.fromkeys(run.options.method for run in self.runs))
        for part in (_code_digest(), *methods, self.reference, *grids, *self.runs):
            digest.update(ascii(part).encode())
        return digest.hexdigest()


def _code_digest() -> str:
    """A researcher who edits the method keeps its version number."""
    packages = (Path(bus_node.__file__).parent, Path(__file__).parents[1])
    sources = (path for package in packages for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def read_plan(path: Path) -> Plan:
    file = read_toml(path, ExperimentFile)
    try:
        return _plan(file, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _plan(file: ExperimentFile, path: Path) -> Plan:
    seeds = range(file.seeds) if isinstance(file.seeds, int) else file.seeds
    levels = file.levels or (0,)
    _check_sweep(
        {
            "cases": file.cases,
            "methods": file.methods,
            "modes": file.modes,
            "levels": levels,
            "seeds": seeds,
        }
    )
    label = _swept(file)
    methods = [method_named(method, path.parent) for method in file.methods]
    variants = {level: _variants(file, methods, level) for level in levels}
    some = variants[levels[0]]
    grids = {case: _grid(case, path.parent, some[0], file.options.profile) for case in file.cases}
    faults = {level: _faults_at(level, file, grids) for level in levels}

    warnings = [warning for grid in grids.values() for warning in grid.warnings]
    if len(some) < len(file.methods) * len(file.modes):
        warnings.append("a method that has no async mode is run in lockstep only")
    runs = tuple(
        PlannedRun(case, level, _seeded(variants[level][index], seed), faults[level])
        for case, index, level, seed in itertools.product(grids, range(len(some)), levels, seeds)
    )
    return Plan(path.stem, file.label or label, file.reference, grids, runs, tuple(warnings))


def _seeded(options: Options, seed: int) -> Options:
    """An experiment is a study, so its seeds fix any noise too."""
    if options.privacy is not None and options.noise_seed is None:
        return replace(options, seed=seed, noise_seed=seed)
    return replace(options, seed=seed)


def _check_sweep(lists: dict[str, Sequence[object]]) -> None:
    if (count := math.prod(map(len, lists.values()))) > MOST_RUNS:
        raise InputError(f"{count:,} runs are more than the {MOST_RUNS:,} that one file may hold")
    for key, values in lists.items():
        value, times = Counter(values).most_common(1)[0]
        if times > 1:
            raise InputError(f"{key}: {value!r} is listed more than once")


def _swept(file: ExperimentFile) -> str:
    """The keys that take the level, in words."""
    keys = [
        f"{table.get('kind')} {key}"
        for table in file.faults
        for key, value in table.items()
        if value == LEVEL
    ]
    keys += [key for key in OF_HIDING if getattr(file.options, key) == LEVEL]
    if keys and not file.levels:
        raise InputError(f'{keys[0]} is "{LEVEL}", but there is no list of `levels`')
    if file.levels and not keys:
        raise InputError(f'levels: no fault uses them; write for example rate = "{LEVEL}"')
    return ", ".join(keys) or LEVEL


def _variants(file: ExperimentFile, methods: Sequence[str], level: Level) -> list[Options]:
    pairs = list(itertools.product(methods, file.modes))
    # If no other pair is left, `Options` explains why this one cannot run.
    pairs = [(m, mode) for m, mode in pairs if declared(m).runs_async or mode != "async"] or pairs
    tables = {m: declared(m).own_table for m in methods}
    own = {m: asdict(getattr(file, table)) if table else {} for m, table in tables.items()}
    shared = {key: value for key, value in asdict(file.options).items() if key != "profile"}
    shared |= {key: level for key in OF_HIDING if shared[key] == LEVEL}
    return [Options(method=m, mode=mode, **shared, **own[m]) for m, mode in pairs]


def _grid(case: str, folder: Path, options: Options, profile: str | None) -> Grid:
    """A path counts from the experiment file, so that the two can travel together."""
    is_path = Path(case).suffix in (".m", ".mat") or Path(case).name != case
    loaded = load_case(folder / case if is_path else case)
    if isinstance(options.areas, str) and (folder / options.areas).is_file():
        options = replace(options, areas=str(folder / options.areas))
    return grid_for(loaded, options, None if profile is None else folder / profile)


def _faults_at(level: Level, file: ExperimentFile, grids: dict[str, Grid]) -> FaultTables:
    tables = tuple(
        {key: level if value == LEVEL else value for key, value in sorted(table.items())}
        for table in file.faults
    )
    for grid in grids.values():
        try:
            load_faults(tables, grid)
        except InputError as error:
            where = f"at level {level}, " if file.levels else ""
            raise InputError(where + str(error).removeprefix("faults: ")) from None
    return tables
