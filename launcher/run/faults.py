"""The faults file: what goes wrong in a run, and when."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field
from msgspec.structs import replace

from bus_node.config.tables import Line
from bus_node.config.toml_file import convert, read_toml
from bus_node.errors import InputError
from bus_node.maths.settings import Table
from bus_node.testbed.faults import (
    FATES,
    Amount,
    Delay,
    Function,
    MessageFault,
    OfService,
    OnMessages,
    Pairs,
    Round,
    Slow,
    kind_of,
)
from bus_node.testbed.tampering import Sent
from launcher.cases.areas import area_name
from launcher.cases.model.grid import Grid
from launcher.common.text import listed

AreaName = str | int


class Partition(Table, frozen=True, tag_field="kind", tag="partition"):
    """Cuts these buses off from the rest, once the first of them has ended round `at_round`."""

    buses: tuple[int, ...] = ()
    areas: tuple[AreaName, ...] = ()
    at_round: Round = 0
    seconds: Amount | None = None
    """None: it never heals."""


class Cut(Table, frozen=True, tag_field="kind", tag="cut"):
    """Cuts these links, once the first of their buses has ended round `at_round`."""

    lines: Annotated[Pairs, Meta(min_length=1)]
    at_round: Round = 0
    seconds: Amount | None = None
    """None: for ever."""


class Crash(Table, frozen=True, tag_field="kind", tag="crash"):
    """Kills a service once it has ended round `at_round`, and starts it again after `seconds`."""

    bus: int | None = None
    area: AreaName | None = None
    at_round: Round = 0
    seconds: Amount | None = None
    """None: it never comes back."""
    keep_state: bool = True
    """Whether its checkpoint survives."""


class Trip(Table, frozen=True, tag_field="kind", tag="trip"):
    """Opens branch `row`, or every line of `bus`, once either end has ended round `at_round`."""

    row: int | None = None
    bus: int | None = None
    at_round: Round = 0
    seconds: Amount | None = None
    """None: it stays open."""


Event = Partition | Cut | Crash | Trip
Fault = MessageFault | Event
FaultSource = str | Path | Sequence[Mapping[str, Any] | Callable[[Sent], Sent | None]]

EVENTS = {"partition": "partitions", "cut": "cuts", "crash": "crashes", "trip": "trips"}
ENDED_BY = {"partition": "heal", "cut": "restore", "crash": "restart", "trip": "close"}
COUNTED_AS = FATES | EVENTS
"""The field of the result's `faults` object to which each kind of fault adds."""


class _FaultsFile(Table, frozen=True):
    format: Literal[1] = 1
    faults: tuple[Fault, ...] = field(default=(), name="fault")


def load_faults(source: FaultSource, grid: Grid) -> tuple[Fault, ...]:
    """The faults of a file, or of dictionaries like its tables, checked against a grid."""
    if isinstance(source, str | Path):
        place, faults = str(source), read_toml(Path(source), _FaultsFile).faults
    elif not isinstance(source, Iterable) or (isinstance(source, Mapping) and source):
        raise InputError("faults: expected a path, or a list with a dictionary for each fault")
    else:
        tables = [{"kind": "function", "call": x} if callable(x) else x for x in source]
        place, faults = "faults", convert({"fault": tables}, _FaultsFile, "faults").faults
    resolved = []
    for number, fault in enumerate(faults, start=1):
        try:
            resolved.append(_resolved(fault, grid))
        except InputError as error:
            raise InputError(f"{place}: fault {number} ({kind_of(fault)}): {error}") from None
    return tuple(resolved)


def _resolved(fault: Fault, grid: Grid) -> Fault:
    """What strikes a bus of an area strikes that area. A service then goes by its first bus."""
    owners, fault = grid.owners(), _merged(fault, grid.labels.merged)
    joined = {frozenset((line.from_bus, line.to_bus)) for line in grid.lines}
    if isinstance(fault, OnMessages | Cut):
        for one, other in fault.lines or ():
            if frozenset((one, other)) not in joined:
                raise InputError(f"no line in service joins {one} and {other}")
            if owners[one] == owners[other]:
                raise InputError(f"buses {one} and {other} are in one area, and send no messages")
    if isinstance(fault, OnMessages):
        if fault.until_round is not None and fault.until_round <= fault.at_round:
            raise InputError(f"until_round must be above at_round, which is {fault.at_round}")
        if isinstance(fault, Function) and not callable(fault.call):
            raise InputError("`call` must be a function, which only Python can give")
    if isinstance(fault, Trip):
        if (fault.row is None) == (fault.bus is None):
            raise InputError("give either `row` or `bus`")
        if not tripped(fault, grid.lines):
            what = f"branch {fault.row}" if fault.bus is None else f"line at bus {fault.bus}"
            raise InputError(f"{grid.name} has no {what} in service")
        return fault
    if isinstance(fault, Partition):
        named = [*fault.buses, *(_first_bus(area, grid) for area in fault.areas)]
        struck = {owners[_in_service(bus, grid)] for bus in named}
        buses = (*fault.buses, *(b for b in owners if owners[b] in struck and b not in fault.buses))
        if all(len(ends & set(buses)) != 1 for ends in joined):
            raise InputError("it cuts no line, since no other bus is joined to these")
        return replace(fault, buses=buses, areas=())
    if not isinstance(fault, OfService | Crash):
        return fault
    if fault.bus is not None and fault.area is None:
        return replace(fault, bus=owners[_in_service(fault.bus, grid)])
    if fault.area is not None and fault.bus is None:
        return replace(fault, bus=_first_bus(fault.area, grid), area=None)
    raise InputError("give either `bus` or `area`")


def _merged(fault: Fault, merged: Callable[[int], int]) -> Fault:
    """Any of the buses that a switch joins stands for them all."""
    if isinstance(fault, OnMessages | Cut) and fault.lines:
        fault = replace(fault, lines=tuple((merged(a), merged(b)) for a, b in fault.lines))
    if isinstance(fault, OfService | Crash | Trip) and fault.bus is not None:
        fault = replace(fault, bus=merged(fault.bus))
    if isinstance(fault, Partition):
        fault = replace(fault, buses=tuple(dict.fromkeys(map(merged, fault.buses))))
    return fault


def _in_service(bus: int, grid: Grid) -> int:
    if bus not in grid.buses:
        raise InputError(f"{grid.name} has no bus {bus} in service")
    return bus


def _first_bus(area: AreaName, grid: Grid) -> int:
    if (buses := grid.areas.get(area_name(str(area)))) is None:
        known = f"the areas are {listed(grid.areas)}" if grid.areas else "give --areas"
        raise InputError(f"there is no area {area!r:.80}; {known}")
    return buses[0]


def tripped(fault: Trip, lines: Iterable[Line]) -> list[Line]:
    return [x for x in lines if x.row == fault.row or fault.bus in (x.from_bus, x.to_bus)]


def message_faults(faults: Sequence[Fault], service: int | None = None) -> dict[int, MessageFault]:
    """The faults that act on single messages, of one service or any, by their index in `faults`."""
    return {
        index: fault
        for index, fault in enumerate(faults)
        if not isinstance(fault, Event)
        and not (isinstance(fault, OfService) and service not in (None, fault.bus))
    }


def usual_delay(faults: Sequence[Fault]) -> float:
    """The longest time in seconds that the faults add to a message which is not held back."""
    delays = sum(fault.ms + fault.jitter_ms for fault in faults if isinstance(fault, Delay))
    slowest = max((fault.ms for fault in faults if isinstance(fault, Slow)), default=0.0)
    return (delays + slowest) / 1000
