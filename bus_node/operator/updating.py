"""An update of a folder, whether or not its bus is up."""

import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from bus_node.config.checks import CONFIG, load_config
from bus_node.config.timetable import Timetable
from bus_node.errors import InputError, explained
from bus_node.operator import edit
from bus_node.operator.client import NotServingError, call
from bus_node.operator.overriding import overridden
from bus_node.storage.folder import PLAN, FolderBusyError, write_atomically
from bus_node.storage.idle import idle
from bus_node.storage.plan import corrected, read_plan
from bus_node.stubs.operator_pb2 import UpdateReply, UpdateRequest

ATTEMPTS = 50


class Updated(NamedTuple):
    running: bool
    """Whether a running bus took it in."""
    notes: list[str]
    """What its profile makes of the change."""


def update(folder: Path, request: UpdateRequest) -> Updated:
    load_config(folder)
    # A bus that is starting or stopping holds the lock and does not answer.
    for _ in range(ATTEMPTS):
        with suppress(FolderBusyError), idle(folder):
            text, config = edit.edited(folder, request)
            timetable = Timetable(folder, config)
            row = edit.battery_meant(request, config, folder / CONFIG)
            carried = read_plan(folder) if row is not None else None
            edit.write(folder, text, running=False)
            if carried is not None and row in carried.storage:
                with explained(folder / PLAN):
                    data = msgspec.json.encode(corrected(carried, row))
                    write_atomically(folder / PLAN, data, durable=True)
            return Updated(False, list(overridden(request, timetable)))
        with suppress(NotServingError):
            reply = UpdateReply.FromString(call(folder, "Update", request.SerializeToString()))
            return Updated(True, list(reply.notes))
        time.sleep(0.1)
    raise InputError(f"{folder}: the bus is being served, but its socket does not answer")
