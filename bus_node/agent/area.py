"""All the buses of one service, of which a lone bus is the smallest case.

The closed lines among them part them into clusters, and each cluster has an agent. The area keeps
track of the switches, and regroups its buses when a line opens or closes at either end.
"""

from collections.abc import Collection, Mapping, Sequence

from bus_node.agent.agent import Agent, Common
from bus_node.agent.link import INSISTENT_TICKS, Link
from bus_node.agent.messages import Interval, Message, PeerError, Positions, Rows
from bus_node.agent.records import Epoch, Snapshot, Stall
from bus_node.maths.cluster import Member
from bus_node.maths.exact import outward
from bus_node.maths.graph import connected
from bus_node.maths.method import Edge
from bus_node.maths.model import BusProblem
from bus_node.maths.task import Outcome, Task

Ties = Collection[tuple[int, int]]
"""A tie is a pair of one of our buses and a neighbour outside."""


class Area:
    def __init__(
        self,
        common: Common,
        buses: Sequence[BusProblem],
        saved: Mapping[int, Snapshot],
        exact: bool,
    ) -> None:
        """Raises ValueError if what is `saved` does not fit the buses."""
        self.common, self.links, self._exact = common, common.links, exact
        self.owes_update = False
        """The checkpoint was of other data, so the rounds must soon be counted anew."""
        self.buses: dict[int, BusProblem] = {}
        """The buses have all their circuits here, and the members only the closed ones."""
        self._take(buses)

        if saved and saved.keys() != self.buses.keys():
            raise ValueError("it is of other buses")
        self._members = {bus.number: self._restored(bus, saved.get(bus.number)) for bus in buses}
        self.agents = [self._agent(part, saved) for part in self._clusters()]
        self.agent_of = {member.number: each for each in self.agents for member in each.members}
        self._rewire(())

    def proceed(self) -> list[Message]:
        """Give the first messages, and after that let the agents work that wait for nobody."""
        return [message for agent in self.agents for message in agent.proceed()]

    def has_work(self) -> bool:
        """Say whether `proceed` has work to do."""
        return any(not x.links and x.ending is None and x.task is None for x in self.agents)

    def finish(self, task: Task, outcome: Outcome) -> list[Message]:
        """The outcome is dropped if its agent has since merged with another."""
        return [m for agent in self.agents if agent.task is task for m in agent.finish(outcome)]

    def round(self) -> int:
        """Return the most rounds that any bus has ended, counted through all changes of data."""
        most = 0
        for agent in self.agents:
            for earlier in agent.tally.earlier_rounds:
                most = max(most, earlier + agent.round)
        return most

    def changes(self) -> int:
        return self.common.changes

    def ended(self) -> bool:
        return all(agent.ending is not None for agent in self.agents)

    def receive(self, message: Message) -> list[Message]:
        """Raises PeerError, with nothing changed, if the message cannot be an honest one."""
        link = self.links.get((message.receiver, message.sender))
        if link is None:
            raise PeerError(f"a message from bus {message.sender} to bus {message.receiver}")
        if message.life <= 0:
            raise PeerError("a message that names no life of its sender")
        if message.positions is None and link.switches.positions is None:
            messages = self.agent_of[link.bus].receive(link, message)
        else:
            messages = self._receive_switched(link, message)
        link.their_stall, link.their_apart = message.stall, message.apart
        if self.owes_update and all(agent.answer is not None for agent in self.agents):
            # Every neighbour has taken in our restart, which went on counting the old rounds.
            return self.update(list(self.buses.values()), self.common.period)
        return messages

    def tick(self, silent: Ties | None = None) -> list[Message]:
        """If the `silent` links are given, the heartbeats tell how far away the nearest is."""
        if silent is not None:
            for agent in self.agents:
                nearest = min(_stalls(agent, silent), default=Stall(0, 0))
                for link in agent.links:
                    link.our_stall, link.our_apart = nearest.links_away, nearest.apart
        for link in self.links.values():
            link.ticked = True
        return [message for agent in self.agents for message in agent.tick()] + self._notices()

    def stall(self, silent: Ties) -> Stall | None:
        """Find the nearest silent bus that holds any of ours up."""
        return min([each for agent in self.agents for each in _stalls(agent, silent)], default=None)

    def reconnected(self, bus: int, neighbour: int) -> list[Message]:
        """A new connection is up, and what was under way may be lost."""
        link = self.links[bus, neighbour]
        link.outdated_ticks = INSISTENT_TICKS  # Nothing can overtake a stream's first message.
        if not self.carries(link):
            return [link.notice()]
        self.agent_of[bus].resend(link)
        return self.agent_of[bus].proceed()

    def update(self, buses: Sequence[BusProblem], period: Interval | None) -> list[Message]:
        """Take new data, and solve again. If they are the same as before, solve again anyway."""
        self.owes_update = False
        self.common.changes += 1
        same = {bus.number: bus for bus in buses} == self.buses
        moved, self.common.period = period != self.common.period, period
        self._take(buses)
        self._rewire(self.buses.keys() if same or moved else ())
        return self._notices() + self.proceed()

    def carries(self, link: Link) -> bool:
        """Say whether any of the link's circuits is closed at both ends."""
        never_switched = link.switches.positions is None
        return never_switched or link.neighbour in self._members[link.bus].method.edges

    def out(self, bus: BusProblem) -> Rows:
        """Return the rows of the bus's circuits that are open at either end."""
        rows = []
        for key, circuit in bus.circuits.items():
            link = self.links.get((bus.number, circuit.neighbour))
            if circuit.open or (link is not None and key in link.switches.there):
                rows.append(key)
        return tuple(rows)

    def cut_off(self) -> list[int]:
        """Return the unsolved buses that open lines have parted from all other services."""
        found: list[int] = []
        for agent in [each for each in self.agents if not each.links and each.ending != "calm"]:
            own = {member.number for member in agent.members}
            if any(far not in own for number in own for far in self.buses[number].neighbours):
                found += own
        return found

    def mended(self, bus: BusProblem) -> dict[int, int]:
        """Map each row whose ends have had to mend their states to the last round of that."""
        return {
            key: link.mended_in if self.carries(link) else 0
            for key, circuit in bus.circuits.items()
            if (link := self.links.get((bus.number, circuit.neighbour))) is not None
            and link.mended_in is not None
        }

    def snapshots(self) -> dict[int, Snapshot]:
        there: dict[int, dict[int, Rows]] = {number: {} for number in self.buses}
        for link in self.links.values():
            if link.switches.there:
                there[link.bus][link.neighbour] = link.switches.there
        return {
            x.number: agent.snapshot(i, self.out(self.buses[x.number]), there[x.number])
            for agent in self.agents
            for i, x in enumerate(agent.members)
        }

    def _notices(self) -> list[Message]:
        return [link.notice() for link in self.links.values() if not self.carries(link)]

    def _receive_switched(self, link: Link, message: Message) -> list[Message]:
        """A message counts for a round only if its sender saw the same circuits closed."""
        switches, theirs = link.switches, message.positions or Positions()
        for rows in (theirs.open, theirs.seen_open):
            if len(switches.shared.intersection(rows)) < len(rows):
                raise PeerError("a switch on a line that we do not share, or one named twice")
        before, out_there = switches.out(), set(theirs.open + theirs.seen_open)
        edge, in_use = self._edge_without(link, out_there), out_there == before
        self.agent_of[link.bus].check(link, message, edge, in_use and self.carries(link))

        if switches.is_overtaken(message.life, theirs) and not link.should_resync():
            link.hear(outdated=True)
            return []
        switches.hear(message.life, theirs)
        messages = []
        if switches.out() != before:
            self._rewire(())
            messages = self.proceed()
        if theirs.seen_open != switches.here and not self.carries(link):
            messages.append(link.notice())
        if not self.carries(link) or out_there != switches.out():
            link.hear(outdated=False)
            return messages
        return messages + self.agent_of[link.bus].receive(link, message)

    def _edge_without(self, link: Link, out: set[int]) -> Edge | None:
        """Return the edge that the link would have if just these of its circuits were out."""
        if out == link.switches.shared:
            return None
        member = self._members[link.bus]
        if out != link.switches.out():
            member = self._member(self.buses[link.bus], tuple(out))
        return member.method.edges[link.neighbour]

    def _take(self, buses: Sequence[BusProblem]) -> None:
        self.buses = {bus.number: bus for bus in buses}
        known = dict(self.links)
        self.links.clear()
        for bus in buses:
            for far in bus.neighbours:
                if far not in self.buses:
                    link = known.get((bus.number, far)) or Link(bus.number, far, self.common.life)
                    link.switches.configure(bus, far, link.switches.there)
                    self.links[bus.number, far] = link

    def _member(self, bus: BusProblem, out: Rows) -> Member:
        closed, part = self._closed(bus, out)
        return Member(closed, self.common.settings, part)

    def _closed(self, bus: BusProblem, out: Rows) -> tuple[BusProblem, BusProblem]:
        """Return the bus without these circuits, and the part of that which its method solves."""
        bus = bus.opened(out)
        return bus, outward(bus, self.buses) if self._exact else bus

    def _restored(self, bus: BusProblem, snapshot: Snapshot | None) -> Member:
        """Only a swept area has states of its inner lines, and its solver may have changed."""
        member = self._member(bus, self.out(bus) if snapshot is None else snapshot.out)
        if snapshot is None:
            return member
        edges = member.method.edges
        if any(far not in self.buses for far in snapshot.edges.keys() ^ edges.keys()):
            raise ValueError("it is of a bus with other neighbours")
        for far, state in [each for each in snapshot.edges.items() if each[0] in edges]:
            if not edges[far].accepts(state):
                raise ValueError(f"its state of the lines to bus {far} does not fit them")
            edges[far].adopt(state)
        for far, rows in snapshot.open_there.items():
            if (link := self.links.get((bus.number, far))) is not None:
                link.switches.configure(bus, far, rows)
        return member

    def _agent(self, members: list[Member], saved: Mapping[int, Snapshot]) -> Agent:
        own = [saved.get(member.number, Snapshot()) for member in members]
        return Agent(self.common, members, own, len(self.buses) > 1 and not self.common.apart)

    def _rewire(self, nudged: Collection[int]) -> None:
        """Bring the members up to date, and wake each cluster in which anything has changed."""
        changed = set(nudged)
        before, self._members = self._members, {}
        for number, bus in self.buses.items():
            (closed, part), member = self._closed(bus, self.out(bus)), before.get(number)
            if member is None or (closed, part) != (member.bus, member.part) or number in changed:
                member = member or Member(closed, self.common.settings, part)
                member.update(closed, part)
                changed.add(number)
            self._members[number] = member
        if changed:
            self._regroup(changed)

    def _regroup(self, changed: set[int]) -> None:
        epochs = {agent: agent.next_epoch(agent.epoch) for agent in self.agents}
        rounds = {
            member.number: agent.tally.earlier_rounds[index] + agent.round
            for agent in self.agents
            for index, member in enumerate(agent.members)
        }
        free, self.agents = set(self.agents), []
        for part in self._clusters():
            earlier = [self.agent_of[m.number] for m in part if m.number in self.agent_of]
            agent = earlier[0] if earlier and earlier[0] in free else self._agent(part, {})
            free.discard(agent)
            if any(member.number in changed for member in part):
                epoch = max([Epoch(1), *[epochs[each] for each in earlier]])
                agent.wake(part, epoch, [rounds.get(m.number, 0) for m in part])
            self.agents.append(agent)
        for merged in free:
            self.agents[0].tally.inherit(merged.tally)
        self.agent_of = {member.number: each for each in self.agents for member in each.members}

    def _clusters(self) -> list[list[Member]]:
        graph = {number: member.bus.neighbours for number, member in self._members.items()}
        return [[self._members[number] for number in part] for part in connected(graph)]


def _stalls(agent: Agent, silent: Ties) -> list[Stall]:
    found = []
    for link in filter(agent.awaits, agent.links):
        if (link.bus, link.neighbour) in silent:
            ends = (min(link.bus, link.neighbour), max(link.bus, link.neighbour))
            found.append(Stall(1, link.neighbour, () if link.other_period is None else ends))
        elif 0 < link.their_stall < 10**6:
            found.append(Stall(link.their_stall + 1, link.neighbour, link.their_apart))
    return found
