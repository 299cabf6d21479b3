"""Solving the tasks of exact areas side by side. An area keeps to its lane, where its state is.

The first lane is a thread of this process. Each other has a process of its own, as Ipopt's linear
solver admits one thread at a time.
"""

import multiprocessing
import pickle
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack

from msgspec.structs import replace

from bus_node.maths.model import BusProblem
from bus_node.maths.own.interface import GIVEN
from bus_node.maths.task import Outcome, Task
from bus_node.nlp.solver import AreaSolver
from launcher.common.pool import usable_cores, worker
from launcher.prepare.own_method import packed
from launcher.run.job import Job

LANE_BUSES = 200
"""This many buses, times their periods, repay the start of a process."""

Owner = tuple[int, int]
"""The owner of a task is named by its service's key and life."""


class Lane:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._solvers: dict[int, tuple[int, AreaSolver]] = {}

    def submit(self, owner: Owner, task: Task) -> Future[Outcome]:
        return self._thread.submit(self.solve, owner, task)

    def solve(self, owner: Owner, task: Task) -> Outcome:
        key, life = owner
        if key not in self._solvers or self._solvers[key][0] != life:
            self._solvers[key] = life, AreaSolver()
        return self._solvers[key][1].solve(task)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        for _, solver in list(self._solvers.values()):
            solver.halted = True


class ProcessLane(Lane):
    def __init__(self, methods: bytes) -> None:
        super().__init__()
        self._sent: dict[tuple[int, int], list[BusProblem]] = {}
        self._exit = ExitStack()
        self._worker: Executor = self._exit.enter_context(worker())
        self._worker.submit(_learn, methods)  # This starts the process.

    def solve(self, owner: Owner, task: Task) -> Outcome:
        """A cluster's buses are sent only when they have changed."""
        cluster = owner[0], task.buses[0].number
        known, self._sent[cluster] = self._sent.get(cluster) is task.buses, task.buses
        sent = replace(task, buses=[]) if known else task
        try:
            return self._worker.submit(_solve_here, owner, cluster, sent).result()
        except BrokenExecutor:
            return Outcome([], {}, "the process of Ipopt died")

    def close(self) -> None:
        super().close()
        self._worker.shutdown(kill_workers=True)  # type: ignore[call-arg]
        self._exit.close()


def lanes_for(job: Job) -> dict[int, Lane]:
    """Give each exact area a lane. The largest goes first, each to the lane that has least."""
    sizes = {key: len(x.buses) * x.run.states for key, x in job.configs.items() if x.is_exact}
    count = min(job.workers or sum(sizes.values()) // LANE_BUSES, len(sizes))
    if count > 1 and not job.workers:
        count = min(count, usable_cores())
    if multiprocessing.current_process().daemon:  # A worker of `Pool` may have no children.
        count = 1
    methods = packed({x.run.method for x in job.configs.values()}) if count > 1 else b""
    loads = dict.fromkeys([Lane(), *(ProcessLane(methods) for _ in range(count - 1))], 0)
    lanes = {}
    for key in sorted(sizes, key=sizes.__getitem__, reverse=True):
        lanes[key] = lane = min(loads, key=loads.__getitem__)
        loads[lane] += sizes[key]
    return lanes


_LANE, _BUSES = Lane(), dict[tuple[int, int], list[BusProblem]]()
"""A worker keeps these between its tasks."""


def _learn(methods: bytes) -> None:
    GIVEN.update(pickle.loads(methods))


def _solve_here(owner: Owner, cluster: tuple[int, int], task: Task) -> Outcome:
    _BUSES[cluster] = task.buses or _BUSES[cluster]
    return _LANE.solve(owner, replace(task, buses=_BUSES[cluster]))
