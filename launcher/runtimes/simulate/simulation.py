"""The full protocol, on a virtual network and clock."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial

from bus_node.agent.agent import Agent
from bus_node.agent.messages import Message, PeerError
from bus_node.config.tables import ServiceConfig
from bus_node.driver import Driver, Ready
from bus_node.maths.task import Outcome, Task
from bus_node.storage.checkpoint import Checkpoint
from bus_node.storage.report import BusResult
from bus_node.testbed.faults import Altering
from bus_node.testbed.impairment import Impairment
from bus_node.testbed.tampering import Fates
from bus_node.testbed.trace import Trace
from launcher.run.faults import Crash, Trip, message_faults, usual_delay
from launcher.run.job import Job, RunOutput
from launcher.runtimes.periods import Network
from launcher.runtimes.schedule import FaultSchedule
from launcher.runtimes.simulate.lanes import lanes_for
from launcher.runtimes.simulate.progress import ProgressWatch
from launcher.runtimes.simulate.virtual_clock import LATENCY, VirtualClock

CHECKPOINT_ROUNDS = 25
TRACE_ROWS = 4096
"""How many rows of a trace are written at a time."""


class Simulation(Network):
    """Services go by the keys of the job's configs."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._configs, self._owners = job.configs, job.owners
        self._clock = VirtualClock[Message | Callable[[], None]]()
        self._watch = ProgressWatch(job)

        self._drivers: dict[int, Driver] = {}
        """Of the services that are up."""
        self._resting = set(job.configs)
        """Those with no call of `proceed` due."""
        self._lives = 0
        self._lanes = lanes_for(job)
        self._solving: list[tuple[int, Driver, Task, Future[Outcome]]] = []
        self._checkpoints: dict[int, tuple[int, Checkpoint]] = {}
        """Each with its round."""
        self._died: dict[int, float] = {}
        self._last_words: dict[int, dict[int, BusResult]] = {}
        self._heard = dict.fromkeys(job.ties, 0.0)
        """When each bus last heard each neighbour."""
        self._timed_out = False

        self._impairments = {
            (bus, far): Impairment(message_faults(job.faults, job.owners[bus]), bus, far, job.seed)
            for bus, far in (job.ties if message_faults(job.faults) or job.trace else ())
        }
        self._trace = None if job.trace is None else Trace(job.trace)
        self._tampered = any(isinstance(fault, Altering) for fault in job.faults)
        self._schedule = FaultSchedule(job)
        self._watched = set[int]().union(*self._schedule.services.values())

        # A round trip and a little more, so that a message which is merely slow is not repeated.
        self._tick = min(2.5 * (LATENCY + usual_delay(job.faults)), job.peer_timeout / 20)
        self._position, self._moved_at = 0, 0.0

    def run(self) -> Iterator[RunOutput]:
        try:
            yield from super().run()
        finally:
            for lane in set(self._lanes.values()):
                lane.close()

    def solve(self, configs: dict[int, ServiceConfig], last: bool) -> RunOutput:
        self._configs = configs
        if self._lives:
            self._reconfigure()
        else:
            for key in configs:
                self._boot(key)
            if self.job.faults:
                self._clock.due_in(self._tick).append(self._tick_all)
        began, self._timed_out = self._clock.now, False
        self._finish_tasks()
        while not self._over() and (due := self._clock.advance()) is not None:
            for item in due:
                if isinstance(item, Message):
                    self._deliver(item)
                else:
                    item()
            self._finish_tasks()
            self._watch.look_at(self._drivers.values())
            if self._trace is not None:
                self._trace.flush(TRACE_ROWS)
        if self._trace is not None:
            self._trace.flush()

        output = RunOutput(configs, self._results(), began=began)
        output.virtual_seconds = self._clock.now - began
        if self._timed_out:
            # The two ends of a broken link fall silent a moment apart, so half names both.
            output.silent = self._silent_for(self.job.peer_timeout / 2)
            down = (bus for key in self._died for bus in self._configs[key].numbers)
            output.dead = dict.fromkeys(down, "went down")
        hits = Counter(self._schedule.hits)
        for impairment in self._impairments.values():
            hits.update(impairment.hits)
        output.hits, output.events = dict(hits), list(self._schedule.events)
        return output

    def _finish_tasks(self) -> None:
        """They take no virtual time, and end in the order of their start, whichever was quicker."""
        while self._solving:
            key, driver, task, future = self._solving.pop(0)
            outcome = future.result()
            if self._drivers.get(key) is driver:
                self._send(key, driver.finish(task, outcome))

    def _over(self) -> bool:
        if self._timed_out:
            return True
        for driver in self._drivers.values():  # This runs for nearly every message.
            if not driver.area.ended():
                return False
        if self._died or self._schedule.will_close():
            return False
        configs = {key: driver.config for key, driver in self._drivers.items()}
        return self.job.at_rest(self._results(with_history=False), configs)

    def _results(self, with_history: bool = True) -> dict[int, BusResult]:
        running = (driver.results(with_history) for driver in self._drivers.values())
        parts = (*self._last_words.values(), *running)
        return {bus: result for part in parts for bus, result in part.items()}

    def _boot(self, key: int) -> None:
        config = self._in_force(key)
        _, saved = self._checkpoints.get(key, (0, None))
        self._lives += 1
        driver = self._drivers[key] = Driver(config, self._lives, saved, witness=self._witness)
        if key in self._last_words:
            self.restarted(self._last_words[key], driver.results(), state_lost=saved is None)
        self._send(key, driver.proceed())

    def _in_force(self, key: int) -> ServiceConfig:
        return self.job.declared(self._schedule.switched(self._configs[key]))

    def _witness(self, agent: Agent) -> None:
        agent.history.stamp(agent.round, self._clock.now)
        if self._trace is not None:
            base = self._configs[self._owners[agent.members[0].number]].run.base_mva
            self._trace.round(self._clock.now, agent, base)

    def _reconfigure(self) -> None:
        """Tell each service its own changes, all at the same moment."""
        news = {
            key: driver.take(config)
            for key, driver in self._drivers.items()
            if (config := self._in_force(key)) != driver.config
        }
        for key, ready in news.items():
            if key in self._drivers:
                self._send(key, ready)

    def _deliver(self, message: Message) -> None:
        sender, receiver = message.sender, message.receiver
        driver = self._drivers.get(key := self._owners[receiver])
        if driver is None or (self._schedule.in_force and self._schedule.severed(sender, receiver)):
            return
        try:
            ready = driver.receive(message)
        except PeerError:
            if self._tampered:
                return
            raise  # Between honest buses it is a bug of ours.
        self._heard[receiver, sender] = self._clock.now
        if ready.messages or key in self._watched or ready.has_work or ready.tasks:
            self._send(key, ready)

    def _send(self, key: int, ready: Ready) -> None:
        messages = ready.messages
        if key in self._watched and not self._survives(key):
            return
        if ready.has_work:
            self._proceed_later(key)
        for task in ready.tasks:
            driver = self._drivers[key]
            future = self._lanes[key].submit((key, driver.area.life), task)
            self._solving.append((key, driver, task, future))
        on_time = [] if self._impairments else messages
        rounds_done = self._drivers[key].area.round() if self._impairments else 0
        for message in messages if self._impairments else ():
            fates = self._impairments[message.sender, message.receiver].fates(message, rounds_done)
            if self._trace is not None:
                self._trace.message(self._clock.now, message, *self._told(message, fates))
            for late, fate in fates:
                (self._clock.due_in(LATENCY + late) if late else on_time).append(fate)
        if on_time:
            self._clock.due_in(LATENCY).extend(on_time)

    def _told(self, message: Message, fates: Fates) -> tuple[str, Fates]:
        tie = (message.sender, message.receiver)
        cut = bool(fates) and self._schedule.severed(*tie)
        return self._impairments[tie].told(fates, cut, self._owners[tie[1]] not in self._died)

    def _proceed_later(self, key: int) -> None:
        def proceed() -> None:
            self._resting.add(key)
            if key in self._drivers:
                self._send(key, self._drivers[key].proceed())

        if key in self._resting:
            self._resting.remove(key)
            self._clock.due_in(LATENCY).append(proceed)

    def _tick_all(self) -> None:
        for key in list(self._drivers):
            if key in self._drivers:
                self._send(key, self._drivers[key].tick())
        now, timeout = self._clock.now, self.job.peer_timeout
        overdue = any(now - died >= timeout for died in self._died.values())
        self._timed_out = overdue or bool(self._silent_for(timeout))

        # While no bus gets anywhere the ticks thin out, so that a long outage is cheap to simulate.
        agents = (agent for driver in self._drivers.values() for agent in driver.area.agents)
        position = sum(agent.round + agent.epoch.number for agent in agents)
        if position != self._position:
            self._position, self._moved_at = position, now
        pause = max(self._tick, min((now - self._moved_at) / 20, timeout / 200))
        self._clock.due_in(pause).append(self._tick_all)

    def _silent_for(self, seconds: float) -> set[tuple[int, int]]:
        """Nobody waits for a neighbour to which all lines are open."""
        since = self._clock.now - seconds
        return {
            pair
            for pair, at in self._heard.items()
            if at <= since
            and (driver := self._drivers.get(self._owners[pair[0]]))
            and driver.area.carries(driver.area.links[pair])
        }

    def _survives(self, key: int) -> bool:
        """Take the service's checkpoint, and fire the faults that its round has made due."""
        driver, reached = self._drivers[key], self._round_of({key})
        saved_at, _ = self._checkpoints.get(key, (0, None))
        if not 0 <= reached - saved_at < (1 if driver.area.ended() else CHECKPOINT_ROUNDS):
            self._checkpoints[key] = (reached, driver.checkpoint())
        for index, at_round in self._schedule.due_rounds(key).items():
            if key in self._drivers and index in self._schedule.pending and reached >= at_round:
                self._strike(index)
        return key in self._drivers

    def _strike(self, index: int) -> None:
        services = self._schedule.services[index]
        fault = self._schedule.strike(index, self._round_of(services), self._clock.now)
        if isinstance(fault, Crash):
            (key,) = services
            self._last_words[key] = self._drivers.pop(key).results()
            self._died[key] = self._clock.now
            if not fault.keep_state:
                self._checkpoints.pop(key, None)
        elif isinstance(fault, Trip):
            self._clock.due_in(0).append(self._reconfigure)
        if fault.seconds is not None:
            self._clock.due_in(fault.seconds).append(partial(self._lift, index))

    def _lift(self, index: int) -> None:
        services = self._schedule.services[index]
        fault = self._schedule.lift(index, self._round_of(services), self._clock.now)
        if isinstance(fault, Crash):
            (key,) = services
            del self._died[key]
            self._heard |= dict.fromkeys(self._configs[key].ties, self._clock.now)
            self._boot(key)
        elif isinstance(fault, Trip):
            self._reconfigure()

    def _round_of(self, services: set[int]) -> int:
        rounds = [self._drivers[key].area.round() for key in services if key in self._drivers]
        return max(rounds) if rounds else self._last_words[min(services)][min(services)].all_rounds
