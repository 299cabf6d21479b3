"""Carry out an experiment in worker processes, from wherever its journal says that it stopped."""

import json
import pickle
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from bus_node.errors import InputError, explained
from bus_node.formats.csv_text import csv_text
from bus_node.maths.own.interface import GIVEN
from launcher.cases.grid import Grid
from launcher.common.atomic import check_destination, write_files
from launcher.common.pool import completed, usable_cores
from launcher.common.text import to_stderr
from launcher.experiments.plan import Plan, PlannedRun, Reference
from launcher.output.terminal import status_line
from launcher.prepare.own_method import packed
from launcher.reference import central
from launcher.run.faults import COUNTED_AS
from launcher.run.options import Options
from launcher.run.result import Result, cost_gap
from launcher.solve import solve_grid

JOURNAL, RUNS, PLOTS = "journal.sqlite", "runs.csv", "plots.png"
JOURNAL_FORMAT = 1
_REFERENCE = "the reference cost of {}"
_OF_RESULT = "status rounds messages seconds virtual_seconds cost max_mismatch_pu max_overrun_pu"

Row = dict[str, Any]


def sweep(plan: Plan, folder: Path, *, jobs: int | None, afresh: bool) -> list[Row]:
    """Do the runs that the folder's journal lacks, then write the table and the plots."""
    with explained(f"cannot write to {folder}"):
        # Beside a journal, these files are an experiment's and not the user's.
        check_destination(folder, (RUNS, PLOTS), overwrite=afresh or (folder / JOURNAL).exists())
        folder.mkdir(parents=True, exist_ok=True)
    with open_journal(folder, plan.fingerprint(), afresh=afresh) as journal:
        # Real buses use every core already, and runs side by side would spoil each other's times.
        _catch_up(plan, journal, jobs or (usable_cores() if plan.simulated else 1))
        done = journal.entries()
        rows = [_row(run, plan.reference, done) for run in plan.runs]

        from launcher.experiments.report import plots_png  # The workers are spared matplotlib.

        files = {RUNS: csv_text(list(rows[0]), rows).encode(), PLOTS: plots_png(plan, rows)}
        write_files(folder, files, overwrite=True)
    return rows


def _catch_up(plan: Plan, journal: "Journal", jobs: int) -> None:
    methods, done = packed({run.options.method for run in plan.runs}), journal.entries()
    runs = {str(run): partial(measure, plan.grids[run.case], run, methods) for run in plan.runs}
    references: dict[str, Callable[[], Row]] = {
        _REFERENCE.format(case): partial(reference_cost, grid, plan.reference, plan.runs[0].options)
        for case, grid in plan.grids.items()
    }
    tasks = {name: task for name, task in (references | runs).items() if name not in done}
    before = finished = len(runs.keys() & done.keys())
    if before:
        to_stderr(f"Resuming: {before} of {len(runs)} runs are done already.\n")
    started = time.monotonic()
    with (
        status_line(f"{finished} of {len(runs)} runs done") as show,
        closing(completed(tasks, jobs)) as answers,
    ):
        for name, figures in answers:
            journal.add(name, figures)
            if name in runs:
                finished += 1
                left = (time.monotonic() - started) * (len(runs) - finished) / (finished - before)
                show(f"{finished} of {len(runs)} runs done, about {left:,.0f} s to go")


def _row(run: PlannedRun, reference: Reference, done: dict[str, Row]) -> Row:
    figures, best = done[str(run)], done[_REFERENCE.format(run.case)]["cost"]
    return {
        "case": run.case,
        **{name: getattr(run.options, name) for name in ("runtime", "method", "mode")},
        "level": run.level,
        "seed": run.options.seed,
        "solved": figures["status"] == "solved",
        **figures,
        "reference": reference,
        "reference_cost": best,
        "cost_gap": cost_gap(figures["cost"], best),
    }


