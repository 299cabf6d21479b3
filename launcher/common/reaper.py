"""A scratch folder, and what else a run leaves, removed however the launcher ends, even by SIGKILL.

The removing is left to a process of its own, this file, which waits for a pipe to close.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class Scratch(NamedTuple):
    folder: Path
    pipe: int
    """A child that is given this holds off the clean-up for as long as it lives."""


@contextmanager
def reaped(prefix: str, *clean_up: str) -> Iterator[Scratch]:
    """`clean_up` is a command to run before the folder goes."""
    folder = Path(tempfile.mkdtemp(prefix=prefix)).absolute()
    reading, writing = os.pipe()
    reaper = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, folder, *clean_up],
        cwd=Path(__file__).parents[2],
        stdin=reading,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    )
    os.close(reading)
    try:
        yield Scratch(folder, writing)
    finally:
        os.close(writing)
        reaper.wait()


if __name__ == "__main__":
    sys.stdin.buffer.read()
    if command := sys.argv[2:]:
        subprocess.run(command, check=False)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
