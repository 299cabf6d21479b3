"""The protocol for one bus, or for connected buses of one area: messages in, messages out.

Exchanges. Each link counts its own exchanges. One is complete when we have made our offer and
hold the neighbour's. Offers are kept until acknowledged and sent again on ticks, and repeats are
dropped, so a faulty network changes when things happen but not what is computed.

Rounds. A round ends when this bus and each neighbour have told each other their own voltage of
that round. In lockstep a bus steps only when all its exchanges are complete. In async mode it
may step sooner; the answers that the stop judges are still those of one round at every bus.

Epochs. On entering one, a bus forgets its open exchanges and all that it knew of the stop, and the
two ends of each link continue from whichever of their two shared states has seen more rounds. That
one rule serves for a restart with or without a checkpoint, for several at once, and for waking
after an update. `transitions` says when an epoch begins, and which.

Periods. A bus begins an epoch whenever it enters a period. Each message has the time that the
periods of all buses heard so far share, and one that shares none with ours is not taken in. So a
run waits until all are in one period, and buses with no periods of their own pass the word on.
"""

from collections.abc import Callable, Mapping
from typing import Final, Literal

from bus_node.agent import async_rule
from bus_node.agent.epoch import COLD_EVERY, Epoch
from bus_node.agent.link import Link
from bus_node.agent.messages import Copies, Handover, Interval, Message
from bus_node.agent.records import Answer, Ending, History, Settled, Snapshot
from bus_node.agent.stop import Stop
from bus_node.agent.survey import Survey, foreseen
from bus_node.agent.tally import Tally
from bus_node.agent.transitions import Transitions
from bus_node.agent.validator import Validator
from bus_node.maths.cluster import Cluster, Member
from bus_node.maths.lines.exact import ExactCluster
from bus_node.maths.method import Edge
from bus_node.maths.model import Point
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Task

INNER_ROUNDS: Final = 12
"""Of a swept area, for each exchange on its tie lines."""

State = Literal["waiting", "stepping", "solving", "closing", "ended"]
"""Between calls an agent is waiting, solving or has ended. One with no links pauses after a round.

from      when                                          to
any       an epoch begins, and handovers are offered    waiting
waiting   enough exchanges are complete                 stepping
stepping  the step is taken, and its copies offered     waiting
stepping  the step needs a task, which is handed out    solving
solving   its outcome has come                          stepping
waiting   all neighbours have reported on the round     closing
closing   the stop is not yet agreed                    stepping, or waiting
closing   it is, or the deadline has come               ended
"""


Role = Literal["bus", "area", "apart"]
"""What the agent stands for. `apart` is an island of lone buses, with the messages left out."""


