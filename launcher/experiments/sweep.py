"""Carry out an experiment on workers, from wherever its journal says that it stopped."""

import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, nullcontext
from functools import cache
from pathlib import Path

from bus_node.errors import InputError, explained
from bus_node.formats.csv_text import csv_text
from bus_node.maths.own.interface import GIVEN
from launcher.cases.grid import Grid
from launcher.common.atomic import check_destination, write_files
from launcher.common.pool import completed, usable_cores
from launcher.common.shipping import by_value, check_version, parcel, shipped
from launcher.common.text import to_stderr
from launcher.experiments.columns import CURVE, Row, figures_of
from launcher.experiments.journal import JOURNAL, Journal, fingerprint, open_journal
from launcher.experiments.plan import Plan, PlannedRun, Reference, read_plan
from launcher.output.terminal import status_line
from launcher.prepare.own_method import packed
from launcher.run.options import Options
from launcher.run.result import cost_gap
from launcher.solve import solve_grid

RUNS, CURVES, PLOTS, FIGURES = "runs.csv", "curves.csv", "plots.png", "figures"
MOST_WAITING, MOST_WAITING_BYTES = 256, 2**28
"""By default an executor holds at most this many tasks at a time, and about this much of grids."""
_REFERENCE = "the reference cost of {}"


def experiment(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    executor: Executor | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
) -> list[Row]:
    """Run or resume an experiment file in the folder `out`, and return the rows of its `runs.csv`.

    The runs go to `executor`, which is left open, or else to a process for each core. At most
    `jobs` are handed out at a time. `overwrite` discards the runs that the folder holds.
    """
    if jobs is not None and (not hasattr(jobs, "__index__") or jobs < 1):
        raise InputError(f"jobs must be a whole number from 1, not {jobs!r}")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError("executor must be an Executor, such as Dask's client.get_executor()")
    plan = read_plan(Path(path))
    for warning in plan.warnings:
        warnings.warn(warning, stacklevel=2)
    rows = sweep(plan, Path(out), jobs=jobs, afresh=overwrite, executor=executor)

    from launcher.experiments.report import caveats

    for warning in caveats(plan, rows):
        warnings.warn(warning, stacklevel=2)
    return rows


def sweep(
    plan: Plan, folder: Path, *, jobs: int | None, afresh: bool, executor: Executor | None = None
) -> list[Row]:
    """Do the runs that the folder's journal lacks, then write the tables and the figures."""
    with explained(f"cannot write to {folder}"):
        # Beside a journal, these files are an experiment's and not the user's.
        ours, alike = afresh or (folder / JOURNAL).exists(), (folder / FIGURES).glob("*-by-*")
        check_destination(folder, (RUNS, CURVES, PLOTS), overwrite=ours)
        check_destination(folder / FIGURES, [x.name for x in alike], overwrite=ours)
        folder.mkdir(parents=True, exist_ok=True)
    with open_journal(folder, fingerprint(plan), afresh=afresh) as journal:
        done = _catch_up(plan, journal, jobs, executor)
        rows = [_row(run, plan.reference, done) for run in plan.runs]
        curves = [_curve(plan, run, done) for run in plan.runs]
        keys = ["case", "method", "mode", *plan.axes, "seed"]
        points = (
            row | dict(zip(curve, values, strict=True))
            for row, curve in zip(rows, curves, strict=True)
            for values in zip(*curve.values(), strict=True)
        )
        tables = {CURVES: csv_text([*keys, *curves[0]], points), RUNS: csv_text([*rows[0]], rows)}
        write_files(folder, {name: x.encode() for name, x in tables.items()}, overwrite=True)

        from launcher.experiments.figures import draw  # The workers are spared matplotlib.

        overview, files = draw(plan, rows, curves)
        write_files(folder / FIGURES, dict.fromkeys(journal.drawn(files)) | files, overwrite=True)
        write_files(folder, {PLOTS: overview}, overwrite=True)
    return rows


