"""All that one bus ever says to another, and the checks for what an honest one never says.

`Copies` and `Message` spell out their `__init__`, since the compiler cannot speed up the one that
a dataclass generates. No message is changed once it is made.
"""

from dataclasses import dataclass
from math import inf
from typing import Final

from bus_node.agent.records import Epoch
from bus_node.maths.bounds import LARGEST, plausible_voltages
from bus_node.maths.method import Edge, Numbers
from bus_node.maths.registry import method_traits
from bus_node.maths.settings import RunSettings

FRAME_BYTES: Final = 22
COPIES_BYTES: Final = 18
FARTHEST_EPOCH: Final = 2**56
"""No number of restarts and updates takes an honest neighbour's epoch this far ahead of ours."""
FARTHEST_TIME: Final = 6e10
"""Any date within this many seconds of 1970 can be written."""

Claim = tuple[int, int, int]
"""A claim names a leader by its count of links, its number, and the most lines from it."""
Interval = tuple[float, float]
"""An interval has the start and the end of a period, in seconds since 1970."""
Rows = tuple[int, ...]


class PeerError(Exception):
    """A neighbour's message was refused. The agent's state is as it was before."""


@dataclass
class Handover:
    """Exchange 0 opens an epoch on a link with the sender's state of the shared lines."""

    state: Numbers
    from_area: bool = False


@dataclass(init=False)
class Copies:
    """The sender's half of a later exchange also carries the bookkeeping of the stop."""

    exchange: int
    values: Numbers
    """The voltage copies are pairs of a magnitude and an angle."""
    round: int
    voltage: Numbers | None
    """These are the voltages of the sender's terminals in its answer of `round`, if it has one."""
    converged: int
    """Bit k says that all buses within k lines of the sender had converged k + 1 rounds before."""
    deadline: int
    claim: Claim | None
    checksum: float
    state: Numbers
    """The shared state follows its checksum for a while after two checksums have differed."""
    extra: Numbers
    """These are no voltages. Only a user's method that declares them has any."""

    def __init__(
        self,
        exchange: int,
        values: Numbers,
        round: int,
        voltage: Numbers | None,
        converged: int,
        deadline: int,
        claim: Claim | None = None,
        checksum: float = 0.0,
        state: Numbers = (),
        extra: Numbers = (),
    ) -> None:
        self.exchange, self.values, self.round, self.voltage = exchange, values, round, voltage
        self.converged, self.deadline, self.claim = converged, deadline, claim
        self.checksum, self.state, self.extra = checksum, state, extra


@dataclass
class Positions:
    """The sender says which shared circuits are open at its end, and which it has seen at ours."""

    open: Rows = ()
    seen_open: Rows = ()
    turn: int = 0
    """The sender has switched this often in its present life."""


@dataclass(init=False)
class Message:
    """The fields are those of a frame, which peer.proto explains."""

    sender: int
    receiver: int
    life: int
    receiver_life: int
    epoch: Epoch
    awaiting: int
    """This acknowledges all exchanges before it."""
    body: Handover | Copies | None
    """A message with no body is a heartbeat."""
    positions: Positions | None
    repeat: bool
    stall: int
    apart: tuple[int, ...]
    period: Interval | None

    def __init__(
        self,
        sender: int,
        receiver: int,
        life: int,
        receiver_life: int,
        epoch: Epoch,
        awaiting: int,
        body: Handover | Copies | None,
        positions: Positions | None = None,
        repeat: bool = False,
        stall: int = 0,
        apart: tuple[int, ...] = (),
        period: Interval | None = None,
    ) -> None:
        self.sender, self.receiver = sender, receiver
        self.life, self.receiver_life = life, receiver_life
        self.epoch, self.awaiting, self.body, self.repeat = epoch, awaiting, body, repeat
        self.positions, self.stall, self.apart, self.period = positions, stall, apart, period


def size_of(body: Handover | Copies | None) -> int:
    """Return the bytes of its frame. Integers count at a usual length, so all runtimes agree."""
    if isinstance(body, Copies):
        numbers = len(body.values) + len(body.voltage or ()) + 1 + len(body.state) + len(body.extra)
        return FRAME_BYTES + COPIES_BYTES + 8 * numbers
    return FRAME_BYTES + (0 if body is None else 8 * len(body.state))


