"""The whole way from a case to a verified result."""

import importlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from inspect import signature
from typing import Any, ParamSpec, Protocol, cast

import numpy as np
from msgspec.structs import replace

from launcher.cases.grid import Grid
from launcher.cases.interpret import interpret
from launcher.cases.load import Source, load_case
from launcher.prepare.split import split
from launcher.run.faults import FaultSource, load_faults
from launcher.run.job import Job, Progress, RunOutput
from launcher.run.options import Options, Runtime
from launcher.run.result import Result
from launcher.verdict import diagnose
from launcher.verdict.conclude import blank_result, conclude

P = ParamSpec("P")


@dataclass(frozen=True, kw_only=True)
class _Keywords(Options):
    faults: FaultSource | None = None
    on_progress: Callable[[Progress], None] | None = None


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


@_taking(_Keywords)
def solve(case: Source, **keywords: Any) -> Result:
    """Solve a case, given by name, by path, as a PYPOWER dictionary or as a `Case`.

    The keywords are the flags of `peeropf solve`. `faults` is the path of a faults file, or a list
    of dictionaries like its tables. `on_progress` is called a few times a second and once at the
    end. Raises `InputError` for bad input; an unsolved run returns a result that says why.
    """
    if unknown := keywords.keys() - {field.name for field in fields(_Keywords)}:
        raise TypeError(f"solve() got an unexpected keyword argument {min(unknown)!r}")
    given = _Keywords(**_plain(keywords))
    grid = interpret(load_case(case), given.objective, given.flow_limit)
    return solve_grid(grid, given, given.faults, given.on_progress)


def _plain(value: Any) -> Any:
    """With Python's numbers and lists for NumPy's, which a notebook's loops are full of."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def solve_grid(
    grid: Grid,
    options: Options,
    faults: FaultSource | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    started = time.monotonic()
    job = Job(
        configs=split(grid, options),
        faults=() if faults is None else load_faults(faults, grid),
        seed=options.seed,
        peer_timeout=options.peer_timeout,
        workers=options.workers,
        tls=options.runtime == "docker" if options.tls is None else options.tls,
        on_progress=on_progress,
    )
    if proof := diagnose.shortage(grid):
        result = blank_result(grid, options, "infeasible", proof)
    else:
        result = conclude(grid, options, job, _run(options.runtime, job))
    result = replace(result, seconds=time.monotonic() - started)
    if on_progress is not None:
        on_progress(Progress(result.rounds, result.max_mismatch_pu, result.seconds))
    return result


def _run(runtime: Runtime, job: Job) -> RunOutput:
    """Import only the runtime that is used: the others' libraries are slow to load."""
    output: RunOutput = importlib.import_module(f"launcher.runtimes.{runtime}").run(job)
    return output
