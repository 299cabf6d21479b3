"""`status.json`: how a served bus is doing, and whether that still answers the folder's data."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from bus_node.agent.records import Settled, Stall
from bus_node.config import digests
from bus_node.config.file import CONFIG, load_config
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError
from bus_node.folder.files import IN_FORCE, STATE, STATUS, is_held, locked
from bus_node.folder.ledger import read_ledger
from bus_node.folder.report import BusResult, Status, restated
from bus_node.migrations import documents, states
from bus_node.profiles.timetable import StoredPlan, Timetable, cycle_of

STATUS_SECONDS = 1.0
"""A running bus rewrites the file this often, and at once when it ends or wakes."""
NEVER_SERVED = {"format": 1, "serving": False}
"""It stands for the status of a folder that has none."""
_NUMBERS = {"vm_pu", "va_deg", "price_p", "price_q", "p_mw", "q_mvar", "energy_mwh"}
_NUMBERS |= {"tap", "shift_deg"}


class NeighbourStatus(Struct, frozen=True):
    bus: int
    connected: bool
    silent: bool
    """Whether it has never been heard, or not for several ticks."""
    silent_seconds: float
    """The time since its last accepted message, or else since this bus started."""
    refused: int
    """How many of its messages were refused."""
    problem: str | None
    of: int
    """The bus at our end."""
    open: bool = False
    """Whether all lines to it are switched out, so that nobody waits for it."""
    disagreement_mva: float | None = None
    """By how much the two ends last differed on a line's power, in the worst line and period."""
    settled: Settled | None = None
    """What the bus at our end knows of the stop."""


class Spending(Struct, frozen=True):
    """What a service hides, as `[privacy]` says, and what all its draws have spent."""

    epsilon: float
    cost_per_mwh: float | None
    load_mw: float | None
    draws: int
    spent: float
    """The sum of their ε: the bound for all its costs and loads together, over all time."""
    most_on_one: float
    """The bound for any one cost or load, over all time."""


class LastAnswer(Struct, frozen=True):
    """These fields of the last result stay known while the bus runs again."""

    status: Status
    time: str | None
    updated: float | None


