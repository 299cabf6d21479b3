"""Carrying out an experiment, from wherever it last stopped."""

import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from bus_node.errors import explained
from launcher.common.atomic import check_destination, write_files
from launcher.common.pool import completed
from launcher.common.streams import to_stderr
from launcher.experiments import journal
from launcher.experiments.plan import Plan
from launcher.experiments.table import Row, rows_of
from launcher.experiments.tasks import Figures, measure, reference_cost
from launcher.output.progress import status_line
from launcher.output.spreadsheet import csv_text
from launcher.prepare.own_method import packed

RUNS, PLOTS = "runs.csv", "plots.png"


def sweep(plan: Plan, folder: Path, *, jobs: int, afresh: bool) -> list[Row]:
    """Do the runs that the folder's journal lacks, then write the table and the plots."""
    with explained(f"cannot write to {folder}"):
        # Beside a journal, these files are an experiment's and not the user's.
        ours = (folder / journal.NAME).exists()
        check_destination(folder, (RUNS, PLOTS), overwrite=afresh or ours)
        folder.mkdir(parents=True, exist_ok=True)
    with journal.open_journal(folder, plan.fingerprint(), afresh=afresh) as book:
        _catch_up(plan, book, jobs)
        done = book.entries()
        references = {case: done[_reference_name(case)]["cost"] for case in plan.grids}
        rows = rows_of(plan, [done[str(run)] for run in plan.runs], references)

        from launcher.experiments.plots import plots_png

        files = {RUNS: csv_text(list(rows[0]), rows).encode(), PLOTS: plots_png(plan, rows)}
        write_files(folder, files, overwrite=True)
    return rows


def _catch_up(plan: Plan, book: journal.Journal, jobs: int) -> None:
    methods = packed({run.options.method for run in plan.runs})
    runs = {str(run): partial(measure, plan.grids[run.case], run, methods) for run in plan.runs}
    tasks: dict[str, Callable[[], Figures]] = {
        _reference_name(case): partial(reference_cost, grid, plan.reference, plan.runs[0].options)
        for case, grid in plan.grids.items()
    }
    done = book.entries()
    tasks = {name: task for name, task in (tasks | runs).items() if name not in done}
    before = finished = len(runs.keys() & done.keys())
    if before:
        to_stderr(f"Resuming: {before} of {len(runs)} runs are done already.\n")

    started = time.monotonic()
    with (
        status_line(f"{finished} of {len(runs)} runs done") as show,
        closing(completed(tasks, jobs)) as answers,
    ):
        for name, figures in answers:
            book.add(name, figures)
            if name in runs:
                finished += 1
                left = (time.monotonic() - started) * (len(runs) - finished) / (finished - before)
                show(f"{finished} of {len(runs)} runs done, about {left:,.0f} s to go")


def _reference_name(case: str) -> str:
    return f"the reference cost of {case}"
