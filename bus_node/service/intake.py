"""How updates and reloads reach a running service. An update is stored at once, but may wait.

Each waking of the network begins the run anew. So a service wakes it once, and then waits for the
answer. If all do so, a run is interrupted only so often, however fast the readings come.
"""

import asyncio
import time
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from logging import Logger
from pathlib import Path
from typing import NamedTuple, Protocol

from bus_node.config.file import CONFIG, load_config, refuse_unless_live
from bus_node.config.tables import ServiceConfig
from bus_node.driver import Driver
from bus_node.folder.files import IN_FORCE, write_atomically
from bus_node.folder.report import BusResult
from bus_node.formats.sheet import Sheet
from bus_node.formats.toml_file import read_text
from bus_node.network.credentials import Keyring, load_credentials
from bus_node.operator import edit
from bus_node.operator.edit import OPEN_THERE
from bus_node.profiles.timetable import Timetable
from bus_node.service.own_data import OwnData
from bus_node.service.pacing import every
from bus_node.stubs.operator_pb2 import UpdateReply, UpdateRequest

LOOK_SECONDS = 0.02
FIRST_PATIENCE = 500
"""The rounds that an update waits at first. A run may be hopeless on the data that it corrects."""
REST_ROUNDS = 10
SHORTEST_REST, LONGEST_REST = 0.05, 10.0
"""The seconds of rest after an answer, in which buses that end later get their turn."""


class Served(Protocol):
    """What the intake needs of the node that it serves."""

    folder: Path
    own: OwnData
    driver: Driver
    log: Logger

    def spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]: ...
    def take(self, config: ServiceConfig, anyway: bool) -> None: ...
    def held_back(self) -> None: ...
    def stall(self) -> object: ...
    def warn(self) -> None: ...


class Turns:
    """Says when a service may wake the network. Rounds count on through changes of data."""

    def __init__(self, now: float) -> None:
        self._woken_in: int | None = None
        """The round of our last waking, unless it has been answered."""
        self._patience = FIRST_PATIENCE
        self._began, self._rested = now, now

    def is_ours(self, rounds: int) -> bool:
        return self._woken_in is None or rounds - self._woken_in >= self._patience

    def is_rested(self, now: float) -> bool:
        return now >= self._rested

    def woke(self, rounds: int) -> None:
        """Patience that has run out doubles, so that it will do for the slowest network."""
        if self._woken_in is not None and self.is_ours(rounds):
            self._patience *= 2
        self._woken_in = rounds

    def running(self, now: float) -> None:
        """Note that a run has begun, whoever has woken it."""
        self._began = now

    def answered(self, rounds_taken: int, solved: bool, now: float) -> None:
        rest = SHORTEST_REST + REST_ROUNDS * (now - self._began) / max(rounds_taken, REST_ROUNDS)
        self._woken_in, self._rested = None, now + min(rest, LONGEST_REST)
        self._patience = max(FIRST_PATIENCE, 2 * rounds_taken * solved)


class _Stored(NamedTuple):
    """A `bus.toml`, with what it means and when it was stored."""

    text: str
    timetable: Timetable
    at: float


