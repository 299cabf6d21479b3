"""Start bus processes cheaply for a launcher, and outlive it just long enough to clean up.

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
from bus_node.folder.files import LOG
from bus_node.maths.own.interface import GIVEN
from bus_node.service.serve import serve
from bus_node.system import run_in_turns
from bus_node.testbed.injector import transport_under_orders

POLL_SECONDS = 0.02
_STOPPERS = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}


def main(preload: list[str]) -> None:
    parent, signals = os.getppid(), []
    for number in _STOPPERS:
        signal.signal(number, lambda number, _: signals.append(number))
    orders, news = Connection(0), Connection(os.dup(1))
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # A preloaded method may print.
    lifeline, our_end = os.pipe()  # The children see this pipe close even if we are killed.
    children: dict[int, int] = {}  # Names by process id. An id is ours until we have waited for it.
    try:
        _prepare(preload)
        while not signals and os.getppid() == parent:
            if orders.poll(POLL_SECONDS):
                verb, name, argument = orders.recv()
                if verb == "signal":
                    for pid, child in children.items():
                        if child == name:
                            os.kill(pid, argument)
                elif pid := os.fork():
                    children[pid] = name
                else:
                    _be_child(argument, lifeline, to_close=(our_end, news.fileno()))
            while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                news.send((children.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])))
    except (BrokenPipeError, EOFError):
        pass
    except OSError as error:
        print(f"cannot start a bus process: {error}", file=sys.stderr)
    finally:
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)


def _prepare(preload: list[str]) -> None:
    """Set and load all that the children are to inherit."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    run_in_turns()
    for name in preload:
        if name.endswith(".pickle"):
            GIVEN.update(pickle.loads(Path(name).read_bytes()))
        else:
            resolve_name(name)
    gc.freeze()  # Collections would write to every object's header, and so unshare its page.


def _be_child(folders: list[Path], lifeline: int, to_close: tuple[int, ...]) -> NoReturn:
    status = 1
    try:
        for number in _STOPPERS:
            signal.signal(number, signal.SIG_DFL)
        for descriptor in to_close:
            os.close(descriptor)
        log = os.open(folders[0] / LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(log, 1)
        os.dup2(log, 2)
        logs.to_stderr()
        serve(folders, lifeline, transport_under_orders)
        status = 0
    except InputError as error:
        print(error, file=sys.stderr)
        status = 2
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


if __name__ == "__main__":
    main(sys.argv[1:])
