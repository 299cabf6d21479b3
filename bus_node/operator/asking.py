"""Find out a service's status, whether or not it is up, and wait for its verdict."""

import sys
import time
from pathlib import Path

import msgspec
from msgspec.structs import replace

from bus_node.config import digests
from bus_node.config.file import CONFIG, load_config
from bus_node.errors import InputError
from bus_node.folder.files import STATUS
from bus_node.folder.report import restated
from bus_node.folder.status import (
    NEVER_SERVED,
    BusStatus,
    config_in_force,
    data_of,
    decode,
    marked,
    read,
    stored_state,
    why_stale,
)
from bus_node.operator.client import NotServingError, call
from bus_node.operator.status_text import status_text, waiting_text
from bus_node.profiles.timetable import Timetable
from bus_node.stubs.operator_pb2 import StatusReply

SAY_SECONDS = 5.0


def status_of(folder: Path) -> BusStatus | None:
    """Give a service's status, marked as stale if its folder now has other data."""
    if (found := own_status(folder)) is None:
        return None
    try:
        written = config_in_force(folder) if found.serving else load_config(folder)
        config = data_of(found, Timetable(folder, written, zone=found.time_zone), folder)
        why = why_stale(found.state, config, folder, digests.data(config))
    except InputError as error:
        why = str(error)
    return marked(found, why)


def own_status(folder: Path) -> BusStatus | None:
    """Ask a service for its status if it is up, or else read the last that it wrote."""
    try:
        reply = StatusReply.FromString(call(folder, "Status"))
        found: BusStatus | None = decode(reply.json.encode(), BusStatus)
    except NotServingError:
        if not (folder / CONFIG).exists():
            raise InputError(f"{folder} is not a bus's folder: it has no {CONFIG}") from None
        if (found := read(folder / STATUS, BusStatus)) is not None:
            state = restated(stored_state(found, folder) or found.state, history={})
            found = replace(found, serving=False, state=state, held=None)
    return found


def show_status(folder: Path, *, as_json: bool = False) -> BusStatus | None:
    found = status_of(folder)
    if as_json:
        print(msgspec.json.encode(found or NEVER_SERVED).decode())
    else:
        print(f"{folder}: not served" if found is None else status_text(found))
    return found


def is_solved(folder: Path, patience: float, updated: float = 0.0) -> bool:
    """Wait for a verdict, and show it. If updates keep coming, one that is so `updated` will do."""
    began = said = time.monotonic()
    while (
        (now := own_status(folder)) and now.serving and (now.held or now.state.status == "running")
    ):
        if (last := now.last_answer) and 0 < updated <= (last.updated or 0.0):
            return show_status(folder) is not None and last.status == "solved"
        if time.monotonic() - began >= patience:
            print(status_text(now))
            late = f"no verdict within --timeout {patience:g}; the change stands"
            print(f"warning: {late}", file=sys.stderr)
            return False
        if time.monotonic() - said >= SAY_SECONDS:
            said = time.monotonic()
            print(waiting_text(now), file=sys.stderr)
        time.sleep(0.1)
    return (found := show_status(folder)) is not None and found.state.status == "solved"
