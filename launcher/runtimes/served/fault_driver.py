"""Carrying out a job's faults and changes of data on buses that run from folders."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bus_node.config.checks import CONFIG
from bus_node.config.tables import ServiceConfig
from bus_node.operator.client import NotServingError, call
from bus_node.storage.folder import CHECKPOINT, write_atomically
from bus_node.testbed.faults import FAULTS, Orders
from launcher.observe.observation import Observation
from launcher.observe.observer import Observer
from launcher.prepare.folders import config_text
from launcher.run.faults import Crash, Partition, message_faults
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
        observer: Observer,
        schedule: FaultSchedule,
    ) -> None:
        self._job, self._folders, self._fleet, self._observer = job, folders, fleet, observer
        self._schedule = schedule
        self._ends: dict[int, float] = {}
        self._orders: dict[int, Orders] = {}
        self._configs = job.in_force(0)
        self._written = dict(self._configs)
        self._rewritten: set[int] = set()
        self.state_lost: set[int] = set()
        """The services whose checkpoints were taken away, until they are seen again."""
        self._give_orders()

    def take(self, configs: dict[int, ServiceConfig], look: Observation) -> None:
        """Give each service its own part of a new period."""
        self._configs = configs
        self._rewrite(look)

    def act(self, look: Observation) -> None:
        self._reload(self._rewritten & look.stale, look)
        for index, end in list(self._ends.items()):
            if self._observer.clock() >= end:
                del self._ends[index]
                self._lift(index, look)
        for index in list(self._schedule.pending):
            statuses = (
                look.statuses[key] for key in self._schedule.services[index] & look.up.keys()
            )
            if holder := next((each for each in statuses if index in each.holding), None):
                self._strike(index, holder.state.all_rounds, look)
                return  # The look is out of date now.

    def _strike(self, index: int, at_round: int, look: Observation) -> None:
        fault = self._schedule.strike(index, at_round, self._observer.clock())
        if isinstance(fault, Crash):
            (key,) = self._schedule.services[index]
            self._fleet.kill(key)
            self._observer.went_down(key)
            if not fault.keep_state:
                self.state_lost.add(key)
                (self._folders[key] / CHECKPOINT).unlink(missing_ok=True)
        self._enforce(look)
        if fault.seconds is not None:  # From now, since a real kill or cut takes a while.
            self._ends[index] = self._observer.clock() + fault.seconds

    def _lift(self, index: int, look: Observation) -> None:
        services = self._schedule.services[index]
        fault = self._schedule.lift(index, look.rounds(services), self._observer.clock())
        if isinstance(fault, Crash):
            self._fleet.start(services)
            self._observer.starting(services)
        self._enforce(look)

    def _enforce(self, look: Observation) -> None:
        self._rewrite(look)
        faults = self._schedule.in_force.items()
        services = self._schedule.services
        self._fleet.set_cuts(
            [frozenset(services[i]) for i, f in faults if isinstance(f, Partition)]
        )
        self._give_orders()

    def _rewrite(self, look: Observation) -> None:
        """As an operator would: edit `bus.toml`, and reload. The addresses in it stay."""
        changed = set()
        for key, there in look.job.configs.items():
            if (config := self._schedule.switched(self._configs[key])) != self._written[key]:
                self._written[key] = config
                whole = replace(there, buses=config.buses, lines=config.lines)
                write_atomically(self._folders[key] / CONFIG, config_text(whole).encode())
                changed.add(key)
        self._rewritten |= changed
        self._reload(changed, look)

    def _reload(self, keys: set[int], look: Observation) -> None:
        for key in keys & look.up.keys():
            with suppress(NotServingError):
                call(self._folders[key], "Reload")

    def _give_orders(self) -> None:
        job, schedule = self._job, self._schedule
        wanted = job.faults or job.trace or job.status_seconds
        for key, config in job.configs.items() if wanted else ():
            severed = frozenset(tie for tie in config.ties if schedule.severed(*tie))
            parted = (tie for tie in severed if schedule.severed(*tie, Partition))
            unplugged = frozenset(parted if self._fleet.cuts_for_real else ())
            orders = Orders(
                seed=job.seed,
                faults=message_faults(job.faults, key),
                holds=schedule.due_rounds(key),
                cut=severed - unplugged,
                unplugged=unplugged,
                traced_since=self._observer.began if job.trace else None,
                status_seconds=job.status_seconds,
            )
            if orders != self._orders.get(key):
                self._orders[key] = orders
                write_atomically(self._folders[key] / FAULTS, msgspec.json.encode(orders))
