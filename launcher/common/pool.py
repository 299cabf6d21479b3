"""Run tasks in worker processes that do not outlive their parent."""

import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from bus_node.errors import InputError

T = TypeVar("T")


def usable_cores() -> int:
    import loky

    return int(loky.cpu_count())


@contextmanager
def worker() -> Iterator[Any]:
    """Give a loky executor of one process, which keeps its state between tasks.

    Leaving ends it even in mid-task, but spares the reaper that cleans up after its run.
    """
    from multiprocessing import Pipe

    from loky import ProcessPoolExecutor

    theirs, ours = Pipe(duplex=False)
    unlimited = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}  # Or loky replaces a worker that has grown.
    pool = ProcessPoolExecutor(1, initializer=_follow, initargs=(theirs,), env=unlimited)
    with ours, theirs, pool:
        try:
            yield pool
        finally:
            ours.send(None)


def _follow(parent: Any) -> None:
    """End this worker when its parent says so or dies. Ctrl-C is for the parent to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=lambda: (parent.poll(None), os._exit(0)), daemon=True).start()


def completed(
    tasks: Mapping[str, Callable[[], T]], jobs: int
) -> Generator[tuple[str, T], None, None]:
    """Yield each task's name and value as it ends. Closing the generator ends the workers."""
    waiting, busy = list(tasks)[::-1], dict[Future[T], tuple[str, Executor]]()
    with ExitStack() as stack:
        free = [stack.enter_context(worker()) for _ in range(min(jobs, len(tasks)))]
        while waiting or busy:
            try:
                while waiting and free:
                    name, pool = waiting.pop(), free.pop()
                    busy[pool.submit(tasks[name])] = name, pool
                future = wait(busy, return_when=FIRST_COMPLETED).done.pop()
                name, pool = busy.pop(future)
                yield name, future.result()
            except BrokenExecutor:
                raise InputError(f"the worker for {name} died, perhaps short of memory") from None
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            free.append(pool)
