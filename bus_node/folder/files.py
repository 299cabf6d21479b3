"""The files in a bus's folder, and how they are kept consistent and private."""

import logging
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

from msgspec.structs import astuple

from bus_node.config.file import CONFIG
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError, explained
from bus_node.logs import Rationed
from bus_node.system import is_root, is_unix

REQUEST = "bus.csr"
RESULT = "result.json"
STATUS = "status.json"
STATE = "state.json"
"""This holds the status's `state` with any periods or outages, and is written when it changes."""
CHECKPOINT = "checkpoint.json"
IN_FORCE = "in_force.toml"
"""While updates are held back, this holds `bus.toml` as it was before them."""
PLAN = "plan.json"
DRAWS = "draws.jsonl"
SOCKET = "operator.sock"
LOCK = "bus.lock"
LOG = "bus.log"
"""Only a bus under a launcher has this file. One that is served by hand logs to stderr."""
_WORKING_FILES = (RESULT, STATUS, STATE, CHECKPOINT, IN_FORCE, PLAN, DRAWS, LOCK, LOG)

for_owner = partial(os.open, mode=0o600)
"""The `opener` of a file that only its owner may read."""


class FolderBusyError(InputError):
    """A running bus holds the folder."""


def write_atomically(
    path: Path, data: bytes, *, durable: bool = False, like: Path | None = None
) -> None:
    """Write a file so that readers see either the old contents or the new.

    The file is its owner's alone, or has the mode of `like`. Only a durable write is sure to
    outlive a power cut, and it stalls the bus meanwhile.
    """
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.unlink(missing_ok=True)
        with open(draft, "xb", opener=for_owner) as file:
            if like and like.exists():
                draft.chmod(like.stat().st_mode & 0o777)
            if is_root():  # Root must not lock a bus out of its own files.
                owner = (path if path.exists() else path.parent).stat()
                with suppress(OSError):
                    os.fchown(file.fileno(), owner.st_uid, owner.st_gid)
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


def close_to_others(folder: Path, config: ServiceConfig) -> None:
    """Leave the files of this bus, with their drafts and copies, to their owner alone.

    The folder is closed too, unless it is shared like /tmp or holds other folders. What lies
    outside it stays as it is, and so does what we do not own, such as a Kubernetes volume's root.
    """
    service = config.service
    named = (CONFIG, REQUEST, *_WORKING_FILES, *astuple(service.tls), service.profile or CONFIG)
    with suppress(OSError):
        inside, root = list(folder.iterdir()), folder.resolve()
        copies = (x for x in inside if x.name.lstrip(".").startswith(named))
        paths = {*copies, *(folder / name for name in named)}
        if not (root.stat().st_mode & stat.S_ISVTX or any(map(Path.is_dir, inside))):
            paths.add(root)
        for path in paths:
            with suppress(OSError, ValueError):
                if (mode := path.stat().st_mode) & 0o077 and path.resolve().is_relative_to(root):
                    path.chmod(mode & 0o700)


@contextmanager
def opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def is_held(folder: Path) -> bool:
    """Tell whether a bus, or someone who is changing the folder, has it locked. No file is made."""
    try:
        with locked(folder) if (folder / LOCK).exists() else nullcontext():
            return False
    except InputError as error:
        return isinstance(error, FolderBusyError)


@contextmanager
def locked(folder: Path, patience: float = 0.0) -> Iterator[None]:
    """Hold the folder against other processes. The kernel lets go however this one ends."""
    from filelock import FileLock, Timeout

    with explained(f"{folder}: a bus must write to its folder"):
        path = folder.resolve(strict=True) / LOCK  # filelock would make a missing folder.
        lock = FileLock(
            path, mode=0o600, thread_local=False, fallback_to_soft=False, preserve_lock_file=True
        )
        try:
            held = lock.acquire(patience)
        except Timeout:
            raise FolderBusyError(f"{folder}: this bus is already being served") from None
    with held:
        yield


class FileWriter:
    """Writes a running service's files. If it cannot, that does not hold up the other buses."""

    def __init__(self, folder: Path, log: logging.Logger) -> None:
        self._folder = folder
        self._log = Rationed(log)
        self._owed: dict[str, tuple[bytes | None, str]] = {}
        """What each file should hold but does not, and why not."""

    def keep(self, name: str, data: bytes | None, *, durable: bool = False) -> None:
        """Write the file, or remove it if `data` is None. If that fails, `catch_up` retries."""
        path = self._folder / name
        try:
            if data is not None:
                write_atomically(path, data, durable=durable)
            elif path.exists():
                path.unlink()
        except OSError as error:
            self._owed[name] = (data, error.strerror or str(error))
            self._log.say(logging.ERROR, f"cannot write {name}: {error.strerror}")
            if name not in (CHECKPOINT, PLAN):  # Old ones are of use. An old verdict misleads.
                _overwrite(path, data)
        else:
            if self._owed.pop(name, None) and not self._owed:
                self._log.say(logging.INFO, "the folder can be written again")

    def catch_up(self) -> None:
        for name, (data, _) in list(self._owed.items()):
            self.keep(name, data)

    def problem(self) -> str | None:
        """Say why some files cannot be written, or give None."""
        if not self._owed:
            return None
        _, why = next(iter(self._owed.values()))
        return f"cannot write {', '.join(sorted(self._owed))}: {why}"


def _overwrite(path: Path, data: bytes | None) -> None:
    """Rewrite a file in place, which needs no writable folder, and no space to empty the file."""
    with suppress(OSError), path.open("r+b") as file:
        file.truncate()
        file.write(data or b'{"format":1,"status":"running"}')
