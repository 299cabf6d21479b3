"""Lone buses in lockstep on a network with no faults, where no message need be made.

Each island is then one cluster that takes one inner round in each round. That gives the bits and
the rounds of the full protocol, and the messages can be counted: one each way, on each link.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from bus_node.agent.agent import Agent
from bus_node.agent.area import Area
from bus_node.agent.messages import Copies, size_of
from bus_node.config.per_unit import buses_of
from bus_node.config.tables import BusConfig
from bus_node.maths.model import BusModel
from bus_node.maths.registry import declared
from bus_node.maths.settings import RunSettings
from bus_node.storage.report import bus_results
from launcher.run.job import Job, RunOutput
from launcher.runtimes.simulate.progress import ProgressWatch
from launcher.runtimes.simulate.virtual_clock import LATENCY


def serves(job: Job) -> bool:
    return not (job.faults or job.trace) and all(
        not config.area
        and config.run.mode == "lockstep"
        and declared(config.run.method).runs_clusters
        for config in job.configs.values()
    )


def run(job: Job) -> Iterator[RunOutput]:
    watch, before = ProgressWatch(job), RunOutput()
    areas = {
        run: Area(buses, run, 1, apart=True, witness=_stamp)
        for run, buses in _by_run(job.configs).items()
    }
    for period, configs in enumerate((job.configs, *job.later)):
        for run, buses in _by_run(configs).items() if period else ():
            if buses != list(areas[run].buses.values()):
                areas[run].update(buses)
        output = RunOutput(virtual_seconds=0.0, began=0.0)
        for run, area in areas.items():
            while area.has_work():
                area.proceed()
                watch.look_at([area])
            output.results |= bus_results(area, (c for c in configs.values() if c.run == run))
            _count_messages(area, run, output, before)
        yield (before := output)


def _stamp(agent: Agent) -> None:
    agent.history.stamp(agent.round, _seconds_for(agent.round))


def _seconds_for(rounds: int) -> float:
    """The handovers take the time of one more round."""
    return round((rounds + 1) * LATENCY, 6)


def _by_run(configs: Mapping[int, BusConfig]) -> dict[RunSettings, list[BusModel]]:
    buses: dict[RunSettings, list[BusModel]] = defaultdict(list)
    for config in configs.values():
        buses[config.run] += buses_of(config)
    return buses


def _count_messages(area: Area, run: RunSettings, output: RunOutput, before: RunOutput) -> None:
    for member in (member for agent in area.agents for member in agent.members):
        result, last = output.results[member.number], before.results.get(member.number)
        rounds, edges = result.all_rounds - (last.all_rounds if last else 0), member.method.edges
        checksum = 0.0 if run.can.mend else None
        like = (
            Copies(1, (1.0,) * e.copies_size(), 1, (1.0, 0.0), 0, 1, None, checksum)
            for e in edges.values()
        )
        output.results[member.number] = replace(
            result,
            messages=rounds * len(edges),
            earlier_messages=last.earlier_messages + last.messages if last else 0,
            bytes=rounds * sum(map(size_of, like)) + (last.bytes if last else 0),
        )
        if rounds and edges:
            output.virtual_seconds = max(_seconds_for(rounds), output.virtual_seconds or 0.0)
