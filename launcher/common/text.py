"""Put numbers, lists and tables into words, and write those to stdout and stderr."""

import io
import os
import shlex
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from textwrap import indent
from typing import TextIO

from bus_node.errors import InputError

MOST_NAMED = 5


def fixed(value: float | None, places: int) -> str:
    """Format a number with thousands separated, no negative zero, and an exponent if it is huge."""
    if value is None:
        return ""
    return f"{value:z,.{places}f}" if abs(value) < 1e12 else f"{value:.3g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def shortened(items: Iterable[object], most: int = MOST_NAMED) -> list[str]:
    """Name the first few items, and count the rest unless that is only one."""
    words = list(map(str, items))
    rest = len(words) - most
    return words if rest <= 1 else [*words[:most], f"and {rest:,} more"]


def listed(items: Iterable[object]) -> str:
    return ", ".join(shortened(items))


def buses_named(numbers: Iterable[int]) -> str:
    words = shortened(numbers)
    return f"{'bus' if len(words) == 1 else 'buses'} {', '.join(words)}"


def text_table(title: str, heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table without its empty columns. A head that starts with `<` aligns left."""
    from tabulate import tabulate  # A run with --json is spared its loading.

    kept = [column for column in zip(heads, *rows, strict=True) if any(column[1:])]
    sides = ["left" if head.startswith("<") else "right" for head, *_ in kept]
    lines = zip(*([head.removeprefix("<"), *cells] for head, *cells in kept), strict=True)
    table = tabulate(lines, tablefmt="plain", colalign=sides, disable_numparse=True)
    return f"{title}\n{indent(table, '  ')}" if rows else ""


def how_to_install(extra: str) -> str:
    """Give the command that installs an extra here. A bare `pip` may be another environment's."""
    return f'{shlex.quote(sys.executable)} -m pip install "peeropf[{extra}]"'


def to_stdout(text: str, *, encoding: str | None = None) -> None:
    """Write to stdout. A closed pipe is no error, so that `| head` leaves the exit status alone."""
    try:
        _write(sys.stdout, text, encoding)
    except BrokenPipeError:
        pass
    except OSError as error:
        raise InputError(f"cannot write to stdout: {error.strerror}") from None


def to_stderr(text: str) -> None:
    """Write to stderr and never fail, since a run is worth more than the remarks on it."""
    with suppress(OSError):
        _write(sys.stderr, text, None)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        to_stderr(f"warning: {warning}\n")


def _write(stream: TextIO | None, text: str, encoding: str | None) -> None:
    if stream is None:
        return
    try:
        if isinstance(stream, io.TextIOWrapper):
            stream.flush()
            stream.buffer.write(text.encode(encoding or stream.encoding, "replace"))
        else:
            stream.write(text)
        stream.flush()
    except OSError:
        # Python flushes once more as it exits, and would complain again.
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
