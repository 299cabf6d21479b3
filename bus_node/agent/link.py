"""Exchanges with one neighbour, each exactly once and in order, over a network that is neither.

Mending. Each end computes the shared state from its own offer and the one that it received. If a
copy was altered on the way, their multipliers no longer cancel, and ADMM would settle on a feasible
point that is not the optimum. So the ends compare checksums, and attach their states when those
differ. Any state that both hold is as good a place to go on from as another.

Resyncing. A message that is older than what we think its sender has said has usually been
overtaken. But if the later one was false, no honest message will ever catch up with it, and the
link would wait for good. So we believe a neighbour that insists.
"""

from collections.abc import Collection
from typing import Final

from bus_node.agent.messages import Copies, Handover, Interval, Message, Positions, Rows
from bus_node.agent.records import Epoch
from bus_node.maths.method import Edge, Numbers
from bus_node.maths.model import BusProblem

LOSS_MEMORY: Final = 24
"""A link averages its share of lost offers over about this many exchanges."""
BEARABLE_LOSS: Final = 0.01
"""Each loss stalls the whole island until a timer runs out, so above this we send more copies."""
MOST_COPIES: Final = 4
INSISTENT_TICKS: Final = 30
ROUNDING: Final = 1e-9
"""Checksums this close count as equal, since two machines' exp and log may differ in a last bit."""
WARY_EXCHANGES: Final = 16
"""After a difference, this many offers have the whole state attached."""


class Switches:
    """A shared circuit is out while either end has it open. Every message repeats the positions."""

    def __init__(self) -> None:
        self.shared: set[int] = set()
        self.here: Rows = ()
        self.there: Rows = ()
        self.positions: Positions | None = None
        """Our messages have no positions as long as nothing was ever open."""
        self._turn = self._their_life = self._their_turn = 0

    def configure(self, bus: BusProblem, neighbour: int, there: Collection[int]) -> None:
        """Take our end's positions from the bus, and drop the rows that it no longer shares."""
        circuits = {key: each for key, each in bus.circuits.items() if each.neighbour == neighbour}
        self.shared = set(circuits)
        here = tuple([key for key, each in circuits.items() if each.open])
        self._set(here, tuple([key for key in circuits if key in there]))

    def is_overtaken(self, life: int, theirs: Positions) -> bool:
        return life == self._their_life and theirs.turn < self._their_turn

    def hear(self, life: int, theirs: Positions) -> None:
        self._their_life, self._their_turn = life, theirs.turn
        self._set(self.here, theirs.open)

    def out(self) -> set[int]:
        return set(self.here + self.there)

    def _set(self, here: Rows, there: Rows) -> None:
        if (here, there) != (self.here, self.there):
            self._turn += here != self.here
            self.here, self.there = here, there
            self.positions = Positions(here, there, self._turn)


