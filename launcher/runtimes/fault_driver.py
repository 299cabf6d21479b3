"""Carrying out a job's faults on buses that run from folders."""

from collections.abc import Mapping
from pathlib import Path

import msgspec

from bus_node.storage.folder import CHECKPOINT, write_atomically
from bus_node.testbed.injector import FAULTS, Orders
from launcher.run.faults import Crash, message_faults
from launcher.run.job import Job
from launcher.runtimes.fleet import Fleet
from launcher.runtimes.monitor import StatusMonitor
from launcher.runtimes.schedule import FaultSchedule


class FaultDriver:
    """Each bus injects its own message faults. For the others, it holds still when they are due."""

    def __init__(
        self,
        job: Job,
        folders: Mapping[int, Path],
        fleet: Fleet,
        monitor: StatusMonitor,
        schedule: FaultSchedule,
    ) -> None:
        self._job, self._folders, self._fleet, self._monitor = job, folders, fleet, monitor
        self._schedule = schedule
        self._ends: dict[int, float] = {}
        self._orders: dict[int, Orders] = {}
        self._give_orders()

    def act(self) -> None:
        for index, end in list(self._ends.items()):
            if self._monitor.clock() >= end:
                del self._ends[index]
                self._lift(index)
        for index, fault in list(self._schedule.pending.items()):
            statuses = filter(None, map(self._monitor.current, fault.buses))
            if holder := next((each for each in statuses if index in each.holding), None):
                self._strike(index, holder.state.rounds)

    def _strike(self, index: int, at_round: int) -> None:
        fault = self._schedule.pending[index]
        self._schedule.strike(index, at_round, self._monitor.clock())
        if isinstance(fault, Crash):
            self._fleet.kill(fault.bus)
            self._monitor.went_down(fault.bus, state_lost=not fault.keep_state)
            if not fault.keep_state:
                (self._folders[fault.bus] / CHECKPOINT).unlink(missing_ok=True)
        elif self._fleet.cuts_for_real:
            self._fleet.cut(frozenset(fault.buses))
        self._give_orders()
        if fault.seconds is not None:  # From now, since a real kill or cut takes a while.
            self._ends[index] = self._monitor.clock() + fault.seconds

    def _lift(self, index: int) -> None:
        fault = self._schedule.in_force[index]
        self._schedule.lift(index, self._monitor.rounds(fault.buses), self._monitor.clock())
        if isinstance(fault, Crash):
            self._fleet.start([fault.bus])
            self._monitor.starting([fault.bus])
        elif self._fleet.cuts_for_real:
            self._fleet.heal(frozenset(fault.buses))
        self._give_orders()

    def _give_orders(self) -> None:
        job, schedule = self._job, self._schedule
        on_messages = message_faults(job.faults)
        for bus, config in job.configs.items() if job.faults else ():
            far = () if self._fleet.cuts_for_real else [each.bus for each in config.neighbours]
            cut = frozenset(number for number in far if schedule.severed(bus, number))
            orders = Orders(
                seed=job.seed, faults=on_messages, holds=schedule.due_rounds(bus), cut=cut
            )
            if orders != self._orders.get(bus):
                self._orders[bus] = orders
                write_atomically(self._folders[bus] / FAULTS, msgspec.json.encode(orders))
