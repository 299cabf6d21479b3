"""Solving the tasks of exact areas side by side. An area keeps to its lane, where its state is.

The first lane is a thread of this process. Each other has a process of its own, as Ipopt's linear
solver admits one thread at a time. Those are started plainly, since `multiprocessing` would run
the user's script again.
"""

import os
import pickle
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from msgspec.structs import replace

from bus_node.maths.model import BusModel
from bus_node.maths.task import Outcome, Task
from bus_node.nlp.solver import AreaSolver
from launcher.common.pool import usable_cores
from launcher.run.job import Job

LANE_BUSES = 200
"""So many buses, times their periods, repay the start of a process."""

Owner = tuple[int, int]
"""A service's key and its life."""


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
    def __init__(self) -> None:
        super().__init__()
        self._sent: dict[tuple[int, int], list[BusModel]] = {}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as lanes; lanes.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for us to handle.
        )

    def solve(self, owner: Owner, task: Task) -> Outcome:
        """A cluster's buses are sent only when they have changed."""
        process, cluster = self._process, (owner[0], task.buses[0].number)
        assert process.stdin and process.stdout
        known, self._sent[cluster] = self._sent.get(cluster) is task.buses, task.buses
        try:
            pickle.dump((owner, cluster, replace(task, buses=[]) if known else task), process.stdin)
            process.stdin.flush()
            outcome: Outcome = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return Outcome([], {}, f"the process of Ipopt died with exit code {process.wait()}")
        return outcome

    def close(self) -> None:
        self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        with suppress(OSError), self._process:  # Which closes its pipes, and waits for it.
            pass


def lanes_for(job: Job) -> dict[int, Lane]:
    """By exact area. The largest goes first, each to the lane that has least."""
    sizes = {key: len(x.buses) * x.run.periods for key, x in job.configs.items() if x.is_exact}
    count = min(job.workers or min(usable_cores(), sum(sizes.values()) // LANE_BUSES), len(sizes))
    loads = dict.fromkeys([Lane(), *(ProcessLane() for _ in range(count - 1))], 0)
    lanes = {}
    for key in sorted(sizes, key=sizes.__getitem__, reverse=True):
        lanes[key] = lane = min(loads, key=loads.__getitem__)
        loads[lane] += sizes[key]
    return lanes


def serve() -> None:
    """Until our input ends, as it does if the parent dies."""
    lane, buses = Lane(), dict[tuple[int, int], list[BusModel]]()
    with suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # Whatever a library prints must not pass for an answer.
        while True:
            owner, cluster, task = pickle.load(sys.stdin.buffer)
            buses[cluster] = task.buses or buses[cluster]
            pickle.dump(lane.solve(owner, replace(task, buses=buses[cluster])), answers)
            answers.flush()
