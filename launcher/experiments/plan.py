"""Turn an experiment file into the list of its runs, each checked before the first one starts."""

import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, defstruct, field
from msgspec.structs import asdict

import bus_node
from bus_node.errors import InputError
from bus_node.formats.toml_file import read_toml
from bus_node.maths.registry import method_traits
from bus_node.maths.settings import Mode, Table
from launcher.cases.grid import Grid
from launcher.cases.reading.load import load_case
from launcher.prepare.own_method import method_named, source_of
from launcher.prepare.study import grid_for
from launcher.run.faults import load_faults
from launcher.run.options import DECLARATIONS, OF_HIDING, Amount, Options

LEVEL = "level"
"""In a fault's table, or for an option of hiding, this word stands for each level in turn."""
MOST_RUNS = 1_000_000

Level = int | float
Reference = Literal["clean", "ipopt"]
_SOME = Meta(min_length=1)


def _options_table(method: str, **defaults: object) -> Any:
    """Make the table of one method's options, or with "" of all others that no axis varies."""
    swept = Amount | Literal["level"] | None
    keys: list[Any] = [
        (x.name, swept if x.name in OF_HIDING else x.type, defaults.get(x.name, x.default))
        for x in fields(Options)
        if DECLARATIONS[x.name].method_table == method and x.name not in ("method", "mode", "seed")
    ]
    return defstruct("Options", keys, bases=(Table,), frozen=True)


class SharedOptions(_options_table("", runtime="simulate")):  # type: ignore[misc]
    profile: str | None = None


class PaperOptions(_options_table("paper")):  # type: ignore[misc]
    pass


class ExperimentFile(Table, frozen=True, kw_only=True):
    format: Literal[1] = 1
    cases: Annotated[tuple[str, ...], _SOME]
    methods: Annotated[tuple[str, ...], _SOME] = (Options.method,)
    modes: Annotated[tuple[Mode, ...], _SOME] = (Options.mode,)
    levels: tuple[Level, ...] = ()
    label: str = ""
    """This says in the plots what the levels mean."""
    seeds: Annotated[int, Meta(ge=1, le=MOST_RUNS)] | Annotated[tuple[int, ...], _SOME] = 1
    """These are the seeds themselves, or how many to count from 0."""
    reference: Reference = "clean"
    options: SharedOptions = SharedOptions()
    paper: PaperOptions = PaperOptions()
    faults: tuple[dict[str, Any], ...] = field(default=(), name="fault")


@dataclass(frozen=True)
class PlannedRun:
    case: str
    level: Level
    options: Options
    faults: tuple[dict[str, Any], ...]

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
        """Digest all that decides the figures. That includes our code, which researchers edit."""
        digest = hashlib.sha256()
        for package in (Path(bus_node.__file__).parent, Path(__file__).parents[1]):
            digest.update(b"".join(path.read_bytes() for path in sorted(package.rglob("*.py"))))
        grids = [replace(grid, warnings=()) for grid in self.grids.values()]
        methods = map(source_of, dict.fromkeys(run.options.method for run in self.runs))
        for part in (*methods, self.reference, *grids, *self.runs):
            digest.update(ascii(part).encode())
        return digest.hexdigest()


def read_plan(path: Path) -> Plan:
    file = read_toml(path, ExperimentFile)
    try:
        return _plan(file, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _plan(file: ExperimentFile, path: Path) -> Plan:
    seeds = range(file.seeds) if isinstance(file.seeds, int) else file.seeds
    levels = file.levels or (0,)
    _check_axes(
        cases=file.cases, methods=file.methods, modes=file.modes, levels=levels, seeds=seeds
    )
    label = _label(file)
    methods = [method_named(method, path.parent) for method in file.methods]
    pairs = list(itertools.product(methods, file.modes))
    # If no pair is left, `Options` explains why the first one cannot run.
    runnable = [(x, mode) for x, mode in pairs if mode != "async" or method_traits(x).runs_async]
    first = _options(file, *(runnable or pairs)[0], levels[0], seeds[0])
    grids = {case: _grid(case, path.parent, first, file.options.profile) for case in file.cases}
    faults = {level: tuple(_at(level, table) for table in file.faults) for level in levels}
    for level, grid in itertools.product(levels, grids.values()):
        try:
            load_faults(faults[level], grid)
        except InputError as error:
            where = f"at level {level}, " if file.levels else ""
            raise InputError(where + str(error).removeprefix("faults: ")) from None
    runs = tuple(
        PlannedRun(case, level, _options(file, method, mode, level, seed), faults[level])
        for case, (method, mode), level, seed in itertools.product(grids, runnable, levels, seeds)
    )
    warnings = [warning for grid in grids.values() for warning in grid.warnings]
    if runnable != pairs:
        warnings.append("a method that has no async mode is run in lockstep only")
    return Plan(path.stem, label, file.reference, grids, runs, tuple(warnings))


def _check_axes(**axes: Sequence[object]) -> None:
    if (count := math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(f"{count:,} runs are more than the {MOST_RUNS:,} that one file may hold")
    for key, values in axes.items():
        value, times = Counter(values).most_common(1)[0]
        if times > 1:
            raise InputError(f"{key}: {value!r} is listed more than once")


def _label(file: ExperimentFile) -> str:
    """Say what the levels mean, by default with the keys that take them. Some key must."""
    keys = [f"{x.get('kind')} {key}" for x in file.faults for key in x if x[key] == LEVEL]
    keys += [key for key in OF_HIDING if getattr(file.options, key) == LEVEL]
    if keys and not file.levels:
        raise InputError(f'{keys[0]} is "{LEVEL}", but there is no list of `levels`')
    if file.levels and not keys:
        raise InputError(f'levels: no fault uses them; write for example rate = "{LEVEL}"')
    return file.label or ", ".join(keys) or LEVEL


def _at(level: Level, table: Mapping[str, Any]) -> dict[str, Any]:
    """Put the level in place of the word that stands for it."""
    return {key: level if value == LEVEL else value for key, value in sorted(table.items())}


def _options(file: ExperimentFile, method: str, mode: Mode, level: Level, seed: int) -> Options:
    keys = asdict(file.options)
    del keys["profile"]
    keys |= _at(level, {key: keys[key] for key in OF_HIDING})
    if table := method_traits(method).own_table:
        keys |= asdict(getattr(file, table))
    if keys["noise_seed"] is None and (keys["hide_costs"], keys["hide_loads"]) != (None, None):
        keys["noise_seed"] = seed  # An experiment is a study, so its seeds fix any noise too.
    return Options(method=method, mode=mode, seed=seed, **keys)


def _grid(case: str, folder: Path, options: Options, profile: str | None) -> Grid:
    """A path counts from the experiment file, so that the two can travel together."""
    is_path = Path(case).suffix in (".m", ".mat") or Path(case).name != case
    loaded = load_case(folder / case if is_path else case)
    for key in ("areas", "outages"):
        if isinstance(name := getattr(options, key), str) and (folder / name).is_file():
            changed: dict[str, Any] = {key: str(folder / name)}
            options = replace(options, **changed)
    return grid_for(loaded, options, None if profile is None else folder / profile)
