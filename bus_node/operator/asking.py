"""A service's status as its operator should see it."""

import time
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.checks import CONFIG
from bus_node.config.timetable import present_config
from bus_node.errors import InputError
from bus_node.operator.client import NotServingError, call
from bus_node.storage import freshness
from bus_node.storage.folder import STATUS
from bus_node.storage.status import BusStatus, decode, read
from bus_node.stubs.operator_pb2 import StatusReply

POLL_SECONDS = 0.1


def status_of(folder: Path) -> BusStatus | None:
    """From the bus if it is up, or else the last that it wrote. Judged by the folder as it is."""
    try:
        reply = StatusReply.FromString(call(folder, "Status"))
        found: BusStatus | None = decode(reply.json.encode(), BusStatus)
    except NotServingError:
        if not (folder / CONFIG).exists():
            raise InputError(f"{folder} is not a bus's folder: it has no {CONFIG}") from None
        if (found := read(folder / STATUS, BusStatus)) is not None:
            buses = {n: replace(each, history={}) for n, each in found.state.buses.items()}
            state = replace(found.state, history={}, buses=buses)
            found = replace(found, serving=False, state=state)
    if found is None:
        return None
    try:
        return replace(found, state=freshness.against(found.state, present_config(folder), folder))
    except InputError as error:
        return replace(found, state=freshness.as_stale(found.state, str(error)))


def verdict_of(folder: Path, on_wait: Callable[[BusStatus], None]) -> BusStatus | None:
    """Wait until the bus has ended or has gone down."""
    while (found := status_of(folder)) and found.serving and found.state.status == "running":
        on_wait(found)
        time.sleep(POLL_SECONDS)
    return found
