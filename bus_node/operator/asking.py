"""Find out a service's status, whether or not it is up, and wait for its verdict."""

import sys
import time
from pathlib import Path

import msgspec

from bus_node.folder.status import NEVER_SERVED, BusStatus, decode, judged, last_status
from bus_node.operator.client import NotServingError, call
from bus_node.operator.status_text import status_text, waiting_text
from bus_node.stubs.operator_pb2 import StatusReply

SAY_SECONDS = 5.0


def status_of(folder: Path) -> BusStatus | None:
    """Give a service's status, marked as stale if its folder now has other data."""
    return None if (found := own_status(folder)) is None else judged(found, folder)


def own_status(folder: Path) -> BusStatus | None:
    """Ask a service for its status if it is up, or else read the last that it wrote."""
    try:
        return decode(StatusReply.FromString(call(folder, "Status")).json.encode(), BusStatus)
    except NotServingError:
        return last_status(folder)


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
