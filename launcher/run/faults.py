"""The faults file: what goes wrong in a run, and when."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from bus_node.config.toml_file import convert, read_toml
from bus_node.errors import InputError
from bus_node.maths.settings import Table
from bus_node.testbed.impairment import Amount, Delay, MessageFault, OnLines, Slow
from launcher.cases.grid import Grid

Round = Annotated[int, Meta(ge=0)]


class Partition(Table, frozen=True, tag_field="kind", tag="partition"):
    """Cuts these buses off from the rest, once the first of them has ended round `at_round`."""

    buses: Annotated[tuple[int, ...], Meta(min_length=1)]
    at_round: Round = 0
    seconds: Amount | None = None
    """None: it never heals."""


class Crash(Table, frozen=True, tag_field="kind", tag="crash"):
    """Kills a bus once it has ended round `at_round`, and starts it again after `seconds`."""

    bus: int
    at_round: Round = 0
    seconds: Amount | None = None
    """None: it never comes back."""
    keep_state: bool = True
    """Whether its checkpoint survives."""

    @property
    def buses(self) -> tuple[int, ...]:
        return (self.bus,)


Fault = MessageFault | Partition | Crash
FaultSource = str | Path | Sequence[Mapping[str, Any]]

COUNTED_AS = {
    "loss": "dropped",
    "burst": "dropped",
    "duplicate": "duplicated",
    "reorder": "reordered",
    "delay": "delayed",
    "slow": "delayed",
    "noise": "noisy",
    "partition": "partitions",
    "crash": "crashes",
}
"""The field of the result's `faults` object to which each kind of fault adds."""


class _FaultsFile(Table, frozen=True):
    format: Literal[1] = 1
    faults: tuple[Fault, ...] = field(default=(), name="fault")


def kind_of(fault: Fault) -> str:
    return str(fault.__struct_config__.tag)


def load_faults(source: FaultSource, grid: Grid) -> tuple[Fault, ...]:
    """The faults of a file, or of dictionaries like its tables, checked against a grid."""
    if isinstance(source, str | Path):
        place, faults = str(source), read_toml(Path(source), _FaultsFile).faults
    elif not isinstance(source, Iterable) or (isinstance(source, Mapping) and source):
        raise InputError("faults: expected a path, or a list with a dictionary for each fault")
    else:
        place, faults = "faults", convert({"fault": list(source)}, _FaultsFile, "faults").faults
    joined = {frozenset((line.from_bus, line.to_bus)) for line in grid.lines}
    for number, fault in enumerate(faults, start=1):
        where = f"{place}: fault {number} ({kind_of(fault)})"
        if isinstance(fault, OnLines):
            for ends in fault.lines or ():
                if frozenset(ends) not in joined:
                    raise InputError(f"{where}: no line in service joins {ends[0]} and {ends[1]}")
            continue
        for bus in fault.buses if isinstance(fault, Partition) else (fault.bus,):
            if bus not in grid.buses:
                raise InputError(f"{where}: {grid.name} has no bus {bus} in service")
        if isinstance(fault, Partition) and all(len(j & set(fault.buses)) != 1 for j in joined):
            raise InputError(f"{where}: it cuts no line, since no other bus is joined to these")
    return faults


def message_faults(faults: Sequence[Fault]) -> dict[int, MessageFault]:
    """The faults that act on single messages, by their index in `faults`."""
    return {i: fault for i, fault in enumerate(faults) if not isinstance(fault, Partition | Crash)}


def usual_delay(faults: Sequence[Fault]) -> float:
    """The longest time in seconds that the faults add to a message which is not held back."""
    delays = sum(fault.ms + fault.jitter_ms for fault in faults if isinstance(fault, Delay))
    slowest = max((fault.ms for fault in faults if isinstance(fault, Slow)), default=0.0)
    return (delays + slowest) / 1000
