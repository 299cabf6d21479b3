"""A network with no clock, which delivers what it likes in the order that it likes."""

import random
from collections.abc import Callable, Collection, Mapping

from bus_node.agent.agent import Agent
from bus_node.agent.area import Area
from bus_node.agent.messages import Message, PeerError
from bus_node.agent.records import Snapshot
from bus_node.config import digests
from bus_node.config.tables import ServiceConfig
from bus_node.driver import Driver, Ready
from bus_node.folder.checkpoint import Checkpoint
from bus_node.folder.report import BusResult
from bus_node.maths.task import Task
from bus_node.nlp.solver import AreaSolver

MOST_STEPS = 5_000_000


class Network:
    def __init__(
        self,
        configs: Mapping[int, ServiceConfig],
        seed: int | None = None,
        loss: float = 0.0,
        repeats: float = 0.0,
    ) -> None:
        """With no seed, messages arrive in the order in which they were sent."""
        self.configs, self.loss, self.repeats = dict(configs), loss, repeats
        self.draw = None if seed is None else random.Random(seed)
        self.owners = {bus: key for key, config in configs.items() for bus in config.numbers}
        self.drivers: dict[int, Driver] = {}
        """Of the services that are up."""
        self.in_flight: list[Message] = []
        self.tasks: list[tuple[int, Driver, Task]] = []
        """Of exact areas. They end in order, but like a message at any moment."""
        self.solvers: dict[int, AreaSolver] = {}
        self.cut: set[tuple[int, int]] = set()
        """Pairs of a sender and a receiver between which all is lost."""
        self.lied_to = False
        """Until it is, no bus has a reason to refuse a message."""
        self._lives = 0
        for key in configs:
            self.boot(key)

    @property
    def areas(self) -> dict[int, Area]:
        return {key: driver.area for key, driver in self.drivers.items()}

    @property
    def agents(self) -> dict[int, Agent]:
        return {bus: agent for d in self.drivers.values() for bus, agent in d.area.agent_of.items()}

    def boot(self, key: int, saved: Checkpoint | dict[int, Snapshot] | None = None) -> None:
        """Bare snapshots count as a checkpoint of the present data."""
        self._lives += 1
        if isinstance(saved, dict):
            saved = Checkpoint("", digests.data(self.configs[key]), saved)
        self.drivers[key] = Driver(self.configs[key], self._lives, saved)
        self.solvers[key] = AreaSolver()
        self.carry_out(key, self.drivers[key].proceed())

    def carry_out(self, key: int, ready: Ready) -> None:
        self.in_flight += ready.messages
        self.tasks += [(key, self.drivers[key], task) for task in ready.tasks]

    def update(self, key: int, config: ServiceConfig) -> None:
        self.configs[key] = config
        if key in self.drivers:
            self.carry_out(key, self.drivers[key].take(config, anyway=True))

    def snapshot(self, bus: int) -> Snapshot:
        return self.areas[self.owners[bus]].snapshots()[bus]

    def step(self) -> None:
        if self.tasks and (not self.in_flight or (self.draw and self.draw.random() < 0.2)):
            key, owner, task = self.tasks.pop(0)
            if self.drivers.get(key) is owner:
                self.carry_out(key, owner.finish(task, self.solvers[key].solve(task)))
            return
        if not self.in_flight:
            for key, each in self.drivers.items():
                self.carry_out(key, each.tick())
            return
        message = self.in_flight.pop(self.draw.randrange(len(self.in_flight)) if self.draw else 0)
        if self.draw and self.draw.random() < self.repeats:
            self.in_flight.append(message)
        driver = self.drivers.get(self.owners[message.receiver])
        lost = self.draw and self.draw.random() < self.loss
        if driver and not lost and (message.sender, message.receiver) not in self.cut:
            try:
                self.carry_out(self.owners[message.receiver], driver.receive(message))
            except PeerError:
                if not self.lied_to:
                    raise

    def reconnect(self, one: int, other: int) -> None:
        """What was under way on the old stream is lost."""
        self.in_flight = [m for m in self.in_flight if {m.sender, m.receiver} != {one, other}]
        for bus, far in ((one, other), (other, one)):
            self.carry_out(self.owners[bus], self.drivers[self.owners[bus]].reconnected(bus, far))

    def run(self, until: Callable[[], object] | None = None) -> "Network":
        for _ in range(MOST_STEPS):
            if until() if until else not self.in_flight and self.ended():
                return self
            self.step()
        raise AssertionError("the agents hang")

    def run_to_round(self, number: int) -> "Network":
        return self.run(lambda: max(agent.round for agent in self.agents.values()) >= number)

    def ended(self) -> bool:
        return at_rest(self.areas, self.owners)

    def results(self) -> dict[int, BusResult]:
        parts = (driver.results(with_history=False) for driver in self.drivers.values())
        return {bus: result for part in parts for bus, result in part.items()}

    def outcome(self) -> dict[int, object]:
        return {n: (agent.ending, agent.round, agent.answer) for n, agent in self.agents.items()}

    def cost(self) -> float:
        return sum(result.cost or 0.0 for result in self.results().values())


def at_rest(
    areas: Mapping[int, Area], owners: Mapping[int, int], waiting: Collection[int] = ()
) -> bool:
    """All that are up and not `waiting` have ended, and no neighbours have anything to tell."""
    agents = (x for area in areas.values() for n, x in area.agent_of.items() if n not in waiting)
    if not all(agent.ending is not None for agent in agents):
        return False
    for area in areas.values():
        for (bus, far), link in area.links.items():
            if other := areas.get(owners[far]):
                if link.switches.there != other.links[far, bus].switches.here:
                    return False
                if area.carries(link) and area.agent_of[bus].epoch != other.agent_of[far].epoch:
                    return False
    return True
