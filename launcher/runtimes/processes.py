"""Run a process and a gRPC server for each service, on loopback, from a fork server."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing import Pipe
from pathlib import Path

from bus_node.config.address import LOOPBACK
from bus_node.errors import InputError
from bus_node.folder.files import LOG
from bus_node.maths.registry import class_of, cone_solver, is_own, require_solver
from bus_node.system import need_unix
from launcher.prepare.folders import write_folders
from launcher.prepare.own_method import packed
from launcher.run.faults import Crash
from launcher.run.job import Job
from launcher.runtimes.supervisor import Fleet, Supervisor, scratch_folder, tuned

STOP_SECONDS = 10.0

_ENVIRONMENT = {
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "GRPC_ENABLE_FORK_SUPPORT": "0",
    "GRPC_VERBOSITY": "ERROR",
    # gRPC's older engine wakes fewer threads for each message. A version without it ignores this.
    "GRPC_EXPERIMENTS": "-event_engine_client,-event_engine_listener,-event_engine_dns",
}
_SERVER_GONE = (
    "the process that starts the buses has ended. If this machine is short of memory or "
    "processes, use --workers or --runtime simulate"
)


@contextmanager
def started(job: Job) -> Iterator[Supervisor]:
    need_unix("--runtime processes", "--runtime simulate")
    from launcher.runtimes.capacity import check_capacity

    groups = grouped(job)
    check_capacity(job, groups)
    run = next(iter(job.configs.values())).run
    require_solver(run)
    preload = list(filter(None, ["filelock", class_of(run), cone_solver(run)]))
    preload += ["bus_node.nlp.area"] * all(config.is_exact for config in job.configs.values())
    with reserved_ports(len(job.configs)) as ports, scratch_folder("peeropf-") as (scratch, pipe):
        if is_own(run.method):  # Its class may be of a script or a notebook.
            (path := scratch / "method.pickle").write_bytes(packed([run.method]))
            preload.append(str(path))
        addresses = {key: f"{LOOPBACK}:{x}" for key, x in zip(job.configs, ports, strict=True)}
        # The fork server loads its modules while we write the folders.
        with closing(ForkedFleet(groups, preload, pipe)) as fleet:
            fleet.folders = write_folders(tuned(job), scratch, addresses, tls=job.tls)
            yield Supervisor(job, fleet.folders, fleet)


def grouped(job: Job) -> list[list[int]]:
    """Share the services out among the processes. One that is to crash gets its own."""
    doomed = job.configs.keys() & {fault.bus for fault in job.faults if isinstance(fault, Crash)}
    rest = [key for key in job.configs if key not in doomed]
    count = min(job.workers or len(rest), len(rest))
    shares = [rest[len(rest) * i // count : len(rest) * (i + 1) // count] for i in range(count)]
    return shares + [[key] for key in sorted(doomed)]


@contextmanager
def reserved_ports(count: int) -> Iterator[list[int]]:
    """Give free ports that stay ours, even while a crashed bus is down.

    Linux hands a bound port to nobody who asks for a free one, yet lets a server listen on it by
    number if both sockets have SO_REUSEADDR. Other systems do not, so there we must let go.
    """
    with ExitStack() as stack:
        holders = [stack.enter_context(socket.socket()) for _ in range(count)]
        for holder in holders:
            try:
                holder.bind((LOOPBACK, 0))
            except OSError as error:
                why = f"no free port on {LOOPBACK}: {error.strerror}"
                raise InputError(f"{why}. Use --runtime simulate.") from None
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        ports = [holder.getsockname()[1] for holder in holders]
        if sys.platform != "linux":
            stack.close()
        yield ports


class ForkedFleet(Fleet):
    """Each group of services shares a process, which goes by the index of that group."""

    def __init__(self, groups: Sequence[Sequence[int]], preload: Sequence[str], pipe: int) -> None:
        self.folders: Mapping[int, Path] = {}
        """These must be set before any service is started."""
        self._groups = groups
        self._group_of = {key: index for index, group in enumerate(groups) for key in group}
        self._running: set[int] = set()
        self._exit_statuses: dict[int, int] = {}
        (their_orders, self._orders), (self._news, their_news) = Pipe(False), Pipe(False)
        paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        # In a session of its own, Ctrl-C and the end of our process group leave it to clean up.
        with their_orders, their_news:
            self._server = subprocess.Popen(
                [sys.executable, "-P", "-m", "bus_node.testbed.forkserver", *preload],
                stdin=their_orders.fileno(),
                stdout=their_news.fileno(),
                env=os.environ | _ENVIRONMENT | paths,
                pass_fds=[pipe],
                start_new_session=True,
            )

    def close(self) -> None:
        try:
            self._orders.close()
            os.kill(self._server.pid, signal.SIGTERM)
            # Its output ends when it does. We wait for it last, so its id stays ours until then.
            deadline = time.monotonic() + STOP_SECONDS
            while self._news.poll(max(0, deadline - time.monotonic())):
                if not os.read(self._news.fileno(), 65536):
                    break
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._server.pid, signal.SIGKILL)
            self._server.wait()
            self._news.close()

    def start(self, keys: Collection[int]) -> None:
        # The lower number dials, so the higher should be up first.
        for index in dict.fromkeys(self._group_of[key] for key in sorted(keys, reverse=True)):
            self._running.add(index)
            group = sorted(self._groups[index], reverse=True)
            self._order("start", index, [self.folders[key] for key in group])

    def kill(self, key: int) -> None:
        self._end({self._group_of[key]}, signal.SIGKILL)

    def stop(self) -> None:
        self._end(set(self._running), signal.SIGTERM)

    def exited(self) -> Mapping[int, str]:
        self._listen(0)
        statuses, self._exit_statuses = self._exit_statuses, {}
        reasons = {index: self._why_ended(index, status) for index, status in statuses.items()}
        return {key: why for index, why in reasons.items() for key in self._groups[index]}

    def _end(self, indices: set[int], number: int) -> None:
        for index in indices:
            self._order("signal", index, number)
        deadline = time.monotonic() + STOP_SECONDS
        while indices & self._running and time.monotonic() < deadline:
            self._listen(0.1)
        for index in indices:
            self._exit_statuses.pop(index, None)

    def _order(self, *words: object) -> None:
        try:
            self._orders.send(words)
        except BrokenPipeError:
            raise InputError(_SERVER_GONE) from None

    def _listen(self, seconds: float) -> None:
        try:
            while self._news.poll(seconds):
                index, status = self._news.recv()
                self._exit_statuses[index] = status
                self._running.discard(index)
                seconds = 0
        except EOFError:
            raise InputError(_SERVER_GONE) from None

    def _why_ended(self, index: int, status: int) -> str:
        if status <= 0:
            return f"signal {-status}" if status else "exit status 0"
        last_words = ""
        with suppress(OSError):
            log = (self.folders[max(self._groups[index])] / LOG).read_text(errors="replace")
            last_words = log.strip().rpartition("\n")[2]
        if status == 2:
            raise InputError(f"a bus could not start or go on: {last_words}")
        return f"exit status {status}: {last_words}"
