"""One agent, its connections, and the files that show where it is."""

import asyncio
import logging
import secrets
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from bus_node.agent.agent import Agent
from bus_node.agent.messages import Epoch, Message, PeerError
from bus_node.agent.records import Ending, Snapshot
from bus_node.config import per_unit
from bus_node.config.tables import BusConfig
from bus_node.logs import Rationed, bus_log
from bus_node.network.connection import Connection
from bus_node.storage import checkpoint
from bus_node.storage.folder import CHECKPOINT, RESULT, STATUS, write_atomically
from bus_node.storage.report import report
from bus_node.storage.status import STATUS_SECONDS, BusStatus

QUIET_TICKS = 4
"""A neighbour that is alive speaks at least every second tick."""


class Node:
    def __init__(self, folder: Path, config: BusConfig) -> None:
        """The caller holds the folder's lock."""
        self.folder = folder
        self.config = config
        self.log = bus_log(config.bus.number)
        self.stopped: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """Done once the bus is to go down. It holds the exception if our own code failed."""
        self.connections = {
            each.bus: Connection(config.bus.number, each.bus, self._receive, self._reconnected)
            for each in config.neighbours
        }
        self._life = 1 + secrets.randbelow(2**53 - 1)  # Exact in any reader of JSON.
        self._sparing_log = Rationed(self.log)
        self._network = checkpoint.network_digest(config)
        self._solving_for = self._own_data = checkpoint.own_digest(config)
        self._agent = self._resume()
        self._epoch = self._agent.epoch
        self._ending: Ending | None = None
        self._saved: tuple[Epoch, int] | None = None
        self._tasks: list[asyncio.Task[None]] = []

    def start(self) -> None:
        self._dispatch(self._agent.start())
        self._publish()
        service = self.config.service
        self.spawn(every(service.tick_seconds, self._tick))
        self.spawn(every(service.checkpoint_seconds, self._save))
        self.spawn(every(STATUS_SECONDS, self._publish))

    def spawn(self, work: Coroutine[None, None, None]) -> None:
        """Run this until the bus closes. Its failure is the bus's."""

        def ended(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self._fail(error)

        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(ended)

    def stop(self) -> None:
        if not self.stopped.done():
            self.stopped.set_result(None)

    def close(self) -> None:
        """Write the last files. Nothing may change the agent after this."""
        for task in self._tasks:
            task.cancel()
        for connection in self.connections.values():
            connection.close()
        if not (self.stopped.done() and self.stopped.exception()):
            self._save(durable=True)
        self._publish(serving=False, with_history=True)
        self.log.info("stopped")

    def update(self, config: BusConfig) -> None:
        """Take a config that differs only in the bus's own load and generators."""
        self.config = config
        self._solving_for = self._own_data = checkpoint.own_digest(config)
        with self._fatal_errors():
            self._dispatch(self._agent.update(per_unit.bus_of(config)))

    def status(self, *, serving: bool = True, with_history: bool = False) -> BusStatus:
        quiet = max(1.0, QUIET_TICKS * self.config.service.tick_seconds)
        return BusStatus(
            bus=self.config.bus.number,
            life=self._life,
            serving=serving,
            state=report(self._agent, self.config, with_history),
            neighbours=tuple(each.status(quiet) for each in self.connections.values()),
        )

    def _resume(self) -> Agent:
        config, path = self.config, self.folder / CHECKPOINT
        bus = per_unit.bus_of(config)

        def agent_from(snapshot: Snapshot | None) -> Agent:
            return Agent(bus, config.run, self._life, snapshot, config.service.resend_ticks)

        (self.folder / RESULT).unlink(missing_ok=True)
        if path.exists():
            try:
                saved = checkpoint.decode(path.read_bytes(), config)
                agent = agent_from(saved.snapshot)
            except (OSError, ValueError) as error:
                checkpoint.set_aside(path, str(error), self.log)
            else:
                self._solving_for = saved.own_data
                self.log.info("resuming from round %d of %s", agent.round, path)
                return agent
        return agent_from(None)

    def _receive(self, message: Message) -> None:
        try:
            self._dispatch(self._agent.receive(message))
        except PeerError:
            raise
        except Exception as error:
            self._fail(error)

    def _reconnected(self, neighbour: int) -> None:
        with self._fatal_errors():
            self._dispatch(self._agent.reconnected(neighbour))

    def _tick(self) -> None:
        self._dispatch(self._agent.tick())

    def _dispatch(self, messages: list[Message]) -> None:
        """Follows every call of the agent, so the files are true before any message leaves."""
        agent = self._agent
        if self._solving_for != self._own_data and agent.answer is not None:
            # The data changed while the bus was down. Now that every neighbour has taken in our
            # restart, an update gives the new problem its own allowance of rounds.
            self.update(self.config)
            return
        self._transmit(messages)
        if agent.ending is not self._ending or agent.epoch is not self._epoch:
            self._mark_turn()

    def _transmit(self, messages: list[Message]) -> None:
        for message in messages:
            self.connections[message.receiver].send(message)

    def _mark_turn(self) -> None:
        """The bus has ended or woken."""
        agent = self._agent
        if agent.epoch != self._epoch:
            news = f"epoch {agent.epoch.number} begins after round {agent.epoch.start}"
            self._sparing_log.say(logging.INFO, news)
        turned = (agent.epoch, agent.ending) != (self._epoch, self._ending)
        if turned and self._ending is not None:
            (self.folder / RESULT).unlink(missing_ok=True)
        if turned and agent.ending is not None:
            result = report(agent, self.config)
            self._write(RESULT, msgspec.json.encode(result))
            reason = f": {result.reason}" if result.reason else ""
            self.log.info("%s after round %d%s", result.status, agent.round, reason)
        self._epoch, self._ending = agent.epoch, agent.ending
        if agent.ending is not None:
            self._save()
        self._publish()

    def _save(self, *, durable: bool = False) -> None:
        position = (self._agent.epoch, self._agent.round)
        if position != self._saved or durable:
            state = checkpoint.Checkpoint(self._network, self._solving_for, self._agent.snapshot())
            if self._write(CHECKPOINT, checkpoint.encode(state), durable=durable):
                self._saved = position

    def _publish(self, *, serving: bool = True, with_history: bool = False) -> None:
        status = self.status(serving=serving, with_history=with_history)
        self._write(STATUS, msgspec.json.encode(status))

    def _write(self, name: str, data: bytes, *, durable: bool = False) -> bool:
        """A full disk is no reason to hold up the other buses."""
        try:
            write_atomically(self.folder / name, data, durable=durable)
        except OSError as error:
            self._sparing_log.say(logging.ERROR, f"cannot write {name}: {error.strerror}")
            return False
        return True

    @contextmanager
    def _fatal_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        """gRPC would swallow it, and leave a bus that looks alive and never moves."""
        if not self.stopped.done():
            self.stopped.set_exception(error)


async def every(seconds: float, chore: Callable[[], None]) -> None:
    while True:
        await asyncio.sleep(seconds)
        chore()