def measure(grid: Grid, run: PlannedRun, methods: bytes) -> Row:
    """Do one run, in a worker that may not yet know the user's own methods."""
    GIVEN.update(pickle.loads(methods))
    result = solve_grid(grid, run.options, run.faults)
    return {
        **{name: getattr(result, name) for name in _OF_RESULT.split()},
        **{name: getattr(result.faults, name) for name in COUNTED_AS.values()},
        "cost": result.whole_cost,
        "never_fired": len(result.faults.never_fired),
        "bytes": result.bytes,
        "mended_lines": len(result.mended_lines),
        **(_at_true_loads(result) if run.options.hide_loads else {}),
        "reason": result.reason,
    }


def _at_true_loads(result: Result) -> Row:
    """Give the worst period's figures, or None unless every power flow has a solution."""
    flows = [flow for each in result.states if (flow := each.true_loads) and flow.converged]
    if len(flows) < len(result.states):
        return {"imbalance_mw": None, "true_overrun_pu": None}
    return {
        "imbalance_mw": max((flow.imbalance_mw or 0 for flow in flows), key=abs),
        "true_overrun_pu": max(flow.max_overrun_pu or 0 for flow in flows),
    }


def reference_cost(grid: Grid, reference: Reference, like: Options) -> Row:
    """The cost is None if the reference itself does not solve the case."""
    if reference == "ipopt":
        optimum = central.solve(grid)
        return {"cost": optimum.cost if optimum.solved else None}
    shared = {name: getattr(like, name) for name in ("objective", "flow_limit", "tol")}
    result = solve_grid(grid, Options(runtime="simulate", **shared))
    return {"cost": result.whole_cost if result.solved else None}


class Journal:
    """This holds the finished work. SQLite keeps each entry whole, even through a kill."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def entries(self) -> dict[str, Row]:
        rows = self._database.execute("SELECT name, figures FROM finished")
        return {name: json.loads(figures) for name, figures in rows}

    def add(self, name: str, figures: Row) -> None:
        self._database.execute("INSERT INTO finished VALUES (?, ?)", (name, json.dumps(figures)))


@contextmanager
def open_journal(folder: Path, fingerprint: str, *, afresh: bool) -> Iterator[Journal]:
    """Open the folder's journal, and lock out any other experiment for as long as we live."""
    path = folder / JOURNAL
    try:
        with closing(sqlite3.connect(path, timeout=1, isolation_level=None)) as database:
            _claim(database.execute, path, fingerprint, afresh)
            yield Journal(database)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise InputError(f"an experiment is running in {folder} already") from None
        if error.sqlite_errorname in ("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR"):
            raise InputError(f"{path} is damaged ({error}): remove it to start again") from None
        raise InputError(f"cannot write to {path}: {error}") from None


def _claim(sql: Callable[..., sqlite3.Cursor], path: Path, fingerprint: str, afresh: bool) -> None:
    sql("PRAGMA locking_mode = EXCLUSIVE")
    sql("BEGIN EXCLUSIVE")
    tables = {name for (name,) in sql("SELECT tbl_name FROM sqlite_master")}
    if tables not in (set(), {"experiment", "finished"}):
        raise InputError(f"{path} is not an experiment's journal: choose another folder")
    ours = (JOURNAL_FORMAT, fingerprint)
    # A journal with no work in it is nobody's loss, as after a mistake in the set-up.
    if afresh or not tables or not sql("SELECT 1 FROM finished LIMIT 1").fetchall():
        sql("DROP TABLE IF EXISTS experiment")
        sql("DROP TABLE IF EXISTS finished")
        sql("CREATE TABLE experiment (format, fingerprint)")
        sql("CREATE TABLE finished (name TEXT PRIMARY KEY, figures)")
        sql("INSERT INTO experiment VALUES (?, ?)", ours)
    elif sql("SELECT format, fingerprint FROM experiment").fetchall() != [ours]:
        raise InputError(
            f"{path.parent} holds a different experiment (the file, a case or peeropf has changed):"
            " choose another folder, or discard its runs with --force"
        )
    sql("COMMIT")
