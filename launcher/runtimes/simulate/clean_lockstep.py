"""Lone buses in lockstep on a network with no faults, where no message need be made.

Each island is then one cluster that takes one inner round in each round. That gives the bits and
the rounds of the full protocol, and the messages can be counted: one each way, on each link.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import ior

from msgspec.structs import replace

from bus_node.agent.agent import Agent
from bus_node.agent.messages import Copies, size_of
from bus_node.config.tables import Outage, ServiceConfig
from bus_node.driver import Driver
from bus_node.folder.report import BusResult
from bus_node.maths.cluster import Member
from bus_node.maths.registry import method_traits
from bus_node.maths.settings import RunSettings
from bus_node.testbed.virtual import LATENCY
from launcher.run.job import Job, RunOutput
from launcher.runtimes.periods import Network
from launcher.runtimes.simulate.simulation import ProgressWatch


def serves(job: Job) -> bool:
    return not (job.faults or job.trace) and all(
        len(config.buses) == 1
        and not config.is_exact
        and config.run.mode == "lockstep"
        and method_traits(config.run.method).runs_clusters
        for config in job.configs.values()
    )


class CleanLockstep(Network):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._watch = ProgressWatch(job)
        self._drivers: dict[RunSettings, Driver] = {}
        self._last: dict[int, BusResult] = {}

    def solve(self, configs: dict[int, ServiceConfig], last: bool) -> RunOutput:
        most = 0
        for config in map(self.job.declared, merged(configs)):
            if config.run not in self._drivers:
                self._drivers[config.run] = Driver(config, 1, witness=_stamp, apart=True)
            driver = self._drivers[config.run]
            ready = driver.take(config)
            while ready.has_work:
                ready = driver.proceed()
                self._watch.look_at([driver])
            results = driver.results()
            for agent in driver.area.agents:
                first = results[number := agent.members[0].number]
                # The rounds of a warm start that failed have cost messages too.
                before = self._last[number].all_rounds if number in self._last else 0
                earlier = first.all_rounds - before - first.rounds
                links = sum(len(member.method.edges) for member in agent.members)
                first.history["messages"] = [(earlier + n) * links for n in first.history["round"]]
                for member in agent.members:
                    most = max(most, self._count(member, results[member.number]))
        seconds = _seconds_for(most) if most else 0.0
        return RunOutput(configs, dict(self._last), virtual_seconds=seconds, began=0.0)

    def _count(self, member: Member, result: BusResult) -> int:
        """Keep the result with the messages that were left out. Returns the rounds that had any."""
        last, edges = self._last.get(member.number), member.method.edges.values()
        rounds = result.all_rounds - (last.all_rounds if last else 0)
        like = (
            Copies(1, (1.0,) * e.copies_size(), 1, (1.0,) * e.voltage_size(), 0, 1, extra=e.extra())
            for e in edges
        )
        self._last[member.number] = replace(
            result,
            messages=rounds * len(edges),
            earlier_messages=last.all_messages if last else 0,
            bytes=rounds * sum(map(size_of, like)) + (last.bytes if last else 0),
        )
        return rounds if edges else 0


def _stamp(agent: Agent) -> None:
    agent.history.stamp(agent.round, _seconds_for(agent.round))


def _seconds_for(rounds: int) -> float:
    """The handovers take the time of one more round."""
    return round((rounds + 1) * LATENCY, 6)


def merged(configs: Mapping[int, ServiceConfig]) -> Iterator[ServiceConfig]:
    """The buses that share their public settings, as one service."""
    by_run = defaultdict(list)
    for config in configs.values():
        by_run[config.run].append(config)
    for run, parts in by_run.items():
        lines = {line.row: line for part in parts for line in part.lines}
        buses = tuple(bus for part in parts for bus in part.buses)
        if ahead := parts[0].ahead:
            periods = zip(*(part.ahead.values for part in parts if part.ahead), strict=True)
            ahead = replace(ahead, values=tuple(reduce(ior, own, {}) for own in periods))
        outages: dict[int, Outage] = {}
        for each in (outage for part in parts for outage in part.outages):
            known = outages.get(each.number, Outage(each.number))
            rows = (known.lines + each.lines, known.generators + each.generators)
            outages[each.number] = Outage(each.number, *rows)
        yield ServiceConfig(
            run=run,
            buses=buses,
            lines=tuple(lines.values()),
            outages=tuple(outages.values()),
            ahead=ahead,
            privacy=parts[0].privacy,
        )