class Agent:
    def __init__(
        self,
        members: list[Member],
        links: Mapping[tuple[int, int], Link],
        settings: RunSettings,
        role: Role,
        patience: int,
        saved: list[Snapshot],
        witness: "Callable[[Agent], None] | None",
        period: Interval | None,
    ) -> None:
        """`links` has those of the members' closed lines, by their two buses, and maybe more.

        An offer is sent again after `patience` whole ticks in which its link sent nothing new.
        `saved` is by member. `witness` is called whenever a round has ended, and may only look.
        """
        method = members[0].method
        self.members = members
        self.history = History(("cost", "mismatch_pu", *method.measure_names), method.history_size)
        self.answer: Answer | None = None
        """Of the last round that ended, or the final one once there is an `ending`."""
        self.ending: Ending | None = None
        self.round = 0
        """How many rounds have ended since the data last changed, or a cold epoch began."""
        self.changes = 0
        """How often it has ended or begun an epoch."""
        self.tally = Tally(saved)

        self.task: Task | None = None
        """The one that is out. No other goes out meanwhile, even if an epoch has made it void."""
        self.task_is_new = False

        self._settings = settings
        self._all_links = links
        self._role = role
        self._witness = witness
        self._period = period
        self._patience = patience
        self._limit = settings.rounds or settings.max_rounds
        self._exchanges = method.exchanges
        self._certifies = method.certifies
        self._fixed_rounds = settings.rounds is not None
        self._lockstep = settings.mode == "lockstep"
        self.validator = Validator(settings, self._exchanges)
        self._outbox: list[Message] = []
        self._next = Transitions(
            self._limit, self._fixed_rounds, method.starts_over, saved[0].from_cold
        )
        self._begin(self._next.at_start(saved[0].epoch))

    @property
    def messages(self) -> int:
        return self.tally.messages

    def proceed(self) -> list[Message]:
        """Do all that can be done now. The messages of a new agent or epoch come from here."""
        while True:
            if self._misled:
                self._begin_again(self.epoch)
            state = self.state()
            if state == "stepping":
                self._step(self.links)
                continue
            if state == "closing":
                self._close_round()
                if self.links:
                    continue
            outbox, self._outbox = self._outbox, []
            return outbox

    def finish(self, outcome: Outcome) -> list[Message]:
        """Of its task. In async mode, a link whose exchange ended meanwhile waits for the next."""
        self.task = None
        if (links := self._solving_for) is not None:
            self._cluster.take(outcome)
            self._step(links)
        return self.proceed()

    def receive(self, link: Link, message: Message, our_life: int) -> list[Message]:
        """Raises PeerError, with nothing changed, if the message cannot be an honest one."""
        theirs, same_epoch = message.epoch, message.epoch == self.epoch
        outdated = link.is_outdated(message) if same_epoch else link.is_behind(message, self.epoch)
        if same_epoch and message.period is not None and message.period != self._shared:
            # What others have told us of the period may have been false.
            by_hearsay = not _overlap(self._shared, message.period)
            outdated = outdated or (by_hearsay and _overlap(self._period, message.period))
        misled = outdated and link.belief.yields()
        if message.repeat and same_epoch and not misled and link.has_had(message):
            link.belief.hear(outdated)
            return []
        self.check(link, message, our_life, link.edge, in_use=True)

        link.belief.hear(outdated)
        if misled:
            self._misled = True
            return self.proceed()
        if not same_epoch and theirs < self.epoch:
            far_behind = theirs.number + COLD_EVERY < self.epoch.number
            if far_behind and isinstance(message.body, Handover):
                self._post(link, None)  # It may be catching up, a leap at a time.
            return self.proceed()

        restarted, link.life = link.life != message.life and link.life != 0, message.life
        if restarted:
            self._begin_again(self.epoch.towards(theirs))
        elif not same_epoch:
            self._begin(self.epoch.towards(theirs))
        if _is_for(message, our_life) and not restarted and (same_epoch or theirs == self.epoch):
            self._accept(link, message)
        return self.proceed()

    def check(
        self,
        link: Link,
        message: Message,
        our_life: int,
        edge: Edge | None,
        in_use: bool,
    ) -> None:
        """Raises PeerError. `edge` is of the circuits that the sender takes to be closed.

        `in_use` says that we, too, exchange on just those.
        """
        self.validator.contents(message, edge)
        for_this_life = _is_for(message, our_life)
        if message.epoch != self.epoch:
            self.validator.epoch(message, self.epoch, for_this_life)
        elif for_this_life and in_use:
            self.validator.order(message, link, self.round)

    def tick(self) -> list[Message]:
        """Some time has passed: on each quiet link, repeat our offers or show that we are alive."""
        if self.links and self.ending is None and self.task is None and self._may_step(waited=True):
            self._step(self.links)
        for link in self.links:
            link.idle_ticks += 1
            if link.idle_ticks > self._patience and link.unacknowledged:
                self._repeat(link)
            elif link.idle_ticks > 1:
                self._post(link, None)
        return self.proceed()

    def reconnected(self, link: Link) -> list[Message]:
        """What was under way on this link may be lost."""
        if link.unacknowledged:
            self._repeat(link)
        else:
            self._post(link, None)
        return self.proceed()

    def next_epoch(self) -> Epoch:
        """For a change of data."""
        return self._next.after_change(self.epoch, self.ending)

    def wake(
        self, members: list[Member], epoch: Epoch, rounds: list[int], period: Interval | None
    ) -> None:
        """The members or their data have changed. `rounds` are those that each has made so far."""
        self.members, self.answer, self._period = members, None, period
        self.tally.earlier_rounds, self.round = rounds, 0
        self._begin(epoch)

    def snapshot(self, member: int) -> Snapshot:
        """Without the state of its lines."""
        return Snapshot(
            epoch=self._next.for_checkpoint(self.epoch, self.round, self.ending),
            messages=self.tally.messages,
            earlier_messages=self.tally.earlier_messages,
            earlier_rounds=self.tally.earlier_rounds[member],
            from_cold=self._next.from_cold and self.ending is None,
            bytes=self.tally.bytes,
        )

    def awaited(self) -> list[Link]:
        """The links on which the open round lacks something."""
        if self.ending is not None:
            return []
        if self._lockstep:
            return [link for link in self.links if link.done < link.sent]
        return [link for link in self.links if self.round + 1 not in link.reports]

    def mismatch(self) -> float | None:
        """The worst of its buses, in its answer."""
        answer = self.answer
        return None if answer is None else self._cluster.figures(answer.points, answer.voltages)[1]

    def settled(self) -> Settled | None:
        return self._stop.settled()

    def failure(self) -> str | None:
        """Why Ipopt gave no answer in the last step, if it was asked."""
        return self._cluster.failure

    def state(self) -> State:
        if self.ending is not None:
            return "ended"
        if self.task is not None:
            return "solving"
        if self._unheard == 0 and self._candidate is not None and self._told_all():
            return "closing"
        if self._may_step(waited=False):
            return "stepping"
        return "waiting"

    def _begin_again(self, theirs: Epoch) -> None:
        self._begin(self._next.after_restart(theirs, self.round, self.ending))

    def _begin(self, epoch: Epoch) -> None:
        if not (epoch.cold or all(map(self._is_sound, self.members))):
            epoch = epoch.next_cold()
        if epoch.cold and epoch.number > 0:
            for member in self.members:
                member.start_cold()
        self._cluster: Cluster = (
            ExactCluster(self.members, self._settings, epoch.cold)
            if self.members[0].part is not self.members[0].bus
            else Cluster(self.members, INNER_ROUNDS if self._role == "area" else 1)
        )
        self._solving_for: list[Link] | None = None
        """The links that were free when the task of this epoch went out."""
        if epoch.start == 0:
            self._cluster.renew()
            self.tally.count_anew(self.round)
        self._next.enter(epoch, self.ending)
        self.epoch: Epoch = epoch
        self.round, self.ending = epoch.start, None
        self.changes += 1
        self.history.rewind(epoch.start)

        self._outbox.clear()
        if epoch != Epoch():
            self._cluster.hand_over()
        self._shared: Interval | None = self._period
        self.links: list[Link] = []
        for index, member in enumerate(self.members):
            for neighbour, edge in member.method.edges.items():
                if (link := self._all_links.get((member.number, neighbour))) is not None:
                    link.reset(edge, index, epoch)
                    link.period = self._shared
                    self.links.append(link)
                    handover = Handover(edge.export(), self._role == "area")
                    link.send(handover)
                    self._post(link, handover)
        self._stop = Stop(self._survey(), self._limit)
        self._candidate: list[Point] | None = None
        self._misled = False
        """Whether something that a neighbour said in this epoch has proved false."""
        self._steps = 0
        """Taken in the open round."""
        self._busy = len(self.links)
        """How many links have an open exchange."""
        self._unheard = len(self.links)
        """How many neighbours have yet to report on the open round."""

    def _is_sound(self, member: Member) -> bool:
        """Whether its neighbours would accept its handovers."""
        return all(
            edge.accepts(edge.export())
            for neighbour, edge in member.method.edges.items()
            if (member.number, neighbour) in self._all_links
        )

    def _survey(self) -> Survey:
        if self._role == "apart":
            return foreseen({member.number: member.bus.neighbours for member in self.members})
        # An area goes by the number of a bus on its border, since the others are its secret.
        return Survey((len(self.links), self.links[0].bus, 0) if self.links else None)

    def _accept(self, link: Link, message: Message) -> None:
        if not self._joins(link, message.period):
            return
        link.acknowledge(message.awaiting)
        body = message.body
        if body is None:
            return
        if isinstance(body, Handover):
            link.deliver(0, body, message.repeat)
        else:
            link.deliver(body.exchange, body, message.repeat)
            if self.ending is not None and body.round > self.round:
                self._misled = True  # The bound that the buses found is never too low.
        self._complete(link)

    def _joins(self, link: Link, theirs: Interval | None) -> bool:
        """Narrow the time that the run is for to that period, unless nothing would be left."""
        ours, link.other_period = self._shared, None
        if theirs is None or theirs == ours:
            return True
        if not _overlap(ours, theirs):
            link.other_period = theirs
            return False
        self._shared = (
            theirs if ours is None else (max(ours[0], theirs[0]), min(ours[1], theirs[1]))
        )
        for each in self.links:
            each.period = self._shared
        return True

    def _complete(self, link: Link) -> None:
        body = link.complete()
        if body is None:
            return
        self._busy -= 1
        if isinstance(body, Handover):
            link.reconcile(body.state)
            link.edge.mark_tie_line(body.from_area or self._role == "area")
        elif link.follows_on(body):
            link.absorb(body)
            if body.voltage is not None and body.round > self.round:
                self._unheard -= body.round == self.round + 1 and body.round not in link.reports
                link.reports[body.round] = body
        else:
            self._misled = True

    def _told_all(self) -> bool:
        return self._lockstep or all(link.told > self.round for link in self.links)

    def _may_step(self, waited: bool) -> bool:
        if self._lockstep:
            return self._busy == 0 and not waited
        return async_rule.may_step(self.links, self.round + 1, self._steps, waited)

    def _step(self, links: list[Link]) -> None:
        """Offer its copies on those of these links that are free."""
        if (task := self._cluster.task()) is not None:
            self.task, self.task_is_new = task, True
            self._solving_for = [link for link in links if link.done == link.sent]
            return
        stop, open_round = self._stop, self.round + 1
        phase = self._steps % self._exchanges
        self._steps += 1
        if answer := self._cluster.step(phase, self._steps == self._exchanges):
            self._candidate = answer
        points = self._candidate
        for link in links:
            if link.done == link.sent:
                state = link.mender.enclosure(link.edge)
                copies = Copies(
                    link.sent,
                    link.edge.offer(),
                    open_round,
                    None if points is None else points[link.member].voltage,
                    stop.converged,
                    stop.deadline,
                    stop.survey.claim,
                    link.mender.checksum,
                    state,
                )
                link.send(copies)
                link.told = open_round
                self._busy += 1
                for count in range(link.copies_to_send()):
                    self._post(link, copies, repeat=count > 0)
                self._complete(link)

    def _close_round(self) -> None:
        points, cluster = self._candidate, self._cluster
        assert points is not None
        self.round = number = self.round + 1
        self._candidate, self._steps, self._unheard = None, 0, 0
        voltages = {member.number: points[i].voltage for i, member in enumerate(self.members)}
        reports = []
        for link in self.links:
            report = link.reports.pop(number)
            assert report.voltage is not None
            reports.append(report)
            voltages[link.neighbour] = report.voltage
            self._unheard += number + 1 not in link.reports

        if self._role == "apart" and number < self._stop.deadline:  # Nobody asks which have not.
            settled = cluster.judge_together(points, voltages)
        else:
            settled = cluster.judge(points, voltages)
        cluster.commit(points, voltages)
        for link in self.links:
            if link.mender.doubt:
                settled[link.member] = link.mender.doubt = False
        self.answer = answer = Answer(number, points, voltages, settled)
        if number % self.history.spacing == 0:
            self.history.add(number, cluster.figures(points, voltages))
        if self._witness is not None:
            self._witness(self)

        agreed = self._stop.close(answer, reports)
        if self._fixed_rounds:
            if number >= self._limit:
                self._end("rounds")
        elif agreed is not None:
            self.answer = agreed
            self._end("calm" if self._certifies else "rule")
        else:
            if cluster.hopeless():
                self._stop.give_up(number)
            if number >= self._stop.deadline:
                self._fail("max_rounds" if number >= self._limit else "gave_up")

    def _fail(self, ending: Ending) -> None:
        mended = any(link.mended_in for link in self.links)
        age = min([link.edge.age for link in self.links], default=self.round)
        if (again := self._next.after_failure(self.epoch, ending, mended, age)) is not None:
            self._begin(again)
        else:
            self._end(ending)

    def _end(self, ending: Ending) -> None:
        self.ending = ending
        self.changes += 1

    def _repeat(self, link: Link) -> None:
        for body in link.unacknowledged:
            self._post(link, body, repeat=True)

    def _post(self, link: Link, body: Handover | Copies | None, repeat: bool = False) -> None:
        if isinstance(body, Copies):
            self.tally.count(body)
        self._outbox.append(link.message(self.epoch, body, repeat))


def _overlap(ours: Interval | None, theirs: Interval) -> bool:
    return ours is None or (ours[0] < theirs[1] and theirs[0] < ours[1])


def _is_for(message: Message, life: int) -> bool:
    return message.receiver_life == life or message.receiver_life == 0
