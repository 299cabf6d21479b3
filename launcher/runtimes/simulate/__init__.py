"""All agents in one process, on a virtual network and clock. A seed replays exactly."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from bus_node.agent.agent import Agent
from bus_node.agent.area import Area
from bus_node.agent.messages import Message, PeerError
from bus_node.agent.records import Snapshot
from bus_node.config.per_unit import buses_of
from bus_node.config.tables import BusConfig
from bus_node.storage.report import BusResult, bus_results
from bus_node.testbed.faults import Altering
from bus_node.testbed.impairment import Impairment
from bus_node.testbed.tampering import Fates
from bus_node.testbed.trace import Trace
from launcher.common.atomic import explained
from launcher.run.faults import Crash, Trip, message_faults, usual_delay
from launcher.run.job import Job, RunOutput
from launcher.runtimes.schedule import FaultSchedule
from launcher.runtimes.simulate import clean_lockstep
from launcher.runtimes.simulate.progress import ProgressWatch
from launcher.runtimes.simulate.virtual_clock import LATENCY, VirtualClock

CHECKPOINT_ROUNDS = 25
TRACE_ROWS = 4096
"""Are written at a time."""


def run(job: Job) -> Iterator[RunOutput]:
    return clean_lockstep.run(job) if clean_lockstep.serves(job) else Simulation(job).run()


class Simulation:
    """Services go by the keys of the job's configs."""

    def __init__(self, job: Job) -> None:
        self._job, self._configs, self._owners = job, job.configs, job.owners
        self._clock = VirtualClock[Message | Callable[[], None]]()
        self._watch = ProgressWatch(job)

        self._areas: dict[int, Area] = {}
        """Of the services that are up."""
        self._serving: dict[int, BusConfig] = {}
        self._resting = set(job.configs)
        """Those with no call of `proceed` due."""
        self._lives = 0
        self._checkpoints: dict[int, tuple[BusConfig, int, dict[int, Snapshot]]] = {}
        self._died: dict[int, float] = {}
        self._last_words: dict[int, BusResult] = {}
        self._heard = dict.fromkeys(job.ties, 0.0)
        """When each bus last heard each neighbour."""
        self._timed_out = False

        self._impairments = {
            (bus, far): Impairment(message_faults(job.faults, job.owners[bus]), bus, far, job.seed)
            for bus, far in (job.ties if message_faults(job.faults) or job.trace else ())
        }
        self._windowed = any(
            f.at_round or f.until_round for f in message_faults(job.faults).values()
        )
        base_mva = next(iter(job.configs.values())).run.base_mva
        self._trace = None if job.trace is None else Trace(job.trace, base_mva)
        self._tampered = any(isinstance(fault, Altering) for fault in job.faults)
        self._schedule = FaultSchedule(job)
        self._watched = set[int]().union(*self._schedule.services.values())

        # A round trip and a little more, so that a message which is merely slow is not repeated.
        self._tick = min(2.5 * (LATENCY + usual_delay(job.faults)), job.peer_timeout / 20)
        self._position, self._moved_at = 0, 0.0

    def run(self) -> Iterator[RunOutput]:
        for key in self._configs:
            self._boot(key)
        if self._job.faults:
            self._clock.due_in(self._tick).append(self._tick_all)
        yield self._solve()
        for configs in self._job.later:
            self._configs = configs
            self._reconfigure()
            yield self._solve()

    def _solve(self) -> RunOutput:
        began, self._timed_out = self._clock.now, False
        while not self._over() and (due := self._clock.advance()) is not None:
            for item in due:
                if isinstance(item, Message):
                    self._deliver(item)
                else:
                    item()
            self._watch.look_at(self._areas.values())
            self._write_trace(TRACE_ROWS)
        self._write_trace(1)

        output = RunOutput(self._results(), virtual_seconds=self._clock.now - began, began=began)
        if self._timed_out:
            # The two ends of a broken link fall silent a moment apart, so half names both.
            output.silent = self._silent_for(self._job.peer_timeout / 2)
            down = (bus for key in self._died for bus in self._configs[key].numbers)
            output.dead = dict.fromkeys(down, "went down")
        hits = Counter(self._schedule.hits)
        for impairment in self._impairments.values():
            hits.update(impairment.hits)
        output.hits, output.events = dict(hits), list(self._schedule.events)
        return output

    def _over(self) -> bool:
        if self._timed_out:
            return True
        for area in self._areas.values():  # This runs for nearly every message.
            if not area.ended():
                return False
        waiting = self._died or self._schedule.will_close()
        return not waiting and self._job.at_rest(self._results(with_history=False))

    def _results(self, with_history: bool = True) -> dict[int, BusResult]:
        results = dict(self._last_words)
        for key, area in self._areas.items():
            results |= bus_results(area, [self._serving[key]], with_history)
        return results

    def _boot(self, key: int) -> None:
        config = self._serving[key] = self._schedule.switched(self._configs[key])
        saved, _, snapshots = self._checkpoints.get(key, (config, 0, None))
        self._lives += 1
        area = self._areas[key] = Area(
            buses_of(config),
            config.run,
            self._lives,
            snapshots,
            changed=saved != config,
            witness=self._witness,
        )
        self._send(key, area.proceed())

    def _witness(self, agent: Agent) -> None:
        agent.history.stamp(agent.round, self._clock.now)
        if self._trace is not None:
            self._trace.round(self._clock.now, agent)

    def _reconfigure(self) -> None:
        """Tell each service its own changes, all at the same moment."""
        news = {}
        for key, area in self._areas.items():
            if (config := self._schedule.switched(self._configs[key])) != self._serving[key]:
                self._serving[key], news[key] = config, area.update(buses_of(config))
        for key, messages in news.items():
            if key in self._areas:
                self._send(key, messages)

    def _deliver(self, message: Message) -> None:
        sender, receiver = message.sender, message.receiver
        area = self._areas.get(key := self._owners[receiver])
        if area is None or (self._schedule.in_force and self._schedule.severed(sender, receiver)):
            return
        try:
            replies = area.receive(message)
        except PeerError:
            if self._tampered:
                return
            raise  # Between honest buses it is a bug of ours.
        self._heard[receiver, sender] = self._clock.now
        if replies or key in self._watched or area.has_work():
            self._send(key, replies)

    def _send(self, key: int, messages: list[Message]) -> None:
        area = self._areas[key]
        if key in self._watched and not self._survives(key):
            return
        if area.has_work():
            self._proceed_later(key)
        on_time = [] if self._impairments else messages
        rounds_done = area.round() if self._windowed else 0
        for message in messages if self._impairments else ():
            fates = self._impairments[message.sender, message.receiver].fates(message, rounds_done)
            if self._trace is not None:
                self._trace.message(self._clock.now, message, *self._fate(message, fates))
            for late, fate in fates:
                (self._clock.due_in(LATENCY + late) if late else on_time).append(fate)
        if on_time:
            self._clock.due_in(LATENCY).extend(on_time)

    def _fate(self, message: Message, fates: Fates) -> tuple[str, Fates]:
        tie = (message.sender, message.receiver)
        if fates and self._schedule.severed(*tie):
            return "cut", []
        if fates and self._owners[message.receiver] in self._died:
            return "undeliverable", []
        return self._impairments[tie].last_fate(), fates

    def _write_trace(self, at_least: int) -> None:
        if self._trace is not None and self._job.trace is not None:
            with explained(self._job.trace):
                self._trace.flush(at_least)

    def _proceed_later(self, key: int) -> None:
        def proceed() -> None:
            self._resting.add(key)
            if key in self._areas:
                self._send(key, self._areas[key].proceed())

        if key in self._resting:
            self._resting.remove(key)
            self._clock.due_in(LATENCY).append(proceed)

    def _tick_all(self) -> None:
        for key in list(self._areas):
            if key in self._areas:
                self._send(key, self._areas[key].tick())
        now, timeout = self._clock.now, self._job.peer_timeout
        overdue = any(now - died >= timeout for died in self._died.values())
        self._timed_out = overdue or bool(self._silent_for(timeout))

        # While no bus gets anywhere the ticks thin out, so that a long outage is cheap to simulate.
        agents = (agent for area in self._areas.values() for agent in area.agents)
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
            and (area := self._areas.get(self._owners[pair[0]]))
            and area.carries(area.links[pair])
        }

    def _survives(self, key: int) -> bool:
        """Take the service's checkpoint, and fire the faults that its round has made due."""
        area, reached = self._areas[key], self._round_of({key})
        _, saved_at, _ = self._checkpoints.get(key, (None, 0, None))
        if not 0 <= reached - saved_at < (1 if area.ended() else CHECKPOINT_ROUNDS):
            self._checkpoints[key] = (self._serving[key], reached, area.snapshots())
        for index, at_round in self._schedule.due_rounds(key).items():
            if key in self._areas and index in self._schedule.pending and reached >= at_round:
                self._strike(index)
        return key in self._areas

    def _strike(self, index: int) -> None:
        fault, services = self._schedule.pending[index], self._schedule.services[index]
        self._schedule.strike(index, self._round_of(services), self._clock.now)
        if isinstance(fault, Crash):
            (key,) = services
            self._last_words |= bus_results(self._areas.pop(key), [self._serving[key]])
            self._died[key] = self._clock.now
            if not fault.keep_state:
                self._checkpoints.pop(key, None)
        elif isinstance(fault, Trip):
            self._clock.due_in(0).append(self._reconfigure)
        if fault.seconds is not None:
            self._clock.due_in(fault.seconds).append(partial(self._lift, index))

    def _lift(self, index: int) -> None:
        fault, services = self._schedule.in_force[index], self._schedule.services[index]
        self._schedule.lift(index, self._round_of(services), self._clock.now)
        if isinstance(fault, Crash):
            (key,) = services
            del self._died[key]
            self._heard |= dict.fromkeys(self._configs[key].ties, self._clock.now)
            self._boot(key)
        elif isinstance(fault, Trip):
            self._reconfigure()

    def _round_of(self, services: set[int]) -> int:
        rounds = [self._areas[key].round() for key in services if key in self._areas]
        return max(rounds) if rounds else self._last_words[min(services)].all_rounds
