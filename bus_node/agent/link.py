"""Exchanges with one neighbour, each exactly once and in order, over a network that is neither."""

from typing import Final

from bus_node.agent.belief import Belief
from bus_node.agent.epoch import Epoch
from bus_node.agent.mending import Mender
from bus_node.agent.messages import Copies, Handover, Interval, Message
from bus_node.agent.switches import Switches
from bus_node.maths.method import Edge, Numbers

LOSS_MEMORY: Final = 24
"""In exchanges."""
BEARABLE_LOSS: Final = 0.01
"""Each loss stalls the whole island until a timer runs out, so above this we send more copies."""
MOST_COPIES: Final = 4


class Link:
    """The two ends of a link are never more than one exchange apart, so it holds two at most."""

    def __init__(self, bus: int, neighbour: int, own_life: int) -> None:
        self.bus, self.neighbour = bus, neighbour
        self._own_life = own_life
        self.life = 0
        """The neighbour's life, or 0 before we have heard from it."""
        self.switches = Switches()
        self.belief = Belief()
        self.idle_ticks = 0
        self.awaiting = 0
        """The first exchange of which we lack the neighbour's half."""
        self._loss = 0.0
        self.our_stall = self.their_stall = 0
        self.our_apart: tuple[int, ...] = ()
        self.their_apart: tuple[int, ...] = ()
        self.period: Interval | None = None
        """What our messages say of the period."""
        self.other_period: Interval | None = None
        """The neighbour's, while it has no time in common with that."""
        self.mended_in: int | None = None
        """The last round in which the ends' states differed, or 0 if that was in an earlier run."""

    def reset(self, edge: Edge, member: int, epoch: Epoch) -> None:
        """Begin an epoch. A link whose circuits are all switched out takes part in none."""
        self.edge = edge
        self.member = member
        """The place of our bus in its cluster."""
        if epoch.start == 0 and self.mended_in:
            self.mended_in = 0
        self.mender, self.other_period = Mender(), None
        self.sent = 0
        """How many exchanges we have offered, the handover included."""
        self.done = 0
        """How many are complete."""
        self.awaiting = 0
        self.inbox: dict[int, Handover | Copies] = {}
        self.unacknowledged: list[Handover | Copies] = []
        self.told = 0
        """The last round whose answer we have sent."""
        self.reports: dict[int, Copies] = {}
        """The neighbour's answers, by round, until we close that round."""
        self._their_round, self._their_deadline = epoch.start, 0

    def send(self, body: Handover | Copies) -> None:
        self.sent += 1
        self.unacknowledged.append(body)
        self.idle_ticks = self.our_stall = 0

    def message(self, epoch: Epoch, body: Handover | Copies | None, repeat: bool) -> Message:
        return Message(
            self.bus,
            self.neighbour,
            self._own_life,
            self.life,
            epoch,
            self.awaiting,
            body,
            self.switches.positions,
            repeat,
            self.our_stall,
            self.our_apart if self.our_stall else (),
            self.period,
        )

    def copies_to_send(self) -> int:
        """Of a new offer. A link is taken to lose as much one way as the other."""
        copies, all_lost = 1, self._loss
        while all_lost > BEARABLE_LOSS and copies < MOST_COPIES:
            copies, all_lost = copies + 1, all_lost * self._loss
        return copies

    def has_had(self, message: Message) -> bool:
        """Whether it tells nothing new, as most on a link that sends several copies."""
        body, acknowledged = message.body, self.sent - len(self.unacknowledged)
        old = isinstance(body, Copies) and body.exchange < self.awaiting
        return old and message.awaiting <= acknowledged and message.life == self.life

    def is_outdated(self, message: Message) -> bool:
        """Whether its sender had not got as far in our epoch as we have since heard that it has."""
        known = max(self.sent - len(self.unacknowledged), self.awaiting - 1)
        return message.awaiting < known and message.life == self.life

    def is_behind(self, message: Message, epoch: Epoch) -> bool:
        """Whether it is of an earlier epoch, although we have heard its sender in this one."""
        return self.awaiting > 0 and message.life == self.life and message.epoch < epoch

    def acknowledge(self, awaiting: int) -> None:
        while self.unacknowledged and len(self.unacknowledged) > self.sent - awaiting:
            self.unacknowledged.pop(0)

    def deliver(self, exchange: int, body: Handover | Copies, repeat: bool) -> None:
        """Keep the neighbour's half of an exchange, unless we have had it."""
        if exchange >= self.awaiting and exchange not in self.inbox:
            self.inbox[exchange] = body
            if exchange > 0:  # A handover is often sent before the neighbour is up.
                self._loss += (float(repeat) - self._loss) / LOSS_MEMORY
            while self.awaiting in self.inbox:
                self.awaiting += 1

    def complete(self) -> Handover | Copies | None:
        """The neighbour's answer to our open offer, if there is one of each."""
        if self.done == self.sent or self.done == self.awaiting:
            return None
        self.done += 1
        return self.inbox.pop(self.done - 1)

    def disagreement(self) -> float | None:
        """None until copies have been exchanged in this epoch."""
        return self.edge.disagreement() if self.done > 1 else None

    def follows_on(self, theirs: Copies) -> bool:
        """An honest bus skips no round, and never puts its deadline off."""
        in_turn = 0 <= theirs.round - self._their_round <= 1
        return in_turn and not 0 < self._their_deadline < theirs.deadline

    def absorb(self, theirs: Copies) -> None:
        self._their_round, self._their_deadline = theirs.round, theirs.deadline
        if self.mender.differs(self.edge, theirs):
            self.mended_in = theirs.round
            if theirs.state:
                self.reconcile(theirs.state)
        self.edge.absorb(theirs.values)

    def reconcile(self, theirs: Numbers) -> None:
        """Both ends go on from the older state, or on a tie from that of the higher bus."""
        if (theirs[0], self.neighbour) > (float(self.edge.age), self.bus):
            self.edge.adopt(theirs)