class Validator:
    """Each check raises PeerError for what an honest neighbour never sends, and changes nothing."""

    def __init__(self, settings: RunSettings, exchanges: int) -> None:
        self._exchanges = exchanges
        self._round_limit = settings.rounds or settings.max_rounds
        self._lockstep = settings.mode == "lockstep"
        self.stop_bits = 2 if method_traits(settings.method).is_plugged_in else 1
        """`Copies.converged` has this many for each distance."""

    def check_contents(self, message: Message, edge: Edge | None) -> None:
        """`edge` has the circuits that the sender takes to be closed, if any are."""
        body, period = message.body, message.period
        if period is not None and not -FARTHEST_TIME < period[0] < period[1] < FARTHEST_TIME:
            raise PeerError("a period that is no interval of time")
        if body is None:
            return
        if edge is None:
            raise PeerError("an offer on lines that are all open")
        if isinstance(body, Copies):
            self._check_voltages(body, edge.copies_size(), edge.voltage_size())
            self._check_bookkeeping(body, message.epoch.start)
            if len(body.extra) != len(edge.extra()):
                raise PeerError(f"{len(body.extra)} extra numbers, which its method does not send")
            for number in body.extra:
                if not abs(number) < LARGEST:
                    raise PeerError("an extra number that is absurd")
        if (isinstance(body, Handover) or len(body.state) > 0) and not edge.accepts(body.state):
            raise PeerError("a state of the shared lines with the wrong shape or absurd values")

    def check_epoch(self, message: Message, ours: Epoch, for_this_life: bool) -> None:
        """Check a message of another epoch, which may make us begin that one."""
        theirs = message.epoch
        if theirs.number > ours.number + FARTHEST_EPOCH or theirs.start >= self._round_limit:
            raise PeerError(f"epoch {theirs.number} from round {theirs.start}, far in the future")
        answers_us = message.awaiting > 0 or isinstance(message.body, Copies)
        if theirs > ours and for_this_life and answers_us:
            raise PeerError(f"an answer in epoch {theirs.number}, in which we have said nothing")

    def check_order(self, message: Message, offers_sent: int, rounds_done: int) -> None:
        """Check a message of our own epoch, whose sender cannot be more than one move ahead."""
        body = message.body
        if isinstance(body, Copies) and (
            body.exchange > offers_sent or body.round > rounds_done + 2
        ):
            raise PeerError(
                f"round {body.round} (exchange {body.exchange}), far in the future: "
                f"this bus is in round {rounds_done + 1}"
            )
        if message.awaiting > offers_sent:
            raise PeerError(f"an acknowledgement of exchange {message.awaiting - 1}, not yet sent")

    def _check_voltages(self, body: Copies, size: int, own_size: int) -> None:
        values, voltage = body.values, body.voltage
        if len(values) != size:
            raise PeerError(f"{len(values)} numbers, where {size} are due")
        if voltage is not None and len(voltage) != own_size:
            raise PeerError(f"{len(voltage)} numbers of its own, where {own_size} are due")
        if not (plausible_voltages(values) and (voltage is None or plausible_voltages(voltage))):
            raise PeerError("a voltage that is not a number or is absurd")
        if (voltage is None) != (body.exchange % self._exchanges != 0):
            raise PeerError("copies with the sender's own voltage missing or out of turn")

    def _check_bookkeeping(self, body: Copies, epoch_start: int) -> None:
        latest = epoch_start + (body.exchange - 1) // self._exchanges + 1
        earliest = latest if self._lockstep else epoch_start + 1
        if body.exchange < 1 or not earliest <= body.round <= latest:
            raise PeerError(f"round {body.round} in exchange {body.exchange}, where it cannot be")
        is_premature = body.converged and body.converged >> self.stop_bits * body.round
        if body.deadline < body.round or is_premature:
            raise PeerError("impossible bookkeeping")
        if body.claim is not None and body.claim[2] >= body.round:
            raise PeerError("a distance that no news can have covered yet")
        if not abs(body.checksum) < inf:
            raise PeerError("a checksum that is not a number")
