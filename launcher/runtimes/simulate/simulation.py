"""The full protocol on a virtual network, with the crashes, cuts and trips of its job."""

import time
from collections.abc import Iterable, Iterator
from functools import partial

from bus_node.config.tables import ServiceConfig
from bus_node.driver import Driver
from bus_node.folder.checkpoint import Checkpoint
from bus_node.folder.report import BusResult
from bus_node.testbed.faults import alters
from bus_node.testbed.impairment import Impairment, total_hits
from bus_node.testbed.trace import Trace
from bus_node.testbed.virtual import LATENCY, Route, Service, VirtualNetwork
from launcher.run.faults import Crash, FaultSchedule, Trip, message_faults, usual_delay
from launcher.run.job import Job, Progress, RunOutput
from launcher.runtimes.periods import Network
from launcher.runtimes.simulate.lanes import lanes_for

CHECKPOINT_ROUNDS = 25
TRACE_ROWS = 4096
"""A trace is written this many rows at a time."""
PROGRESS_SECONDS = 0.2


class ProgressWatch:
    def __init__(self, job: Job) -> None:
        self._show = job.on_progress
        self._started = self._shown = time.monotonic()

    def look_at(self, drivers: Iterable[Driver]) -> None:
        if self._show is None or (now := time.monotonic()) - self._shown < PROGRESS_SECONDS:
            return
        agents = [agent for driver in drivers for agent in driver.area.agents]
        mismatches = [mismatch for agent in agents if (mismatch := agent.mismatch()) is not None]
        reached = max((agent.round for agent in agents), default=0)
        self._show(Progress(reached, max(mismatches, default=None), now - self._started))
        self._shown = time.monotonic()


