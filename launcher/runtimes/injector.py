"""Carrying out a job's faults on buses that run from folders."""

import math
from collections.abc import Mapping
from pathlib import Path

import msgspec

from bus_node.service.folder import CHECKPOINT, FAULTS, write_atomically
from bus_node.service.shim import Orders
from bus_node.service.status import Status
from launcher.faults import Crash, Partition, message_faults, timed_faults
from launcher.result import FaultEvent
from launcher.runtimes.fleet import Fleet
from launcher.runtimes.job import Job
from launcher.runtimes.roll import Roll


class Injector:
    """Message faults are left to each bus's shim. For the others, a bus holds still when due."""

    def __init__(self, job: Job, folders: Mapping[int, Path], fleet: Fleet, roll: Roll) -> None:
        self.fired: dict[int, int] = {}
        self.events: list[FaultEvent] = []
        self._job, self._folders, self._fleet, self._roll = job, folders, fleet, roll
        self._pending = timed_faults(job.faults)
        self._in_force: dict[int, tuple[float, Crash | Partition]] = {}
        """With the time at which each ends."""
        self._shim_cuts: dict[int, frozenset[int]] = {}
        self._orders: dict[int, Orders] = {}
        self._give_orders()

    def act(self, now: float) -> None:
        for index, (until, fault) in list(self._in_force.items()):
            if now >= until:
                del self._in_force[index]
                self._lift(index, fault, now)
        for index, fault in list(self._pending.items()):
            if status := self._holder(index, fault):
                del self._pending[index]
                self.fired[index] = 1
                now = self._strike(index, fault, status.state.rounds, now)

    def _holder(self, index: int, fault: Crash | Partition) -> Status | None:
        for bus in fault.buses:
            status = self._roll.current(bus)
            if status is not None and index in status.holding:
                return status
        return None

    def _strike(self, index: int, fault: Crash | Partition, at_round: int, now: float) -> float:
        if isinstance(fault, Crash):
            self._fleet.kill(fault.bus)
            self._roll.went_down(fault.bus, state_lost=not fault.keep_state)
            if not fault.keep_state:
                (self._folders[fault.bus] / CHECKPOINT).unlink(missing_ok=True)
            self.events.append(FaultEvent("crash", (fault.bus,), at_round, now))
        else:
            if not self._fleet.cut(frozenset(fault.buses)):
                self._shim_cuts[index] = frozenset(fault.buses)
            self.events.append(FaultEvent("partition", fault.buses, at_round, now))
        self._give_orders()
        now = self._roll.clock()  # A real kill or cut takes a while.
        self._in_force[index] = (math.inf if fault.seconds is None else now + fault.seconds, fault)
        return now

    def _lift(self, index: int, fault: Crash | Partition, now: float) -> None:
        at_round = self._roll.rounds(fault.buses)
        if isinstance(fault, Crash):
            self._fleet.start([fault.bus])
            self._roll.starting([fault.bus])
            self.events.append(FaultEvent("restart", (fault.bus,), at_round, now))
        else:
            if self._shim_cuts.pop(index, None) is None:
                self._fleet.heal(frozenset(fault.buses))
            self._give_orders()
            self.events.append(FaultEvent("heal", fault.buses, at_round, now))

    def _give_orders(self) -> None:
        job = self._job
        if not job.faults:
            return
        on_messages = message_faults(job.faults)
        for bus, config in job.configs.items():
            holds = {i: fault.at_round for i, fault in self._pending.items() if bus in fault.buses}
            cut = frozenset(
                neighbour.bus
                for neighbour in config.neighbours
                for side in self._shim_cuts.values()
                if (bus in side) != (neighbour.bus in side)
            )
            orders = Orders(seed=job.seed, faults=on_messages, holds=holds, cut=cut)
            if orders != self._orders.get(bus):
                self._orders[bus] = orders
                write_atomically(self._folders[bus] / FAULTS, msgspec.json.encode(orders))
