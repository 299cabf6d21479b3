"""The whole way from a case to a verified result."""

import dataclasses
import gc
import importlib
import os
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, fields
from inspect import signature
from itertools import chain
from pathlib import Path
from typing import Any, ParamSpec, Protocol, cast

import numpy as np
from msgspec.structs import replace

from bus_node.clock.times import spans_of
from bus_node.config.in_force import in_force
from bus_node.errors import InputError
from bus_node.maths.own.interface import Algorithm
from bus_node.nlp.solver import require_ipopt
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise
from bus_node.profiles.table import Profile
from bus_node.schema import Patch
from bus_node.testbed.faults import Function
from launcher.cases.grid import Grid
from launcher.cases.outages import as_source
from launcher.cases.reading.load import Source, load_case
from launcher.easier import proof_by_lines, with_easier_runs
from launcher.prepare.own_method import method_named
from launcher.prepare.split import as_one_service, split
from launcher.prepare.study import ProfileSource, study_of
from launcher.run.faults import FaultSource, load_faults
from launcher.run.job import Job, Progress, RunOutput
from launcher.run.options import Options, Runtime
from launcher.run.result import Result
from launcher.runtimes.tracing import begin_trace
from launcher.verdict.conclude import blank_result, conclude, of_periods_in_turn
from launcher.verdict.diagnose import impossibility

P = ParamSpec("P")


@dataclass(frozen=True, kw_only=True)
class _Keywords(Options):
    method: str | type[Algorithm] = Options.method  # type: ignore[assignment]
    method_option: Any = None
    areas: Any = None
    outages: Any = None
    tap_range: Any = None
    faults: FaultSource | None = None
    profile: ProfileSource | None = None
    on_progress: Callable[[Progress], None] | None = None
    trace: str | os.PathLike[str] | None = None
    overwrite: bool = False


class _Solver(Protocol[P]):
    def __call__(self, case: Source, *args: P.args, **keywords: P.kwargs) -> Result: ...


def _taking(keywords: Callable[P, _Keywords]) -> Callable[[Callable[..., Result]], _Solver[P]]:
    """Show `help` and type checkers these keywords in place of a function's `**`."""

    def decorate(function: Any) -> _Solver[P]:
        own = signature(function)
        shown = [own.parameters["case"], *signature(keywords).parameters.values()]
        function.__signature__ = own.replace(parameters=shown)
        return cast(_Solver[P], function)

    return decorate


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """A solve makes many objects that all live on, and the collector would walk them in vain."""
    usual = gc.get_threshold()[0]
    with ExitStack() as stack:
        if 0 < usual < 2_000_000:
            gc.set_threshold(2_000_000)
            stack.callback(gc.set_threshold, usual)
        yield


@_taking(_Keywords)
def solve(case: Source, **keywords: Any) -> Result:
    """Solve a case, given by name, by path, as a PYPOWER dictionary or as a `Case`.

    The keywords are the flags of `peeropf solve`. `method` may be a subclass of `Method` or
    `AreaMethod`, and `method_options` and `areas` may be dictionaries. `faults` is the path of a
    faults file, or a list of functions and of dictionaries like its tables. With a `profile`, which
    is a path or a pandas DataFrame, the answers are in the result's `periods`. With `horizon` they
    are planned together. `outages` may be a DataFrame too, or a list of dictionaries that are its
    rows. `overwrite` lets a `trace` replace another.
    `on_progress` is called a few times a second and once at the end. Raises `InputError` for bad
    input; an unsolved run returns a result that says why.
    """
    if unknown := keywords.keys() - {field.name for field in fields(_Keywords)}:
        raise TypeError(f"solve() got an unexpected keyword argument {min(unknown)!r}")
    keywords["method"] = method_named(keywords.get("method", Options.method))
    if (as_the_flag := keywords.get("method_option")) is not None:
        if keywords.get("method_options") is not None:
            raise InputError("method_option and method_options mean the same: give only one")
        keywords["method_options"] = as_the_flag
    keywords = _plain(keywords)
    given = _Keywords(**keywords | {"outages": as_source(keywords.get("outages"))})
    grid, profile = study_of(load_case(case), given, given.profile)
    trace = None if given.trace is None else Path(given.trace)
    return solve_grid(grid, given, given.faults, given.on_progress, profile, trace, given.overwrite)


