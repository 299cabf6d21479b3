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
after an update. An epoch begins warm, except after a run that failed from a warm start, or one that
gave up: the prices of that are no place to start from.

Periods. A bus begins an epoch whenever it enters a period. Each message has the time that the
periods of all buses heard so far share, and one that shares none with ours is not taken in. So a
run waits until all are in one period, and buses with no periods of their own pass the word on.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final, Literal

from bus_node.agent.link import Link
from bus_node.agent.messages import Copies, Handover, Interval, Message, Rows, Validator, size_of
from bus_node.agent.records import COLD_EVERY, Answer, Ending, Epoch, History, Settled, Snapshot
from bus_node.agent.stop import Stop, leaders_reach
from bus_node.maths.cluster import Cluster, Member
from bus_node.maths.lines.clusters import cluster_of
from bus_node.maths.method import Edge, Numbers
from bus_node.maths.model import Point
from bus_node.maths.settings import RunSettings
from bus_node.maths.task import Outcome, Task

FIGURES: Final = ("steps", "messages", "cost", "mismatch_pu", "primal_residual", "dual_residual")
"""A history has these, and then the method's own measures."""
STALENESS: Final = 8
"""In async mode a bus takes at most this many steps in a round, unless the round needs more."""
QUIET_ROUNDS: Final = 128
"""An island without messages makes an answer at least this often, so that it can be watched."""

State = Literal["ended", "solving", "closing", "stepping", "waiting"]


@dataclass
class Common:
    """All the agents of one service share these."""

    settings: RunSettings
    life: int
    """This number is above 0, and differs at each start of the service."""
    period: Interval | None
    patience: int
    """An offer is sent again after this many whole ticks in which its link sent nothing new."""
    witness: "Callable[[Agent], None] | None"
    """This is called whenever a round has ended, and may only look."""
    apart: bool
    """Each agent stands for a whole island of lone buses, with the messages left out."""
    links: dict[tuple[int, int], Link] = field(default_factory=dict)
    new_tasks: list[Task] = field(default_factory=list)
    changes: int = 0
    """The count rises whenever an agent ends or begins an epoch, or the data change."""


class Tally:
    """An agent counts its steps, and the messages with copies that it has sent, repeats included.

    The `earlier` counts are those before the data last changed. The rounds are by member, since
    they differ once islands have merged.
    """

    def __init__(self, saved: list[Snapshot]) -> None:
        self.messages, self.bytes = saved[0].messages, saved[0].bytes
        self.earlier_messages = saved[0].earlier_messages
        self.steps, self.earlier_steps = saved[0].steps, saved[0].earlier_steps
        self.earlier_rounds = [each.earlier_rounds for each in saved]

    def inherit(self, merged: "Tally") -> None:
        self.messages += merged.messages
        self.earlier_messages += merged.messages
        self.bytes += merged.bytes


