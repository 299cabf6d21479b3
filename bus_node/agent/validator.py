"""What an honest neighbour never sends."""

from typing import Final

from bus_node.agent.epoch import Epoch
from bus_node.agent.link import Link
from bus_node.agent.messages import Copies, Message, PeerError
from bus_node.maths.bounds import plausible_voltages

MAX_EPOCH_LEAP: Final = 2**32


class Validator:
    """Each check raises PeerError and changes nothing."""

    def __init__(self, exchanges: int, round_limit: int) -> None:
        self._exchanges = exchanges
        self._round_limit = round_limit

    def contents(self, message: Message, link: Link) -> None:
        """The checks that need no knowledge of where the run is."""
        body = message.body
        if isinstance(body, Copies):
            self._copies(body, link)
        stateless = body is None or (isinstance(body, Copies) and not body.state)
        if body is not None and not stateless and not link.edge.accepts(body.state):
            raise PeerError("a state of the shared lines with the wrong shape or absurd values")

    def epoch(self, message: Message, ours: Epoch, for_this_life: bool) -> None:
        """For a message that may make us begin an epoch."""
        theirs = message.epoch
        if theirs.number > ours.number + MAX_EPOCH_LEAP or theirs.start >= self._round_limit:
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

    def _copies(self, body: Copies, link: Link) -> None:
        values, voltage, exchange = body.values, body.voltage, body.exchange
        if len(values) != link.copies_size:
            raise PeerError(f"{len(values)} numbers, where {link.copies_size} are due")
        if not (plausible_voltages(values) and (voltage is None or plausible_voltages(voltage))):
            raise PeerError("a voltage that is not a number or is absurd")
        if exchange < 1 or body.deadline < body.round or body.converged >> body.round:
            raise PeerError("impossible bookkeeping")
        if body.claim is not None and body.claim[2] >= body.round:
            raise PeerError("a distance that no news can have covered yet")
        if (voltage is None) != (exchange % self._exchanges != 0):
            raise PeerError("copies with the sender's own voltage missing or out of turn")
