"""All that one bus ever says to another."""

from typing import Final

from msgspec import Struct

from bus_node.agent.epoch import Epoch
from bus_node.maths.method import Numbers
from bus_node.maths.model import Voltages

Claim = tuple[int, int, int]
"""The best leader heard of: its count of links, its number, and the most lines from it."""
Interval = tuple[float, float]
"""The start and the end of a period, in seconds since 1970."""


class PeerError(Exception):
    """A neighbour's message was refused. The agent's state is as it was before."""


class Handover(Struct, frozen=True, gc=False):
    """Opens an epoch on a link, as exchange 0: the sender's state of the shared lines."""

    state: Numbers
    from_area: bool = False


class Copies(Struct, frozen=True, gc=False):
    """The sender's half of one exchange, with the stop's bookkeeping riding on it."""

    exchange: int
    """Counts from 1, on each link and in each epoch."""
    values: Numbers
    """Voltage copies, as pairs of a magnitude and an angle."""
    round: int
    voltage: Voltages | None
    """The sender's own voltage in its answer of `round`, once it has one."""
    converged: int
    """Bit k: all buses within k lines of the sender had converged in round `round` − 1 − k."""
    deadline: int
    """The last round that will be run."""
    claim: Claim | None = None
    """While the buses are finding their diameter."""
    checksum: float = 0.0
    """Of the sender's state of the shared lines before this exchange."""
    state: Numbers = ()
    """That state itself, for a while after two checksums have differed."""


class Positions(Struct, frozen=True, gc=False):
    """The rows of the shared circuits that are switched out."""

    open: tuple[int, ...] = ()
    """At the sender's end."""
    seen_open: tuple[int, ...] = ()
    """At the receiver's end, as far as the sender knows."""
    turn: int = 0
    """How often the sender has switched in this life."""


class Message(Struct, frozen=True, gc=False):
    sender: int
    receiver: int
    life: int
    """Names this start of the sender. Never 0."""
    receiver_life: int
    """The receiver's life as the sender knows it, or 0."""
    epoch: Epoch
    awaiting: int
    """Acknowledges all exchanges before this one."""
    body: Handover | Copies | None
    """None only says that the sender is alive."""
    positions: Positions | None = None
    repeat: bool = False
    """Whether the body has been sent before. If it is news, a message was lost."""
    stall: int = 0
    """If the sender is held up by a silent bus, how many links away that is."""
    apart: tuple[int, ...] = ()
    """If it is held up by two neighbours in different periods, their numbers."""
    period: Interval | None = None
    """The time that its period shares with all that the sender has heard of in this epoch."""


FRAME_BYTES: Final = 22
COPIES_BYTES: Final = 18


def size_of(body: Handover | Copies | None) -> int:
    """Of its frame, in bytes. Whole numbers count at a usual length, so all runtimes agree."""
    if body is None:
        return FRAME_BYTES
    numbers = len(body.state)
    if isinstance(body, Handover):
        return FRAME_BYTES + 8 * numbers
    numbers += len(body.values) + len(body.voltage or ()) + 1
    return FRAME_BYTES + COPIES_BYTES + 8 * numbers
