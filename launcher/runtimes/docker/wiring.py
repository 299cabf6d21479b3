"""Docker networks laid out so that each of a job's partitions can be made by unplugging.

Buses that no partition parts are one group. The lines within a group have a network, and so do
the lines between two groups. Unplugging one group from the latter cuts those lines and no
others. A job without partitions has one network.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from launcher.containers.compose import NETWORK
from launcher.containers.container import PORT
from launcher.run.faults import Partition
from launcher.run.job import Job

Plug = tuple[str, int]
"""A network, and a service on it."""


class Wiring:
    def __init__(self, job: Job) -> None:
        self._job = job
        partitions = [set(fault.buses) for fault in job.faults if isinstance(fault, Partition)]
        groups: dict[tuple[bool, ...], int] = {}
        group = {
            bus: groups.setdefault(tuple(bus in side for side in partitions), len(groups))
            for bus in job.configs
        }
        self._lines: dict[int, dict[int, str]] = {bus: {} for bus in job.configs}
        """The network of each line, by bus and neighbour."""
        self._ends: dict[str, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        """The buses on each network, by group."""
        for bus, config in job.configs.items():
            for neighbour in config.neighbours:
                low, high = sorted((group[bus], group[job.owners[neighbour.bus]]))
                self._lines[bus][neighbour.bus] = network = f"{NETWORK}-{low}-{high}"
                self._ends[network][group[bus]].add(bus)

    def alias(self, network: str, bus: int) -> str:
        """Two services may share several networks, so a name must say which one is meant."""
        return f"{self._job.configs[self._job.owners[bus]].name}-{network}"

    def networks(self, bus: int) -> list[str]:
        return sorted(set(self._lines[bus].values()))

    def addresses(self, bus: int) -> dict[int, str]:
        """Of its neighbours, as this bus dials them."""
        lines = self._lines[bus].items()
        return {far: f"{self.alias(network, far)}:{PORT}" for far, network in lines}

    def lay(self, document: dict[str, Any]) -> None:
        """Put these networks in place of a Compose project's single one."""
        del document["x-bus"]["networks"]
        document["networks"] = {network: {"internal": True} for network in self._ends}
        for bus in self._lines:
            plugs = {each: {"aliases": [self.alias(each, bus)]} for each in self.networks(bus)}
            service = document["services"][self._job.configs[bus].name]
            service |= {"networks": plugs} if plugs else {"network_mode": "none"}

    def unplugged(self, cuts: Collection[frozenset[int]]) -> set[Plug]:
        """What must be unplugged while these of the job's partitions are in force."""
        plugs = set()
        for network, by_group in self._ends.items():
            ends = list(by_group.values())
            if any(len({end <= cut for end in ends}) == 2 for cut in cuts):
                plugs |= {(network, bus) for bus in min(ends, key=len)}
        return plugs
