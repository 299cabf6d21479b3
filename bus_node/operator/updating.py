"""Updates of a folder, whether or not its bus is up, and the answers that follow them."""

import json
import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from math import inf
from pathlib import Path
from time import time as clock
from typing import Any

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
from bus_node.stubs import operator_pb2 as pb
from bus_node.stubs.operator_pb2 import UpdateReply, UpdateRequest

BUSY_SECONDS = 5.0
"""An update waits this long for a bus that holds its lock and does not answer, as at its start."""
PAUSE_SECONDS = 0.1
MOST_TOGETHER = 100
LONGEST_LINE = 2**23
"""The limit on a line of JSON, in bytes. A line may hold a forecast."""
RETRY_SECONDS = 0.2


def update(folder: Path, request: UpdateRequest) -> UpdateReply:
    """Make one update. Raises InputError if it is refused."""
    load_config(folder)
    with closing(Feed(folder, BUSY_SECONDS)) as once:
        return once.update(request)


class Feed:
    """This has the running bus store updates, or writes them itself while the bus is down.

    What was under way at a crash is sent again. That is safe, since an update sets values.
    """

    def __init__(self, folder: Path, patience: float = client.CHANGE_SECONDS) -> None:
        self._folder, self._patience = folder, patience
        self._opened = ExitStack()
        self._stub: Any = None
        self._rested = 0.0
        """We leave the lock alone until then, since a bus that is starting needs it."""

    def update(self, request: UpdateRequest) -> UpdateReply:
        (reply,) = self.send([request])
        if reply.error:
            raise InputError(reply.error)
        return reply

    def send(self, requests: Sequence[UpdateRequest]) -> Sequence[UpdateReply]:
        """Store the requests that are not refused. Raises InputError if none could be tried.

        A change whose reply has no error is on disk. Only a running bus says when it was `updated`.
        """
        folder, deadline = self._folder, time.monotonic() + self._patience
        while True:
            time.sleep(max(0.0, self._rested - time.monotonic()))
            began = time.monotonic()
            with suppress(NotServingError):
                return self._ask(requests)
            with suppress(FolderBusyError), idle(folder):
                replies = _written(folder, requests)
                self._rested = time.monotonic() + min(time.monotonic() - began, PAUSE_SECONDS)
                return replies
            if time.monotonic() > deadline:
                why = "the bus is being served, but its socket does not answer"
                raise InputError(f"{folder}: {why}")
            time.sleep(PAUSE_SECONDS)

    def close(self) -> None:
        self._stub = None
        self._opened.close()

    def _ask(self, requests: Sequence[UpdateRequest]) -> Sequence[UpdateReply]:
        """Send a stream of one request. The channel is kept for the next, unless it fails."""
        stub, self._stub = self._stub, None
        with self._opened as opened:
            if stub is None:
                channel = opened.enter_context(client.channel_to(self._folder, client.DOUBT))
                stub = channel.unary_unary(f"/{client.SERVICE}/Feed")
            batch = pb.FeedRequest(changes=requests)
            reply = stub(batch.SerializeToString(), client.CHANGE_SECONDS)
            self._opened, self._stub = opened.pop_all(), stub
        return list(pb.FeedReply.FromString(reply).replies)


def _written(folder: Path, requests: Sequence[UpdateRequest]) -> list[UpdateReply]:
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


def feed(folder: Path, descriptor: int) -> Iterator[dict[int, UpdateReply]]:
    """Store each line of JSON as a change, those that wait together. Yield replies by line."""
    load_config(folder)
    with closing(Feed(folder)) as stream:
        for lines in _waiting(descriptor):
            for start in range(0, len(lines), MOST_TOGETHER):
                yield _replies_to(lines[start : start + MOST_TOGETHER], stream)


def _replies_to(lines: list[tuple[int, bytes]], stream: Feed) -> dict[int, UpdateReply]:
    replies, requests = {}, {}
    for number, line in lines:
        try:
            requests[number] = _request(line)
        except InputError as error:
            replies[number] = UpdateReply(error=str(error))
    try:
        if requests:
            replies |= zip(requests, stream.send(list(requests.values())), strict=True)
    except InputError as error:
        replies |= dict.fromkeys(requests, UpdateReply(error=str(error)))
    return dict(sorted(replies.items()))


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
        if folder.is_dir():  # It may be missing for a moment, while it is being replaced.
            with suppress(NotServingError), client.channel_to(folder) as channel:
                inbox = channel.unary_stream(f"/{client.SERVICE}/Follow")(b"")
                while reply := _next_before(deadline, inbox):
                    text, was_up = pb.FollowReply.FromString(reply).json, True
                    if text != last:
                        yield (last := text)
                        deadline = time.monotonic() + patience
        if was_up and time.monotonic() < deadline:
            on_absence()
        was_up = False
        time.sleep(RETRY_SECONDS)
    raise TimeoutError(f"{folder}: no answer has come within {timeout:g} s")


def _next_before(deadline: float, inbox: Any) -> bytes | None:
    """Give a stream's next reply, or None at its end. At the deadline the stream is cancelled."""
    alarm = threading.Timer(min(deadline - time.monotonic(), threading.TIMEOUT_MAX), inbox.cancel)
    alarm.daemon = True
    alarm.start()
    try:
        return next(inbox, None)
    finally:
        alarm.cancel()
