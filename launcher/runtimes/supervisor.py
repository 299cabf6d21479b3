"""Watch buses that run from folders, in processes or containers, and inject a job's faults.

The supervisor tells no bus when to step or stop. A runtime writes folders from `tuned(job)` in a
`scratch_folder`, makes a `Fleet` for them, and hands both to a `Supervisor`.
"""

import logging
import math
import os
import subprocess
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from bus_node.config.file import CONFIG
from bus_node.config.tables import Service, ServiceConfig
from bus_node.folder.files import CHECKPOINT, write_atomically
from bus_node.operator.client import NotServingError, call
from bus_node.testbed.faults import Orders
from launcher.observe import START_SECONDS, Observer, Watchdog
from launcher.prepare.folders import config_text
from launcher.run.faults import Crash, FaultSchedule, Partition, message_faults, usual_delay
from launcher.run.job import Job, RunOutput
from launcher.run.result import FaultEvent
from launcher.runtimes.periods import Network
from launcher.runtimes.tracing import TraceGatherer

log = logging.getLogger(__name__)

MAX_RESTARTS = 3
"""A bus that stops unasked is started again so many times."""
MESSAGE_SECONDS, STATE_SECONDS, INNER_BUS_SECONDS = 300e-6, 10e-6, 60e-6
"""A message, each further period in it, and a round of a bus in an area take at most this long."""


class Fleet(Protocol):
    """A fleet serves each folder, by its service's key. Whoever made the fleet also removes it."""

    cuts_for_real: bool = False
    """If not, the buses drop their messages across a cut themselves."""

    def start(self, keys: Collection[int]) -> None:
        """Start these services, for the first time or again. They need not be up on return."""

    def kill(self, key: int) -> None:
        """SIGKILL this service alone. It must be gone on return, and stay so until started."""

    def exited(self) -> Mapping[int, str]:
        """Say which services have stopped unasked since the last call, and why. It may be late."""

    def set_cuts(self, cuts: Collection[frozenset[int]]) -> None:
        """Cut the network between each of these sets of services and the rest, and nowhere else."""
        return

    def stop(self) -> None:
        """SIGTERM every service and wait a bounded time, so that each writes its last state."""


@contextmanager
def scratch_folder(prefix: str, *clean_up: str) -> Iterator[tuple[Path, int]]:
    """Give a folder that goes however the launcher ends, even by SIGKILL, and the end of a pipe.

    A shell waits for that pipe to close, runs the command `clean_up`, and removes the folder. So a
    child that is given the pipe holds off the clean-up for as long as it lives.
    """
    folder = Path(tempfile.mkdtemp(prefix=prefix)).absolute()
    script = 'read -r nothing; "$@"; command -p rm -rf "$0" 2>/dev/null'
    reading, writing = os.pipe()
    reaper = subprocess.Popen(
        ["/bin/sh", "-c", script, folder, *clean_up],
        cwd=Path(__file__).parents[2],
        stdin=reading,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    )
    os.close(reading)
    try:
        yield folder, writing
    finally:
        os.close(writing)
        reaper.wait()


def tuned(job: Job) -> dict[int, ServiceConfig]:
    """Give the first period's configs ticks that suit the job's faults and its peer timeout."""
    usual = Service()
    tick = min(usual.tick_seconds, job.peer_timeout / 8)
    resend_ticks = math.ceil(usual.resend_ticks * usual.tick_seconds / tick)
    if message_faults(job.faults):
        # About the time of a round: any shorter, and repeats would crowd out the work.
        inner = len(job.owners) - len(job.configs)
        states = max(config.run.states for config in job.configs.values())
        per_tie = MESSAGE_SECONDS + (states - 1) * STATE_SECONDS
        per_round = len(job.ties) * per_tie + inner * states * INNER_BUS_SECONDS
        tick = min(tick, max(0.01, per_round) + usual_delay(job.faults))
        resend_ticks = 1
    pace = {"tick_seconds": max(tick, 0.001), "resend_ticks": resend_ticks}
    configs = job.in_force(0)
    return {key: replace(x, service=replace(x.service, **pace)) for key, x in configs.items()}


