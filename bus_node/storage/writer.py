"""A running service's files. A folder that cannot be written is no reason to hold up the others."""

import logging
from contextlib import suppress
from pathlib import Path

from bus_node.logs import Rationed
from bus_node.storage.folder import CHECKPOINT, PLAN, write_atomically


class FileWriter:
    def __init__(self, folder: Path, log: logging.Logger) -> None:
        self._folder = folder
        self._log = Rationed(log)
        self._owed: dict[str, tuple[bytes | None, str]] = {}
        """What each file should hold but does not, and why not."""

    def keep(self, name: str, data: bytes | None, *, durable: bool = False) -> None:
        """None removes the file."""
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
        if not self._owed:
            return None
        _, why = next(iter(self._owed.values()))
        return f"cannot write {', '.join(sorted(self._owed))}: {why}"


def _overwrite(path: Path, data: bytes | None) -> None:
    """In place, which needs neither a writable folder nor, to empty the file, any space."""
    with suppress(OSError), path.open("r+b") as file:
        file.truncate()
        file.write(data or b'{"format":1,"status":"running"}')
