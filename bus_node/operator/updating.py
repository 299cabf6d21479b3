"""Updates of a folder, whether or not its bus is up, and the answers that follow them."""

import json
import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from math import inf
from pathlib import Path
from queue import SimpleQueue
from time import time as clock
from typing import Any, NamedTuple

import grpc
from msgspec.structs import replace

from bus_node.config.file import load_config
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError, explained
from bus_node.folder.files import PLAN, FolderBusyError, write_atomically
from bus_node.folder.ledger import keeps_ledger, read_ledger
from bus_node.folder.status import idle
from bus_node.formats.sheet import Sheet
from bus_node.operator import client, edit
from bus_node.operator.changes import request_for
from bus_node.operator.client import NotServingError
from bus_node.profiles.timetable import Timetable
from bus_node.stubs.operator_pb2 import (
    FeedReply,
    FeedRequest,
    FollowReply,
    UpdateReply,
    UpdateRequest,
)

BUSY_SECONDS = 5.0
"""An update waits this long for a bus that holds its lock and does not answer, as at its start."""
PAUSE_SECONDS = 0.1

Requests = Sequence[UpdateRequest]
MOST_TOGETHER = 100
LONGEST_LINE = 2**23
"""The limit on a line of JSON, in bytes. A line may hold a forecast."""
RETRY_SECONDS = 0.2


class Updated(NamedTuple):
    running: bool
    """Whether a running bus took the requests in."""
    replies: Sequence[UpdateReply]

    @property
    def notes(self) -> list[str]:
        """The warnings of what the bus's profile makes of the changes."""
        return [note for reply in self.replies for note in reply.notes]


def update(folder: Path, request: UpdateRequest) -> Updated:
    """Make one update. Raises InputError if it is refused."""

    def ask(_requests: Requests) -> list[UpdateReply]:
        return [UpdateReply.FromString(client.call(folder, "Update", request.SerializeToString()))]

    load_config(folder)
    done = _delivered(folder, [request], ask, BUSY_SECONDS)
    if error := done.replies[0].error:
        raise InputError(error)
    return done


