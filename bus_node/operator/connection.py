"""An operator's commands work from Python too. Their libraries are loaded on first use."""

import json
import os
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import msgspec

from bus_node.config.file import load_config
from bus_node.folder.status import NEVER_SERVED


class Connection:
    """This reaches the bus or area of a folder, through its restarts. Threads may share it."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        from bus_node.operator.updating import Feed

        self.folder = Path(folder).absolute()
        load_config(self.folder)
        self._feed, self._lock, self._updated = Feed(self.folder), threading.Lock(), 0.0

    def status(self) -> dict[str, Any]:
        """Return what `peeropf-bus status --json` prints."""
        from bus_node.operator.asking import status_of

        return dict(json.loads(msgspec.json.encode(status_of(self.folder) or NEVER_SERVED)))

    def update(self, change: Mapping[str, Any] | None = None, /, **keys: Any) -> list[str]:
        """Store a change, such as `load_mw=99`. The keys are the flags of `peeropf-bus update`.

        It is on disk when this returns, whether or not the bus is up. Returns any warnings, such as
        that a profile overrides it. Raises `InputError`, with nothing changed, if it is invalid.
        """
        from bus_node.operator.changes import request_for

        request = request_for({**(change or {}), **keys})
        with self._lock:
            reply = self._feed.update(request)
            self._updated = max(self._updated, reply.updated)
        return list(reply.notes)

    def follow(self, timeout: float | None = None) -> Iterator[dict[str, Any]]:
        """Yield the answer, and each new one, as `result.json` has it. Check its `status`.

        They begin with the first that includes all the updates of this connection so far.
        Raises `TimeoutError` if no answer comes for `timeout` seconds.
        """
        from bus_node.operator.updating import answers

        since, every = self._updated, map(json.loads, answers(self.folder, timeout))
        return (answer for answer in every if answer["updated"] >= since)

    def close(self) -> None:
        with self._lock:
            self._feed.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_failure: object) -> None:
        self.close()


def connect(folder: str | os.PathLike[str]) -> Connection:
    """Connect to the bus or area in this folder, which need not be up yet."""
    return Connection(folder)
