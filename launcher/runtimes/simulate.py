"""All agents in one process, on a virtual network and clock. A seed replays exactly."""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial

from bus_node.agent.agent import Agent
from bus_node.agent.messages import Message, PeerError
from bus_node.agent.records import Snapshot
from bus_node.config import per_unit
from bus_node.storage.report import BusResult, report
from bus_node.testbed.impairment import Impairment
from launcher.run.faults import Crash, message_faults, usual_delay
from launcher.run.job import Job, Progress, RunOutput
from launcher.runtimes.schedule import FaultSchedule
from launcher.runtimes.virtual_clock import VirtualClock

LATENCY = 0.001
"""Seconds that a message takes when no fault delays it. Computing takes no virtual time."""
CHECKPOINT_ROUNDS = 25
PROGRESS_SECONDS = 0.2


def run(job: Job) -> RunOutput:
    return _Simulation(job).run()


class _Simulation:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._clock = VirtualClock[Message | Callable[[], None]]()
        self._output = RunOutput()
        self._started = self._shown = time.monotonic()

        self._agents: dict[int, Agent] = {}
        """Of the buses that are up."""
        self._lives = 0
        self._checkpoints: dict[int, Snapshot] = {}
        self._died: dict[int, float] = {}
        self._last_words: dict[int, BusResult] = {}
        self._heard = {(bus, n.bus): 0.0 for bus, c in job.configs.items() for n in c.neighbours}
        """When each bus last heard each neighbour."""

        on_messages = message_faults(job.faults)
        self._impairments = {
            pair: Impairment(on_messages, *pair, job.seed) for pair in self._heard if on_messages
        }
        self._schedule = FaultSchedule(job.faults, self._output)
        self._watched = {bus for fault in self._schedule.pending.values() for bus in fault.buses}

        # A round trip and a little more, so that a message which is merely slow is not repeated.
        self._tick = min(2.5 * (LATENCY + usual_delay(job.faults)), job.peer_timeout / 20)
        self._position, self._moved_at = 0, 0.0

    def run(self) -> RunOutput:
        for number in self._job.configs:
            self._boot(number)
        if self._job.faults:
            self._clock.due_in(self._tick).append(self._tick_all)
        while not self._over() and (due := self._clock.advance()) is not None:
            for item in due:
                if isinstance(item, Message):
                    self._deliver(item)
                else:
                    item()
            self._show_progress()
        return self._gather()

    def _over(self) -> bool:
        agents = self._agents
        return bool(self._output.silent or self._output.dead) or (
            not self._died
            and all(agent.ending is not None for agent in agents.values())
            and all(agents[a].epoch == agents[b].epoch for a, b in self._heard)
        )

    def _boot(self, number: int) -> None:
        config = self._job.configs[number]
        bus = per_unit.bus_of(config)
        self._lives += 1
        self._agents[number] = Agent(bus, config.run, self._lives, self._checkpoints.get(number))
        self._send(number, self._agents[number].start())

    def _deliver(self, message: Message) -> None:
        sender, receiver = message.sender, message.receiver
        agent = self._agents.get(receiver)
        if agent is None or (self._schedule.in_force and self._schedule.severed(sender, receiver)):
            return
        try:
            replies = agent.receive(message)
        except PeerError:
            return
        self._heard[receiver, sender] = self._clock.now
        if replies or agent.ending:
            self._send(receiver, replies)

    def _send(self, sender: int, messages: list[Message]) -> None:
        if sender in self._watched and not self._survives(sender):
            return
        if not self._impairments:
            self._clock.due_in(LATENCY).extend(messages)
            return
        for message in messages:
            for late, fate in self._impairments[sender, message.receiver].fates(message):
                self._clock.due_in(LATENCY + late).append(fate)

    def _tick_all(self) -> None:
        for number in list(self._agents):
            self._send(number, self._agents[number].tick())
        now, timeout = self._clock.now, self._job.peer_timeout
        if self._silent_for(timeout) or any(now - died >= timeout for died in self._died.values()):
            # The two ends of a broken link fall silent a moment apart, so half names both.
            self._output.silent, self._output.dead = self._silent_for(timeout / 2), {*self._died}

        # While no bus gets anywhere the ticks thin out, so that a long outage is cheap to simulate.
        position = sum(agent.round + agent.epoch.number for agent in self._agents.values())
        if position != self._position:
            self._position, self._moved_at = position, now
        pause = max(self._tick, min((now - self._moved_at) / 20, timeout / 200))
        self._clock.due_in(pause).append(self._tick_all)

    def _silent_for(self, seconds: float) -> set[tuple[int, int]]:
        since = self._clock.now - seconds
        return {pair for pair, at in self._heard.items() if at <= since and pair[0] in self._agents}

    def _survives(self, number: int) -> bool:
        """Take the bus's checkpoint, and fire the faults that its round has made due."""
        agent, saved = self._agents[number], self._checkpoints.get(number)
        if agent.ending or agent.round >= CHECKPOINT_ROUNDS + (saved.epoch.start if saved else 0):
            self._checkpoints[number] = agent.snapshot()
        for index, at_round in self._schedule.due_rounds(number).items():
            if number in self._agents and agent.round >= at_round:
                self._strike(index)
        return number in self._agents

    def _strike(self, index: int) -> None:
        fault = self._schedule.pending[index]
        self._schedule.strike(index, self._round_of(fault.buses), self._clock.now)
        if isinstance(fault, Crash):
            agent = self._agents.pop(fault.bus)
            self._last_words[fault.bus] = report(agent, self._job.configs[fault.bus])
            self._died[fault.bus] = self._clock.now
            if not fault.keep_state:
                self._checkpoints.pop(fault.bus, None)
        if fault.seconds is not None:
            self._clock.due_in(fault.seconds).append(partial(self._lift, index))

    def _lift(self, index: int) -> None:
        fault = self._schedule.in_force[index]
        self._schedule.lift(index, self._round_of(fault.buses), self._clock.now)
        if isinstance(fault, Crash):
            del self._died[fault.bus]
            for neighbour in self._job.configs[fault.bus].neighbours:
                self._heard[fault.bus, neighbour.bus] = self._clock.now
            self._boot(fault.bus)

    def _round_of(self, buses: tuple[int, ...]) -> int:
        rounds = [self._agents[bus].round for bus in buses if bus in self._agents]
        return max(rounds) if rounds else self._last_words[buses[0]].rounds

    def _show_progress(self) -> None:
        show, now = self._job.on_progress, time.monotonic()
        if show is None or now - self._shown < PROGRESS_SECONDS:
            return
        self._shown, agents = now, self._agents.values()
        mismatches = [agent.residuals(agent.answer)[0] for agent in agents if agent.answer]
        reached = max((agent.round for agent in agents), default=0)
        show(Progress(reached, max(mismatches, default=None), now - self._started))

    def _gather(self) -> RunOutput:
        output, configs = self._output, self._job.configs
        living = {number: report(agent, configs[number]) for number, agent in self._agents.items()}
        output.results = self._last_words | living
        hits = Counter(output.hits)
        for impairment in self._impairments.values():
            hits.update(impairment.hits)
        output.hits = dict(hits)
        output.virtual_seconds = self._clock.now
        return output
