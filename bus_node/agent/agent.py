"""One bus's side of the protocol: messages and ticks in, messages out.

Exchanges. Each link counts its own exchanges. One is complete when we have made our offer and
hold the neighbour's. Offers are kept until acknowledged and sent again on ticks, and repeats are
dropped, so a faulty network changes when things happen but not what is computed.

Rounds. A round ends when this bus and each neighbour have told each other their own voltage of
that round. In lockstep a bus steps only when all its exchanges are complete. In async mode it
may step sooner, up to STALENESS times a round; the answers that the stop judges are still those
of one round at every bus.

Epochs. A bus that sees a neighbour's life change, or whose own data change, begins a greater
epoch, and a bus that hears of a greater epoch joins it. On joining, a bus forgets its open
exchanges and all that it knew of the stop, and the two ends of each link continue from whichever
of their two shared states has seen more rounds. That one rule serves for a restart with or
without a checkpoint, for several at once, and for waking after an update.
"""

from typing import Final, Literal

from bus_node.agent.link import Link
from bus_node.agent.messages import Copies, Epoch, Handover, Message, PeerError
from bus_node.agent.records import Answer, Ending, History, Snapshot
from bus_node.agent.stop import Stop
from bus_node.agent.validator import Validator
from bus_node.maths.balance import Balance
from bus_node.maths.model import BusModel, Point
from bus_node.maths.registry import make_method
from bus_node.maths.settings import RunSettings

STALENESS: Final = 8

State = Literal["waiting", "stepping", "closing", "ended"]
"""Between calls an agent is waiting or has ended.

from      when                                          to
any       an epoch begins, and handovers are offered    waiting
waiting   enough exchanges are complete                 stepping
stepping  the step is taken, and its copies offered     waiting
waiting   all neighbours have reported on the round     closing
closing   the stop is not yet agreed                    stepping, or waiting
closing   it is, or the deadline has come               ended
"""


