"""A fleet of processes on this machine, started through a fork server."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any, Self

from bus_node.errors import InputError
from bus_node.storage.folder import LOG
from launcher.common.reaper import Scratch
from launcher.runtimes.served.fleet import Fleet

STOP_SECONDS = 10.0

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "GRPC_ENABLE_FORK_SUPPORT": "0",
    "GRPC_VERBOSITY": "ERROR",
    # gRPC's older engine wakes fewer threads for each message. A version without it ignores this.
    "GRPC_EXPERIMENTS": "-event_engine_client,-event_engine_listener,-event_engine_dns",
}


class ForkedFleet(Fleet):
    def __init__(
        self, groups: Sequence[Sequence[int]], preload: Sequence[str], scratch: Scratch
    ) -> None:
        """Each group of buses shares a process."""
        self.folders: Mapping[int, Path] = {}
        """To be set, within `scratch`, before any bus is started."""
        self._groups = groups
        self._group_of = {bus: name for name, group in enumerate(groups) for bus in group}
        self._preload = preload
        self._running: set[int] = set()
        self._doomed: set[int] = set()
        self._exited: dict[int, str] = {}
        self._scratch = scratch

    def __enter__(self) -> Self:
        (their_orders, self._orders), (self._news, their_news) = Pipe(False), Pipe(False)
        # In a session of its own, Ctrl-C and the end of our process group leave it to clean up.
        self._server = subprocess.Popen(
            [sys.executable, "-P", "-m", "bus_node.testbed.forkserver", *self._preload],
            stdin=their_orders.fileno(),
            stdout=their_news.fileno(),
            env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            pass_fds=[self._scratch.pipe],
            start_new_session=True,
        )
        their_orders.close()
        their_news.close()
        return self

    def __exit__(self, *_: object) -> None:
        server = self._server
        try:
            self._orders.close()
            os.kill(server.pid, signal.SIGTERM)
            # Its output ends when it does. We wait for it last, so its id stays ours until then.
            deadline = time.monotonic() + STOP_SECONDS
            while self._news.poll(max(0, deadline - time.monotonic())):
                if not os.read(self._news.fileno(), 65536):
                    break
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(server.pid, signal.SIGKILL)
            server.wait()
            self._news.close()

    def start(self, buses: Collection[int]) -> None:
        # The lower number dials, so the higher should be up first.
        for name in dict.fromkeys(self._group_of[bus] for bus in sorted(buses, reverse=True)):
            self._running.add(name)
            self._doomed.discard(name)
            group = sorted(self._groups[name], reverse=True)
            self._order("start", name, [self.folders[bus] for bus in group])

    def kill(self, bus: int) -> None:
        self._end({self._group_of[bus]}, signal.SIGKILL)
        self._exited.pop(bus, None)

    def exited(self) -> Mapping[int, str]:
        self._listen(0)
        exited, self._exited = self._exited, {}
        return exited

    def stop(self) -> None:
        self._end(set(self._running), signal.SIGTERM)

    def _end(self, names: set[int], number: int) -> None:
        self._doomed |= names
        for name in names:
            self._order("signal", name, number)
        deadline = time.monotonic() + STOP_SECONDS
        while names & self._running and time.monotonic() < deadline:
            self._listen(0.1)

    def _order(self, *words: Any) -> None:
        try:
            self._orders.send(words)
        except BrokenPipeError:
            raise _server_gone() from None

    def _listen(self, seconds: float) -> None:
        try:
            while self._news.poll(seconds):
                self._ended(*self._news.recv())
                seconds = 0
        except EOFError:
            raise _server_gone() from None

    def _ended(self, name: int, status: int) -> None:
        self._running.discard(name)
        if name in self._doomed:
            return
        why = f"signal {-status}" if status < 0 else f"exit status {status}"
        if status > 0:
            last_words = ""
            with suppress(OSError):
                log = (self.folders[max(self._groups[name])] / LOG).read_text(errors="replace")
                last_words = log.strip().rpartition("\n")[2]
            if status == 2:
                raise InputError(f"a bus could not start or go on: {last_words}")
            why += f": {last_words}"
        self._exited |= dict.fromkeys(self._groups[name], why)


def _server_gone() -> InputError:
    return InputError(
        "the process that starts the buses has ended. If this machine is short of memory or "
        "processes, use --workers or --runtime simulate"
    )
