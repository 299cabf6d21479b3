"""Find out a service's status, whether or not it is up."""

from pathlib import Path

from msgspec.structs import replace

from bus_node.config import digests
from bus_node.config.file import CONFIG, load_config
from bus_node.errors import InputError
from bus_node.folder import freshness
from bus_node.folder.files import STATUS
from bus_node.folder.report import restated
from bus_node.folder.status import BusStatus, decode, read, stored_state
from bus_node.operator.client import NotServingError, call
from bus_node.profiles.timetable import Timetable
from bus_node.stubs.operator_pb2 import StatusReply


def status_of(folder: Path) -> BusStatus | None:
    """Give a service's status, marked as stale if its folder now has other data."""
    if (found := own_status(folder)) is None:
        return None
    try:
        written = freshness.config_in_force(folder) if found.serving else load_config(folder)
        config = freshness.data_of(found, Timetable(folder, written, zone=found.time_zone), folder)
        why = freshness.why_stale(found.state, config, folder, digests.data(config))
    except InputError as error:
        why = str(error)
    return freshness.marked(found, why)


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