class BusStatus(Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    bus: int
    """An area goes by its first bus."""
    area: str = ""
    life: int
    """A number that names this start of the bus."""
    serving: bool
    state: BusResult
    """It has a history only when the bus is about to go down."""
    neighbours: tuple[NeighbourStatus, ...]
    stalled: Stall | None = None
    iterations: int = 0
    """Ipopt's iterations in this life, which show that an exact area is at work in a long round."""
    time: str | None = None
    """When this was written, in UTC."""
    period: str | None = None
    """The name of the present period of the profile that it follows."""
    period_index: int | None = None
    """That period's place in the profile, from 0, since names may repeat."""
    periods_passed: int | None = None
    """How many periods of a horizon have passed, by the count that all buses share."""
    outages: int = 0
    """How many outages its dispatch must survive."""
    time_zone: str = ""
    """The zone in which it reads its profile's times."""
    carried: StoredPlan | None = None
    """What it brought into the period, so that an observer need not know its past."""
    privacy: Spending | None = None
    held: str | None = None
    """Until when updates are held back, if any are. `bus.toml` has them already."""
    last_answer: LastAnswer | None = None
    """The last answer of this life, even if it is out of date."""
    unwritable: str | None = None
    """Why its files may be out of date, if they may."""
    warnings: tuple[str, ...] = ()
    holding: tuple[int, ...] = ()
    """The faults of an experiment that are due, for which the bus holds its messages back."""
    hits: dict[int, int] = {}
    """How often each fault of an experiment has struck this life's messages."""

    @property
    def buses(self) -> dict[int, BusResult]:
        return self.state.buses or {self.bus: self.state}

    @property
    def label(self) -> str:
        return f"area {self.area}" if self.area else f"bus {self.bus}"


Document = TypeVar("Document", BusStatus, BusResult)


def read(path: Path, shape: type[Document]) -> Document | None:
    """Read a status or a result, or give None if the file is missing or is no such document."""
    try:
        return decode(path.read_bytes(), shape)
    except (OSError, msgspec.DecodeError):
        return None


def last_status(folder: Path) -> BusStatus | None:
    """Read what a bus that is down has left, or give None if it was never served."""
    if not (folder / CONFIG).exists():
        raise InputError(f"{folder} is not a bus's folder: it has no {CONFIG}")
    if (found := read(folder / STATUS, BusStatus)) is None:
        return None
    state = restated(stored_state(found, folder) or found.state, history={})
    return replace(found, serving=False, state=state, held=None)


def stored_state(status: BusStatus, folder: Path) -> BusResult | None:
    """Read the state with its periods or outages, which a served bus's `status.json` lacks."""
    is_short = status.serving and (status.periods_passed is not None or status.outages > 0)
    return read(folder / STATE, BusResult) if is_short else None


def decode(data: bytes, shape: type[Document]) -> Document:
    try:
        return msgspec.json.decode(data, type=shape)
    except msgspec.ValidationError:
        document = documents.of_status(msgspec.json.decode(data))
        return msgspec.convert(_with_nan(document), shape, str_keys=True)


def _with_nan(value: Any) -> Any:
    """JSON has null for a number that is not finite, as those of a diverging run may be."""
    if isinstance(value, list):
        return [math.nan if item is None else _with_nan(item) for item in value]
    if isinstance(value, dict):
        return {
            key: math.nan if item is None and key in _NUMBERS else _with_nan(item)
            for key, item in value.items()
        }
    return value


@contextmanager
def idle(folder: Path) -> Iterator[None]:
    """Hold the folder of a bus that is not running, in order to change it.

    Raises `FolderBusyError` if its bus runs here, and `InputError` if it runs elsewhere.
    """
    # Waiting with the lock in hand would keep out a bus that is being started again.
    elsewhere = not is_held(folder) and _is_rewritten(folder / STATUS)
    with locked(folder):
        if elsewhere:
            raise InputError(
                f"{folder}: this bus is being served where its lock and socket do not reach, as"
                " under Docker Desktop; stop it, or run `peeropf-bus` in its container"
            )
        yield


def _is_rewritten(path: Path) -> bool:
    """A bus that was just killed leaves a fresh status too, so only a change counts."""
    with suppress(OSError):
        written, status = path.stat().st_mtime, read(path, BusStatus)
        if status is not None and status.serving:
            time.sleep(max(0.0, 2 * STATUS_SECONDS - max(0.0, time.time() - written)))
            return path.stat().st_mtime != written
    return False


def file_in_force(folder: Path) -> str:
    """Name the config in force. What a bus was holding back counts once that bus has gone."""
    return IN_FORCE if _is_fresh(folder) and (folder / IN_FORCE).exists() else CONFIG


def _is_fresh(folder: Path) -> bool:
    with suppress(OSError):
        return abs(time.time() - (folder / STATUS).stat().st_mtime) < 3 * STATUS_SECONDS
    return False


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
    elif status and carried and status.state.start and not (status.serving and _is_fresh(folder)):
        # Readings that the bus has not taken in would win over its profile too.
        since = datetime.fromisoformat(status.state.start).timestamp()
        told = (column for column, at in read_ledger(folder, written).stated if at >= since)
        carried = replace(carried, stated=tuple(dict.fromkeys((*carried.stated, *told))))
    return timetable.in_period(period, carried)


def judged(status: BusStatus, folder: Path) -> BusStatus:
    """Mark the status as stale if the folder now has other data, or invalid ones."""
    try:
        written = config_in_force(folder) if status.serving else load_config(folder)
        config = data_of(status, Timetable(folder, written, zone=status.time_zone), folder)
        return marked(status, why_stale(status.state, config, folder, digests.data(config)))
    except InputError as error:
        return marked(status, str(error))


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
