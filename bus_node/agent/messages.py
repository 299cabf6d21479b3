"""All that one bus ever says to another."""

from msgspec import Struct

from bus_node.maths.method import Numbers
from bus_node.maths.model import Voltage


class PeerError(Exception):
    """A neighbour's message was refused. The agent's state is as it was before."""


class Epoch(Struct, frozen=True, order=True, gc=False):
    """A stretch of rounds with no restart or update in it. The greatest epoch wins."""

    number: int = 0
    start: int = 0
    """How many rounds count as done when it begins."""


class Handover(Struct, frozen=True, gc=False):
    """Opens an epoch on a link, as exchange 0: the sender's state of the shared lines."""

    state: Numbers


class Copies(Struct, frozen=True, gc=False):
    """The sender's half of one exchange, with the stop's bookkeeping riding on it."""

    exchange: int
    """Counts from 1, on each link and in each epoch."""
    values: Numbers
    """Voltage copies, as pairs of a magnitude and an angle."""
    round: int
    voltage: Voltage | None
    """The sender's own voltage in its answer of `round`, once it has one."""
    converged: int
    """Bit k: all buses within k lines of the sender had converged in round `round` − 1 − k."""
    deadline: int
    """The last round that will be run."""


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
