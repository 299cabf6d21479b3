"""Turn an experiment file into the list of its runs, each checked before the first one starts."""

import itertools
import math
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, defstruct, field
from msgspec.structs import asdict

from bus_node.errors import InputError
from bus_node.formats.toml_file import read_toml
from bus_node.maths.own.interface import GIVEN
from bus_node.maths.registry import is_method, method_traits, options_of
from bus_node.maths.settings import Mode, Table
from launcher.cases.grid import Grid
from launcher.cases.reading.load import load_case
from launcher.common.text import listed
from launcher.experiments.columns import TAKEN, Row
from launcher.prepare.own_method import method_named
from launcher.prepare.study import grid_for
from launcher.run.faults import load_faults
from launcher.run.options import DECLARATIONS, Amount, Count, Options, Share

LEVEL = "level"
MOST_RUNS = 1_000_000

Reference = Literal["clean", "ipopt"]
_SOME = Meta(min_length=1)
_NUMBERS = (int, Amount, Count, Share)
_NUMERIC = {x.name for x in fields(Options) if any(x.type in (y, y | None) for y in _NUMBERS)}
_SHAPING = {"areas", "ramp", *(name for name, x in DECLARATIONS.items() if x.shapes_case)}
_APART = ("method", "mode", "seed", "areas", "method_options")


def _options_table(method: str, **defaults: object) -> Any:
    """Make the table of one method's options, or with "" of the others. Text may name an axis."""
    keys: list[Any] = [
        (x.name, x.type | str if x.name in _NUMERIC else x.type, defaults.get(x.name, x.default))
        for x in fields(Options)
        if DECLARATIONS[x.name].method_table == method and x.name not in _APART
    ]
    return defstruct("Options", keys, bases=(Table,), frozen=True)


class SharedOptions(_options_table("", runtime="simulate")):  # type: ignore[misc]
    profile: str | None = None
    areas: str | int | dict[str, str | int | dict[str, str | int]] | None = None
    method_options: Row = field(default_factory=dict)
    method_option: Row = field(default_factory=dict)


class PaperOptions(_options_table("paper")):  # type: ignore[misc]
    pass


class ExperimentFile(Table, frozen=True, kw_only=True):
    format: Literal[1] = 1
    cases: Annotated[tuple[str, ...], _SOME]
    methods: Annotated[tuple[str, ...], _SOME] = (Options.method,)
    modes: Annotated[tuple[Mode, ...], _SOME] = (Options.mode,)
    axes: Row = field(default_factory=dict)
    levels: tuple[int | float, ...] = ()
    label: str | dict[str, str] = ""
    """This is the title of each axis in the figures, or of the first."""
    seeds: Annotated[int, Meta(ge=1, le=MOST_RUNS)] | Annotated[tuple[int, ...], _SOME] = 1
    """These are the seeds themselves, or how many to count from 0."""
    reference: Reference = "clean"
    options: SharedOptions = field(default_factory=SharedOptions)
    paper: PaperOptions = PaperOptions()
    method_options: Row = field(default_factory=dict)
    faults: tuple[Row, ...] = field(default=(), name="fault")


@dataclass(frozen=True)
class PlannedRun:
    name: str
    """It has only the axes that bear on the run, so runs of one name are done once."""
    case: str
    grid: str
    point: Row
    """This has the value of each axis."""
    options: Options
    faults: tuple[Row, ...]


@dataclass(frozen=True)
class Plan:
    axes: dict[str, Sequence[float]]
    labels: dict[str, str]
    reference: Reference
    grids: dict[str, Grid]
    """There is one for each case, and for each value of the axes that shape it."""
    runs: tuple[PlannedRun, ...]
    warnings: tuple[str, ...]

    @property
    def simulated(self) -> bool:
        return self.runs[0].options.runtime == "simulate"

    @property
    def clock(self) -> str:
        """This column counts as the time of a run."""
        return "virtual_seconds" if self.simulated else "seconds"


class _Point:
    """It puts the axes' values in place of their names, and notes where it has done so."""

    def __init__(self, values: Row) -> None:
        self.values, self.uses = values, dict[str, str]()

    def fill(self, table: Mapping[str, Any], numeric: Any, place: str = "") -> Row:
        """Text under a `numeric` key must name an axis. A fault's `kind` never does."""
        filled = dict(sorted(table.items()))
        for key, name in filled.items():
            if isinstance(name, str) and name in self.values and key != "kind":
                filled[key], self.uses[place + key] = self.values[name], name
            elif isinstance(name, str) and key in numeric:
                lack = "list of `levels`" if name == LEVEL else "such list under [axes]"
                raise InputError(f"{place}{key} is {name!r:.80}, but there is no {lack}")
        return filled

    def named(self, start: str, axes: Any) -> str:
        return ", ".join([start, *(f"{x} {y}" for x, y in self.values.items() if x in axes)])