class Intake:
    def __init__(self, node: Served, keyring: Keyring | None) -> None:
        self._node, self._keyring, self._path = node, keyring, node.folder / CONFIG
        self._turns = Turns(time.monotonic())
        self._in_force = _Stored(read_text(self._path), node.own.timetable, time.time())
        self._held: _Stored | None = None
        self._beat = 0
        """Under `update_seconds`, how many had passed when a turn last came or holding began."""
        self._looking: asyncio.Task[None] | None = None
        self._show_in_force(None)

    @property
    def updated(self) -> float:
        return self._in_force.at

    @property
    def outdates(self) -> bool:
        """Whether an answer is void as soon as it comes. Under `update_seconds` it stands."""
        return self._held is not None and self._seconds() is None

    def held_until(self) -> str | None:
        if self._held is None:
            return None
        if (seconds := self._seconds()) is None:
            return "the end of the run under way"
        return datetime.fromtimestamp((self._beat + 1) * seconds, UTC).isoformat(timespec="seconds")

    def reload(self) -> None:
        """Take in the folder at once. Raises InputError if it is invalid or needs a restart."""
        text, config = read_text(self._path), load_config(self._node.folder)
        refuse_unless_live(self._node.driver.config, config, self._path)
        timetable = Timetable(self._node.folder, config)
        self._node.own.draw_for(timetable)
        self._renew_credentials(config)
        self._node.log.info("reloaded")
        self._node.own.note(timetable)
        self._take(_Stored(text, timetable, self._stamp()), anyway=self._held is not None)
        self._node.warn()

    def editor(self) -> edit.Editor:
        """Make an editor, which a stream of updates may keep."""
        return edit.Editor(self._node.folder, self._admit)

    def update(
        self, requests: Sequence[UpdateRequest], editor: edit.Editor | None = None
    ) -> list[UpdateReply]:
        """Store the requests. Raises InputError, with nothing changed, if none can be stored."""
        node = self._node
        edited = (editor or self.editor()).edited(requests)
        if (timetable := edited.timetable) is None:
            return edited.replies
        is_due = timetable.written.service.update_seconds is None and self._may_wake()
        at_once = is_due or edited.forecast is not None
        if at_once:
            node.own.draw_for(timetable, edited.stated)
        if timetable.written.ties != node.driver.config.ties:  # An edit by hand has come along.
            self._renew_credentials(timetable.written)
        begins_to_hold = not at_once and self._held is None
        if begins_to_hold:
            self._show_in_force(self._in_force.text)
        try:
            edit.write(node.folder, edited, running=True)
            node.own.note(timetable, edited.stated)
            self._held = stored = _Stored(edited.text, timetable, self._stamp())
        finally:
            if self._held is None:
                self._show_in_force(None)
        if at_once:
            self._wake(stored)
        elif begins_to_hold:
            self._beat = self._beats()
            self._looking = node.spawn(every(LOOK_SECONDS, self.look))
            node.held_back()
        for request, reply in zip(requests, edited.replies, strict=True):
            if not reply.error:
                reply.updated, reply.held = stored.at, self.held_until() or ""
                reply.notes.extend(self._held_open(request.close_lines))
        return edited.replies

    def look(self) -> None:
        """Wake the network with what is held, if its turn has come."""
        if self._held is None:
            return
        last, self._beat = self._beat, self._beats()
        on_time = self._seconds() is None or self._beat != last
        if (on_time and self._may_wake()) or self._node.own.is_over():
            self._wake(self._held)

    def running(self) -> None:
        self._turns.running(time.monotonic())

    def answered(self, result: BusResult) -> None:
        self._turns.answered(result.rounds, result.status == "solved", time.monotonic())

    def close(self) -> None:
        self._show_in_force(None)

    def _held_open(self, rows: Sequence[int]) -> Iterator[str]:
        periods = self._node.driver.config.run.periods
        for link in self._node.driver.area.links.values() if rows else ():
            for row in sorted({key // periods for key in link.switches.there}.intersection(rows)):
                yield f"{OPEN_THERE}, so line {row} stays out until bus {link.neighbour} closes it"

    def _admit(self, config: ServiceConfig, forecast: Sheet | None) -> Timetable:
        refuse_unless_live(self._node.driver.config, config, self._path)
        return self._node.own.timetable_of(config, forecast)

    def _renew_credentials(self, config: ServiceConfig) -> None:
        if self._keyring is not None:
            self._keyring.credentials = load_credentials(self._node.folder, config)

    def _may_wake(self) -> bool:
        """A stalled run has no answer to wait for, and the update may be what frees it."""
        turns, area = self._turns, self._node.driver.area
        rested = self._seconds() is not None or turns.is_rested(time.monotonic())
        return (rested and turns.is_ours(area.round())) or self._node.stall() is not None

    def _wake(self, stored: _Stored) -> None:
        self._turns.woke(self._node.driver.area.round())
        self._take(stored, anyway=True)

    def _take(self, stored: _Stored, anyway: bool) -> None:
        self._in_force, self._held = stored, None
        if self._looking is not None:
            self._looking.cancel()
        self._show_in_force(None)
        self._node.own.timetable = stored.timetable
        self._node.take(stored.timetable.written, anyway)

    def _seconds(self) -> float | None:
        return (self._held or self._in_force).timetable.written.service.update_seconds

    def _beats(self) -> int:
        return 0 if (seconds := self._seconds()) is None else int(time.time() / seconds)

    def _stamp(self) -> float:
        """Return the time of an update, which rises even if the clock is set back."""
        return max(time.time(), (self._held or self._in_force).at + 1e-6)

    def _show_in_force(self, text: str | None) -> None:
        """Store the text in force while `bus.toml` is newer, or our answer would look stale."""
        path = self._node.folder / IN_FORCE
        with suppress(OSError):
            if text is None:
                path.unlink(missing_ok=True)
            else:
                write_atomically(path, text.encode())
