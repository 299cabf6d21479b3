"""Every runtime is given a `Job`, and gives back a `RunOutput` for each period."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.in_force import in_force, states_of
from bus_node.config.tables import ServiceConfig
from bus_node.folder.report import BusResult
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise
from bus_node.profiles.table import Profile
from launcher.run.faults import Fault
from launcher.run.result import FaultEvent


@dataclass(frozen=True)
class Progress:
    """A run reports with this how far it has come."""

    round: int
    mismatch_pu: float | None
    """This is the worst that any bus reports, or None before the first round."""
    seconds: float
    waiting: str | None = None
    """This says what holds the run up, if anything does."""


OnProgress = Callable[[Progress], None]


@dataclass(frozen=True)
class Job:
    configs: dict[int, ServiceConfig]
    """A service's key is the number of its first bus. These configs have no addresses yet."""
    faults: tuple[Fault, ...] = ()
    seed: int = 0
    peer_timeout: float = 30.0
    workers: int | None = None
    """Pack the buses into this many processes. None gives each its own."""
    tls: bool = False
    on_progress: OnProgress | None = None
    profile: Profile | None = None
    trace: Path | None = None
    """The runtime appends to the tables in this folder, which have their headings already."""
    status_seconds: float | None = None
    """If a person watches, the buses show their rounds this often."""

    @property
    def periods(self) -> int:
        return 1 if self.profile is None else len(self.profile.names)

    def in_force(self, index: int) -> dict[int, ServiceConfig]:
        period = {} if self.profile is None else self.profile.period(index)
        return {key: in_force(config, period) for key, config in self.configs.items()}

    def declared(self, config: ServiceConfig) -> ServiceConfig:
        """Add its noise to the data of a service that has no folder to keep its draws in."""
        return with_noise(config, self._draws)

    def eased(
        self,
        output: "RunOutput",
        opened: Collection[int],
        ease: Callable[[ServiceConfig], ServiceConfig],
    ) -> "Job | None":
        """Make an easier job of a run's last data, with no faults, or None if we lack its noise."""
        known, configs = tuple(self._draws.all), dict[int, ServiceConfig]()
        for key, config in output.configs.items():
            run = replace(config.run, mode="lockstep", rounds=None)
            lines = tuple(replace(x, open=x.open or x.row in opened) for x in config.lines)
            own = () if configs else known
            configs[key] = ease(replace(config, run=run, lines=lines, draws=own))
        plain = Job(configs)
        for config in configs.values():
            plain.declared(config)
        return plain if len(plain._draws.all) == len(known) else None

    @property
    def epsilon_spent(self) -> float:
        """Give the most that the draws in this process have spent on any one cost or load."""
        return self._draws.most_spent()

    @cached_property
    def _draws(self) -> Draws:
        return Draws(draw for config in self.configs.values() for draw in config.draws)

    @cached_property
    def owners(self) -> dict[int, int]:
        """Map each bus to the key of its service."""
        return {bus: key for key, config in self.configs.items() for bus in config.numbers}

    @cached_property
    def ties(self) -> dict[tuple[int, int], set[int]]:
        """Map each two neighbours in different services, both ways round, to their lines' rows."""
        rows: dict[tuple[int, int], set[int]] = {}
        for line in (line for config in self.configs.values() for line in config.lines):
            ends = {self.owners.get(line.from_bus), self.owners.get(line.to_bus)}
            if len(ends) == 2 and None not in ends:
                rows.setdefault((line.from_bus, line.to_bus), set()).add(line.row)
                rows.setdefault((line.to_bus, line.from_bus), set()).add(line.row)
        return rows

    def at_rest(
        self, results: Mapping[int, BusResult], configs: Mapping[int, ServiceConfig]
    ) -> bool:
        """Tell whether all have ended, neighbours in one epoch, with the switches of `configs`."""
        if not all(bus in results and results[bus].ending for bus in self.owners):
            return False
        if len({x.ahead and (x.ahead.count, x.run.periods) for x in configs.values()}) > 1:
            return False
        opened = {
            key: [{line.row for line in period.lines if line.open} for period in states_of(config)]
            for key, config in configs.items()
        }
        for (bus, far), rows in self.ties.items():
            here, ends = results[bus], (opened[self.owners[bus]], opened[self.owners[far]])
            in_step = here.epoch == results[far].epoch
            for told, ours, theirs in zip(here.states, *ends, strict=False):
                closed = rows - ours - theirs
                if closed != rows - set(told.lines_out) or (closed and not in_step):
                    return False
        return True


@dataclass
class RunOutput:
    """A runtime has gathered this from the buses. Nothing in it has been verified."""

    configs: dict[int, ServiceConfig]
    """These have the data that the buses were to solve."""
    results: dict[int, BusResult] = field(default_factory=dict)
    """This is the final or last known state of each bus. One that never reported is missing."""
    silent: set[tuple[int, int]] = field(default_factory=set)
    """If the peer timeout ended the run, the first bus of each pair could not hear the second."""
    dead: dict[int, str] = field(default_factory=dict)
    """These buses were not running when the run ended, for a reason such as "went down"."""
    hits: dict[int, int] = field(default_factory=dict)
    """Each fault struck this often, by its index in the job."""
    events: list[FaultEvent] = field(default_factory=list)
    virtual_seconds: float | None = None
    began: float | None = None
    """The run began then, by the clock of the buses' histories, if we saw that."""

    @property
    def gave_up(self) -> bool:
        return any(each.ending == "gave_up" for each in self.results.values())
