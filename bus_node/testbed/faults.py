"""The faults that act on single messages, as their tables are written."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field, json

from bus_node.folder.files import write_atomically
from bus_node.maths.settings import Table

Rate = Annotated[float, Meta(ge=0, le=1)]
Amount = Annotated[float, Meta(ge=0, le=1e9)]
Round = Annotated[int, Meta(ge=0)]
Pairs = tuple[tuple[int, int], ...]
"""Each pair names a link by its two buses, in either order."""


@dataclass(frozen=True)
class Sent:
    """A fault of one's own sees a message with voltage copies in this form."""

    sender: int
    receiver: int
    round: int
    values: tuple[float, ...]
    """The values are pairs of a magnitude in per unit and an angle in radians."""
    delay_ms: float = 0.0


class OnMessages(Table, frozen=True, kw_only=True, tag_field="kind"):
    """The fault acts once the sender has ended `at_round`, until it has ended `until_round`."""

    at_round: Round = 0
    until_round: Round | None = None
    lines: Pairs | None = None
    """None means every line."""


class OfService(OnMessages, frozen=True, kw_only=True):
    """The fault acts on what one service sends, and no other service is told of it."""

    bus: int | None = None
    area: str | int | None = None


class Loss(OnMessages, frozen=True, tag="loss"):
    rate: Rate
    resend: bool = True
    """If not, the receiver goes on with the last copies that it had."""


class Burst(Loss, frozen=True, tag="burst"):
    """`rate` of the messages are lost, in runs of `length` on average (the Gilbert model)."""

    length: Annotated[float, Meta(ge=1, le=1e9)] = 5.0


class Duplicate(OnMessages, frozen=True, tag="duplicate"):
    rate: Rate


class Reorder(OnMessages, frozen=True, tag="reorder"):
    """A message is held back for up to `ms`, so that later ones overtake it."""

    rate: Rate
    ms: Amount = 20.0


class Delay(OnMessages, frozen=True, tag="delay"):
    """Every message is `ms` late, give or take up to `jitter_ms`."""

    ms: Amount
    jitter_ms: Amount = 0.0


class Noise(OnMessages, frozen=True, tag="noise"):
    """Gaussian noise is added to the copies, in p.u. and radians."""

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
    """All that the service sends leaves `ms` late."""

    ms: Amount


class Lie(OfService, frozen=True, tag="lie"):
    """The service adds `bias` radians to every angle that it sends."""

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
"""These are the words for a message that each kind of fault has struck."""
FAULTS = "faults.json"


class Orders(Table, frozen=True):
    """`faults.json` holds these. A running bus follows changes to `holds` and `cut`."""

    format: Literal[1] = 1
    seed: int = 0
    faults: dict[int, MessageFault] = field(default_factory=dict)
    holds: dict[int, int] = field(default_factory=dict)
    """The bus holds still after the round that a fault has here, until the entry is removed.

    That lets a launcher, which polls, crash the bus or cut its lines at an exact round.
    """
    cut: frozenset[tuple[int, int]] = frozenset()
    """The bus drops every message on these ties."""
    unplugged: frozenset[tuple[int, int]] = frozenset()
    """On these ties the network itself drops the messages."""
    traced_since: float | None = None
    """If the bus is to write a trace, its seconds count from this time."""
    status_seconds: float | None = None
    """While it makes rounds it writes its status this often, for a page that shows them."""

    def write(self, folder: Path) -> None:
        write_atomically(folder / FAULTS, json.encode(self))


def kind_of(fault: Table) -> str:
    return str(fault.__struct_config__.tag)


def loses(fault: Table) -> bool:
    """Tell whether copies are lost for good."""
    return isinstance(fault, Loss) and not fault.resend


def alters(fault: Table) -> bool:
    """Tell whether a receiver may go on with other copies than were sent."""
    return isinstance(fault, Altering) or loses(fault)


def joins(lines: Pairs, one: int, other: int) -> bool:
    return (one, other) in lines or (other, one) in lines
