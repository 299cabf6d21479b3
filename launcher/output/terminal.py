"""What the commands print: their progress, and a result's summary."""

import os
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import itemgetter

from bus_node.text import printable
from launcher.cases.grid import Grid
from launcher.common.text import text_table, to_stderr, to_stdout
from launcher.output import wording
from launcher.output.tables import Units, in_words, tables_of, title_of, units_of
from launcher.output.time_axis import short_name
from launcher.run.job import Progress
from launcher.run.result import Result, Row

LOG_SECONDS = 5.0
"""The time between two lines of progress when stderr is not a terminal."""
MOST_ROWS = 15
"""A longer table is cut to its most telling rows."""
TELLING_ROWS = 8
LONGEST_NAME = 24

_CLEAR = "\r\x1b[K"
_LABEL_WIDTH = 10
_NAMES = ("name", "area", "period", "outage")
_TITLES = {
    "generators": "Dispatch",
    "branches": "Congested lines",
    "outages": "Outages that constrain the dispatch",
}
_ONLY_WITH = {"branches": "at_limit", "outages": "top_price"}
"""Of these tables, only the rows that have something in this column are shown."""
_FOR_THE_REPORT = ("declared", "worst_loadings")
_LEFT_OUT = (
    "mismatch_pu",
    "p_to_mw",
    "q_to_mvar",
    "hours",
    "messages",
    "reason",
    "shed_cost",
    "top_loading",
)
"""These columns would make a table too wide for a screen."""
_TELLING: dict[str, tuple[str, Callable[[Row], float]]] = {
    "generators": ("the {} largest of {} generators", lambda row: -abs(row["p_mw"])),
    "branches": ("the {} heaviest of {}", lambda row: -abs(row["p_from_mw"])),
    "dc_lines": ("the {} heaviest of {}", lambda row: -abs(row["p_from_mw"])),
    "shed": ("the {} largest of {}", lambda row: -row["p_mw"]),
    "islands": ("{} of {}", lambda row: row["status"] == "solved"),
    "settlement": ("the {} largest of {}", lambda row: -abs(row["payment"])),
    "stores": ("the {} of {} that take most", lambda row: -row["took_mwh"]),
}
"""For each table that may be cut, the words for that and the order that puts telling rows first."""


@contextmanager
def status_line(first: str, log_seconds: float | None = None) -> Iterator[Callable[[str], None]]:
    """Show progress: on a terminal in a line that is redrawn and erased, and elsewhere at times."""
    live = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    pause = LOG_SECONDS if log_seconds is None else log_seconds
    logged = -pause

    def show(text: str) -> None:
        nonlocal logged
        if live:
            # A line that wraps cannot be redrawn.
            to_stderr(_CLEAR + text[: shutil.get_terminal_size().columns - 1])
        elif time.monotonic() - logged >= pause:
            logged = time.monotonic()
            to_stderr(text + "\n")

    show(first)
    try:
        yield show
    finally:
        if live:
            to_stderr(_CLEAR)


@contextmanager
def solve_progress(
    case: str, buses: int, log_seconds: float | None = None
) -> Iterator[Callable[[Progress], None]]:
    """Give the `on_progress` of a run."""
    name = printable(case)
    with status_line(f"{name}: starting {buses} buses", log_seconds) as show:
        yield lambda now: show(f"{name}: {_described(now)}, {now.seconds:.0f} s")


def _described(progress: Progress) -> str:
    if progress.waiting:
        return f"round {progress.round:,}, waiting for {progress.waiting}"
    if progress.mismatch_pu is None:
        return "waiting for the first round"
    return f"round {progress.round:,}, mismatch {progress.mismatch_pu:.1e} p.u."


def print_result(result: Result, grid: Grid, *, as_json: bool) -> None:
    """With JSON the reason also goes to stderr, since a program is probably reading stdout."""
    if not as_json:
        print_summary(result, grid)
        return
    to_stdout(result.to_json() + "\n", encoding="utf-8")
    if not result.solved:
        to_stderr(f"{result.status}: {result.reason}\n")


def print_summary(result: Result, grid: Grid) -> None:
    """Print a result in a screenful of text. The verdict comes last, where the eye lands."""
    on_screen = sys.stdout is not None and sys.stdout.isatty()
    lines = [f"{printable(result.case)}: {wording.VERDICTS[result.status]}"]
    if on_screen and not os.environ.get("NO_COLOR"):
        lines[0] = f"\x1b[1;{32 if result.solved else 31}m{lines[0]}\x1b[0m"
    # In a pipe each fact stays on one line, for grep.
    width = max(shutil.get_terminal_size().columns, 40) if on_screen else sys.maxsize
    wrapper = textwrap.TextWrapper(width, subsequent_indent=" " * (2 + _LABEL_WIDTH))
    for label, fact in wording.facts(result, grid).items():
        wrapper.initial_indent = f"  {label:{_LABEL_WIDTH}}"
        lines.append(wrapper.fill(printable(fact, len(fact))))
    tables, units = tables_of(result, grid), units_of(result)
    shown = (_table(name, tables[name], units) for name in tables if name not in _FOR_THE_REPORT)
    parts = [wording.caution(result), *shown, "\n".join(lines)]
    to_stdout("\n\n".join(filter(None, parts)) + "\n")


def _table(name: str, rows: list[Row], units: Units) -> str:
    title = _TITLES.get(name) or title_of(name)
    if column := _ONLY_WITH.get(name):
        rows = [row | {"status": None} for row in rows if row[column]]
    if len(rows) > MOST_ROWS and name == "buses":
        title += f": the extremes of price and voltage among {len(rows)}"
        orders = [sorted(rows, key=itemgetter(key)) for key in ("price_p", "vm_pu")]
        ends = {row["bus"] for order in orders for row in (*order[:2], *order[-2:])}
        rows = [row for row in orders[0] if row["bus"] in ends]
    elif len(rows) > MOST_ROWS and name != "periods":
        words, order = _TELLING.get(name, ("the first {} of {}", lambda row: 0))
        title += f": {words.format(TELLING_ROWS, len(rows))}"
        rows = sorted(rows, key=order)[:TELLING_ROWS]
    return text_table(title, *in_words(list(map(_narrowed, rows)), units)) if rows else ""


def _narrowed(row: Row) -> Row:
    row = row | ({"period": short_name(row["period"])} if "period" in row else {})
    names = {key: printable(row[key], LONGEST_NAME) for key in _NAMES if key in row}
    row = row | names | ({"shed_mw": None} if row.get("shed_mw") == 0 else {})
    return {key: value for key, value in row.items() if key not in _LEFT_OUT}
