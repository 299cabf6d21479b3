"""The faults that act on single messages, as their tables are written."""

from typing import Annotated, Any, Literal

from msgspec import Meta, field

from bus_node.maths.settings import Table

Rate = Annotated[float, Meta(ge=0, le=1)]
Amount = Annotated[float, Meta(ge=0, le=1e9)]
Round = Annotated[int, Meta(ge=0)]
Pairs = tuple[tuple[int, int], ...]
"""Of buses, in either order."""


class OnMessages(Table, frozen=True, kw_only=True, tag_field="kind"):
    """Acts once the sender has ended round `at_round`, until it has ended `until_round`."""

    at_round: Round = 0
    until_round: Round | None = None
    lines: Pairs | None = None
    """None means every line."""


class OfService(OnMessages, frozen=True, kw_only=True):
    """On what one service sends. No other is given the fault."""

    bus: int | None = None
    area: str | int | None = None


class Loss(OnMessages, frozen=True, tag="loss"):
    rate: Rate


class Burst(OnMessages, frozen=True, tag="burst"):
    """Loses `rate` of the messages, in runs of `length` on average (the Gilbert model)."""

    rate: Rate
    length: Annotated[float, Meta(ge=1, le=1e9)] = 5.0


class Duplicate(OnMessages, frozen=True, tag="duplicate"):
    rate: Rate


class Reorder(OnMessages, frozen=True, tag="reorder"):
    """Holds a message back for up to `ms`, so that later ones overtake it."""

    rate: Rate
    ms: Amount = 20.0


class Delay(OnMessages, frozen=True, tag="delay"):
    """Adds `ms`, give or take up to `jitter_ms`."""

    ms: Amount
    jitter_ms: Amount = 0.0


class Noise(OnMessages, frozen=True, tag="noise"):
    """Adds Gaussian noise to the copies, in p.u. and radians."""

    sigma: Annotated[float, Meta(ge=0, le=0.01)]


class BadData(OnMessages, frozen=True, tag="bad_data"):
    """In `rate` of the messages, each number of the copies is off by up to `size`."""

    rate: Rate
    size: Annotated[float, Meta(ge=0, le=1)]


class Replay(OnMessages, frozen=True, tag="replay"):
    """`rate` of the messages carry the copies of `age` rounds before, under today's numbers."""

    rate: Rate
    age: Annotated[int, Meta(ge=1, le=10_000)] = 10


class Function(OnMessages, frozen=True, tag="function"):
    """`call` takes a `Sent`, and returns it as it is to arrive, or None."""

    call: Any


class Slow(OfService, frozen=True, tag="slow"):
    """All leaves `ms` late."""

    ms: Amount


class Lie(OfService, frozen=True, tag="lie"):
    """Adds `bias` radians to every angle."""

    bias: Annotated[float, Meta(ge=-7, le=7)]


Altering = Noise | BadData | Replay | Lie | Function
MessageFault = Loss | Burst | Duplicate | Reorder | Delay | Slow | Altering

FATES = {
    "loss": "dropped",
    "burst": "dropped",
    "duplicate": "duplicated",
    "reorder": "reordered",
    "delay": "delayed",
    "slow": "delayed",
    "noise": "noisy",
    "bad_data": "corrupted",
    "replay": "replayed",
    "lie": "falsified",
    "function": "intercepted",
}
"""What a message is called that each kind has struck."""


FAULTS = "faults.json"


class Orders(Table, frozen=True):
    """The contents of `faults.json`. A running bus follows changes to `holds` and `cut`."""

    format: Literal[1] = 1
    seed: int = 0
    faults: dict[int, MessageFault] = field(default_factory=dict)
    holds: dict[int, int] = field(default_factory=dict)
    """By fault, the round after which the bus holds still until the entry is removed.

    That lets a launcher, which polls, crash the bus or cut its lines at an exact round.
    """
    cut: frozenset[tuple[int, int]] = frozenset()
    """The ties on which every message is dropped."""
    unplugged: frozenset[tuple[int, int]] = frozenset()
    """Those on which the network itself drops them."""
    traced_since: float | None = None
    """The time from which a trace counts, if the bus is to write one."""
    status_seconds: float | None = None
    """While it makes rounds it writes its status this often, for a page that shows them."""


def kind_of(fault: Table) -> str:
    return str(fault.__struct_config__.tag)


def joins(lines: Pairs, one: int, other: int) -> bool:
    return (one, other) in lines or (other, one) in lines
