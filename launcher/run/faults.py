"""The faults file, and the schedule by which every runtime lets its faults strike."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta, field
from msgspec.structs import replace

from bus_node.config.tables import Line, ServiceConfig
from bus_node.errors import InputError
from bus_node.formats.toml_file import convert, read_toml
from bus_node.maths.settings import Table
from bus_node.testbed import faults as kinds
from bus_node.testbed.faults import (
    Amount,
    MessageFault,
    OfService,
    OnMessages,
    Round,
    joins,
    kind_of,
)
from launcher.cases.areas import area_name
from launcher.cases.grid import Grid
from launcher.common.text import listed
from launcher.run.result import FaultEvent

if TYPE_CHECKING:
    from launcher.run.job import Job

AreaName = str | int


class _Timed(Table, frozen=True, kw_only=True, tag_field="kind"):
    """The fault begins once the first of its buses has ended round `at_round`."""

    at_round: Round = 0
    seconds: Amount | None = None
    """None means that it lasts for ever."""


class Partition(_Timed, frozen=True, tag="partition"):
    """No message passes between these buses and the rest."""

    buses: tuple[int, ...] = ()
    areas: tuple[AreaName, ...] = ()


class Cut(_Timed, frozen=True, tag="cut"):
    lines: Annotated[kinds.Pairs, Meta(min_length=1)]


class Crash(_Timed, frozen=True, tag="crash"):
    """A service is killed. With `keep_state` it starts again from its checkpoint."""

    bus: int | None = None
    area: AreaName | None = None
    keep_state: bool = True


class Trip(_Timed, frozen=True, tag="trip"):
    """Branch `row`, or every line of `bus`, is opened at both ends."""

    row: int | None = None
    bus: int | None = None


Event = Partition | Cut | Crash | Trip
Fault = MessageFault | Event
FaultSource = str | Path | Sequence[Mapping[str, Any] | Callable[[kinds.Sent], kinds.Sent | None]]

EVENTS = {"partition": "partitions", "cut": "cuts", "crash": "crashes", "trip": "trips"}
ENDED_BY = {"partition": "heal", "cut": "restore", "crash": "restart", "trip": "close"}
COUNTED_AS = kinds.FATES | EVENTS
"""Each kind of fault adds to this field of the result's `faults` object."""


class _FaultsFile(Table, frozen=True):
    format: Literal[1] = 1
    faults: tuple[Fault, ...] = field(default=(), name="fault")


def load_faults(source: FaultSource, grid: Grid) -> tuple[Fault, ...]:
    """Read a file, or dictionaries like its tables, and check the faults against a grid."""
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
    if isinstance(fault, OnMessages):
        if fault.until_round is not None and fault.until_round <= fault.at_round:
            raise InputError(f"until_round must be above at_round, which is {fault.at_round}")
        if isinstance(fault, kinds.Function) and not callable(fault.call):
            raise InputError("`call` must be a function, which only Python can give")
    if isinstance(fault, OnMessages | Cut) and fault.lines:
        fault = replace(fault, lines=tuple(_links(fault.lines, grid)))
    if isinstance(fault, OfService | Crash):
        if (fault.bus is None) == (fault.area is None):
            raise InputError("give either `bus` or `area`")
        bus = _first_bus(fault.area, grid) if fault.bus is None else _in_service(fault.bus, grid)
        return replace(fault, bus=grid.owners()[bus], area=None)
    if isinstance(fault, Trip):
        if (fault.row is None) == (fault.bus is None):
            raise InputError("give either `row` or `bus`")
        fault = fault if fault.bus is None else replace(fault, bus=grid.labels.merged(fault.bus))
        if not tripped(fault, grid.lines):
            what = f"branch {fault.row}" if fault.bus is None else f"line at bus {fault.bus}"
            raise InputError(f"{grid.name} has no {what} in service")
    if isinstance(fault, Partition):
        owners, named = grid.owners(), [_in_service(bus, grid) for bus in fault.buses]
        struck = {owners[bus] for bus in named} | {_first_bus(area, grid) for area in fault.areas}
        buses = dict.fromkeys([*named, *(bus for bus in owners if owners[bus] in struck)])
        if all((line.from_bus in buses) == (line.to_bus in buses) for line in grid.lines):
            raise InputError("it cuts no line, since no other bus is joined to these")
        return replace(fault, buses=tuple(buses), areas=())
    return fault


def _links(pairs: kinds.Pairs, grid: Grid) -> Iterator[tuple[int, int]]:
    owners, neighbours = grid.owners(), grid.neighbours()
    for one, other in (map(grid.labels.merged, pair) for pair in pairs):
        if other not in neighbours.get(one, ()):
            raise InputError(f"no line in service joins {one} and {other}")
        if owners[one] == owners[other]:
            raise InputError(f"buses {one} and {other} are in one area, and send no messages")
        yield one, other


