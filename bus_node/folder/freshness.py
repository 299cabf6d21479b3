"""Whether a stored answer is still one to the data in its folder."""

import time
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.file import CONFIG, load_config
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError
from bus_node.folder.files import IN_FORCE, STATUS
from bus_node.folder.ledger import read_ledger
from bus_node.folder.report import BusResult, restated
from bus_node.folder.status import STATUS_SECONDS, BusStatus
from bus_node.migrations import documents, states
from bus_node.profiles.timetable import Timetable, cycle_of


def file_in_force(folder: Path) -> str:
    """Name the config in force. What a bus was holding back counts once that bus has gone."""
    with suppress(OSError):
        is_up = abs(time.time() - (folder / STATUS).stat().st_mtime) < 3 * STATUS_SECONDS
        if is_up and (folder / IN_FORCE).exists():
            return IN_FORCE
    return CONFIG


def config_in_force(folder: Path) -> ServiceConfig:
    """Read the config in force as it is written, before any profile applies."""
    if (name := file_in_force(folder)) != CONFIG:
        with suppress(InputError):  # It may have gone this moment.
            return load_config(folder, name)
    return load_config(folder)


def data_of(status: BusStatus | None, timetable: Timetable, folder: Path) -> ServiceConfig:
    """Give the folder's data in the period that the bus says it is in, since clocks may differ."""
    written, names = timetable.written, [] if timetable.profile is None else timetable.profile.names
    period, carried = None, status.carried if status else None
    if status is not None and written.run.horizon is not None:
        period = status.periods_passed
    elif status is not None:
        row = documents.period_index(status.period_index, status.period, names)
        period = row if row is not None and 0 <= row < len(names) else None
    period = timetable.number_at(time.time()) if period is None else period
    cycle = cycle_of(written) if written.run.horizon else None
    if carried is None and cycle is not None and period is not None:
        span = cycle.span_of(period)
        carried = read_ledger(folder, written).noted(written, span.start).carried(written, span)
    return timetable.in_period(period, carried)


def why_stale(result: BusResult, config: ServiceConfig, folder: Path, data: str) -> str | None:
    """Say why the result does not answer this config, whose digest is `data`, or give None."""
    if states.data_digest(result.data, config, folder) == data:
        return None
    files = " or ".join(filter(None, (CONFIG, config.service.profile)))
    return f"{files} has changed since; serve the bus, or run `peeropf-bus reload` if it is up"


def marked(status: BusStatus, why: str | None) -> BusStatus:
    """Mark the status as `stale`, if there is a reason `why`."""
    if why is None:
        return status
    return replace(status, state=restated(status.state, status="stale", reason=why))
