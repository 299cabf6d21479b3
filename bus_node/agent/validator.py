"""What an honest neighbour never sends. Each check raises PeerError, and changes nothing."""

from math import isfinite
from typing import Final

from bus_node.agent.epoch import Epoch
from bus_node.agent.link import Link
from bus_node.agent.messages import Copies, Handover, Message, PeerError, Positions
from bus_node.maths.bounds import plausible_voltages
from bus_node.maths.method import Edge
from bus_node.maths.settings import RunSettings

FARTHEST_EPOCH: Final = 2**56
"""Ahead of ours. No number of restarts and updates takes an honest neighbour that far."""
LATEST: Final = 6e10
"""In seconds before or after 1970. Any date within that can be written."""


class Validator:
    def __init__(self, settings: RunSettings, exchanges: int) -> None:
        self._exchanges = exchanges
        self._own_size = 2 * settings.periods
        self._round_limit = settings.rounds or settings.max_rounds
        self._lockstep = settings.mode == "lockstep"

    def positions(self, theirs: Positions, shared: set[int]) -> None:
        for rows in (theirs.open, theirs.seen_open):
            if len(shared.intersection(rows)) < len(rows):
                raise PeerError("a switch on a line that we do not share, or one named twice")

    def contents(self, message: Message, edge: Edge | None) -> None:
        """`edge` is of the circuits that the sender takes to be closed, if any are."""
        body, period = message.body, message.period
        if period is not None and not -LATEST < period[0] < period[1] < LATEST:
            raise PeerError("a period that is no interval of time")
        if body is None:
            return
        if edge is None:
            raise PeerError("an offer on lines that are all open")
        if isinstance(body, Copies):
            self._voltages(body, edge.copies_size())
            self._bookkeeping(body, message.epoch)
        if (isinstance(body, Handover) or body.state) and not edge.accepts(body.state):
            raise PeerError("a state of the shared lines with the wrong shape or absurd values")

    def epoch(self, message: Message, ours: Epoch, for_this_life: bool) -> None:
        """For a message that may make us begin an epoch."""
        theirs = message.epoch
        if theirs.number > ours.number + FARTHEST_EPOCH or theirs.start >= self._round_limit:
            raise PeerError(f"epoch {theirs.number} from round {theirs.start}, far in the future")
        answers_us = message.awaiting > 0 or isinstance(message.body, Copies)
        if theirs > ours and for_this_life and answers_us:
            raise PeerError(f"an answer in epoch {theirs.number}, in which we have said nothing")

    def order(self, message: Message, link: Link, rounds_done: int) -> None:
        """For a message of our own epoch. A neighbour cannot be more than one move ahead."""
        body = message.body
        if isinstance(body, Copies) and (body.exchange > link.sent or body.round > rounds_done + 2):
            raise PeerError(
                f"round {body.round} (exchange {body.exchange}), far in the future: "
                f"this bus is in round {rounds_done + 1}"
            )
        if message.awaiting > link.sent:
            raise PeerError(f"an acknowledgement of exchange {message.awaiting - 1}, not yet sent")

    def _voltages(self, body: Copies, size: int) -> None:
        values, voltage = body.values, body.voltage
        if len(values) != size:
            raise PeerError(f"{len(values)} numbers, where {size} are due")
        if voltage is not None and len(voltage) != self._own_size:
            raise PeerError(f"{len(voltage)} numbers of its own, where {self._own_size} are due")
        if not (plausible_voltages(values) and (voltage is None or plausible_voltages(voltage))):
            raise PeerError("a voltage that is not a number or is absurd")
        if (voltage is None) != (body.exchange % self._exchanges != 0):
            raise PeerError("copies with the sender's own voltage missing or out of turn")

    def _bookkeeping(self, body: Copies, epoch: Epoch) -> None:
        latest = epoch.start + (body.exchange - 1) // self._exchanges + 1
        earliest = latest if self._lockstep else epoch.start + 1
        if body.exchange < 1 or not earliest <= body.round <= latest:
            raise PeerError(f"round {body.round} in exchange {body.exchange}, where it cannot be")
        if body.deadline < body.round or body.converged >> body.round:
            raise PeerError("impossible bookkeeping")
        if body.claim is not None and body.claim[2] >= body.round:
            raise PeerError("a distance that no news can have covered yet")
        if not isfinite(body.checksum):
            raise PeerError("a checksum that is not a number")
