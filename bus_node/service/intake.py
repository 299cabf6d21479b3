"""A running service's data, and how updates and reloads reach them.

An update is stored at once, but may wait, since each waking of the network begins the run anew. So
a service wakes it once, and then waits for the answer. If all do so, a run is interrupted only so
often, however fast the readings come.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Coroutine, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from logging import Logger
from pathlib import Path
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from bus_node.clock.times import Stretch, stamp
from bus_node.config import digests
from bus_node.config.file import CONFIG, load_config, refuse_unless_live
from bus_node.config.tables import ServiceConfig
from bus_node.driver import Driver
from bus_node.folder.draws_file import StoredDraws
from bus_node.folder.files import IN_FORCE, PLAN, FileWriter
from bus_node.folder.ledger import Ledger, keeps_ledger, read_ledger
from bus_node.folder.report import BusResult
from bus_node.formats.sheet import Sheet
from bus_node.formats.toml_file import read_text
from bus_node.network.credentials import Keyring, load_credentials
from bus_node.operator.edit import OPEN_THERE, Editor, write
from bus_node.profiles.timetable import StoredPlan, Timetable
from bus_node.schema import Column
from bus_node.service.pacing import every
from bus_node.stubs.operator_pb2 import UpdateReply, UpdateRequest

LOOK_SECONDS = 0.02
FIRST_PATIENCE = 500
"""The rounds that an update waits at first. A run may be hopeless on the data that it corrects."""
REST_ROUNDS = 10
SHORTEST_REST, LONGEST_REST = 0.05, 10.0
"""The seconds of rest after an answer, in which buses that end later get their turn."""


class OwnData:
    """A served folder's data as they are now: its config, its period, its ledger and its noise."""

    def __init__(
        self, folder: Path, config: ServiceConfig, files: FileWriter, clock: Callable[[], float]
    ) -> None:
        """Put the present period in force. Raises InputError, like all that reads or draws."""
        self._files, self._clock = files, clock
        self.timetable = Timetable(folder, config)
        self._ledger = read_ledger(folder, config)
        self._stored = self._ledger.encoded()
        self.draws = StoredDraws(folder)
        self._made_from: Timetable | None = None
        self.period: Stretch | None = None
        self._entered = 0.0
        """When the bus found itself in that period."""
        self.note(self.timetable)
        self.move_on()

    def now(self) -> float:
        return self._ledger.moment(self._clock())

    def is_over(self) -> bool:
        """Tell whether the clock has left the period of the data in force."""
        period = self.period
        return period is not None and not period.span.start <= self.now() < period.span.end

    def seconds_left(self) -> float:
        return float("inf") if self.period is None else self.period.span.end - self.now()

    def digest(self) -> str:
        """Return the digest of the true data in force."""
        self._digest: str = self._digest or digests.data(self.true)
        return self._digest

    def account(self) -> dict[str, object]:
        """Give the fields by which a result tells the bill of the periods that have passed."""
        if self.period is None or (opened := self._ledger.opened) is None:
            return {}
        return {"account": self._ledger.account(self.period.span), "account_start": stamp(opened)}

    def draw_for(self, timetable: Timetable, told: Collection[Column] = ()) -> None:
        """Put on disk the noise that the timetable's present period would need."""
        if timetable.written.privacy is not None:
            ledger, period = self._noted(timetable, told), timetable.at(now := self.now())
            carried = period and ledger.carried(timetable.written, period.span)
            self.draws.declared(timetable.in_period(timetable.number_at(now), carried))

    def note(self, timetable: Timetable, told: Collection[Column] = ()) -> None:
        """Enter in the ledger what a config that has just been stored states, even if it waits."""
        self._keep(self._noted(timetable, told))

    def move_on(self) -> None:
        """Put the timetable's present period in force, or nothing if its noise cannot be stored."""
        timetable, now = self.timetable, self.now()
        if timetable is self._made_from and not self.is_over():
            return
        period, number = timetable.at(now), timetable.number_at(now)
        is_same = period is None or (self.period is not None and period.span == self.period.span)
        entered = self._entered if is_same else now
        self._keep(self._ledger.witnessed(timetable, entered, now))
        carried = period and self._ledger.carried(timetable.written, period.span)
        true = replace(timetable.in_period(number, carried), period=period)
        self.declared: ServiceConfig = self.draws.declared(true)
        """The noisy data to solve with. They stay the same object while the true ones stay."""
        self.true: ServiceConfig = true
        """The data in force without their noise, which are for the operator's eyes only."""
        self.carried: StoredPlan | None = carried
        self.period, self._entered, self._made_from, self._digest = period, entered, timetable, ""
        self.number = number
        """The number of the period, as the timetable counts."""

    def follow(self, results: Mapping[int, BusResult], cut_off: Collection[int]) -> None:
        """Book what the devices do: as the solved buses plan, and nothing where cut off."""
        if self.period and (cut_off or any(each.status == "solved" for each in results.values())):
            self._keep(self._ledger.booked(self.true, results, cut_off, self._entered, self.now()))

    def _noted(self, timetable: Timetable, told: Collection[Column]) -> Ledger:
        if not keeps_ledger(timetable.written):
            return self._ledger
        return self._ledger.noted(timetable.written, self.now(), told)

    def _keep(self, ledger: Ledger) -> None:
        self._ledger = ledger
        if (text := ledger.encoded()) != self._stored:
            self._files.keep(PLAN, text, durable=True)
            self._stored = text


