"""Holding the folder of a bus that is not running, in order to change it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bus_node.errors import InputError
from bus_node.storage.folder import STATUS, is_held, locked
from bus_node.storage.status import STATUS_SECONDS, BusStatus, read


@contextmanager
def idle(folder: Path) -> Iterator[None]:
    """Raises `FolderBusyError` if its bus runs here, and `InputError` if it runs elsewhere."""
    # Waiting with the lock in hand would keep out a bus that is being started again.
    elsewhere = not is_held(folder) and _is_rewritten(folder / STATUS)
    with locked(folder):
        if elsewhere:
            raise InputError(
                f"{folder}: this bus is being served where its lock and socket do not reach, as"
                " under Docker Desktop; stop it, or run `peeropf-bus` in its container"
            )
        yield


def _is_rewritten(path: Path) -> bool:
    """A bus that was just killed leaves a fresh status too, so only a change counts."""
    with suppress(OSError):
        written, status = path.stat().st_mtime, read(path, BusStatus)
        if status is not None and status.serving:
            time.sleep(max(0.0, 2 * STATUS_SECONDS - max(0.0, time.time() - written)))
            return path.stat().st_mtime != written
    return False