def _plain(value: Any) -> Any:
    """Turn NumPy's numbers and arrays, which a notebook's loops are full of, into Python's."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


@_collecting_seldom()
def solve_grid(
    grid: Grid,
    options: Options,
    faults: FaultSource | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    profile: Profile | None = None,
    trace: Path | None = None,
    overwrite: bool = False,
    draws: Draws | None = None,
) -> Result:
    """Run the buses of a grid and check their answer. Runs with the same `draws` share a noise."""
    started = time.monotonic()
    job = job_for(grid, options, faults, profile, draws)
    job = dataclasses.replace(job, on_progress=on_progress, trace=trace)
    if trace is not None:
        begin_trace(trace, grid, options, overwrite)
    if isinstance(faults, str | Path) and not job.faults:
        grid = grid.warned(f"{faults} holds no [[fault]]")
    # Beside an island that has no answer, the others are still worth solving.
    may_prove = options.hide_loads is None and len(grid.by_island()) == 1
    if profile is not None:
        result = of_periods_in_turn(grid, options, list(_each_period(grid, options, job, profile)))
    elif may_prove and (proof := impossibility(grid.states) or proof_by_lines(grid, options, job)):
        result = replace(blank_result(grid, options), status="infeasible", reason=proof)
    else:
        (output,) = run_job(options.runtime, job)
        result = judged(grid, options, job, output)
    result = replace(result, seconds=time.monotonic() - started)
    if on_progress is not None:
        on_progress(Progress(result.rounds, result.max_mismatch_pu, result.seconds))
    return result


def job_for(
    grid: Grid,
    options: Options,
    faults: FaultSource | None,
    profile: Profile | None = None,
    draws: Draws | None = None,
) -> Job:
    if grid.outages:
        from launcher.runtimes.capacity import check_states

        check_states(grid, options)
    draws = draws or Draws(seed=options.noise_seed)
    if profile is not None and options.noise_seed is not None:  # No bus is ever given the seed.
        whole = as_one_service(grid, options)
        for patch in chain([{}], map(profile.period, range(len(profile.names)))):
            with_noise(in_force(whole, patch), draws)
    job = Job(
        configs=split(grid, options, rolling=False, draws=draws),
        faults=() if faults is None else load_faults(faults, grid),
        seed=options.seed,
        peer_timeout=options.peer_timeout,
        workers=options.workers,
        tls=options.tls is not False,
        profile=profile,
    )
    if options.runtime != "simulate" and any(isinstance(f, Function) for f in job.faults):
        raise InputError('faults: a function can be a fault only with runtime="simulate"')
    for config in () if options.runtime == "docker" else job.configs.values():
        require_ipopt(config)
    return job


def _each_period(grid: Grid, options: Options, job: Job, profile: Profile) -> Iterator[Result]:
    began = time.monotonic()
    with closing(run_job(options.runtime, job)) as outputs:
        spans = spans_of(profile.times) or [None] * len(profile.names)
        for index, (span, output) in enumerate(zip(spans, outputs, strict=True)):
            seconds = time.monotonic() - began
            now = dataclasses.replace(grid.in_state(output.configs.values()), span=span)
            result = judged(now, options, job, output, profile.period(index))
            yield replace(result, period=profile.names[index], seconds=seconds)
            began = time.monotonic()


def judged(
    grid: Grid, options: Options, job: Job, output: RunOutput, cells: Patch | None = None
) -> Result:
    """Conclude a run, and add what only a run of an easier problem can tell."""
    result = conclude(grid, options, job, output, cells=cells)
    return with_easier_runs(result, grid, options, job, output)


def run_job(runtime: Runtime, job: Job) -> Generator[RunOutput, None, None]:
    """Import only the runtime that is used: the others' libraries are slow to load."""
    module = importlib.import_module(f"launcher.runtimes.{runtime}")
    if runtime == "simulate":
        yield from module.run(job)
    else:
        with module.started(job) as supervisor:
            yield from supervisor.run()
