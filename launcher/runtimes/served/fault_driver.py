"""Carrying out a job's faults and changes of data on buses that run from folders."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bus_node.config import digests
from bus_node.config.checks import CONFIG, load_config
from bus_node.config.tables import BusConfig
from bus_node.operator.client import NotServingError, call
from bus_node.storage.folder import CHECKPOINT, write_atomically
from bus_node.testbed.injector import FAULTS, Orders
from launcher.observe.monitor import StatusMonitor
from launcher.prepare.folders import config_text
from launcher.run.faults import Crash, Partition, Trip, message_faults
from launcher.run.job import Job
from launcher.runtimes.schedule import FaultSchedule
from launcher.runtimes.served.fleet import Fleet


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
        self._configs, self._written = job.configs, dict(job.configs)
        self._awaited: dict[int, str] = {}
        """The digests of data that are in the folders, and that their buses have yet to show."""
        self._give_orders()

    def take(self, configs: dict[int, BusConfig]) -> None:
        """Give each service its own part of a new period."""
        self._configs = configs
        self._rewrite()

    def done(self) -> bool:
        return not (self._awaited or self._schedule.will_close())

    def act(self) -> None:
        for key, data in list(self._awaited.items()):
            if (status := self._monitor.current(key)) and status.state.data == data:
                del self._awaited[key]
            elif status:
                self._reload(key)
        for index, end in list(self._ends.items()):
            if self._monitor.clock() >= end:
                del self._ends[index]
                self._lift(index)
        for index in list(self._schedule.pending):
            statuses = filter(None, map(self._monitor.current, self._schedule.services[index]))
            if holder := next((each for each in statuses if index in each.holding), None):
                self._strike(index, holder.state.all_rounds)

    def _strike(self, index: int, at_round: int) -> None:
        fault, services = self._schedule.pending[index], self._schedule.services[index]
        self._schedule.strike(index, at_round, self._monitor.clock())
        if isinstance(fault, Crash):
            (key,) = services
            self._fleet.kill(key)
            self._monitor.went_down(key, state_lost=not fault.keep_state)
            if not fault.keep_state:
                (self._folders[key] / CHECKPOINT).unlink(missing_ok=True)
        elif isinstance(fault, Trip):
            self._rewrite()
        elif isinstance(fault, Partition) and self._fleet.cuts_for_real:
            self._fleet.cut(frozenset(services))
        self._give_orders()
        if fault.seconds is not None:  # From now, since a real kill or cut takes a while.
            self._ends[index] = self._monitor.clock() + fault.seconds

    def _lift(self, index: int) -> None:
        fault, services = self._schedule.in_force[index], self._schedule.services[index]
        self._schedule.lift(index, self._monitor.rounds(services), self._monitor.clock())
        if isinstance(fault, Crash):
            self._fleet.start(services)
            self._monitor.starting(services)
        elif isinstance(fault, Trip):
            self._rewrite()
        elif isinstance(fault, Partition) and self._fleet.cuts_for_real:
            self._fleet.heal(frozenset(services))
        self._give_orders()

    def _rewrite(self) -> None:
        """As an operator would: edit `bus.toml`, and reload. The addresses in it stay."""
        changed = []
        for key, folder in self._folders.items():
            if (config := self._schedule.switched(self._configs[key])) != self._written[key]:
                self._written[key], there = config, load_config(folder)
                whole = replace(config, service=there.service, neighbours=there.neighbours)
                write_atomically(folder / CONFIG, config_text(whole).encode())
                self._awaited[key] = digests.data(load_config(folder))
                changed.append(key)
        for key in filter(self._monitor.current, changed):
            self._reload(key)

    def _reload(self, key: int) -> None:
        with suppress(NotServingError):
            call(self._folders[key], "Reload")

    def _give_orders(self) -> None:
        job, schedule = self._job, self._schedule
        for key, config in job.configs.items() if job.faults or job.trace else ():
            severed = frozenset(tie for tie in config.ties if schedule.severed(*tie))
            parted = (tie for tie in severed if schedule.severed(*tie, Partition))
            unplugged = frozenset(parted if self._fleet.cuts_for_real else ())
            orders = Orders(
                seed=job.seed,
                faults=message_faults(job.faults, key),
                holds=schedule.due_rounds(key),
                cut=severed - unplugged,
                unplugged=unplugged,
                traced_since=self._monitor.began if job.trace else None,
            )
            if orders != self._orders.get(key):
                self._orders[key] = orders
                write_atomically(self._folders[key] / FAULTS, msgspec.json.encode(orders))
