"""These few things depend on the operating system."""

import os
import select
import stat
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec

from bus_node.errors import InputError


def is_unix() -> bool:
    """Tell whether the system has the locks, signals and sockets that running buses need."""
    return hasattr(os, "fork") and find_spec("fcntl") is not None


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def need_unix(what: str, instead: str = "") -> None:
    if not is_unix():
        raise InputError(f"{what} needs Linux, macOS or WSL{instead and '; use '}{instead}")


def run_in_turns() -> None:
    """Let a bus that sends a message keep its core, which helps many buses on few cores."""
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def end_with_reader() -> None:
    """End this process as soon as nobody reads its output, and not only when it next writes."""

    def watch(descriptor: int) -> None:
        poller = select.poll()
        poller.register(descriptor, 0)
        if poller.poll()[0][1] & (select.POLLERR | select.POLLHUP):
            os._exit(0)

    with suppress(OSError):
        if hasattr(select, "poll") and stat.S_ISFIFO(os.fstat(out := sys.stdout.fileno()).st_mode):
            threading.Thread(target=watch, args=[out], daemon=True).start()
