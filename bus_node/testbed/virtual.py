"""The simulator's network, whose clock jumps from one moment when something is due to the next."""

import heapq
from collections.abc import Callable
from typing import Final

from bus_node.agent.agent import Agent
from bus_node.agent.messages import Message, PeerError
from bus_node.driver import Driver, Ready
from bus_node.maths.task import Task
from bus_node.testbed.impairment import Impairment
from bus_node.testbed.trace import Trace

LATENCY: Final = 0.001
"""A message takes this many seconds when no fault delays it. Computing takes no virtual time."""
MOMENTS_A_SECOND: Final = 1_000_000
"""Moments are whole microseconds, so that what is sent together arrives together."""


class Service:
    def __init__(self, key: int) -> None:
        self.key = key
        self.driver: Driver | None = None
        self.died_at: float | None = None
        """From a crash until its restart, a service has this time and no driver."""
        self.on_progress: Callable[[Service, Driver], None] | None = None
        """This is called, and may crash the service, when its round or its data have changed."""
        self.round = 0
        self.has_work = False


class Route:
    """The messages from one bus to one neighbour go this way."""

    def __init__(self, receiver: Service, impairment: Impairment) -> None:
        self.receiver, self.impairment = receiver, impairment
        self.severed, self.last_heard = False, 0.0


class Parcel:
    def __init__(self, message: Message, route: Route) -> None:
        self.message, self.route = message, route


Due = list[Parcel | Callable[[], None]]


class VirtualNetwork:
    def __init__(self, routes: dict[tuple[int, int], Route], trace: Trace | None) -> None:
        """The routes go by the sending bus and the receiving one."""
        self.now, self.routes, self.trace = 0.0, routes, trace
        self.running: list[Service] = []
        self.tasks: list[tuple[Service, Driver, Task]] = []
        self.tampered = False
        """Unless a fault alters copies, a message that is refused shows a bug of ours."""
        self._moment = self._last_asked = 0
        self._moments: list[int] = []
        self._due: dict[int, Due] = {}
        self._last_items: Due = []

    def due_in(self, seconds: float) -> Due:
        """Return the parcels and the actions that are due then, for the caller to add to."""
        moment = self._moment + max(1, int(seconds * MOMENTS_A_SECOND + 0.5))
        if moment != self._last_asked:
            if moment not in self._due:
                self._due[moment] = []
                heapq.heappush(self._moments, moment)
            self._last_asked, self._last_items = moment, self._due[moment]
        return self._last_items

    def advance(self) -> bool:
        """Go on for a latency, or until the caller is needed. Return False if nothing is due."""
        pause = self.now + LATENCY / 2
        while self._moments:
            self._moment = heapq.heappop(self._moments)
            self.now = self._moment / MOMENTS_A_SECOND
            for item in self._due.pop(self._moment):
                if isinstance(item, Parcel):
                    self._deliver(item.message, item.route)
                else:
                    item()
                    pause = 0.0
            if self.now > pause or self.tasks or self.ended():
                return True
        return False

    def ended(self) -> bool:
        return all(each.driver is None or each.driver.area.ended() for each in self.running)

    def witness(self, agent: Agent) -> None:
        agent.history.stamp(agent.round, self.now)
        if self.trace is not None:
            self.trace.round(self.now, agent)

    def tick(self) -> int:
        """Tick at every service. Return a number that changes whenever any bus gets further."""
        for service in list(self.running):
            if service.driver is not None:
                self.carry_out(service, service.driver.tick())
        agents = [x for each in self.running if each.driver for x in each.driver.area.agents]
        return sum(agent.round + agent.epoch.number for agent in agents)

    def silent_for(self, seconds: float) -> set[tuple[int, int]]:
        """Pair each bus with the neighbours that it has waited for so long without a word."""
        return {
            (bus, far)
            for (far, bus), route in self.routes.items()
            if route.last_heard <= self.now - seconds
            and (driver := route.receiver.driver) is not None
            and driver.area.carries(driver.area.links[bus, far])
        }

    def carry_out(self, service: Service, ready: Ready) -> None:
        if (driver := service.driver) is None:
            return
        if service.on_progress is not None:
            last, service.round = service.round, driver.area.round()
            if ready.changed or service.round != last:
                service.on_progress(service, driver)
        if service.driver is None:
            return
        if ready.has_work and not service.has_work:
            self._proceed_later(service)
        for task in ready.tasks:
            self.tasks.append((service, driver, task))
        if ready.messages:
            self._send(ready.messages, driver.area.round())

    def _send(self, messages: list[Message], rounds_done: int) -> None:
        """An offer's repeats follow it at once, so the route is often that of the last message."""
        tie, route = (0, 0), None
        for message in messages:
            if route is None or (message.sender, message.receiver) != tie:
                route = self.routes[tie := (message.sender, message.receiver)]
            fate = route.impairment
            fate.decide(message, rounds_done)
            if self.trace is not None:
                cut, is_up = route.severed and fate.times > 0, route.receiver.died_at is None
                self.trace.message(self.now, message, fate, cut, is_up)
            for _ in range(fate.times):
                self.due_in(LATENCY + fate.late).append(Parcel(fate.message, route))

    def _proceed_later(self, service: Service) -> None:
        def proceed() -> None:
            service.has_work = False
            if service.driver is not None:
                self.carry_out(service, service.driver.proceed())

        service.has_work = True
        self.due_in(LATENCY).append(proceed)

    def _deliver(self, message: Message, route: Route) -> None:
        if (driver := route.receiver.driver) is None or route.severed:
            return
        try:
            ready = driver.receive(message)
        except PeerError:
            if self.tampered:
                return
            raise
        route.last_heard = self.now
        self.carry_out(route.receiver, ready)
