"""Writing to stdout and stderr, whose reader may have left or may not know every character."""

import io
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from bus_node.errors import InputError


def to_stdout(text: str, *, encoding: str | None = None) -> None:
    """A closed pipe is no error, so that `| head` leaves the exit status alone."""
    try:
        _write(sys.stdout, text, encoding)
    except BrokenPipeError:
        pass
    except OSError as error:
        raise InputError(f"cannot write to stdout: {error.strerror}") from None


def to_stderr(text: str) -> None:
    """Never fails: a run is worth more than the remarks on it."""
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
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)
        raise