def _in_service(bus: int, grid: Grid) -> int:
    """Any of the buses that a switch joins stands for them all."""
    if (merged := grid.labels.merged(bus)) not in grid.buses:
        raise InputError(f"{grid.name} has no bus {merged} in service")
    return merged


def _first_bus(area: AreaName | None, grid: Grid) -> int:
    if (buses := grid.areas.get(area_name(str(area)))) is None:
        known = f"the areas are {listed(grid.areas)}" if grid.areas else "give --areas"
        raise InputError(f"there is no area {area!r:.80}; {known}")
    return buses[0]


def tripped(fault: Trip, lines: Iterable[Line]) -> list[Line]:
    return [x for x in lines if x.row == fault.row or fault.bus in (x.from_bus, x.to_bus)]


def message_faults(faults: Sequence[Fault], service: int | None = None) -> dict[int, MessageFault]:
    """Return the faults on single messages, of one service or any, by their index in `faults`."""
    return {
        index: fault
        for index, fault in enumerate(faults)
        if not isinstance(fault, Event)
        and not (isinstance(fault, OfService) and service not in (None, fault.bus))
    }


def usual_delay(faults: Sequence[Fault]) -> float:
    """Return the most seconds that the faults add to a message which is not held back."""
    delays = sum(fault.ms + fault.jitter_ms for fault in faults if isinstance(fault, kinds.Delay))
    slowest = max((fault.ms for fault in faults if isinstance(fault, kinds.Slow)), default=0.0)
    return (delays + slowest) / 1000


class FaultSchedule:
    """It knows which crashes, cuts, partitions and trips are to come, and which are in force.

    Faults go by their index in the job. The runtime does the killing, cutting and switching.
    """

    def __init__(self, job: "Job") -> None:
        self._job = job
        self.pending = {i: fault for i, fault in enumerate(job.faults) if isinstance(fault, Event)}
        self.in_force: dict[int, Event] = {}
        self.buses = {index: self._struck_by(fault) for index, fault in self.pending.items()}
        self.services = {i: {job.owners[bus] for bus in buses} for i, buses in self.buses.items()}
        self.hits: dict[int, int] = {}
        self.events: list[FaultEvent] = []

    def due_rounds(self, service: int) -> dict[int, int]:
        """Map each fault that this service may set off to the round after which it does."""
        return {i: f.at_round for i, f in self.pending.items() if service in self.services[i]}

    def strike(self, index: int, at_round: int, now: float) -> Event:
        fault = self.in_force[index] = self.pending.pop(index)
        self.hits[index] = 1
        self.events.append(FaultEvent(kind_of(fault), self.buses[index], at_round, now))
        return fault

    def lift(self, index: int, at_round: int, now: float) -> Event:
        fault = self.in_force.pop(index)
        self.events.append(FaultEvent(ENDED_BY[kind_of(fault)], self.buses[index], at_round, now))
        return fault

    def will_close(self) -> bool:
        """A run is not over while a tripped line has yet to close again."""
        return any(isinstance(f, Trip) and f.seconds is not None for f in self.in_force.values())

    def severed(self, one: int, other: int, by: type | UnionType = Partition | Cut) -> bool:
        return any(
            joins(fault.lines, one, other)
            if isinstance(fault, Cut)
            else isinstance(fault, Partition) and (one in fault.buses) != (other in fault.buses)
            for fault in self.in_force.values()
            if isinstance(fault, by)
        )

    def switched(self, config: ServiceConfig) -> ServiceConfig:
        """A trip opens its lines at both ends, so it can also leave a dead bus behind."""
        trips = (fault for fault in self.in_force.values() if isinstance(fault, Trip))
        if not (rows := {line.row for trip in trips for line in tripped(trip, config.lines)}):
            return config
        lines = tuple(replace(x, open=True) if x.row in rows else x for x in config.lines)
        return replace(config, lines=lines)

    def _struck_by(self, fault: Event) -> tuple[int, ...]:
        configs = self._job.configs
        if isinstance(fault, Crash):
            return configs[fault.bus or 0].numbers
        if isinstance(fault, Partition):
            return fault.buses
        if isinstance(fault, Cut):
            return tuple(dict.fromkeys(bus for pair in fault.lines for bus in pair))
        lines = (line for config in configs.values() for line in tripped(fault, config.lines))
        ends = (end for line in lines for end in (line.from_bus, line.to_bus))
        return tuple(dict.fromkeys(ends if fault.bus is None else (fault.bus, *ends)))
