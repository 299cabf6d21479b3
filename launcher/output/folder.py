"""The folder that `--out` fills."""

import os
from pathlib import Path
from typing import get_args

from bus_node.errors import InputError
from launcher.cases.case import Case
from launcher.cases.grid import Grid
from launcher.cases.interpret import interpret
from launcher.cases.load import Source, load_case
from launcher.common.atomic import check_destination, write_files
from launcher.output import solved_case
from launcher.output.spreadsheet import result_table
from launcher.reference.verify import audit
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import Result, TableName

REPORT = "report.html"
_MATPOWER, _PYPOWER = f"{solved_case.FUNCTION}.m", f"{solved_case.FUNCTION}.py"
_TABLES: dict[str, TableName] = {f"{name}.csv": name for name in get_args(TableName)}
FILES = (*_TABLES, _MATPOWER, _PYPOWER, REPORT, "result.json")
"""In the order in which they appear, so whoever waits for result.json finds the rest."""


def write_results(
    result: Result, case: Source, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the JSON, the CSV tables, the HTML report and, if it is solved, the solved case.

    `case` is the one that was solved, in any form that `solve` takes. Raises `InputError`, with
    nothing changed, if the folder cannot be written or, without `overwrite`, holds such files.
    """
    from launcher.output.report.page import report_html

    loaded = load_case(case)
    # Only the limits and the network are needed, and this objective asks for no costs.
    grid = interpret(loaded, "losses")
    if not _belongs(result, grid):
        raise InputError(f"this result is not of the given {grid.name}: pass the case as solved")
    texts = {file: result_table(result, name) for file, name in _TABLES.items()}
    texts |= _case_files(result, loaded)
    texts |= {REPORT: report_html(result, grid), "result.json": result.to_json() + "\n"}
    files = {
        name: texts[name].encode(errors="replace") if name in texts else None for name in FILES
    }
    write_files(Path(folder), files, overwrite=overwrite)


def check_folder(folder: Path, source: str, *, overwrite: bool) -> None:
    """Raise `InputError` before a run if its results could not be written after it."""
    check_destination(folder, FILES, overwrite=overwrite)
    if os.path.realpath(source) in (str(folder.resolve() / name) for name in FILES):
        raise InputError(f"{source} is the case being solved: choose another folder for --out")


def _case_files(result: Result, case: Case) -> dict[str, str]:
    if not result.solved:
        return {}
    return {
        _MATPOWER: solved_case.matpower_text(result, case),
        _PYPOWER: solved_case.pypower_text(result, case),
    }


def _belongs(result: Result, grid: Grid) -> bool:
    """A case whose load has changed since must not be written as solved."""
    pairs = [
        ({bus.bus for bus in result.buses}, set(grid.buses)),
        ({generator.row for generator in result.generators}, set(grid.generators_by_row())),
        ({branch.row for branch in result.branches}, {line.row for line in grid.lines}),
    ]
    if not result.solved:
        return all(found <= known for found, known in pairs)
    if any(found != known for found, known in pairs):
        return False
    checked = audit(grid, result.buses, result.generators)
    # The result does not say what the ratings bounded, so they cannot be checked again.
    overruns = [limit.overrun_pu for limit in checked.limits if limit.limit != "flow"]
    return max([checked.max_mismatch, *overruns]) <= TOLERANCE_PU