class Agent:
    def __init__(
        self, common: Common, members: list[Member], saved: list[Snapshot], in_area: bool
    ) -> None:
        method, settings = members[0].method, common.settings
        self.common, self.members, self.tally = common, members, Tally(saved)
        self.history = History((*FIGURES, *method.measure_names), method.history_size)
        self.answer: Answer | None = None
        """This is the last round's answer, or the final one once there is an `ending`."""
        self.ending: Ending | None = None
        self.round = 0
        """This many rounds have ended since the data last changed, or a cold epoch began."""
        self.task: Task | None = None
        """While a task is out no other goes out, even if a new epoch has made it void."""

        self._limit = settings.rounds or settings.max_rounds
        self._exchanges, self._in_area = method.exchanges, in_area
        self._fixed_rounds = settings.rounds is not None
        self._lockstep = settings.mode == "lockstep"
        self._validator = Validator(settings, self._exchanges)
        self._outbox: list[Message] = []
        self._from_cold = saved[0].from_cold
        """These rounds go back to a cold start, so that another would gain nothing."""
        last = saved[0].epoch
        start = self._count_on_from(last.start)
        self._begin(last.next_warm() if start == 0 < last.start else Epoch(last.number, start))

    def state(self) -> State:
        """The first of these conditions that holds gives the state. `proceed` acts on it."""
        if self.ending is not None:
            return "ended"
        if self.task is not None:
            return "solving"
        if self._unheard == 0 and self._candidate is not None and self._has_told_all():
            return "closing"
        return "stepping" if self._may_step(waited=False) else "waiting"

    def proceed(self) -> list[Message]:
        """Do all that can be done now, but only one round if there are no links to wait for."""
        while True:
            if self._misled:
                self._begin_again(self.epoch)
            state = self.state()
            if state == "stepping":
                self._step(self.links)
            elif state == "closing":
                self._close_round()
            if not (state == "stepping" or (state == "closing" and self.links)):
                outbox, self._outbox = self._outbox, []
                return outbox

    def finish(self, outcome: Outcome) -> list[Message]:
        """Take a task's outcome. A link whose exchange ended meanwhile waits for the next step."""
        self.task = None
        if (links := self._solving_for) is not None:
            self._cluster.take(outcome)
            self._step(links)
        return self.proceed()

    def receive(self, link: Link, message: Message) -> list[Message]:
        """Raises PeerError, with nothing changed, if the message cannot be an honest one."""
        theirs = message.epoch
        same_epoch = theirs == self.epoch
        if same_epoch:
            outdated = link.is_outdated(message) or self._fits_only_our_period(link, message.period)
        else:
            outdated = link.awaiting > 0 and message.life == link.life and theirs < self.epoch
        misled = outdated and link.should_resync()
        if message.repeat and same_epoch and not misled and link.has_had(message):
            link.hear(outdated)
            return []
        self.check(link, message, link.edge, in_use=True)

        link.hear(outdated)
        if misled:
            self._misled = True
        elif not same_epoch and theirs < self.epoch:
            far_behind = theirs.number + COLD_EVERY < self.epoch.number
            if far_behind and isinstance(message.body, Handover):
                self._post(link, None)  # It may be catching up, a leap at a time.
        elif link.life not in (message.life, 0):
            link.life = message.life
            self._begin_again(self.epoch.towards(theirs))
        else:
            link.life = message.life
            if not same_epoch:
                self._begin(self.epoch.towards(theirs))
            if self._is_for_this_life(message) and (same_epoch or theirs == self.epoch):
                self._accept(link, message)
        return self.proceed()

    def check(self, link: Link, message: Message, edge: Edge | None, in_use: bool) -> None:
        """Raise PeerError if the message cannot be an honest one.

        `edge` has the circuits that the sender takes to be closed. `in_use` says that we do too.
        """
        self._validator.check_contents(message, edge)
        if message.epoch != self.epoch:
            self._validator.check_epoch(message, self.epoch, self._is_for_this_life(message))
        elif in_use and self._is_for_this_life(message):
            self._validator.check_order(message, link.sent, self.round)

    def tick(self) -> list[Message]:
        """Some time has passed: on each quiet link, repeat our offers or show that we are alive."""
        if self.links and self.ending is None and self.task is None and self._may_step(waited=True):
            self._step(self.links)
        for link in self.links:
            link.idle_ticks += 1
            if link.idle_ticks > self.common.patience and link.unacknowledged:
                self.resend(link)
            elif link.idle_ticks > 1:
                self._post(link, None)
        return self.proceed()

    def resend(self, link: Link) -> None:
        """Send all unacknowledged offers again, or a heartbeat if there are none."""
        for body in link.unacknowledged:
            self._post(link, body, repeat=True)
        if not link.unacknowledged:
            self._post(link, None)

    def next_epoch(self, after: Epoch, start: int = 0) -> Epoch:
        return after.next_cold() if self.ending == "gave_up" else after.next_warm(start)

    def wake(self, members: list[Member], epoch: Epoch, rounds: list[int]) -> None:
        """The members or their data have changed. `rounds` are those that each has made so far."""
        self.members, self.answer, self.round, self.tally.earlier_rounds = members, None, 0, rounds
        self._begin(epoch)

    def snapshot(self, index: int, out: Rows, open_there: dict[int, Rows]) -> Snapshot:
        """Return what this member needs to resume, with these positions of its switches."""
        present = Epoch(self.epoch.number, min(self.round, self._limit - 1))
        return Snapshot(
            epoch=present.next_cold() if self.ending == "gave_up" else present,
            messages=self.tally.messages,
            earlier_messages=self.tally.earlier_messages,
            earlier_rounds=self.tally.earlier_rounds[index],
            from_cold=self._from_cold and self.ending is None,
            bytes=self.tally.bytes,
            steps=self.tally.steps,
            earlier_steps=self.tally.earlier_steps,
            edges={far: edge.export() for far, edge in self.members[index].method.edges.items()},
            out=out,
            open_there=open_there,
        )

    def awaits(self, link: Link) -> bool:
        """Say whether the open round lacks something on this link."""
        return self.ending is None and (not link.is_free if self._lockstep else link.report is None)

    def mismatch(self) -> float | None:
        """Return the worst mismatch of its buses in its answer."""
        answer = self.answer
        return None if answer is None else self._cluster.figures(answer.points, answer.voltages)[1]

    def settled(self) -> Settled | None:
        return self._stop.settled()

    def failure(self) -> str | None:
        """Say why Ipopt gave no answer in the last step, if it was asked."""
        return self._cluster.failure

    def _count_on_from(self, rounds_done: int) -> int:
        """A restart that finds no rounds left counts from 0, unless their number is fixed."""
        if rounds_done < self._limit - 1:
            return rounds_done
        return self._limit - 1 if self._fixed_rounds else 0

    def _begin_again(self, theirs: Epoch) -> None:
        """A neighbour has restarted, or what it said has proved false."""
        self._begin(self.next_epoch(theirs, self._count_on_from(max(self.round, theirs.start))))

    def _begin(self, epoch: Epoch) -> None:
        """The epoch is a cold one instead if a neighbour would refuse one of our handovers."""
        if not (epoch.cold or all(edge.accepts(edge.export()) for _, edge, _ in self._ends())):
            epoch = epoch.next_cold()
        if epoch.cold and epoch.number > 0:
            for member in self.members:
                member.start_cold()
        settings = self.common.settings
        self._cluster: Cluster = cluster_of(self.members, settings, self._in_area, epoch.cold)
        self._solving_for: list[Link] | None = None
        """These links were free when the task of this epoch went out."""
        if epoch.start == 0:
            self._cluster.renew()
            self.tally.earlier_messages = self.tally.messages
            self.tally.earlier_steps = self.tally.steps
            self.tally.earlier_rounds = [each + self.round for each in self.tally.earlier_rounds]
        unbroken = self._from_cold and self.ending is None
        self._from_cold = epoch.cold if epoch.start == 0 else unbroken
        self.epoch: Epoch = epoch
        self.round, self.ending = epoch.start, None
        self.common.changes += 1
        self.history.rewind(epoch.start)

        self._outbox.clear()
        self.links: list[Link] = []
        for link, edge, index in self._ends():
            link.reset(edge, index, epoch, self.common.period)
            self.links.append(link)
            link.send(handover := Handover(edge.export(), self._in_area))
            self._post(link, handover)
        # An area goes by the number of a bus on its border, since the others are its secret.
        claim = (len(self.links), self.links[0].bus, 0) if self.links else None
        graph = {member.number: member.bus.neighbours for member in self.members}
        reach = leaders_reach(graph) if self.common.apart else 0
        self._stop = Stop(self._limit, claim, reach, self._validator.stop_bits)
        self._candidate: list[Point] | None = None
        self._misled = False
        """Something that a neighbour said in this epoch has proved false."""
        self._steps = 0
        self._busy = self._unheard = len(self.links)
        """So many links have an open exchange, and so many lack a report on the open round."""

    def _ends(self) -> list[tuple[Link, Edge, int]]:
        """Return each link that has a closed circuit, with its edge and its member's index."""
        return [
            (self.common.links[member.number, neighbour], edge, index)
            for index, member in enumerate(self.members)
            for neighbour, edge in member.method.edges.items()
            if (member.number, neighbour) in self.common.links
        ]

    def _is_for_this_life(self, message: Message) -> bool:
        return message.receiver_life in (self.common.life, 0)

    def _fits_only_our_period(self, link: Link, theirs: Interval | None) -> bool:
        """If so, what others have told us of the period may have been false."""
        if theirs is None:
            return False
        return _overlap(self.common.period, theirs) and not _overlap(link.period, theirs)

    def _accept(self, link: Link, message: Message) -> None:
        """Narrow the run's period to the message's and take it in, unless no time would be left."""
        ours, theirs, link.other_period = link.period, message.period, None
        if theirs is not None and theirs != ours:
            if not _overlap(ours, theirs):
                link.other_period = theirs
                return
            shared = theirs if ours is None else (max(ours[0], theirs[0]), min(ours[1], theirs[1]))
            for each in self.links:
                each.period = shared
        link.acknowledge(message.awaiting)
        body = message.body
        if isinstance(body, Copies):
            if self.ending is not None and body.round > self.round:
                self._misled = True  # The bound that the buses found is never too low.
            if link.deliver(body, message.repeat):
                self._complete(link, body)
        elif body is not None and link.done == 0:
            link.done, self._busy = 1, self._busy - 1
            link.reconcile(body.state)
            link.edge.mark_tie_line(body.from_area or self._in_area)

    def _complete(self, link: Link, theirs: Copies) -> None:
        link.done += 1
        self._busy -= 1
        if not link.follows_on(theirs):
            self._misled = True
            return
        link.absorb(theirs)
        if theirs.voltage is not None and theirs.round == self.round + 1:
            self._unheard -= link.report is None
            link.report = theirs
        elif theirs.voltage is not None and theirs.round == self.round + 2:
            link.next_report = theirs

    def _has_told_all(self) -> bool:
        return self._lockstep or all(link.told > self.round for link in self.links)

    def _may_step(self, waited: bool) -> bool:
        """In async mode a bus steps when a link needs it to, or when enough links are free."""
        if self._lockstep:
            return self._busy == 0 and not waited
        needed = False
        for link in self.links:
            if link.done == 0:
                return False
            unanswered = link.early is not None and link.report is None
            needed = needed or (link.is_free and (unanswered or link.told <= self.round))
        free = len(self.links) - self._busy
        enough = free > 0 if waited else 2 * free >= len(self.links)
        return needed or not self.links or (enough and self._steps < STALENESS)

    def _step(self, links: list[Link]) -> None:
        """Take a step, and offer its copies on those of these links that are free."""
        if (task := self._cluster.task()) is not None:
            self.task = task
            self.common.new_tasks.append(task)
            self._solving_for = [link for link in links if link.is_free]
            return
        phase = self._steps % self._exchanges
        self._steps += 1
        self.tally.steps += phase == 0
        self._cluster.step(phase)
        while self.common.apart and self._closes_quietly():
            self.tally.steps += 1
            self._cluster.step(phase)
        if self._steps == self._exchanges:
            self._candidate = self._cluster.points()
        for link in links:
            if link.is_free:
                self._offer(link)

    def _offer(self, link: Link) -> None:
        stop, points, member = self._stop, self._candidate, self.members[link.member]
        link.told, link.checksum = self.round + 1, link.edge.checksum()
        state = link.state_to_attach()
        copies = Copies(
            link.sent,
            link.edge.offer(),
            link.told,
            None if points is None else member.shown(points[link.member], link.neighbour),
            stop.converged,
            stop.deadline,
            stop.claim,
            link.checksum,
            state,
            link.edge.extra(),
        )
        link.send(copies)
        self._busy += 1
        if (early := link.early) is not None:
            link.early = None
            self._complete(link, early)
        self._post(link, copies)
        if (repeats := link.copies_to_send() - 1) > 0:
            self._post(link, copies, repeat=True, times=repeats)

    def _closes_quietly(self) -> bool:
        """End an island's round without making its answer, if nothing can come of that."""
        number, stop, cluster = self.round + 1, self._stop, self._cluster
        if number % QUIET_ROUNDS == 0 or number >= stop.deadline or stop.may_agree():
            return False
        if cluster.hopeless() or cluster.may_commit():
            return False
        if not (stop.converged or cluster.is_unsettled()):
            return False
        self.round = number
        stop.pass_over()
        if number % self.history.spacing == 0:
            self._record(cluster.island_figures())
            if self.common.witness is not None:
                self.common.witness(self)
        return True

    def _close_round(self) -> None:
        points, cluster = self._candidate, self._cluster
        assert points is not None
        self.round = number = self.round + 1
        self._candidate, self._steps = None, 0
        voltages, reports = cluster.heard(points), []
        for link in self.links:
            report, link.report, link.next_report = link.report, link.next_report, None
            assert report is not None and report.voltage is not None
            reports.append(report)
            voltages[link.member][link.neighbour] = report.voltage
            self._unheard += link.report is None

        settled = cluster.judge(points, voltages)
        cluster.commit(points, voltages)
        for link in self.links:
            if link.doubt:
                settled[link.member] = link.doubt = False
        self.answer = answer = Answer(number, points, voltages, settled)
        if number % self.history.spacing == 0:
            self._record(cluster.figures(points, voltages))
        if self.common.witness is not None:
            self.common.witness(self)

        agreed = self._stop.close(answer, reports, False not in settled and self._vouches())
        if self._fixed_rounds:
            if number >= self._limit:
                self._end("rounds")
        elif agreed is not None:
            self.answer = agreed
            if self._stop.none_doubts():
                self._end("calm" if self._vouches() or self._validator.stop_bits > 1 else "rule")
            elif self.epoch.cold or self.epoch.start:
                self._end("rule")
            else:  # A state that suited the old data, such as ATC's grown β, may be to blame.
                self._begin(self.epoch.next_cold())
        else:
            if cluster.hopeless():
                self._stop.give_up(number)
            if number >= self._stop.deadline:
                self._fail("max_rounds" if number >= self._limit else "gave_up")

    def _vouches(self) -> bool:
        has_drifted = any(link.has_drifted for link in self.links)
        return not has_drifted and all(member.method.certifies for member in self.members)

    def _record(self, figures: Numbers) -> None:
        tally = self.tally
        effort = (tally.steps - tally.earlier_steps, tally.messages - tally.earlier_messages)
        self.history.add(self.round, (*effort, *figures))

    def _fail(self, ending: Ending) -> None:
        """End the run, unless a cold start might still succeed.

        A crash in mid-run earns no more rounds, but it may be what made the prices diverge. So may
        altered copies, which earn no other cold epoch than the first another try, as they may never
        cease. If a line is far younger than the limit on rounds, those rounds were not really run.
        """
        mended = any(link.mended_in for link in self.links)
        if ending == "gave_up":
            again = (mended and self.epoch.number == 0) or not (self._from_cold and self.epoch.cold)
        else:
            age = min([link.edge.age for link in self.links], default=self.round)
            tainted = not self._from_cold or (mended and not self.epoch.cold)
            starts_over = self.members[0].method.starts_over and tainted
            again = starts_over or age < self._limit // 2
        if again:
            self._begin(self.epoch.next_cold())
        else:
            self._end(ending)

    def _end(self, ending: Ending) -> None:
        self.ending = ending
        self.common.changes += 1

    def _post(
        self, link: Link, body: Handover | Copies | None, repeat: bool = False, times: int = 1
    ) -> None:
        if isinstance(body, Copies):
            self.tally.messages += times
            self.tally.bytes += times * size_of(body)
        message = link.message(self.epoch, body, repeat)
        for _ in range(times):
            self._outbox.append(message)


def _overlap(ours: Interval | None, theirs: Interval) -> bool:
    return ours is None or (ours[0] < theirs[1] and theirs[0] < ours[1])