@contextmanager
def _within(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{str(error).removeprefix('faults: ')}") from None


def read_plan(path: Path) -> Plan:
    file = read_toml(path, ExperimentFile)
    with _within(f"{path}: "):
        return _plan(file, path.parent)


def _plan(file: ExperimentFile, folder: Path) -> Plan:
    seeds = range(file.seeds) if isinstance(file.seeds, int) else file.seeds
    axes = _axes(file, seeds)
    methods = {name: _method(name, folder) for name in file.methods}
    own, areas, warnings = _method_options(file, methods), _areas(file), list[str]()
    pairs = list(itertools.product(methods.values(), file.modes))
    runnable = [(x, mode) for x, mode in pairs if mode != "async" or method_traits(x).runs_async]
    if runnable and (synchronous := [x for x, mode in pairs if (x, mode) not in runnable]):
        warnings.append(f"there is no async mode of {listed(synchronous)}: those runs are left out")
    # A path counts from the experiment file, so that the two can travel together.
    paths = [x for x in file.cases if Path(x).suffix in (".m", ".mat") or Path(x).name != x]
    load = cache(lambda case: load_case(folder / case if case in paths else case))
    grids, runs, uses, seen = dict[str, Grid](), list[PlannedRun](), dict[str, str](), set[Any]()
    # If no pair can run, `Options` explains why the first one cannot.
    points = itertools.product(*axes.values())
    for case, (method, mode), values in itertools.product(file.cases, runnable or pairs, points):
        point = _Point(dict(zip(axes, values, strict=True)))
        keys = _keys(file, point, method, own[method], areas[case]) | {"mode": mode}
        shaped = point.named(case, [x for key, x in point.uses.items() if key in _SHAPING])
        faults = tuple(
            point.fill(x, x.keys() - {"kind", "area", "call"}, f"{x.get('kind')} {n}, ")
            for n, x in enumerate(file.faults, 1)
        )
        with _within(point.named("", axes).replace(",", "at", 1) + ", " if axes else ""):
            options = _suited(keys, warnings)
            if (shaped, method) not in seen:  # A method may refuse what a case holds.
                grids[shaped] = _grid(load(case), folder, options, file.options.profile)
            if (shaped, repr(faults)) not in seen:
                load_faults(faults, grids[shaped])
        seen |= {(shaped, method), (shaped, repr(faults))}
        uses |= point.uses
        at: Row = point.values or {LEVEL: 0}
        name = point.named(f"{case}, {method}, {mode}", point.uses.values())
        for seed in seeds:  # An experiment is a study, so its seeds fix any noise too.
            noise = seed if options.privacy and options.noise_seed is None else options.noise_seed
            seeded = replace(options, seed=seed, noise_seed=noise)
            runs.append(PlannedRun(f"{name}, seed {seed}", case, shaped, at, seeded, faults))
    if file.options.area_solver and not any(run.options.area_solver for run in runs):
        raise InputError(f"area_solver {file.options.area_solver} suits none of the methods")
    for axis in (x for x in axes if x not in uses.values()):
        what = "levels: no fault uses them" if axis == LEVEL else f"axes, {axis}: no fault uses it"
        key = f"[method_options] {axis}" if any(axis in options_of(x) for x in own) else "rate"
        raise InputError(f'{what}, nor any option; write for example {key} = "{axis}"')
    warnings += [warning for grid in grids.values() for warning in grid.warnings]
    labels, said = _labels(file, axes, uses), tuple(dict.fromkeys(warnings))
    axes = axes or {LEVEL: (0,)}
    return Plan(axes, labels, file.reference, grids, tuple(runs), said)


def _method(name: str, folder: Path) -> str:
    module, _, attribute = name.partition(":")
    if hasattr(sys.modules.get(module), attribute):
        GIVEN.pop(name, None)  # A notebook may have defined the class anew.
    found = method_named(name, folder)
    return found if is_method(found) else Options(method=found).method  # That says what is wrong.


def _axes(file: ExperimentFile, seeds: Sequence[int]) -> Row:
    if file.levels and LEVEL in file.axes:
        raise InputError("`levels` is the axis `level`, so give only one of the two")
    axes = ({LEVEL: list(file.levels)} if file.levels else {}) | file.axes
    for name, values in axes.items():
        if not name.isidentifier() or len(name) > 40:
            raise InputError(f"axes: {name!r:.80} must be a word of up to 40 letters, digits or _")
        if name.lower() in TAKEN or sum(name.lower() == x.lower() for x in axes) > 1:
            raise InputError(f"axes: `{name}` is the name of a column already; choose another")
        if name in ("area", "zone") and name in _areas(file).values():
            raise InputError(f"axes: `{name}` has a meaning of its own in `areas`; choose another")
        if not (isinstance(values, list) and values and {*map(type, values)} <= {int, float}):
            raise InputError(f"axes, {name}: expected a list of numbers, such as [0, 0.2]")
        for value in (x for x in values if not abs(x) <= 1e300):
            raise InputError(f"at {name} {value!r:.40}: an axis takes only finite numbers")
    lists = {x: getattr(file, x) for x in ("cases", "methods", "modes")} | {"seeds": seeds}
    lists |= {"levels" if x == LEVEL else f"axes, {x}": values for x, values in axes.items()}
    if (count := math.prod(map(len, lists.values()))) > MOST_RUNS:
        raise InputError(f"{count:,} runs are more than the {MOST_RUNS:,} that one file may hold")
    for key, values in lists.items():
        value, times = Counter(values).most_common(1)[0]
        if times > 1:
            raise InputError(f"{key}: {value!r} is listed more than once")
    return axes


def _labels(file: ExperimentFile, axes: Row, uses: dict[str, str]) -> dict[str, str]:
    """Give each axis a title. `level` says nothing, so by default it has the keys that take it."""
    given = file.label if isinstance(file.label, dict) else dict.fromkeys([*axes][:1], file.label)
    for name in (x for x in given if x not in axes):
        raise InputError(f"label: there is no axis {name!r:.80}")
    keys = (f"{key.split()[0]} {key.split()[-1]}" if "," in key else key for key in uses)
    level = ", ".join(key for key, x in zip(keys, uses.values(), strict=True) if x == LEVEL)
    return {x: given.get(x) or (level if x == LEVEL else x) for x in axes}


def _method_options(file: ExperimentFile, methods: dict[str, str]) -> dict[str, Row]:
    """A plain key goes to each method that has it. A method's own table overrides that."""
    tables = (file.method_options, file.options.method_options, file.options.method_option)
    table, *others = [x for x in tables if x] or [{}]
    if others:
        raise InputError("the methods' options are in two places: keep only [method_options]")
    own: dict[str, Row] = {method: {} for method in methods.values()}
    for key, value in sorted(table.items(), key=lambda x: isinstance(x[1], dict)):
        if isinstance(value, dict) and key in methods:
            own[methods[key]] |= value
        elif isinstance(value, dict):
            raise InputError(f"method_options: {key!r:.80} is not among {listed(methods)}")
        elif takers := [x for x in own if key in options_of(x)]:
            own |= {x: own[x] | {key: value} for x in takers}
        else:
            known = listed(dict.fromkeys(x for method in own for x in options_of(method))) or "none"
            raise InputError(f"method_options: no method has {key!r:.80}; they have {known}")
    return own


def _areas(file: ExperimentFile) -> Row:
    """Give each case its `areas`. A table's keys are the cases, or else numbers of buses."""

    def plain(x: Any) -> Any:
        return {int(k) if k.isdecimal() else k: x[k] for k in x} if isinstance(x, dict) else x

    areas = file.options.areas
    if not isinstance(areas, dict) or all(map(str.isdecimal, areas)):
        return dict.fromkeys(file.cases, plain(areas))
    for odd in sorted(areas.keys() ^ set(file.cases)):
        what = "is not among the cases" if odd in areas else "is missing"
        raise InputError(f"options, areas: {odd!r:.80} {what}")
    return {case: plain(each) for case, each in areas.items()}


def _keys(file: ExperimentFile, point: _Point, method: str, own: Row, areas: Any) -> Row:
    """Give the keywords of `Options` for one method, at one point of the axes."""
    table = method_traits(method).own_table
    keys = asdict(file.options) | (asdict(getattr(file, table)) if table else {}) | {"areas": areas}
    keys |= point.fill({x: keys[x] for x in keys.keys() & {*_NUMERIC, "areas"}}, _NUMERIC)
    del keys["profile"], keys["method_option"]
    numeric = [key for key, x in options_of(method).items() if not isinstance(x, str | bool)]
    return keys | {"method": method, "method_options": point.fill(own, numeric, f"{method}'s ")}


def _suited(keys: Row, warnings: list[str]) -> Options:
    """A method that refuses the `area_solver` which others take keeps its own, with a warning."""
    try:
        return Options(**keys)
    except InputError as error:
        keys["area_solver"] = None
        if (options := Options(**keys)).areas is None:
            raise
        warnings.append(f"{error}, so that method runs without it")
        return options


def _grid(case: Any, folder: Path, options: Options, profile: str | None) -> Grid:
    for key in ("areas", "outages"):
        if isinstance(name := getattr(options, key), str) and (folder / name).is_file():
            changed: Row = {key: str(folder / name)}
            options = replace(options, **changed)
    return grid_for(case, options, None if profile is None else folder / profile)
