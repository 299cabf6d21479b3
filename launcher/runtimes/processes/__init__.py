"""One process and one gRPC server per bus, on loopback."""

import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bus_node.config.address import LOOPBACK
from bus_node.errors import InputError
from bus_node.maths.registry import OWN, class_of, cone_solver, declared, require_solver
from bus_node.system import need_unix
from launcher.common.reaper import reaped
from launcher.prepare.folders import write_folders
from launcher.prepare.own_method import packed
from launcher.run.faults import Crash
from launcher.run.job import Job
from launcher.runtimes.served.supervisor import Supervisor, tuned


@contextmanager
def started(job: Job) -> Iterator[Supervisor]:
    need_unix("--runtime processes", "--runtime simulate")
    from launcher.runtimes.processes.capacity import check_capacity
    from launcher.runtimes.processes.forked import ForkedFleet

    groups = grouped(job)
    check_capacity(job, groups)
    run = next(iter(job.configs.values())).run
    require_solver(run)
    preload = list(filter(None, ["daqp", "filelock", class_of(run), cone_solver(run)]))
    preload += ["bus_node.nlp.area"] * all(config.is_exact for config in job.configs.values())
    with (
        reserved_ports(len(job.configs)) as ports,
        reaped("peeropf-") as scratch,
        ForkedFleet(groups, preload + _own_method(run.method, scratch.folder), scratch) as fleet,
    ):
        addresses = {
            bus: f"{LOOPBACK}:{port}" for bus, port in zip(job.configs, ports, strict=True)
        }
        fleet.folders = write_folders(tuned(job), scratch.folder, addresses, tls=job.tls)
        yield Supervisor(job, fleet.folders, fleet)


def _own_method(name: str, folder: Path) -> list[str]:
    """A file from which the buses get the class, which may be of a script or a notebook."""
    if declared(name) is not OWN:
        return []
    (path := folder / "method.pickle").write_bytes(packed([name]))
    return [str(path)]


def grouped(job: Job) -> list[list[int]]:
    """The buses of each process. One that is to crash gets its own, so that it dies alone."""
    doomed = job.configs.keys() & {fault.bus for fault in job.faults if isinstance(fault, Crash)}
    rest = [bus for bus in job.configs if bus not in doomed]
    count = min(job.workers or len(rest), len(rest))
    shares = [rest[len(rest) * i // count : len(rest) * (i + 1) // count] for i in range(count)]
    return shares + [[bus] for bus in sorted(doomed)]


@contextmanager
def reserved_ports(count: int) -> Iterator[list[int]]:
    """Free ports that stay ours, even while a crashed bus is down.

    Linux hands a bound port to nobody who asks for a free one, yet lets a server listen on it by
    number if both sockets have SO_REUSEADDR. Other systems do not, so there we must let go.
    """
    with ExitStack() as stack:
        ports = []
        for _ in range(count):
            holder = stack.enter_context(socket.socket())
            try:
                holder.bind((LOOPBACK, 0))
            except OSError as error:
                raise InputError(
                    f"no free port on {LOOPBACK}: {error.strerror}. Use --runtime simulate."
                ) from None
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            ports.append(holder.getsockname()[1])
        if sys.platform != "linux":
            stack.close()
        yield ports
