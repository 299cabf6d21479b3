"""The one way to drive a service's buses, for a served node, the simulator and the benchmarks.

It has no I/O. Each call returns what is then ready, and the caller sends and stores that.
"""

from collections.abc import Callable

from bus_node.agent.agent import Agent, Common
from bus_node.agent.area import Area, Ties
from bus_node.agent.messages import Interval, Message
from bus_node.config import digests
from bus_node.config.in_force import states_of
from bus_node.config.per_unit import buses_of
from bus_node.config.tables import ServiceConfig
from bus_node.folder.checkpoint import Checkpoint
from bus_node.folder.figures import Known, bus_results
from bus_node.folder.report import BusResult
from bus_node.maths.task import Outcome, Task


class Ready:
    """The caller is to send the `messages`, and to solve the `tasks` in order and `finish` each.

    `changed` says that the stored result is void, since buses have ended or woken, or have new
    data or switches. `has_work` says that `proceed` is due again, as some buses wait for nobody.
    """

    def __init__(
        self, messages: list[Message], tasks: list[Task], changed: bool, has_work: bool
    ) -> None:
        self.messages, self.tasks, self.changed, self.has_work = messages, tasks, changed, has_work


class Driver:
    def __init__(
        self,
        config: ServiceConfig,
        life: int,
        saved: Checkpoint | None = None,
        patience: int = 1,
        witness: Callable[[Agent], None] | None = None,
        apart: bool = False,
    ) -> None:
        """`config` has the data in force. Raises ValueError if the checkpoint does not fit."""
        self.config = _safe(config)
        self._data, self._states = "", states_of(config)
        snapshots = {} if saved is None else saved.snapshots
        common = Common(config.run, life, _interval(config), patience, witness, apart)
        self.area = Area(common, buses_of(config, self._states), snapshots, config.is_exact)
        self.area.owes_update = saved is not None and saved.data != self.data
        self._changes = -1
        self._figures: Known = {}

    @property
    def data(self) -> str:
        """Return the digest of its data."""
        self._data = self._data or digests.data(self.config)
        return self._data

    def proceed(self) -> Ready:
        """Call this first, and then whenever there is work."""
        return self._ready(self.area.proceed())

    def receive(self, message: Message) -> Ready:
        """Raises PeerError if the message cannot be an honest one."""
        return self._ready(self.area.receive(message))

    def finish(self, task: Task, outcome: Outcome) -> Ready:
        return self._ready(self.area.finish(task, outcome))

    def tick(self, silent: Ties | None = None) -> Ready:
        return self._ready(self.area.tick(silent))

    def reconnected(self, bus: int, neighbour: int) -> Ready:
        return self._ready(self.area.reconnected(bus, neighbour))

    def take(self, config: ServiceConfig, anyway: bool = False) -> Ready:
        """Solve again if these data are new, or `anyway`.

        Equal data have another digest if only one of them spells out a default.
        """
        last, known, buses = self.config, self._data, list(self.area.buses.values())
        if config != last:
            states = states_of(_safe(config))
            before, buses, self._states = buses, buses_of(config, states), states
            anyway = anyway or buses != before or _interval(config) != _interval(last)
        if config is not last:
            self.config, self._data = config, ""
            anyway = anyway or self.data != (known or digests.data(last))
        return self._ready(self.area.update(buses, _interval(config)) if anyway else [])

    def checkpoint(self) -> Checkpoint:
        data = "not yet taken in" if self.area.owes_update else self.data
        return Checkpoint(digests.network(self.config), data, self.area.snapshots())

    def results(self, with_history: bool = True) -> dict[int, BusResult]:
        return bus_results(self.area, self.config, self._states, with_history, self._figures)

    def _ready(self, messages: list[Message]) -> Ready:
        common = self.area.common
        last, self._changes = self._changes, common.changes
        tasks, common.new_tasks = common.new_tasks, []
        return Ready(messages, tasks, self._changes != last, self.area.has_work())


def _interval(config: ServiceConfig) -> Interval | None:
    period = config.period
    return None if period is None else (float(period.span.start), float(period.span.end))


def _safe(config: ServiceConfig) -> ServiceConfig:
    if config.privacy is not None:
        raise RuntimeError(f"{config.label} was about to solve with data that it is to hide")
    return config