class Agent:
    def __init__(
        self,
        bus: BusModel,
        settings: RunSettings,
        life: int,
        snapshot: Snapshot | None = None,
        patience: int = 1,
    ) -> None:
        """`life` is above 0 and differs at each start of a bus.

        An offer is sent again after `patience` whole ticks in which its link sent nothing new.
        Raises ValueError if the snapshot does not fit this bus.
        """
        self.bus = bus
        self.balance = Balance(bus, settings.flow_limit)
        self.settings = settings
        self.method = make_method(bus, settings)
        self.history = History(
            ("cost", "mismatch_pu", *self.method.measure_names), self.method.history_size
        )
        self.messages = 0
        """How many messages with copies were sent, repeats included."""
        self.answer: Answer | None = None
        """Of the last round that ended, or the final one once there is an `ending`."""
        self.ending: Ending | None = None
        self.epoch = Epoch()
        self.round = 0
        """How many rounds have ended."""

        self._number = bus.number
        self._life = life
        self._patience = patience
        self._limit = settings.rounds or settings.max_rounds
        self._exchanges = self.method.exchanges
        self._fixed_rounds = settings.rounds is not None
        self._lockstep = settings.mode == "lockstep"
        self._links = [Link(number, edge) for number, edge in self.method.edges.items()]
        self._link_to = {link.neighbour: link for link in self._links}
        self._validator = Validator(settings.diameter, self._exchanges, self._limit)
        self._outbox: list[Message] = []
        if snapshot is not None:
            self._restore(snapshot)
        self._begin(self.epoch)

    def start(self) -> list[Message]:
        """The first messages. Call this once, before all else."""
        return self._advance()

    def receive(self, message: Message) -> list[Message]:
        """Raises PeerError, with nothing changed, if the message cannot be an honest one."""
        link = self._link_to.get(message.sender)
        if link is None or message.receiver != self._number:
            raise PeerError(f"a message from bus {message.sender} to bus {message.receiver}")
        self._validator.contents(message, link)

        for_this_life = message.receiver_life in (self._life, 0)
        same_epoch = message.epoch == self.epoch
        if same_epoch and for_this_life:
            self._validator.order(message, link, self.round)
        if message.life != link.life or not same_epoch:
            if message.epoch < self.epoch:
                return []
            self._validator.epoch(message, self.epoch, for_this_life)
            restarted = link.life not in (0, message.life)
            link.life = message.life
            if restarted:
                start = min(max(self.round, message.epoch.start), self._limit - 1)
                self._begin(Epoch(message.epoch.number + 1, start))
                return self._advance()
            if not same_epoch:
                self._begin(message.epoch)
        if for_this_life:
            self._accept(link, message)
        return self._advance()

    def tick(self) -> list[Message]:
        """Some time has passed: on each quiet link, repeat our offers or show that we are alive."""
        if not self._lockstep and self.ending is None and self._may_step_early(waited=True):
            self._step()
        for link in self._links:
            link.idle_ticks += 1
            if link.idle_ticks > self._patience and link.unacknowledged:
                self._repeat(link)
            elif link.idle_ticks > 1:
                self._post(link, None)
        return self._advance()

    def reconnected(self, neighbour: int) -> list[Message]:
        """A new connection to this neighbour is up, and what was under way may be lost."""
        link = self._link_to[neighbour]
        if link.unacknowledged:
            self._repeat(link)
        else:
            self._post(link, None)
        return self._advance()

    def update(self, bus: BusModel) -> list[Message]:
        """Take a new load or new generator data, and solve again from where the network is."""
        self.bus = bus
        self.balance = Balance(bus, self.settings.flow_limit)
        self.method.update(bus)
        self._begin(Epoch(self.epoch.number + 1, 0))
        return self._advance()

    def snapshot(self) -> Snapshot:
        return Snapshot(
            epoch=Epoch(self.epoch.number, min(self.round, self._limit - 1)),
            messages=self.messages,
            edges={link.neighbour: link.edge.export() for link in self._links},
        )

    def residuals(self, answer: Answer) -> tuple[float, float]:
        """This bus's true mismatch, and its worst overrun of a limit."""
        return self.balance.residuals(answer.point, answer.far)

    def _restore(self, snapshot: Snapshot) -> None:
        if snapshot.edges.keys() != self._link_to.keys():
            raise ValueError("it is of a bus with other neighbours")
        for number, state in snapshot.edges.items():
            edge = self._link_to[number].edge
            if not edge.accepts(state):
                raise ValueError(f"its state of the lines to bus {number} does not fit them")
            edge.adopt(state)
        self.epoch = Epoch(snapshot.epoch.number, min(snapshot.epoch.start, self._limit - 1))
        self.messages = snapshot.messages

    def _begin(self, epoch: Epoch) -> None:
        self.epoch = epoch
        self.round = epoch.start
        self.ending = None
        self.history.rewind(epoch.start)
        self._stop = Stop(self.settings.diameter, self._limit)
        self._candidate: Point | None = None
        self._steps = 0
        """Taken in the open round."""
        self._busy = len(self._links)
        """How many links have an open exchange."""
        self._unheard = len(self._links)
        """How many neighbours have yet to report on the open round."""
        self._outbox.clear()
        for link in self._links:
            link.reset()
            if epoch.start == 0:
                link.edge.renew()
            handover = Handover(link.edge.export())
            link.send(handover)
            self._post(link, handover)

    def _accept(self, link: Link, message: Message) -> None:
        link.acknowledge(message.awaiting)
        body = message.body
        if body is None:
            return
        if isinstance(body, Handover):
            link.deliver(0, body)
        else:
            link.deliver(body.exchange, body)
            if self.ending is not None and body.round > self.round:
                self.ending = "diameter"
        self._complete(link)

    def _complete(self, link: Link) -> None:
        body = link.complete()
        if body is None:
            return
        self._busy -= 1
        if isinstance(body, Copies):
            link.edge.absorb(body.values)
            if body.voltage is not None and body.round > self.round:
                self._unheard -= body.round == self.round + 1 and body.round not in link.reports
                link.reports[body.round] = body
        else:
            ours = (link.edge.export()[0], self._number)
            if (body.state[0], link.neighbour) > ours:
                link.edge.adopt(body.state)

    def state(self) -> State:
        if self.ending is not None:
            return "ended"
        if self._unheard == 0 and self._candidate is not None and self._told_all():
            return "closing"
        if self._busy == 0 if self._lockstep else self._may_step_early(waited=False):
            return "stepping"
        return "waiting"

    def _advance(self) -> list[Message]:
        while True:
            state = self.state()
            if state == "closing":
                self._close_round()
            elif state == "stepping":
                self._step()
            else:
                outbox, self._outbox = self._outbox, []
                return outbox

    def _told_all(self) -> bool:
        return self._lockstep or all(link.told > self.round for link in self._links)

    def _may_step_early(self, waited: bool) -> bool:
        """The async rule. A step that the open round needs is taken whatever the staleness."""
        links = self._links
        if any(link.done == 0 for link in links):
            return False
        free = [link for link in links if link.done == link.sent]
        for link in free:
            unanswered = link.awaiting > link.done and self.round + 1 not in link.reports
            if unanswered or link.told <= self.round:
                return True
        enough = 1 if waited else len(links) / 2
        return not links or (self._steps < STALENESS and len(free) >= enough)

    def _step(self) -> None:
        method, stop, open_round = self.method, self._stop, self.round + 1
        phase = self._steps % self._exchanges
        self._steps += 1
        method.step(phase)
        if self._steps == self._exchanges:
            self._candidate = method.point()
        voltage = None if self._candidate is None else self._candidate.voltage
        for link in self._links:
            if link.done == link.sent:
                copies = Copies(
                    link.sent, link.edge.offer(), open_round, voltage, stop.converged, stop.deadline
                )
                link.send(copies)
                link.told = open_round
                self._busy += 1
                self._post(link, copies)
                self._complete(link)

    def _close_round(self) -> None:
        point = self._candidate
        assert point is not None
        self.round = number = self.round + 1
        self._candidate, self._steps, self._unheard = None, 0, 0
        reports, far = [], {}
        for link in self._links:
            report = link.reports.pop(number)
            assert report.voltage is not None
            reports.append(report)
            far[link.neighbour] = report.voltage
            self._unheard += number + 1 not in link.reports

        self.answer = answer = Answer(number, point, far, self.method.converged(point, far))
        if number % self.history.spacing == 0:
            figures = (self.balance.cost(point), self.residuals(answer)[0])
            self.history.add(number, figures + self.method.measures())

        agreed = self._stop.close(answer, reports)
        if self._fixed_rounds:
            self.ending = "rounds" if number >= self._limit else None
        elif agreed is not None:
            self.answer, self.ending = agreed, "calm" if self.method.certifies else "rule"
        else:
            if self.method.hopeless():
                self._stop.give_up(number)
            if number >= self._stop.deadline:
                self.ending = "max_rounds" if number >= self._limit else "gave_up"

    def _repeat(self, link: Link) -> None:
        for body in link.unacknowledged:
            self._post(link, body)

    def _post(self, link: Link, body: Handover | Copies | None) -> None:
        self.messages += isinstance(body, Copies)
        self._outbox.append(
            Message(
                self._number,
                link.neighbour,
                self._life,
                link.life,
                self.epoch,
                link.awaiting,
                body,
            )
        )