class Supervisor(Network):
    """This starts a fleet, and watches until all its buses have ended or one stays silent.

    Each bus injects its own message faults, by the orders in its folder. When one of the other
    faults is due, the bus holds still until the supervisor has carried that out.
    """

    def __init__(self, job: Job, folders: Mapping[int, Path], fleet: Fleet) -> None:
        super().__init__(job)
        self.observer = Observer(folders.values)
        self._folders, self._fleet, self._look = folders, fleet, self.observer.look()
        self._watchdog = Watchdog(job.peer_timeout, job.on_progress, START_SECONDS)
        self._schedule = FaultSchedule(job)
        self._trace = job.trace and TraceGatherer(job.trace, folders.values())
        self._configs = job.in_force(0)
        self._written = dict(self._configs)
        self._rewritten: set[int] = set()
        self._orders: dict[int, Orders] = {}
        self._fault_ends: dict[int, float] = {}
        self._state_lost: set[int] = set()
        """The checkpoints of these services were taken away, and they have not been seen since."""
        self._restarts: Counter[int] = Counter()
        self._hits: dict[tuple[int, int], dict[int, int]] = {}
        """Each life of each service counts on its own how often each fault has struck."""
        self._give_orders()
        self._start(job.configs)

    def solve(self, configs: dict[int, ServiceConfig], last: bool) -> RunOutput:
        self._configs = configs
        self._rewrite_configs()
        while not self.step():
            if (output := self._watchdog.given_up(self._look)) is not None:
                if last:  # So that each bus writes down its history.
                    self._fleet.stop()
                    self._look_again()
                    output.results = self._look.output().results
                return self.with_faults(output, configs)
            self._watchdog.pause(self._look)
        return self.with_faults(self._look.output(), configs)

    def step(self) -> bool:
        """Look, and do what is due. Return whether the buses had finished."""
        self._look_again()
        finished = self._look.finished and not self._schedule.will_close()
        self._reload(self._rewritten & self._look.stale)
        self._lift_faults()
        self._strike_a_fault()
        self._revive()
        if self._trace:
            self._trace.gather()
        return finished

    def switch(self, key: int, on: bool) -> None:
        """Kill a service or start it again, at a person's wish."""
        self._look_again()
        down = key not in self._look.up and key not in self._look.starting
        if on and down:
            self._record("restart", key)
            self._start([key])
        elif not (on or down):
            self._kill(key)
            self._record("crash", key)

    def with_faults(self, output: RunOutput, configs: dict[int, ServiceConfig]) -> RunOutput:
        output.configs = configs
        output.hits = sum(map(Counter, self._hits.values()), Counter(self._schedule.hits))
        output.events, output.began = list(self._schedule.events), self.observer.began
        return output

    def _look_again(self) -> None:
        before, self._look = self._look.statuses, self.observer.look()
        for key, status in self._look.statuses.items():
            self._hits[key, status.life] = status.hits
            if key in before and before[key].life != status.life:
                self.restarted(before[key].buses, status.buses, key in self._state_lost)
                self._state_lost.discard(key)

    def _start(self, keys: Collection[int]) -> None:
        self._fleet.start(list(keys))
        self.observer.starting(keys)

    def _kill(self, key: int) -> None:
        self._fleet.kill(key)
        self.observer.went_down(key)

    def _revive(self) -> None:
        revived = []
        for key, why in self._fleet.exited().items():
            label = self.job.configs[key].label
            self.observer.went_down(key)
            self._record("crash", key)
            self._restarts[key] += 1
            if self._restarts[key] > MAX_RESTARTS:
                log.warning("%s stopped (%s) once too often", label, why)
            else:
                log.warning("%s stopped (%s); starting it again", label, why)
                self._record("restart", key)
                revived.append(key)
        if revived:
            self._start(revived)

    def _record(self, kind: str, key: int) -> None:
        buses, rounds = self.job.configs[key].numbers, self._look.rounds([key])
        self._schedule.events.append(FaultEvent(kind, buses, rounds, self.observer.clock()))

    def _strike_a_fault(self) -> None:
        """Carry out one fault for which a bus holds still. After that, the look is out of date."""
        look, schedule = self._look, self._schedule
        holders = [
            (index, look.statuses[key])
            for index in schedule.pending
            for key in schedule.services[index] & look.up.keys()
            if index in look.statuses[key].holding
        ]
        if not holders:
            return
        index, holder = holders[0]
        fault = schedule.strike(index, holder.state.all_rounds, self.observer.clock())
        if isinstance(fault, Crash):
            (key,) = schedule.services[index]
            self._kill(key)
            if not fault.keep_state:
                self._state_lost.add(key)
                (self._folders[key] / CHECKPOINT).unlink(missing_ok=True)
        self._enforce_faults()
        if fault.seconds is not None:  # From now, since a real kill or cut takes a while.
            self._fault_ends[index] = self.observer.clock() + fault.seconds

    def _lift_faults(self) -> None:
        for index, end in list(self._fault_ends.items()):
            if (now := self.observer.clock()) >= end:
                del self._fault_ends[index]
                services = self._schedule.services[index]
                if isinstance(self._schedule.lift(index, self._look.rounds(services), now), Crash):
                    self._start(services)
                self._enforce_faults()

    def _enforce_faults(self) -> None:
        self._rewrite_configs()
        faults, services = self._schedule.in_force.items(), self._schedule.services
        cuts = [frozenset(services[i]) for i, fault in faults if isinstance(fault, Partition)]
        self._fleet.set_cuts(cuts)
        self._give_orders()

    def _rewrite_configs(self) -> None:
        """Edit each `bus.toml` and reload it, as an operator would. The addresses in it stay."""
        changed = set()
        for key, there in self._look.job.configs.items():
            if (config := self._schedule.switched(self._configs[key])) != self._written[key]:
                self._written[key] = config
                whole = replace(
                    there, buses=config.buses, lines=config.lines, outages=config.outages
                )
                write_atomically(self._folders[key] / CONFIG, config_text(whole).encode())
                changed.add(key)
        self._rewritten |= changed
        self._reload(changed)

    def _reload(self, keys: set[int]) -> None:
        for key in keys & self._look.up.keys():
            with suppress(NotServingError):
                call(self._folders[key], "Reload")

    def _give_orders(self) -> None:
        job, schedule = self.job, self._schedule
        if not (job.faults or job.trace or job.status_seconds):
            return
        for key, config in job.configs.items():
            severed = frozenset(tie for tie in config.ties if schedule.severed(*tie))
            parted = (tie for tie in severed if schedule.severed(*tie, Partition))
            unplugged = frozenset(parted if self._fleet.cuts_for_real else ())
            orders = Orders(
                seed=job.seed,
                faults=message_faults(job.faults, key),
                holds=schedule.due_rounds(key),
                cut=severed - unplugged,
                unplugged=unplugged,
                traced_since=self.observer.began if job.trace else None,
                status_seconds=job.status_seconds,
            )
            if orders != self._orders.get(key):
                self._orders[key] = orders
                orders.write(self._folders[key])
