"""A line on stderr that says how far the work has come."""

import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bus_node.text import printable
from launcher.common.streams import to_stderr
from launcher.run.job import Progress

LOG_SECONDS = 5.0
"""The time between two lines when stderr is not a terminal."""

_CLEAR = "\r\x1b[K"


@contextmanager
def status_line(first: str, log_seconds: float | None = None) -> Iterator[Callable[[str], None]]:
    """On a terminal, one line that is redrawn and then erased. Elsewhere, a line at times."""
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
    """Gives the `on_progress` of a run."""
    name = printable(case)
    with status_line(f"{name}: starting {buses} buses", log_seconds) as show:
        yield lambda progress: show(f"{name}: {_described(progress)}")


def _described(progress: Progress) -> str:
    if progress.waiting:
        return f"round {progress.round:,}, waiting for {progress.waiting}, {progress.seconds:.0f} s"
    if progress.mismatch_pu is None:
        return f"waiting for the first round, {progress.seconds:.0f} s"
    return (
        f"round {progress.round:,}, mismatch {progress.mismatch_pu:.1e} p.u.,"
        f" {progress.seconds:.0f} s"
    )
