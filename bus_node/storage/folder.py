"""The files in a bus's folder, and the two ways in which they are kept consistent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from bus_node.errors import InputError, explained
from bus_node.system import is_unix

RESULT = "result.json"
STATUS = "status.json"
STATE = "state.json"
"""Under a horizon, the status's `state` with its periods. It is written only when it changes."""
CHECKPOINT = "checkpoint.json"
IN_FORCE = "in_force.toml"
"""While updates are held back, `bus.toml` as it was before them."""
PLAN = "plan.json"
DRAWS = "draws.jsonl"
SOCKET = "operator.sock"
LOCK = "bus.lock"
LOG = "bus.log"
"""Only under a launcher. A bus that is served by hand logs to stderr."""


class FolderBusyError(InputError):
    """A running bus holds the folder."""


def write_atomically(
    path: Path, data: bytes, *, durable: bool = False, like: Path | None = None
) -> None:
    """Readers see the old contents or the new. The file keeps its permissions, or has `like`'s.

    Only a durable write is sure to outlive a power cut, and it stalls the bus meanwhile.
    """
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            with suppress(FileNotFoundError):
                draft.chmod((like or path).stat().st_mode & 0o777)
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    if durable and is_unix():
        with opened(path.parent) as descriptor:
            os.fsync(descriptor)


@contextmanager
def opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def is_held(folder: Path) -> bool:
    """By a bus, or by whoever is changing it. Asking leaves no file."""
    with suppress(InputError):
        try:
            with locked(folder) if (folder / LOCK).exists() else nullcontext():
                pass
        except FolderBusyError:
            return True
    return False


@contextmanager
def locked(folder: Path, patience: float = 0.0) -> Iterator[None]:
    """Hold the folder against other processes. The kernel lets go however this one ends."""
    from filelock import FileLock, Timeout

    with explained(f"{folder}: a bus must write to its folder"):
        path = folder.resolve(strict=True) / LOCK  # filelock would make a missing folder.
        lock = FileLock(path, thread_local=False, fallback_to_soft=False, preserve_lock_file=True)
        try:
            held = lock.acquire(patience)
        except Timeout:
            raise FolderBusyError(f"{folder}: this bus is already being served") from None
    with held:
        yield