class Served(Protocol):
    """What the intake needs of the node that it serves."""

    folder: Path
    own: OwnData
    driver: Driver
    files: FileWriter
    keyring: Keyring | None
    log: Logger

    def spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]: ...
    def take(self, timetable: Timetable, anyway: bool) -> None: ...
    def held_back(self) -> None: ...
    def stall(self) -> object: ...
    def warn(self) -> None: ...


class Turns:
    """Says when a service may wake the network. Rounds count on through changes of data."""

    def __init__(self) -> None:
        self._woken_in: int | None = None
        """The round of our last waking, unless it has been answered."""
        self._patience = FIRST_PATIENCE
        self._began = self._rested = time.monotonic()

    def is_ours(self, rounds: int) -> bool:
        return self._woken_in is None or rounds - self._woken_in >= self._patience

    def is_rested(self) -> bool:
        return time.monotonic() >= self._rested

    def woke(self, rounds: int) -> None:
        """Patience that has run out doubles, so that it will do for the slowest network."""
        if self._woken_in is not None and self.is_ours(rounds):
            self._patience *= 2
        self._woken_in = rounds

    def running(self) -> None:
        """Note that a run has begun, whoever has woken it."""
        self._began = time.monotonic()

    def answered(self, rounds_taken: int, solved: bool) -> None:
        now = time.monotonic()
        rest = SHORTEST_REST + REST_ROUNDS * (now - self._began) / max(rounds_taken, REST_ROUNDS)
        self._woken_in, self._rested = None, now + min(rest, LONGEST_REST)
        self._patience = max(FIRST_PATIENCE, 2 * rounds_taken * solved)


class _Stored(NamedTuple):
    """A `bus.toml`, with what it means and when it was stored."""

    text: str
    timetable: Timetable
    at: float


