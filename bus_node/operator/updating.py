"""Updates of a folder, whether or not its bus is up."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from time import time as clock
from typing import Any, NamedTuple

import grpc
from msgspec.structs import replace

from bus_node.config.checks import load_config
from bus_node.config.sheet import Sheet
from bus_node.config.tables import ServiceConfig
from bus_node.config.timetable import Timetable
from bus_node.errors import InputError, explained
from bus_node.operator import client, edit
from bus_node.operator.client import NotServingError
from bus_node.storage.folder import PLAN, FolderBusyError, write_atomically
from bus_node.storage.idle import idle
from bus_node.storage.ledger import keeps_ledger, read_ledger
from bus_node.stubs.operator_pb2 import FeedReply, FeedRequest, UpdateReply, UpdateRequest

BUSY_SECONDS = 5.0
"""A bus that is starting or stopping holds the lock and does not answer."""
PAUSE_SECONDS = 0.1

Requests = Sequence[UpdateRequest]


class Updated(NamedTuple):
    running: bool
    """Whether a running bus took them in."""
    replies: Sequence[UpdateReply]

    @property
    def notes(self) -> list[str]:
        """What its profile makes of the changes."""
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
        """Those that are not refused are then on disk. Raises InputError if none could be tried."""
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
                replies = list(FeedReply.FromString(next(answers)).replies)
        except StopIteration:
            raise NotServingError from None
        except grpc.RpcError as error:
            raise client.end_of_stream(folder, error) from None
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
        config = edited.timetable.written
        ledger = read_ledger(folder, config) if keeps_ledger(config) else None
        edit.write(folder, edited, running=False)
        if ledger and (
            text := ledger.noted(config, ledger.moment(clock()), edited.stated).encoded()
        ):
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