class Simulation(Network):
    """It runs a job's services on a virtual network. They go by the keys of its configs."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._configs, self._watch, self._lanes = job.configs, ProgressWatch(job), lanes_for(job)
        self._services = {key: Service(key) for key in job.configs}
        routes = {}
        for bus, far in job.ties:
            impairment = Impairment(message_faults(job.faults, job.owners[bus]), bus, far, job.seed)
            routes[bus, far] = Route(self._services[job.owners[far]], impairment)
        self._network = VirtualNetwork(routes, None if job.trace is None else Trace(job.trace))
        self._network.tampered = any(map(alters, job.faults))
        self._schedule = FaultSchedule(job)
        for key in set[int]().union(*self._schedule.services.values()):
            self._services[key].on_progress = self._strike_what_is_due

        self._checkpoints: dict[int, tuple[int, Checkpoint]] = {}
        """A service that may yet crash keeps its last checkpoint here, with the round of that."""
        self._last_words: dict[int, dict[int, BusResult]] = {}
        self._lives, self._timed_out = 0, False
        self._owes_news = False
        """A line has tripped, and its services have yet to be told."""
        # A round trip and a little more, so that a message which is merely slow is not repeated.
        self._tick_seconds = min(2.5 * (LATENCY + usual_delay(job.faults)), job.peer_timeout / 20)
        self._position, self._moved_at = 0, 0.0

    def run(self) -> Iterator[RunOutput]:
        try:
            yield from super().run()
        finally:
            for lane in set(self._lanes.values()):
                lane.close()

    def solve(self, configs: dict[int, ServiceConfig], last: bool) -> RunOutput:
        self._configs, network = configs, self._network
        if self._lives:
            self._reconfigure()
        else:
            for service in self._services.values():
                self._boot(service)
            if self.job.faults:
                network.due_in(self._tick_seconds).append(self._tick)
        began, self._timed_out = network.now, False
        self._finish_tasks()
        while not self._is_over() and network.advance():
            self._finish_tasks()
            self._watch.look_at(driver for _, driver in self._running())
            if network.trace is not None:
                network.trace.flush(TRACE_ROWS)
        if network.trace is not None:
            network.trace.flush()

        output = RunOutput(configs, self._results(), began=began)
        output.virtual_seconds = network.now - began
        if self._timed_out:
            # The two ends of a broken link fall silent a moment apart, so half names both.
            output.silent = network.silent_for(self.job.peer_timeout / 2)
            down = (key for key, service in self._services.items() if service.driver is None)
            output.dead = {bus: "went down" for key in down for bus in configs[key].numbers}
        hits = total_hits(route.impairment for route in network.routes.values())
        output.hits, output.events = self._schedule.hits | hits, list(self._schedule.events)
        return output

    def _running(self) -> Iterator[tuple[Service, Driver]]:
        return ((each, each.driver) for each in self._network.running if each.driver is not None)

    def _finish_tasks(self) -> None:
        """Tasks take no virtual time, and end in the order of their start, whichever is quicker."""
        while tasks := self._network.tasks:
            self._network.tasks = []
            futures = [
                self._lanes[service.key].submit((service.key, driver.area.common.life), task)
                for service, driver, task in tasks
            ]
            for (service, driver, task), future in zip(tasks, futures, strict=True):
                outcome = future.result()
                if service.driver is driver:
                    self._network.carry_out(service, driver.finish(task, outcome))

    def _is_over(self) -> bool:
        if self._timed_out:
            return True
        all_up = len(self._network.running) == len(self._services)
        if not (all_up and self._network.ended()) or self._owes_news or self._schedule.will_close():
            return False
        configs = {service.key: driver.config for service, driver in self._running()}
        return self.job.at_rest(self._results(with_history=False), configs)

    def _results(self, with_history: bool = True) -> dict[int, BusResult]:
        running = (driver.results(with_history) for _, driver in self._running())
        parts = (*self._last_words.values(), *running)
        return {bus: result for part in parts for bus, result in part.items()}

    def _boot(self, service: Service) -> None:
        config, network = self._in_force(service), self._network
        _, saved = self._checkpoints.get(service.key, (0, None))
        self._lives += 1
        driver = Driver(config, self._lives, saved, witness=network.witness)
        service.driver, service.died_at = driver, None
        network.running.append(service)
        if service.key in self._last_words:
            self.restarted(self._last_words[service.key], driver.results(), saved is None)
        network.carry_out(service, driver.proceed())

    def _in_force(self, service: Service) -> ServiceConfig:
        return self.job.declared(self._schedule.switched(self._configs[service.key]))

    def _reconfigure(self) -> None:
        """Tell each service its own changes, all at the same moment."""
        self._owes_news = False
        news = [(each, driver.take(self._in_force(each))) for each, driver in self._running()]
        for service, ready in news:
            self._network.carry_out(service, ready)

    def _tick(self) -> None:
        """While no bus gets anywhere the ticks thin out, so that a long outage is cheap."""
        now, timeout = self._network.now, self.job.peer_timeout
        if (position := self._network.tick()) != self._position:
            self._position, self._moved_at = position, now
        if now >= timeout:
            deaths = (x.died_at for x in self._services.values() if x.died_at is not None)
            overdue = any(now - death >= timeout for death in deaths)
            self._timed_out = overdue or bool(self._network.silent_for(timeout))
        pause = max(self._tick_seconds, min((now - self._moved_at) / 20, timeout / 200))
        self._network.due_in(pause).append(self._tick)

    def _strike_what_is_due(self, service: Service, driver: Driver) -> None:
        """Take the service's checkpoint, and fire the faults that its round has made due."""
        due = self._schedule.due_rounds(service.key)
        if any(isinstance(self._schedule.pending[index], Crash) for index in due):
            saved_at, _ = self._checkpoints.get(service.key, (0, None))
            interval = 1 if driver.area.ended() else CHECKPOINT_ROUNDS
            if not 0 <= service.round - saved_at < interval:
                self._checkpoints[service.key] = (service.round, driver.checkpoint())
        for index in [index for index, at_round in due.items() if service.round >= at_round]:
            fault = self._schedule.strike(index, self._round_of(index), self._network.now)
            if isinstance(fault, Trip):
                self._owes_news = True
                self._network.due_in(0).append(self._reconfigure)
            if fault.seconds is not None:
                self._network.due_in(fault.seconds).append(partial(self._lift, index))
            self._sever_routes()
            if isinstance(fault, Crash):
                self._last_words[service.key] = driver.results()
                service.driver, service.died_at = None, self._network.now
                self._network.running.remove(service)
                if not fault.keep_state:
                    self._checkpoints.pop(service.key, None)
                return

    def _lift(self, index: int) -> None:
        fault = self._schedule.lift(index, self._round_of(index), self._network.now)
        self._sever_routes()
        if isinstance(fault, Crash):
            (key,) = self._schedule.services[index]
            for bus, far in self._configs[key].ties:
                self._network.routes[far, bus].last_heard = self._network.now
            self._boot(self._services[key])
        elif isinstance(fault, Trip):
            self._reconfigure()

    def _sever_routes(self) -> None:
        for tie, route in self._network.routes.items():
            route.severed = self._schedule.severed(*tie)

    def _round_of(self, fault: int) -> int:
        """Return the furthest round of the services that the fault strikes."""
        keys = self._schedule.services[fault]
        rounds = [driver.area.round() for each, driver in self._running() if each.key in keys]
        return max(rounds) if rounds else self._last_words[min(keys)][min(keys)].all_rounds