class Feed:
    """A stream of updates, which outlives a restart of the bus.

    What was under way at a crash is sent again. That is safe, since an update sets values.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stream: Generator[Sequence[UpdateReply], Requests] | None = None

    def send(self, requests: Requests) -> Updated:
        """Store the requests that are not refused. Raises InputError if none could be tried."""
        began = time.monotonic()
        done = _delivered(self._folder, requests, self._ask, client.CHANGE_SECONDS)
        if not done.running:  # Leave the folder's lock free as long, for a bus that is starting.
            time.sleep(min(time.monotonic() - began, PAUSE_SECONDS))
        return done

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
        self._stream = None

    def _ask(self, requests: Requests) -> Sequence[UpdateReply]:
        try:
            if self._stream is None:
                next(stream := _exchanges(self._folder))
                self._stream = stream
            return self._stream.send(requests)
        except BaseException:
            self.close()
            raise


def _exchanges(folder: Path) -> Generator[Sequence[UpdateReply], Requests]:
    outbox, replies = SimpleQueue[bytes | None](), list[UpdateReply]()
    with client.channel_to(folder) as channel:
        stub: Any = channel.stream_stream(f"/{client.SERVICE}/Feed")
        answers = stub(iter(outbox.get, None))
        try:
            while True:
                outbox.put(FeedRequest(changes=(yield replies)).SerializeToString())
                replies = list(FeedReply.FromString(_next_reply(folder, answers)).replies)
        finally:
            outbox.put(None)


def _delivered(
    folder: Path, requests: Requests, ask: Callable[[Requests], Sequence[UpdateReply]], wait: float
) -> Updated:
    deadline = time.monotonic() + wait
    while True:
        with suppress(NotServingError):
            return Updated(True, ask(requests))
        with suppress(FolderBusyError), idle(folder):
            return Updated(False, _written(folder, requests))
        if time.monotonic() > deadline:
            raise InputError(f"{folder}: the bus is being served, but its socket does not answer")
        time.sleep(PAUSE_SECONDS)


def _written(folder: Path, requests: Requests) -> list[UpdateReply]:
    edited = edit.Editor(folder, partial(_admitted, folder)).edited(requests)
    if edited.timetable is not None:
        config = edited.config
        ledger = read_ledger(folder, config) if keeps_ledger(config) else None
        edit.write(folder, edited, running=False)
        noted = ledger and ledger.noted(config, ledger.moment(clock()), edited.stated)
        if noted and (text := noted.encoded()):
            with explained(folder / PLAN):
                write_atomically(folder / PLAN, text, durable=True)
    return edited.replies


def _admitted(folder: Path, config: ServiceConfig, forecast: Sheet | None) -> Timetable:
    """A profile that is being written, or is spoilt, is no reason to lose a reading."""
    try:
        return Timetable(folder, config, sheet=forecast)
    except InputError:
        if forecast is not None or _is_sound(folder):
            raise
    timetable = Timetable(folder, replace(config, service=replace(config.service, profile="")))
    timetable.written = config
    return timetable


def _is_sound(folder: Path) -> bool:
    with suppress(InputError):
        return bool(Timetable(folder, load_config(folder)))
    return False


class Handled(NamedTuple):
    """What has become of some lines. Blank ones are left out."""

    replies: dict[int, UpdateReply]
    """The reply to each line, by its number. A line whose reply has no error is on disk."""
    running: bool


def feed(folder: Path, descriptor: int) -> Iterator[Handled]:
    """Take each line of JSON from the descriptor as a change. Those that wait go together."""
    load_config(folder)
    with closing(Feed(folder)) as stream:
        for lines in _waiting(descriptor):
            for start in range(0, len(lines), MOST_TOGETHER):
                yield _handled(stream, lines[start : start + MOST_TOGETHER])


def _handled(stream: Feed, lines: list[tuple[int, bytes]]) -> Handled:
    replies, requests = {}, {}
    for number, line in lines:
        try:
            requests[number] = _request(line)
        except InputError as error:
            replies[number] = UpdateReply(error=str(error))
    try:
        done = stream.send(list(requests.values())) if requests else Updated(False, [])
    except InputError as error:
        done = Updated(False, [UpdateReply(error=str(error))] * len(requests))
    replies |= zip(requests, done.replies, strict=True)
    return Handled(dict(sorted(replies.items())), done.running)


def _request(line: bytes) -> UpdateRequest:
    if len(line) > LONGEST_LINE:
        raise InputError(f"it is longer than {LONGEST_LINE:,} bytes")
    try:
        change = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {getattr(error, 'msg', error)}") from None
    if not isinstance(change, dict):
        raise InputError('expected an object, such as {"load_mw": 99}')
    return request_for(change)


def _waiting(descriptor: int) -> Iterator[list[tuple[int, bytes]]]:
    """Yield all the whole lines that have come, with their numbers. The last may lack its end."""
    rest, count, ended = b"", 0, False
    while not ended:
        with explained("the readings cannot be read"):
            data = os.read(descriptor, 2**16)
        ended = not data
        *lines, rest = (rest[: LONGEST_LINE + 1] + (data or b"\n")).split(b"\n")
        yield [(number, line) for number, line in enumerate(lines, count + 1) if line.strip()]
        count += len(lines)


def answers(
    folder: Path, timeout: float | None = None, on_absence: Callable[[], None] = lambda: None
) -> Generator[str]:
    """Yield each `result.json`, through restarts. Raises TimeoutError after `timeout` seconds."""
    patience, last, was_up = inf if timeout is None else timeout, "", True
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        with suppress(NotServingError), client.channel_to(_present(folder)) as channel:
            stub: Any = channel.unary_stream(f"/{client.SERVICE}/Follow")
            replies = stub(b"")
            while True:
                text, was_up = _next_answer(folder, replies, deadline), True
                if text != last:
                    yield (last := text)
                    deadline = time.monotonic() + patience
        if was_up and time.monotonic() < deadline:
            on_absence()
        was_up = False
        time.sleep(RETRY_SECONDS)
    raise TimeoutError(f"{folder}: no answer has come within {timeout:g} s")


def _present(folder: Path) -> Path:
    """A folder may be missing for a moment, while it is being replaced."""
    if not folder.is_dir():
        raise NotServingError
    return folder


def _next_answer(folder: Path, replies: Any, deadline: float) -> str:
    alarm = threading.Timer(min(deadline - time.monotonic(), threading.TIMEOUT_MAX), replies.cancel)
    alarm.daemon = True
    alarm.start()
    try:
        return FollowReply.FromString(_next_reply(folder, replies)).json
    finally:
        alarm.cancel()


def _next_reply(folder: Path, replies: Iterator[bytes]) -> bytes:
    try:
        return next(replies)
    except StopIteration:
        raise NotServingError from None
    except grpc.RpcError as error:
        raise client.end_of_stream(folder, error) from None
