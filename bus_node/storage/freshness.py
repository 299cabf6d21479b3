"""Whether a stored answer is still one to the data in its folder."""

import time
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.checks import CONFIG, load_config
from bus_node.config.tables import ServiceConfig
from bus_node.config.timetable import Timetable
from bus_node.errors import InputError
from bus_node.migrations import documents, states
from bus_node.storage.folder import IN_FORCE, STATUS
from bus_node.storage.plan import read_plan, rolls
from bus_node.storage.report import BusResult
from bus_node.storage.status import STATUS_SECONDS, BusStatus


def file_in_force(folder: Path) -> str:
    """Whatever a bus was holding back is in force once that bus has gone."""
    with suppress(OSError):
        is_up = abs(time.time() - (folder / STATUS).stat().st_mtime) < 3 * STATUS_SECONDS
        if is_up and (folder / IN_FORCE).exists():
            return IN_FORCE
    return CONFIG


def config_in_force(folder: Path) -> ServiceConfig:
    """As written, before any profile."""
    if (name := file_in_force(folder)) != CONFIG:
        with suppress(InputError):  # It may have gone this moment.
            return load_config(folder, name)
    return load_config(folder)


def data_of(status: BusStatus | None, timetable: Timetable, folder: Path) -> ServiceConfig:
    """The folder's data in the period that the bus says it is in. Our clock may not be its."""
    if timetable.written.run.horizon is not None:
        passed = None if status is None else status.periods_passed
        carried = read_plan(folder) if rolls(timetable.written) else None
        return timetable.in_period(timetable.now() if passed is None else passed, carried)
    names = [] if timetable.profile is None else timetable.profile.names
    if status is None or status.period is None:
        return timetable.in_period(timetable.now())
    period = documents.period_index(status.period_index, status.period, names)
    known = period is not None and 0 <= period < len(names)
    return timetable.in_period(period if known else timetable.now())


def why_stale(result: BusResult, config: ServiceConfig, folder: Path, data: str) -> str | None:
    """None if it answers this config, whose digest is `data`."""
    if states.data_digest(result.data, config, folder) == data:
        return None
    files = " or ".join(filter(None, (CONFIG, config.service.profile)))
    return f"{files} has changed since; serve the bus, or run `peeropf-bus reload` if it is up"


def marked(status: BusStatus, why: str | None) -> BusStatus:
    """As `stale`, if there is a reason."""
    if why is None:
        return status
    return replace(status, state=restated(status.state, status="stale", reason=why))


def restated(result: BusResult, **fields: object) -> BusResult:
    """An area's buses too."""
    buses = {n: replace(each, **fields) for n, each in result.buses.items()}
    return replace(result, buses=buses, **fields)
