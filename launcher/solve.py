"""The whole way from a case to a verified result."""

import importlib
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from msgspec.structs import replace

from bus_node.maths.model import FlowLimit, MethodName, Mode, RulesVersion, Solver, StopRule
from launcher import diagnose
from launcher.cases.case import Case
from launcher.cases.grid import Grid
from launcher.cases.interpret import interpret
from launcher.cases.load import load_case
from launcher.conclude import blank_result, conclude
from launcher.faults import FaultSource, load_faults
from launcher.options import Objective, Options, Runtime
from launcher.result import Result
from launcher.runtimes.job import Harvest, Job, Progress
from launcher.split import split


def solve(
    case: str | os.PathLike[str] | Mapping[str, Any] | Case,
    *,
    runtime: Runtime = Options.runtime,
    method: MethodName = Options.method,
    rules: RulesVersion = Options.rules,
    mode: Mode = Options.mode,
    objective: Objective = Options.objective,
    flow_limit: FlowLimit = Options.flow_limit,
    tol: float = Options.tol,
    max_rounds: int = Options.max_rounds,
    rounds: int | None = None,
    rho: float = Options.rho,
    solver: Solver = Options.solver,
    inner_tol: float = Options.inner_tol,
    max_passes: int = Options.max_passes,
    stop: StopRule = Options.stop,
    stop_threshold: float = Options.stop_threshold,
    faults: FaultSource | None = None,
    seed: int = Options.seed,
    peer_timeout: float = Options.peer_timeout,
    workers: int | None = None,
    tls: bool | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Solve a case, given by name, by path, as a PYPOWER dictionary or as a `Case`.

    The keywords are the flags of `peeropf solve`. `faults` is the path of a faults file, or a list
    of dictionaries like its tables. `on_progress` is called a few times a second and once at the
    end. Raises `InputError` for bad input; an unsolved run returns a result that says why.
    """
    given = locals()
    options = Options(**{field.name: _plain(given[field.name]) for field in fields(Options)})
    grid = interpret(load_case(case), options.objective, options.flow_limit)
    return solve_grid(grid, options, _plain(faults), on_progress)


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


def _run(runtime: Runtime, job: Job) -> Harvest:
    """Import only the runtime that is used: the others' libraries are slow to load."""
    harvest: Harvest = importlib.import_module(f"launcher.runtimes.{runtime}").run(job)
    return harvest
