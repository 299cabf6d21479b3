"""One area, which may be a lone bus, with its connections and the files that show where it is."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bus_node.agent.agent import Agent
from bus_node.agent.area import Area
from bus_node.agent.messages import Message, PeerError
from bus_node.config import digests
from bus_node.config.checks import CONFIG, load_config, oddities
from bus_node.config.per_unit import buses_of
from bus_node.config.reloading import refuse_unless_live
from bus_node.config.tables import BusConfig
from bus_node.config.timetable import Timetable
from bus_node.logs import Rationed, service_log
from bus_node.network.credentials import Keyring, load_credentials
from bus_node.network.peers import Peers
from bus_node.service.pacing import LONGEST_PAUSE, every
from bus_node.storage import checkpoint
from bus_node.storage.folder import CHECKPOINT, RESULT, STATUS
from bus_node.storage.report import BusResult, report
from bus_node.storage.status import STATUS_SECONDS, BusStatus, NeighbourStatus, now
from bus_node.storage.writer import FileWriter

QUIET_TICKS = 4
"""A neighbour that is alive speaks at least every second tick."""
WARN_SECONDS = 86400.0


class Node:
    def __init__(self, folder: Path, config: BusConfig, keyring: Keyring | None) -> None:
        """The caller holds the folder's lock."""
        self.folder = folder
        self.log = service_log(config.label)
        self.stopped: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """Done once the bus is to go down. It holds the exception if our own code failed."""
        self.files = FileWriter(folder, self.log)
        self._timetable = Timetable(folder, config)
        self._period, self.config = self._timetable.now()
        self.data = digests.data(self.config)
        self.peers = Peers(config, keyring, self._receive, self._reconnected)
        self._keyring = keyring
        self._life = 1 + secrets.randbelow(2**53 - 1)  # Exact in any reader of JSON.
        self._sparing_log = Rationed(self.log)
        self._area = self._resume()
        self._turns, self._since = -1, now()
        self._saved: object = None
        self._proceeding = False
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self) -> None:
        self._warn()
        self._dispatch(self._area.proceed())
        service = self.config.service
        self.spawn(every(service.tick_seconds, self._tick, stretch_to=LONGEST_PAUSE))
        self.spawn(every(service.checkpoint_seconds, self._save))
        self.spawn(every(STATUS_SECONDS, self._keep_up))
        self.spawn(every(WARN_SECONDS, self._warn))

    def spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        """Run this until the bus closes. Its failure is the bus's."""

        def ended(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                self._fail(error)

        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(ended)
        return task

    def stop(self) -> None:
        if not self.stopped.done():
            self.stopped.set_result(None)

    def close(self) -> None:
        """Write the last files. Nothing may change the agents after this."""
        self.stop()
        for task in self._tasks:
            task.cancel()
        for connection in self.peers.connections.values():
            connection.close()
        if not self.stopped.exception():
            self._save(durable=True)
        self.files.catch_up()
        self._publish(serving=False, with_history=True)
        self.log.info("stopped")

    def reload(self) -> None:
        """Raises InputError, with nothing changed, if the folder is invalid or needs a restart."""
        self.prepare(load_config(self.folder))(False)
        self.log.info("reloaded")

    def prepare(self, config: BusConfig) -> Callable[[bool], None]:
        """Check a new config. The function that is returned takes it in, and cannot refuse.

        Its argument says whether to solve again even if the data are the same.
        """
        refuse_unless_live(self.config, config, self.folder / CONFIG)
        timetable = Timetable(self.folder, config)
        credentials = None if self._keyring is None else load_credentials(self.folder, config)

        def take_in(anyway: bool) -> None:
            if self._keyring is not None and credentials is not None:
                self._keyring.credentials = credentials
            self._timetable = timetable
            self.peers.configure(config)
            self.peers.dial(self.spawn)
            self._follow_timetable(anyway)
            self._warn()
            self._publish()

        return take_in

    def status(self, *, serving: bool = True, with_history: bool = False) -> BusStatus:
        area, neighbours = self._area, self._neighbours()
        return BusStatus(
            bus=self.config.numbers[0],
            area=self.config.area,
            life=self._life,
            serving=serving,
            state=self._result(with_history),
            neighbours=tuple(neighbours.values()),
            stalled=area.stall({tie for tie, each in neighbours.items() if each.silent}),
            time=now(),
            period=self._period,
            unwritable=self.files.problem(),
            warnings=self._warnings(),
        )

    def _neighbours(self) -> dict[tuple[int, int], NeighbourStatus]:
        quiet, area = max(1.0, QUIET_TICKS * self.config.service.tick_seconds), self._area
        return {
            tie: connection.status(quiet, area.carries(area.links[tie]))
            for tie, connection in sorted(self.peers.connections.items())
        }

    def _result(self, with_history: bool) -> BusResult:
        result = report(self._area, self.config, with_history)
        return replace(result, data=self.data, time=self._since)

    def _warnings(self) -> tuple[str, ...]:
        expiry = None if self._keyring is None else self._keyring.warning()
        return (*oddities(self.config), *filter(None, [expiry]))

    def _warn(self) -> None:
        for warning in self._warnings():
            self.log.warning("%s", warning)

    def _resume(self) -> Area:
        config, path = self.config, self.folder / CHECKPOINT
        start = partial(
            Area,
            buses_of(config),
            config.run,
            self._life,
            patience=config.service.resend_ticks,
            witness=self._witness,
        )
        if path.exists():
            try:
                saved = checkpoint.decode(path.read_bytes(), config)
                area = start(saved.snapshots, changed=saved.data != self.data)
            except (OSError, ValueError) as error:
                checkpoint.set_aside(path, str(error), self.log)
            else:
                self.log.info("resuming from round %d of %s", area.agents[0].round, path)
                return area
        return start()

    def _witness(self, agent: Agent) -> None:
        agent.history.stamp(agent.round, time.time())

    def _follow_timetable(self, anyway: bool = False) -> None:
        self._period, config = self._timetable.now()
        if config is not self.config:
            self.config, last, self.data = config, self.data, digests.data(config)
            if anyway or self.data != last:
                with self._fatal_errors():
                    self._dispatch(self._area.update(buses_of(config)))

    def _keep_up(self) -> None:
        self._follow_timetable()
        self.files.catch_up()
        self._publish()

    def _receive(self, message: Message) -> None:
        try:
            self._dispatch(self._area.receive(message))
        except PeerError:
            raise
        except Exception as error:
            self._fail(error)

    def _reconnected(self, bus: int, neighbour: int) -> None:
        with self._fatal_errors():
            self._dispatch(self._area.reconnected(bus, neighbour))

    def _tick(self) -> None:
        self._dispatch(
            self._area.tick({tie for tie, each in self._neighbours().items() if each.silent})
        )

    def _proceed(self) -> None:
        self._proceeding = False
        if not self.stopped.done():
            with self._fatal_errors():
                self._dispatch(self._area.proceed())

    def _dispatch(self, messages: list[Message]) -> None:
        """Follows every call of the area, so the files are true before any message leaves."""
        self._transmit(messages)
        if (turns := self._area.changes()) != self._turns:
            self._turns, self._since = turns, now()
            self._mark_turn()
        if not self._proceeding and self._area.has_work():
            self._proceeding = True
            asyncio.get_running_loop().call_soon(self._proceed)

    def _transmit(self, messages: list[Message]) -> None:
        for message in messages:
            self._send(message)

    def _send(self, message: Message) -> None:
        if connection := self.peers.connections.get((message.sender, message.receiver)):
            connection.send(message)

    def _mark_turn(self) -> None:
        """Some of the buses have ended or woken, or their data or switches have changed."""
        if self._area.ended():
            result = self._result(with_history=True)
            self.files.keep(RESULT, msgspec.json.encode(result))
            reason = f": {result.reason}" if result.reason else ""
            self.log.info("%s after round %d%s", result.status, result.rounds, reason)
            self._save()
        else:
            self.files.keep(RESULT, None)
            if (epoch := max(agent.epoch for agent in self._area.agents)).number:
                news = f"epoch {epoch.number} begins after round {epoch.start}"
                self._sparing_log.say(logging.INFO, news)
        self._publish()

    def _save(self, *, durable: bool = False) -> None:
        area = self._area
        position = (self._turns, [agent.round for agent in area.agents])
        if position != self._saved or durable:
            data = "not yet taken in" if area.owes_update else self.data
            state = checkpoint.Checkpoint(digests.network(self.config), data, area.snapshots())
            self.files.keep(CHECKPOINT, checkpoint.encode(state), durable=durable)
            self._saved = position

    def _publish(self, *, serving: bool = True, with_history: bool = False) -> None:
        self.published = self.status(serving=serving, with_history=with_history)
        self.files.keep(STATUS, msgspec.json.encode(self.published))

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