class Intake:
    """It stores each update at once, and puts it in force when its turn has come."""

    def __init__(self, node: Served) -> None:
        self._node, self._path = node, node.folder / CONFIG
        self.turns, self._editor = Turns(), Editor(node.folder, self._admit)
        self._in_force = _Stored(read_text(self._path), node.own.timetable, time.time())
        self._latest = self._in_force
        self._beat = 0
        """Under `update_seconds`, how many had passed when a turn last came or holding began."""
        self._looking: asyncio.Task[None] | None = None
        node.files.keep(IN_FORCE, None)

    @property
    def updated(self) -> float:
        return self._in_force.at

    @property
    def outdates(self) -> bool:
        """Whether an answer is void as soon as it comes. Under `update_seconds` it stands."""
        return self._holds() and self._seconds() is None

    def held_until(self) -> str | None:
        if not self._holds():
            return None
        if (seconds := self._seconds()) is None:
            return "the end of the run under way"
        return datetime.fromtimestamp((self._beat + 1) * seconds, UTC).isoformat(timespec="seconds")

    def reload(self) -> None:
        """Take in the folder at once. Raises InputError if it is invalid or needs a restart."""
        node, held = self._node, self._holds()
        text, config = read_text(self._path), load_config(node.folder)
        refuse_unless_live(node.driver.config, config, self._path)
        timetable = Timetable(node.folder, config)
        node.own.draw_for(timetable)
        self._renew_credentials(config)
        node.log.info("reloaded")
        self._note(text, timetable)
        self._take(anyway=held)
        node.warn()

    def update(self, requests: Sequence[UpdateRequest]) -> list[UpdateReply]:
        """Store the requests. Raises InputError, with nothing changed, if none can be stored."""
        node, edited = self._node, self._editor.edited(requests)
        if (timetable := edited.timetable) is None:
            return edited.replies
        is_due = timetable.written.service.update_seconds is None and self._may_wake()
        at_once = is_due or edited.forecast is not None
        if at_once:
            node.own.draw_for(timetable, edited.stated)
        if timetable.written.ties != node.driver.config.ties:  # An edit by hand has come along.
            self._renew_credentials(timetable.written)
        if begins_to_hold := not (at_once or self._holds()):
            node.files.keep(IN_FORCE, self._in_force.text.encode())  # Or our answer looks stale.
        try:
            write(node.folder, edited, running=True)
            self._note(edited.text, timetable, edited.stated)
        finally:
            if not self._holds():
                node.files.keep(IN_FORCE, None)
        if at_once:
            self._wake()
        elif begins_to_hold:
            self._beat = self._beats()
            self._looking = node.spawn(every(LOOK_SECONDS, self.look))
            node.held_back()
        for request, reply in zip(requests, edited.replies, strict=True):
            if not reply.error:
                reply.updated, reply.held = self._latest.at, self.held_until() or ""
                reply.notes.extend(self._held_open(request.close_lines))
        return edited.replies

    def look(self) -> None:
        """Wake the network with what is held, if its turn has come."""
        if self._holds():
            last, self._beat = self._beat, self._beats()
            on_time = self._seconds() is None or self._beat != last
            if (on_time and self._may_wake()) or self._node.own.is_over():
                self._wake()

    def _held_open(self, rows: Sequence[int]) -> Iterator[str]:
        states = self._node.driver.config.run.states
        for link in self._node.driver.area.links.values() if rows else ():
            for row in sorted({key // states for key in link.switches.there}.intersection(rows)):
                yield f"{OPEN_THERE}, so line {row} stays out until bus {link.neighbour} closes it"

    def _admit(self, config: ServiceConfig, forecast: Sheet | None) -> Timetable:
        refuse_unless_live(self._node.driver.config, config, self._path)
        return Timetable(self._node.folder, config, self._node.own.timetable, forecast)

    def _renew_credentials(self, config: ServiceConfig) -> None:
        if self._node.keyring is not None:
            self._node.keyring.credentials = load_credentials(self._node.folder, config)

    def _note(self, text: str, timetable: Timetable, told: Collection[Column] = ()) -> None:
        """Note what `bus.toml` now says. Its time rises even if the clock is set back."""
        self._node.own.note(timetable, told)
        self._latest = _Stored(text, timetable, max(time.time(), self._latest.at + 1e-6))

    def _holds(self) -> bool:
        return self._latest is not self._in_force

    def _may_wake(self) -> bool:
        """A stalled run has no answer to wait for, and the update may be what frees it."""
        node, rested = self._node, self._seconds() is not None or self.turns.is_rested()
        return (rested and self.turns.is_ours(node.driver.area.round())) or node.stall() is not None

    def _wake(self) -> None:
        self.turns.woke(self._node.driver.area.round())
        self._take(anyway=True)

    def _take(self, anyway: bool) -> None:
        self._in_force = self._latest
        if self._looking is not None:
            self._looking.cancel()
        self._node.files.keep(IN_FORCE, None)
        self._node.take(self._latest.timetable, anyway)

    def _seconds(self) -> float | None:
        return self._latest.timetable.written.service.update_seconds

    def _beats(self) -> int:
        return 0 if (seconds := self._seconds()) is None else int(time.time() / seconds)