def _catch_up(
    plan: Plan, journal: Journal, jobs: int | None, executor: Executor | None
) -> dict[str, Row]:
    done, runs = journal.entries(), {run.name: run for run in plan.runs}
    before = finished = len(runs.keys() & done.keys())
    if before:
        to_stderr(f"Resuming: {before} of {len(runs)} runs are done already.\n")
    with nullcontext() if executor is None else by_value():
        methods = {x: packed([x]) for x in {run.options.method for run in plan.runs}}
    grids = cache(lambda name: parcel(plan.grids[name]))
    strictest = min((run.options for run in plan.runs), key=lambda options: options.tol)

    def tasks() -> Iterator[tuple[str, Callable[[], Row]]]:
        for grid in plan.grids:
            if (name := _REFERENCE.format(grid)) not in done:
                yield name, shipped(reference_cost, grids(grid), plan.reference, strictest)
        for run in (run for name, run in runs.items() if name not in done):
            yield run.name, shipped(measure, grids(run.grid), run, methods[run.options.method])

    if executor is None:
        # Real buses use every core already, and runs side by side would spoil each other's times.
        jobs = jobs or (usable_cores() if plan.simulated else 1)
    elif before < len(runs):
        check_version(executor)
        room = MOST_WAITING_BYTES // max(len(grids(name)) for name in plan.grids)
        jobs = jobs or max(2, min(MOST_WAITING, room))
    started = time.monotonic()
    with (
        status_line(f"{finished} of {len(runs)} runs done") as show,
        closing(completed(tasks(), jobs or 1, executor)) as answers,
    ):
        for name, figures in answers:
            journal.add(name, figures)
            if name in runs:
                finished += 1
                left = (time.monotonic() - started) * (len(runs) - finished) / (finished - before)
                show(f"{finished} of {len(runs)} runs done, about {left:,.0f} s to go")
    return journal.entries()


def _row(run: PlannedRun, reference: Reference, done: dict[str, Row]) -> Row:
    figures, best = done[run.name], done[_REFERENCE.format(run.grid)]["cost"]
    newer = {name: figures[name] for name in ("steps", "extra_numbers")}
    return {
        "case": run.case,
        **{name: getattr(run.options, name) for name in ("runtime", "method", "mode")},
        **run.point,
        "seed": run.options.seed,
        "solved": figures["status"] == "solved",
        **{name: x for name, x in figures.items() if name != "curve" and name not in newer},
        "reference": reference,
        "reference_cost": best,
        "cost_gap": cost_gap(figures["cost"], best),
        **newer,
    }


def _curve(plan: Plan, run: PlannedRun, done: dict[str, Row]) -> Row:
    curve, best = done[run.name]["curve"], done[_REFERENCE.format(run.grid)]["cost"]
    gaps = [cost_gap(cost, best) for cost in curve["cost"]]
    return {name: curve[name] for name in CURVE} | {"cost_gap": gaps, plan.clock: curve["time"]}


def measure(grid: Grid, run: PlannedRun, methods: bytes) -> Row:
    """Do one run, in a worker that may not yet know the user's own methods."""
    with ExitStack() as stack:
        for name, method in pickle.loads(methods).items():
            if name not in GIVEN:  # A thread must not leave it behind in the user's process.
                stack.callback(GIVEN.pop, name, None)
            GIVEN[name] = method
        return figures_of(solve_grid(grid, run.options, run.faults), bool(run.options.hide_loads))


def reference_cost(grid: Grid, reference: Reference, like: Options) -> Row:
    """The cost is None if the reference itself does not solve the case."""
    if reference == "ipopt":
        from launcher.reference.central import solve

        optimum = solve(grid)
        return {"cost": optimum.cost if optimum.solved else None}
    shared = {name: getattr(like, name) for name in ("objective", "flow_limit", "tol")}
    result = solve_grid(grid, Options(runtime="simulate", **shared))
    return {"cost": result.whole_cost if result.solved else None}
