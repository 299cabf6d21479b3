"""Which crashes, cuts, partitions and trips are to come and which are in force, in any runtime."""

from types import UnionType

from msgspec.structs import replace

from bus_node.config.tables import ServiceConfig
from bus_node.testbed.faults import joins, kind_of
from launcher.run.faults import ENDED_BY, Crash, Cut, Event, Partition, Trip, tripped
from launcher.run.job import Job
from launcher.run.result import FaultEvent


class FaultSchedule:
    """Faults go by their index in the job. The runtime does the killing, cutting and switching."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.pending = {i: fault for i, fault in enumerate(job.faults) if isinstance(fault, Event)}
        self.in_force: dict[int, Event] = {}
        self.buses = {index: self._struck_by(fault) for index, fault in self.pending.items()}
        self.services = {i: {job.owners[bus] for bus in buses} for i, buses in self.buses.items()}
        self.hits: dict[int, int] = {}
        self.events: list[FaultEvent] = []

    def due_rounds(self, service: int) -> dict[int, int]:
        """The faults that this service sets off by ending a round, with that round."""
        return {i: f.at_round for i, f in self.pending.items() if service in self.services[i]}

    def strike(self, index: int, at_round: int, now: float) -> Event:
        fault = self.in_force[index] = self.pending.pop(index)
        self.hits[index] = 1
        self.events.append(FaultEvent(kind_of(fault), self.buses[index], at_round, now))
        return fault

    def lift(self, index: int, at_round: int, now: float) -> Event:
        fault = self.in_force.pop(index)
        self.events.append(FaultEvent(ENDED_BY[kind_of(fault)], self.buses[index], at_round, now))
        return fault

    def will_close(self) -> bool:
        """A run is not over while a tripped line has yet to close again."""
        return any(isinstance(f, Trip) and f.seconds is not None for f in self.in_force.values())

    def severed(self, one: int, other: int, kinds: type | UnionType = Partition | Cut) -> bool:
        return any(
            joins(fault.lines, one, other)
            if isinstance(fault, Cut)
            else isinstance(fault, Partition) and (one in fault.buses) != (other in fault.buses)
            for fault in self.in_force.values()
            if isinstance(fault, kinds)
        )

    def switched(self, config: ServiceConfig) -> ServiceConfig:
        """A trip opens its lines at both ends, so it can also leave a dead bus behind."""
        trips = (fault for fault in self.in_force.values() if isinstance(fault, Trip))
        if not (rows := {line.row for trip in trips for line in tripped(trip, config.lines)}):
            return config
        lines = tuple(replace(x, open=True) if x.row in rows else x for x in config.lines)
        return replace(config, lines=lines)

    def _struck_by(self, fault: Event) -> tuple[int, ...]:
        configs = self._job.configs
        if isinstance(fault, Crash):
            return configs[fault.bus or 0].numbers
        if isinstance(fault, Partition):
            return fault.buses
        if isinstance(fault, Cut):
            return tuple(dict.fromkeys(bus for pair in fault.lines for bus in pair))
        lines = (line for config in configs.values() for line in tripped(fault, config.lines))
        ends = (end for line in lines for end in (line.from_bus, line.to_bus))
        return tuple(dict.fromkeys(ends if fault.bus is None else (fault.bus, *ends)))
