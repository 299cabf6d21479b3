"""What every runtime is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bus_node.config.tables import BusConfig
from bus_node.storage.report import BusResult
from launcher.run.faults import Fault
from launcher.run.result import FaultEvent


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    round: int
    mismatch_pu: float | None
    """The worst that any bus reports, or None before the first round."""
    seconds: float


@dataclass(frozen=True)
class Job:
    configs: dict[int, BusConfig]
    """By bus number. They hold no addresses yet."""
    faults: tuple[Fault, ...] = ()
    seed: int = 0
    peer_timeout: float = 30.0
    workers: int | None = None
    """Pack the buses into this many processes. None gives each its own."""
    tls: bool = False
    on_progress: Callable[[Progress], None] | None = None


@dataclass
class RunOutput:
    """What a runtime gathered from the buses. Nothing in it has been verified."""

    results: dict[int, BusResult] = field(default_factory=dict)
    """The final or last known state of each bus. One that never reported is missing."""
    silent: set[tuple[int, int]] = field(default_factory=set)
    """If the peer timeout ended the run: pairs of a bus and a neighbour that it cannot hear."""
    dead: set[int] = field(default_factory=set)
    """The buses that were not running when the peer timeout ended the run."""
    hits: dict[int, int] = field(default_factory=dict)
    """How often each fault struck, by its index in the job."""
    events: list[FaultEvent] = field(default_factory=list)
    virtual_seconds: float | None = None
