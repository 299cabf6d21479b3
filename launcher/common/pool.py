"""Worker processes that do not outlive their parent.

The pools of the standard library cannot interrupt a task, and stay behind if the parent is killed.
Here a task is unwound by SIGTERM, so that a runtime removes its own processes and containers.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from bus_node.errors import InputError

T = TypeVar("T")

CLEAN_UP_SECONDS = 60.0
"""How long a worker may take to unwind before it is killed."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def completed(
    tasks: Mapping[str, Callable[[], T]], jobs: int
) -> Generator[tuple[str, T], None, None]:
    """Yield each task's name and value as it ends. Closing the generator ends the workers."""
    waiting = list(tasks)[::-1]
    workers: dict[Connection, BaseProcess] = {}
    busy: dict[Connection, str] = {}

    def hand_out(pipe: Connection) -> None:
        if waiting:
            busy[pipe] = waiting.pop()
            # A worker that has died is noticed when its answer is read.
            with suppress(ConnectionError):
                pipe.send(tasks[busy[pipe]])

    try:
        for _ in range(min(jobs, len(tasks))):
            workers.update([_start()])
        for pipe in workers:
            hand_out(pipe)
        while busy:
            ready = wait(busy)
            for pipe in [pipe for pipe in busy if pipe in ready]:
                name = busy.pop(pipe)
                yield name, _answer(pipe, workers[pipe], name)
                hand_out(pipe)
    finally:
        for worker in workers.values():
            worker.terminate()
        for worker in workers.values():
            worker.join(CLEAN_UP_SECONDS)
            worker.kill()


def _start() -> tuple[Connection, BaseProcess]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    worker = context.Process(target=_serve, args=(theirs,))
    # Ctrl-C reaches the whole group. A worker inherits this deafness, so has it while it imports.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        worker.start()
    finally:
        signal.signal(signal.SIGINT, handler)
    theirs.close()
    return ours, worker


def _answer(pipe: Connection, worker: BaseProcess, name: str) -> Any:
    try:
        answer = pipe.recv()
    except (EOFError, ConnectionError):
        worker.join()
        raise InputError(f"the worker for {name} died with exit code {worker.exitcode}") from None
    if isinstance(answer, InputError):
        raise InputError(f"{name}: {answer}")
    return answer


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGTERM, _unwind)
    threading.Thread(target=_follow_parent, daemon=True).start()
    while True:
        try:
            task = pipe.recv()
        except (EOFError, OSError):
            return
        try:
            answer = task()
        except InputError as error:
            answer = error
        with suppress(ConnectionError):
            pipe.send(answer)


def _unwind(number: int, _: object) -> None:
    # Only once: a second signal would cut the cleaning up short.
    signal.signal(number, lambda *_: None)
    sys.exit(128 + number)


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
