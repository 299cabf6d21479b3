"""Run tasks in worker processes that do not outlive their parent."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from queue import SimpleQueue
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
    from loky import ProcessPoolExecutor

    def follow(parent: Any) -> None:
        """End when the parent says so or dies. Being local, this needs no `launcher` to load."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
        threading.Thread(target=lambda: (parent.poll(None), os._exit(0)), daemon=True).start()

    theirs, ours = multiprocessing.Pipe(duplex=False)
    unlimited = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}  # Or loky replaces a worker that has grown.
    pool = ProcessPoolExecutor(1, initializer=follow, initargs=(theirs,), env=unlimited)
    with ours, theirs, pool:
        try:
            yield pool
        finally:
            ours.send(None)


def completed(
    tasks: Iterable[tuple[str, Callable[[], T]]], jobs: int, executor: Executor | None = None
) -> Generator[tuple[str, T], None, None]:
    """Yield each task's name and value as it ends, with at most `jobs` handed out at a time.

    Closing the generator ends our own workers. Of an `executor`, it only cancels waiting tasks.
    """
    name, waiting, busy = "the first task", iter(tasks), dict[Future[T], tuple[str, Executor]]()
    free, ended = list[Executor](), SimpleQueue[Future[T]]()
    with ExitStack() as stack:
        if executor is None and multiprocessing.current_process().daemon:  # It may not fork.
            executor = stack.enter_context(ThreadPoolExecutor(1))
        if executor is not None:
            stack.callback(lambda: [future.cancel() for future in busy])
        while True:
            try:
                while len(busy) < jobs and (task := next(waiting, None)):
                    name = task[0]
                    pool = free.pop() if free else executor or stack.enter_context(worker())
                    busy[future := pool.submit(task[1])] = name, pool
                    future.add_done_callback(ended.put)
                if not busy:
                    return
                name, pool = busy.pop(future := ended.get())
                free.append(pool)
                yield name, future.result()
            except Exception as error:
                for future in [
                    x for x in busy if x.done() and not (x.cancelled() or x.exception())
                ]:
                    yield busy.pop(future)[0], future.result()
                raise _blamed(name, error) from error.__cause__


def _blamed(name: str, error: Exception) -> Exception:
    if isinstance(error, BrokenExecutor):
        return InputError(f"the worker for {name} died, perhaps short of memory")
    if isinstance(error, InputError | CancelledError):
        return InputError(f"{name}: {str(error) or 'the executor cancelled it'}")
    error.add_note(f"This happened in {name}.")
    return error