class Link:
    """The two ends of a link are never more than one exchange apart."""

    def __init__(self, bus: int, neighbour: int, own_life: int) -> None:
        self.bus, self.neighbour, self._own_life = bus, neighbour, own_life
        self.life = 0
        """The neighbour's life is 0 until we have heard from it."""
        self.sent = self.done = 0
        """We have offered `sent` exchanges, the handover included, and `done` are complete."""
        self.early: Copies | None = None
        """The neighbour's half of an exchange waits here if it comes before ours is made."""
        self.switches = Switches()
        self.ticked = False
        """The clock has ticked since the neighbour was last heard."""
        self.idle_ticks = self.outdated_ticks = self.our_stall = self.their_stall = 0
        self.our_apart: tuple[int, ...] = ()
        self.their_apart: tuple[int, ...] = ()
        self.period: Interval | None = None
        self.other_period: Interval | None = None
        """The neighbour's period is kept here while it has no time in common with ours."""
        self.mended_in: int | None = None
        """The ends' states last differed in this round. It is 0 if that was in an earlier run."""
        self._loss = 0.0

    def reset(self, edge: Edge, member: int, epoch: Epoch, period: Interval | None) -> None:
        """Begin an epoch, in which our bus is member number `member` of its cluster."""
        self.edge, self.member = edge, member
        self.period, self.other_period = period, None
        if epoch.start == 0 and self.mended_in:
            self.mended_in = 0
        self.sent, self.done, self.early = 0, 0, None
        self.unacknowledged: list[Handover | Copies] = []
        self.told = 0
        """We have sent our answer of this round."""
        self.report: Copies | None = None
        self.next_report: Copies | None = None
        """The two reports have the neighbour's answers of the open round and of the next."""
        self.checksum = 0.0
        self.doubt = False
        """In the open round, the ends' states may have differed by enough to matter."""
        self.has_drifted = False
        """The ends' states differ, under a method that does not mend them."""
        self._their_round, self._their_deadline, self._wary = epoch.start, 0, 0

    @property
    def is_free(self) -> bool:
        return self.done == self.sent

    @property
    def awaiting(self) -> int:
        """Return the first exchange of which we lack the neighbour's half."""
        return self.done + (self.is_free and self.early is not None)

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

    def notice(self) -> Message:
        """A link whose circuits are all out takes part in no epoch, but tells its positions."""
        self.done, self.early = 0, None
        return self.message(Epoch(), None, repeat=False)

    def copies_to_send(self) -> int:
        """Say how often to send a new offer. A link is taken to lose as much each way."""
        copies, all_lost = 1, self._loss
        while all_lost > BEARABLE_LOSS and copies < MOST_COPIES:
            copies, all_lost = copies + 1, all_lost * self._loss
        return copies

    def has_had(self, message: Message) -> bool:
        """Say whether the message tells nothing new, like most on a link that sends several."""
        body, acknowledged = message.body, self.sent - len(self.unacknowledged)
        old = isinstance(body, Copies) and body.exchange < self.awaiting
        return old and message.awaiting <= acknowledged and message.life == self.life

    def is_outdated(self, message: Message) -> bool:
        """Say whether its sender had not got as far in our epoch as we have since heard."""
        known = max(self.sent - len(self.unacknowledged), self.awaiting - 1)
        return message.awaiting < known and message.life == self.life

    def should_resync(self) -> bool:
        """Say whether an outdated message, if it came now, would show that the mistake is ours."""
        return self.outdated_ticks + self.ticked >= INSISTENT_TICKS

    def hear(self, outdated: bool) -> None:
        """Count the ticks in a row in which the neighbour was heard, and only said old things."""
        self.outdated_ticks = self.outdated_ticks + self.ticked if outdated else 0
        self.ticked = False

    def acknowledge(self, awaiting: int) -> None:
        while len(self.unacknowledged) > max(0, self.sent - awaiting):
            self.unacknowledged.pop(0)

    def deliver(self, theirs: Copies, repeat: bool) -> bool:
        """Say whether these copies answer our open offer. Early ones are kept for the next."""
        is_early = theirs.exchange == self.sent
        if theirs.exchange < self.done or (is_early and self.early is not None):
            return False
        self._loss += ((1.0 if repeat else 0.0) - self._loss) / LOSS_MEMORY
        if is_early:
            self.early = theirs
        return not is_early

    def disagreement(self) -> float | None:
        """Return None until copies have been exchanged in this epoch."""
        return self.edge.disagreement() if self.done > 1 else None

    def state_to_attach(self) -> Numbers:
        """Return the state for a new offer while we are wary, unless it would be refused."""
        return state if self._wary and self.edge.accepts(state := self.edge.export()) else ()

    def follows_on(self, theirs: Copies) -> bool:
        """An honest bus skips no round, and never puts its deadline off."""
        in_turn = 0 <= theirs.round - self._their_round <= 1
        return in_turn and not 0 < self._their_deadline < theirs.deadline

    def absorb(self, theirs: Copies) -> None:
        """Both ends compare the same two checksums, so they are wary at the same times."""
        self._their_round, self._their_deadline = theirs.round, theirs.deadline
        ours, far = self.checksum, theirs.checksum
        if abs(ours - far) <= ROUNDING * max(1.0, max(abs(ours), abs(far))):
            self._wary = max(0, self._wary - 1)
        elif not self.edge.mends():
            self.has_drifted = True
        else:
            self._wary, self.mended_in = WARY_EXCHANGES, theirs.round
            self.doubt = self.doubt or not theirs.state or not self.edge.is_near(theirs.state)
            if theirs.state:
                self.reconcile(theirs.state)
        self.edge.absorb(theirs.values + theirs.extra if theirs.extra else theirs.values)

    def reconcile(self, theirs: Numbers) -> None:
        """Both ends go on from the older state, or on a tie from that of the higher bus."""
        if (theirs[0], self.neighbour) > (float(self.edge.age), self.bus):
            self.edge.adopt(theirs)
