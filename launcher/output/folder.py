"""The folder that `--out` fills."""

import dataclasses
import os
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from bus_node.errors import InputError
from bus_node.formats.csv_text import csv_text
from launcher.cases import columns as c
from launcher.cases.case import Case, table_of
from launcher.cases.grid import Grid
from launcher.cases.interpret import interpret
from launcher.cases.omissions import without_ignored
from launcher.cases.reading.load import Source, load_case
from launcher.common.atomic import check_destination, write_files
from launcher.output import security, solved_case
from launcher.output.tables import period_rows, steered
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import ONLY_INTACT, TABLES, BranchRow, Result, tabled
from launcher.verify import audit_tables

REPORT = "report.html"
_MATPOWER, _PYPOWER = f"{solved_case.FUNCTION}.m", f"{solved_case.FUNCTION}.py"
_ALWAYS_WRITTEN = ("buses", "generators", "branches", "binding", "history")
_AFTER_OUTAGES = {f"outage_{name}": name for name in TABLES if name not in ONLY_INTACT}
_CSV = (*TABLES, *_AFTER_OUTAGES, "periods", "outages", "worst_loadings")
FILES = (*(f"{name}.csv" for name in _CSV), _MATPOWER, _PYPOWER, REPORT, "result.json")
"""They appear in this order, so whoever waits for result.json finds the rest."""


def write_results(
    result: Result,
    case: Source,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    clean: Result | None = None,
) -> None:
    """Write the JSON, the CSV tables, the HTML report and, if it is solved, the solved case.

    `case` is the one that was solved, in any form that `solve` takes. Raises `InputError`, with
    nothing changed, if the folder cannot be written or, without `overwrite`, holds such files.
    The report lays `clean`, a run of the same case without the faults, beside the result.
    """
    from launcher.output.report import report_html

    loaded = without_ignored(load_case(case), result.ignored)
    # Only the limits and the network are needed, and this objective asks for no costs.
    grid = interpret(loaded, "losses", may_shed=True)
    served = _as_served(loaded, result, steered(result, grid).values())
    solved = grid if served is loaded else interpret(served, "losses", may_shed=True)
    size = max(grid.size_pu, solved.size_pu) if result.declared else grid.size_pu
    if not _belongs(result, dataclasses.replace(solved, size_pu=size)):
        raise InputError(f"this result is not of the given {grid.name}: pass the case as solved")
    texts = {f"{name}.csv": text for name, text in _csv_texts(result, grid)}
    if result.solved and not result.periods:
        texts[_MATPOWER] = solved_case.matpower_text(result, served)
        texts[_PYPOWER] = solved_case.pypower_text(result, served)
    texts |= {REPORT: report_html(result, grid, clean), "result.json": result.to_json() + "\n"}
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    write_files(Path(folder), dict.fromkeys(FILES) | files, overwrite=overwrite)


def _csv_texts(result: Result, grid: Grid) -> Iterator[tuple[str, str]]:
    for file, name in ({name: name for name in TABLES} | _AFTER_OUTAGES).items():
        columns, rows = tabled(result, name, "intact" if file == name else "outages")
        if rows or file in _ALWAYS_WRITTEN or (file == "storage" and result.hours):
            mark = ["verified"] * (name != "history")  # A table may travel without its result.
            yield file, csv_text(columns + mark, rows)
    periods = period_rows(result)
    for row, each in zip(periods, result.periods, strict=True):
        row |= {"start": each.start, "end": each.end} if result.periods[0].start else {}
    for file, rows in ({"periods": periods} | security.tables(result, grid)).items():
        if rows:
            yield file, csv_text(list(rows[0]), rows)


def check_folder(
    folder: Path, source: str, *, overwrite: bool, profile: Path | None = None
) -> None:
    """Raise `InputError` before a run if its results could not be written after it."""
    check_destination(folder, FILES, overwrite=overwrite)
    for path, what in ((source, "case being solved"), (profile, "profile")):
        if path and os.path.realpath(path) in (str(folder.resolve() / name) for name in FILES):
            raise InputError(f"{path} is the {what}: choose another folder for --out")


def _as_served(case: Case, result: Result, lines: Collection[BranchRow]) -> Case:
    """Give a case the declared loads, less what was shed, and the switches and these lines' taps.

    A case has ratios and shifts at the from end only. So one at the to end is moved across the
    line, whose impedance is then referred to that side.
    """
    if not (result.open_lines or result.shed or result.declared or lines):
        return case
    bus, branch, dcline = case.bus.copy(), case.branch.copy(), table_of(case, "dcline").copy()
    is_open = np.isin(np.arange(len(branch) + len(dcline)) + 1, result.open_lines)
    branch[is_open[: len(branch)], c.BR_STATUS] = dcline[is_open[len(branch) :], c.DC_STATUS] = 0
    places = {number: place for place, number in enumerate(bus[:, c.BUS_I].tolist())}
    noise = [(x.bus, x.p_mw - x.true_p_mw, x.q_mvar - x.true_q_mvar) for x in result.declared]
    for number, mw, mvar in noise + [(x.bus, -x.p_mw, -x.q_mvar) for x in result.shed]:
        if number in places:
            bus[places[number], c.PD : c.QD + 1] += mw, mvar
    squares = np.ones(len(branch))
    for line in lines:
        tap, shift = line.to_tap or 1.0, line.to_shift_deg or 0.0
        chosen = (line.tap or 1.0) / tap, (line.shift_deg or 0.0) - shift
        branch[line.row - 1, [c.TAP, c.SHIFT]], squares[line.row - 1] = chosen, tap**2
    branch[:, [c.BR_R, c.BR_X]] *= squares[:, None]
    branch[:, c.BR_B] /= squares
    leaks = None if case.branch_g is None else case.branch_g / squares
    direct = dcline if dcline.size else None
    return dataclasses.replace(case, bus=bus, branch=branch, dcline=direct, branch_g=leaks)


def _belongs(result: Result, grid: Grid) -> bool:
    """Tell whether the result answers this grid. One whose load has changed is not solved."""
    numbers = {*grid.buses, *(number for number, _, _ in grid.labels.joined)}
    if result.periods:
        return all({bus.bus for bus in each.buses} <= numbers for each in result.periods)
    units = grid.generators_by_row().keys() - {row for _, row in grid.converters}
    pairs = [
        ({bus.bus for bus in result.buses}, numbers),
        ({generator.row for generator in result.generators}, units),
        ({branch.row for branch in result.branches}, {line.row for line in grid.ac_lines}),
        ({line.row for line in result.dc_lines}, {x.dc_row or x.row for x in grid.dc_lines}),
    ]
    if not result.solved:
        return all(found <= known for found, known in pairs)
    if any(found != known for found, known in pairs):
        return False
    audit = audit_tables(grid, result.buses, result.generators, dc_lines=result.dc_lines)
    # The result does not say what the ratings bounded, so they cannot be checked again.
    overrun = [limit for limit in audit.overrun(TOLERANCE_PU) if limit.limit != "flow"]
    return not (overrun or audit.unbalanced(TOLERANCE_PU))
