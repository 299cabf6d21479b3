"""A node gives a service's driver its connections and its clock, and keeps its folder up to date.

Whatever happens goes through `_drive`: a message, a tick, a solved task or new data. The driver
says what is then ready, and `_carry_out` sends that and stores it.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bus_node.agent.agent import Agent
from bus_node.agent.link import Link
from bus_node.agent.messages import Message, PeerError
from bus_node.agent.records import Stall
from bus_node.clock.times import stamp
from bus_node.config.file import oddities
from bus_node.config.tables import ServiceConfig
from bus_node.driver import Driver, Ready
from bus_node.errors import InputError
from bus_node.folder import checkpoint
from bus_node.folder.figures import timing
from bus_node.folder.files import CHECKPOINT, IN_FORCE, RESULT, STATE, STATUS, FileWriter
from bus_node.folder.report import BusResult, as_one, at_true_cost, restated
from bus_node.folder.status import STATUS_SECONDS, BusStatus, NeighbourStatus
from bus_node.logs import Rationed, service_log
from bus_node.maths.task import Outcome, Task
from bus_node.network.credentials import Keyring
from bus_node.network.transport import Peers
from bus_node.nlp.solver import AreaSolver
from bus_node.profiles.timetable import Timetable
from bus_node.service.answers import Answers
from bus_node.service.intake import Intake, OwnData
from bus_node.service.pacing import LONGEST_PAUSE, every

QUIET_TICKS = 4
"""A neighbour that is alive speaks at least every second tick."""
SKEW_SECONDS = 10.0
"""Clocks that differ by less only delay a run, which is not worth a line in the log."""
WARN_SECONDS = 86400.0
BUSES_A_STATUS = 100
"""Figures take long, so each so many buses, counted in each outage, keep them for a status more."""


class Transport:
    """This passes messages between a node and its connections. A testbed puts its faults here."""

    holding: tuple[int, ...] = ()
    """While any fault is named here, the node takes no step of its own."""

    def __init__(self, node: "Node") -> None:
        self.node = node

    def send(self, messages: list[Message]) -> None:
        connections = self.node.peers.connections
        for message in messages:
            if connection := connections.get((message.sender, message.receiver)):
                connection.send(message)

    def arrive(self, message: Message) -> None:
        self.node.receive(message)

    def round_ended(self, agent: Agent) -> None:
        agent.history.stamp(agent.round, time.time())

    def clock(self) -> float:
        """Give the time by which periods pass."""
        return time.time()

    def hits(self) -> dict[int, int]:
        """Say how often each fault has struck."""
        return {}


MakeTransport = Callable[["Node"], Transport]


class Node:
    """This serves the buses of one folder, whose lock the caller holds."""

    published: BusStatus
    """This is the status that was last written."""

    def __init__(
        self, folder: Path, config: ServiceConfig, keyring: Keyring | None, make: MakeTransport
    ) -> None:
        self.folder, self.keyring = folder, keyring
        self.log = service_log(config.label)
        self._sparing_log = Rationed(self.log)
        self.stopped: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """This is done once the bus is to go down, with the exception if our own code failed."""
        self._life = 1 + secrets.randbelow(2**53 - 1)  # Exact in any reader of JSON.
        self._tasks: set[asyncio.Task[None]] = set()
        self._will_proceed = False
        self.solver, self._solver_thread = AreaSolver(), ThreadPoolExecutor(1)

        self.files, self.answers = FileWriter(folder, self.log), Answers()
        self._changed_at = _now()
        self._saved_position: object = None
        self._shown_position: object = None
        self._stored_state: BusResult | None = None
        self._statuses_alike = 0
        self._noise_error = ""
        self._withheld = False
        """If so, `result.json` is missing only because the clock has left its period."""
        self._apart_since: dict[tuple[int, int], float] = {}
        """The ends of each of these links have been in different periods since then."""

        self._transport = make(self)
        self.own = OwnData(folder, config, self.files, self._transport.clock)
        self.peers = Peers(config, keyring, self._transport.arrive, self.reconnected)
        self.driver = self._resume(self.own.declared)
        self.intake = Intake(self)

    @property
    def config(self) -> ServiceConfig:
        """Give the config with the data in force, noise and all."""
        return self.driver.config

    @property
    def data(self) -> str:
        """Give the digest of the data as the folder has them, without the noise."""
        return self.driver.data if self.own.true.privacy is None else self.own.digest()

    # Starting and stopping

    def _resume(self, config: ServiceConfig) -> Driver:
        """Make the driver, from the folder's checkpoint if that fits."""
        path, patience = self.folder / CHECKPOINT, config.service.resend_ticks
        start = partial(
            Driver, config, self._life, patience=patience, witness=self._transport.round_ended
        )
        if path.exists():
            try:
                driver = start(checkpoint.decode(path.read_bytes(), config, self.folder))
            except (OSError, ValueError) as error:
                checkpoint.set_aside(path, str(error), self.log)
            else:
                self.log.info("resuming from round %d of %s", driver.area.agents[0].round, path)
                return driver
        return start()

    def start(self) -> None:
        self.warn()
        self._carry_out(self.driver.proceed())
        service = self.config.service
        self.spawn(every(service.tick_seconds, self._tick, stretch_to=LONGEST_PAUSE))
        self.spawn(every(service.checkpoint_seconds, self._save))
        self.spawn(self._watch_clock())
        self.spawn(every(WARN_SECONDS, self.warn))

    def spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        """Run this until the bus closes. Its failure is the bus's."""

        def ended(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                self.stop(error)

        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(ended)
        return task

    def stop(self, failure: BaseException | None = None) -> None:
        """Ask whoever serves this node to close it."""
        if self.stopped.done():
            return
        if failure is None:
            self.stopped.set_result(None)
        else:
            self.stopped.set_exception(failure)

    def close(self) -> None:
        """Write the last files. Nothing may change the agents after this."""
        self.stop()
        self.solver.halted = True
        for task in self._tasks:
            task.cancel()
        for connection in self.peers.connections.values():
            connection.close()
        if not self.stopped.exception():
            self._save(durable=True)
        self.files.keep(IN_FORCE, None)
        self.files.catch_up()
        self.publish(serving=False)
        self.log.info("stopped")

    # The rounds

    def receive(self, message: Message) -> None:
        """Take in a neighbour's message, or raise PeerError if it cannot be an honest one."""
        self._drive(self.driver.receive, message)

    def reconnected(self, bus: int, neighbour: int) -> None:
        self._drive(self.driver.reconnected, bus, neighbour)

    def solve(self, task: Task) -> None:
        """Solve an area on a thread, while the loop goes on answering neighbours and operator."""

        async def solving() -> None:
            outcome = await asyncio.wrap_future(self._solver_thread.submit(self.solver.solve, task))
            while self._transport.holding:
                await asyncio.sleep(LONGEST_PAUSE)
            self.finish(task, outcome)

        self.spawn(solving())

    def finish(self, task: Task, outcome: Outcome) -> None:
        if outcome.failure is not None:
            self._sparing_log.say(logging.WARNING, outcome.failure)
        self._drive(self.driver.finish, task, outcome)

    def carry_on(self) -> None:
        """Let the transport pass on what it has held back."""
        self._carry_out(Ready([], [], changed=False, has_work=True))

    def _proceed(self) -> None:
        self._will_proceed = False
        if not (self.stopped.done() or self._transport.holding):
            self._drive(self.driver.proceed)

    def _tick(self) -> None:
        if not self._transport.holding:
            self._drive(self.driver.tick, _silent(self._neighbours()))

    def _drive(self, call: Callable[..., Ready], *arguments: object) -> None:
        try:
            self._carry_out(call(*arguments))
        except PeerError:
            raise
        except Exception as error:  # gRPC would swallow it, and the bus would never move again.
            self.stop(error)

    def _carry_out(self, ready: Ready) -> None:
        """Sending only queues, so the files are true before any message leaves."""
        held = self._transport.holding
        self._transport.send(ready.messages)
        if ready.changed:
            self._store_result()
        if self._transport.holding != held:
            self._save()
            self.publish()
        for task in ready.tasks:
            self.solve(task)
        if ready.has_work and not self._will_proceed:
            self._will_proceed = True
            asyncio.get_running_loop().call_soon(self._proceed)

    # New data, from the operator or the clock

    def take(self, timetable: Timetable, anyway: bool) -> None:
        """Go by this timetable from now on. Solve again if its data are new, or `anyway`."""
        self.own.timetable = timetable
        self.peers.configure(timetable.written)
        self.peers.dial(self.spawn)
        self._follow_timetable(anyway)
        self.publish()

    def held_back(self) -> None:
        """Show that an update has begun to wait for its turn."""
        if self.intake.outdates:
            self._keep_result(None)
        self.publish()

    def _follow_timetable(self, anyway: bool = False) -> None:
        """Give the driver the present period's data, unless their noise cannot be stored."""
        try:
            self.own.move_on()
        except InputError as error:
            self._noise_error = str(error)
            self._sparing_log.say(logging.ERROR, self._noise_error)
            if self.own.is_over() and not self._withheld:
                self._store_result()
            return
        self._noise_error = ""
        self._drive(self.driver.take, self.own.declared, anyway)
        # Other data may have the same noisy form.
        if self.published.state.data != self.data or self._withheld:
            self._store_result()

    async def _watch_clock(self) -> None:
        """Keep up each second, and as soon as a period ends, so that its answer is withdrawn."""
        while True:
            left = self.own.seconds_left()
            await asyncio.sleep(min(left + 1e-3, STATUS_SECONDS) if left > 0 else STATUS_SECONDS)
            self._keep_up()

    # The files

    def _keep_up(self) -> None:
        """Do each second's chores. The status keeps its figures if new ones would cost too much."""
        self.intake.look()
        self._follow_timetable()
        self.files.catch_up()
        size = len(self.config.buses) * (1 + self.config.run.outages)
        too_soon = self._statuses_alike < size // BUSES_A_STATUS
        at_rest = self._has_states() and self._position() == self._shown_position
        self.publish(state=self._last_state_moved_on() if too_soon or at_rest else None)

    def _has_states(self) -> bool:
        return bool(self.config.ahead or self.config.run.outages)

    def _last_state_moved_on(self) -> BusResult:
        """Give the last published state, with its round and its mismatch brought up to date."""
        state, agents = self.published.state, self.driver.area.agents
        if (rounds := max(agent.round for agent in agents)) == state.rounds:
            return state
        mismatches = [each for agent in agents if (each := agent.mismatch()) is not None]
        return replace(state, rounds=rounds, mismatch_pu=max(mismatches, default=None))

    def publish(self, *, serving: bool = True, state: BusResult | None = None) -> None:
        """Write the status. Periods and outages go into a file of their own, when they change."""
        if state is None:
            self._statuses_alike, self._shown_position = 0, self._position()
        else:
            self._statuses_alike += 1
        status = self.published = self.status(serving=serving, state=state)
        if self._has_states() and serving:
            if status.state is not self._stored_state:
                self.files.keep(STATE, msgspec.json.encode(status.state))
                self._stored_state = status.state
            status = replace(status, state=restated(status.state, periods=(), outages=()))
        self.files.keep(STATUS, msgspec.json.encode(status))

    def _store_result(self) -> None:
        """Write and announce the answer if the run has ended, and else withdraw the last one."""
        area, self._changed_at = self.driver.area, _now()
        self._withheld = self.own.is_over()
        if self._withheld:
            self._keep_result(None)
        elif area.ended():
            result = self._result(with_history=True)
            self.own.follow(result.buses or {self.config.numbers[0]: result}, area.cut_off())
            self.answers.announce(result, text := msgspec.json.encode(result))
            self._keep_result(None if self.intake.outdates else text)
            self.intake.turns.answered(result.rounds, result.status == "solved")
            reason = f": {result.reason}" if result.reason else ""
            self.log.info("%s after round %d%s", result.status, result.rounds, reason)
            self._save()
        else:
            self._keep_result(None)
            self.intake.turns.running()
            if (epoch := max(agent.epoch for agent in area.agents)).number:
                news = f"epoch {epoch.number} begins after round {epoch.start}"
                self._sparing_log.say(logging.INFO, news)
        self.publish()

    def _keep_result(self, text: bytes | None) -> None:
        self.answers.present = text
        self.files.keep(RESULT, text)

    def _save(self, *, durable: bool = False) -> None:
        """Write a checkpoint, if the run has moved since the last one."""
        if (position := self._position()) != self._saved_position or durable:
            data = checkpoint.encode(self.driver.checkpoint())
            self.files.keep(CHECKPOINT, data, durable=durable)
            self._saved_position = position

    def _position(self) -> object:
        area = self.driver.area
        return area.changes(), [agent.round for agent in area.agents]

    # The status

    def status(self, *, serving: bool = True, state: BusResult | None = None) -> BusStatus:
        """Describe the service as it is now, with fresh figures unless a `state` is given."""
        neighbours, holding = self._neighbours(), self._transport.holding
        state = state or self._result(with_history=bool(holding) or not serving)
        if state.ending and (self.intake.outdates or self.own.is_over()):
            state = restated(state, status="running", ending=None, reason=None, binding=None)
        return BusStatus(
            bus=self.config.numbers[0],
            area=self.config.area,
            life=self._life,
            serving=serving,
            state=state,
            neighbours=tuple(neighbours.values()),
            stalled=self.driver.area.stall(_silent(neighbours)),
            iterations=self.solver.iterations,
            time=_now(),
            period=self.own.timetable.name_of(self.own.number),
            period_index=self.own.timetable.row_of(self.own.number),
            periods_passed=self.own.number if self.config.ahead else None,
            outages=self.config.run.outages,
            time_zone=self.own.timetable.zone,
            carried=self.own.carried,
            privacy=self.own.draws.spending(self.own.true),
            held=self.intake.held_until(),
            last_answer=self.answers.last,
            unwritable=self.problem(),
            warnings=self._warnings(),
            holding=holding,
            hits=self._transport.hits(),
        )

    def stall(self) -> Stall | None:
        return self.driver.area.stall(_silent(self._neighbours()))

    def problem(self) -> str | None:
        """Say why the folder's files cannot be written, if they cannot."""
        return self._noise_error or self.files.problem()

    def warn(self) -> None:
        for warning in self._warnings():
            self.log.warning("%s", warning)

    def _warnings(self) -> tuple[str, ...]:
        of_keys = () if self.keyring is None else self.keyring.warnings()
        return (*oddities(self.config), *of_keys, *self.own.timetable.warnings)

    def _result(self, with_history: bool) -> BusResult:
        result = as_one(at_true_cost(self.driver.results(with_history), self.own.true), self.config)
        if own := self.own.draws.spending(self.own.true):
            marks = {"serves_declared_load": bool(own.load_mw), "epsilon_spent": own.most_on_one}
            result = restated(result, **marks)
        when = timing(period.span, period.assumed) if (period := self.own.period) else {}
        when |= {"time": self._changed_at, "updated": self.intake.updated}
        return replace(result, data=self.data, **when, **self.own.account())

    def _neighbours(self) -> dict[tuple[int, int], NeighbourStatus]:
        quiet, area = max(1.0, QUIET_TICKS * self.config.service.tick_seconds), self.driver.area
        found = {}
        for tie, connection in sorted(self.peers.connections.items()):
            link = area.links[tie]
            status = connection.status(quiet, area.carries(link))
            if not status.open:
                apart, settled = link.disagreement(), area.agent_of[link.bus].settled()
                mva = apart and apart * self.config.run.base_mva
                status = replace(status, disagreement_mva=mva, settled=settled)
            if status.open or status.silent or link.other_period is None:
                self._apart_since.pop(tie, None)
            else:
                status = self._in_other_period(status, link)
            found[tie] = status
        return found

    def _in_other_period(self, status: NeighbourStatus, link: Link) -> NeighbourStatus:
        """Mark a neighbour in another period as silent, since it holds the run up just as much."""
        since = self._apart_since.setdefault((link.bus, link.neighbour), time.monotonic())
        spans = (x or () for x in (link.other_period, link.period))
        theirs, ours = (" to ".join(map(stamp, span)) for span in spans)
        problem = f"it is in the period {theirs}, and we are in {ours}; compare the clocks"
        if (seconds := round(time.monotonic() - since, 3)) > SKEW_SECONDS:
            self._sparing_log.say(logging.WARNING, f"bus {link.neighbour}: {problem}")
        return replace(status, silent=True, silent_seconds=seconds, problem=problem)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _silent(neighbours: dict[tuple[int, int], NeighbourStatus]) -> set[tuple[int, int]]:
    return {tie for tie, each in neighbours.items() if each.silent}
