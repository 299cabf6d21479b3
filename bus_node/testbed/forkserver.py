"""Starts bus processes cheaply for a launcher, and outlives it just long enough to clean up.

This is a fresh interpreter that loads the code and never a case, so its children share the one and
cannot hold the other. It makes no gRPC object, since gRPC does not survive a fork.

    python -m bus_node.testbed.forkserver [MODULE_TO_PRELOAD | METHODS.pickle]...

Its standard input and output are connections of `multiprocessing`. It sends `(name, exit status)`
for each child that ends. It takes `("start", name, [folder, ...])` and `("signal", name, number)`.
On SIGTERM, at the end of its input, or when its parent has gone, it kills its children.
"""

import gc
import os
import pickle
import resource
import signal
import sys
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from pkgutil import resolve_name
from typing import NoReturn

from bus_node import logs
from bus_node.errors import InputError
from bus_node.maths.own.loading import GIVEN
from bus_node.service.serve import serve
from bus_node.storage.folder import LOG
from bus_node.system import run_in_turns
from bus_node.testbed.injector import transport_under_orders

POLL_SECONDS = 0.02
_STOPPERS = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}


class ForkServer:
    def __init__(self) -> None:
        self._parent = os.getppid()
        self._children: dict[int, int] = {}
        """Names by process id. An id is ours until we have waited for it."""
        self._lifeline, self._our_end = os.pipe()
        """The children see this pipe close even if we are killed."""
        self._orders, self._news = Connection(0), Connection(os.dup(1))
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # A preloaded method may print.
        self._told_to_stop = False
        for number in _STOPPERS:
            signal.signal(number, self._note_stop)

    def run(self, preload: list[str]) -> None:
        try:
            _raise_file_limit()
            run_in_turns()
            for name in preload:
                if name.endswith(".pickle"):
                    GIVEN.update(pickle.loads(Path(name).read_bytes()))
                else:
                    resolve_name(name)
            # Collections would write to every object's header, and so unshare its page.
            gc.freeze()
            self._obey()
        except (BrokenPipeError, EOFError):
            pass
        except OSError as error:
            print(f"cannot start a bus process: {error}", file=sys.stderr)
        finally:
            for pid in self._children:
                os.kill(pid, signal.SIGKILL)
            for pid in self._children:
                os.waitpid(pid, 0)

    def _note_stop(self, *_: object) -> None:
        self._told_to_stop = True

    def _obey(self) -> None:
        while not self._told_to_stop and os.getppid() == self._parent:
            if self._orders.poll(POLL_SECONDS):
                verb, name, argument = self._orders.recv()
                (self._start if verb == "start" else self._signal)(name, argument)
            while self._children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                self._news.send((self._children.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])))

    def _signal(self, name: int, number: int) -> None:
        for pid, child in self._children.items():
            if child == name:
                os.kill(pid, number)

    def _start(self, name: int, folders: list[Path]) -> None:
        if pid := os.fork():
            self._children[pid] = name
        else:
            self._be_child(folders)

    def _be_child(self, folders: list[Path]) -> NoReturn:
        status = 1
        try:
            for number in _STOPPERS:
                signal.signal(number, signal.SIG_DFL)
            os.close(self._our_end)
            self._news.close()
            log = os.open(folders[0] / LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(log, 1)
            os.dup2(log, 2)
            logs.to_stderr()
            try:
                serve(folders, self._lifeline, transport_under_orders)
                status = 0
            except InputError as error:
                print(error, file=sys.stderr)
                status = 2
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)


def _raise_file_limit() -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


if __name__ == "__main__":
    ForkServer().run(sys.argv[1:])
