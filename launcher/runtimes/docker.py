"""Run a container for each service, in a Compose project that lasts as long as the run."""

import ipaddress
import json
import os
import secrets
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from bus_node.config.file import CONFIG
from bus_node.errors import InputError
from bus_node.system import need_unix
from launcher.containers import compose, engine, image
from launcher.containers.engine import EngineError, docker, last_lines
from launcher.prepare.folders import addressed, config_text
from launcher.run.faults import Partition
from launcher.run.job import Job
from launcher.runtimes.supervisor import Fleet, Supervisor, scratch_folder, tuned

POLL_SECONDS = 2.0
STOP_SECONDS = 5

Plug = tuple[str, int]
"""A plug joins a network and a service."""


@contextmanager
def started(job: Job) -> Iterator[Supervisor]:
    need_unix("--runtime docker", "--runtime simulate")
    engine.check_engine()
    command = engine.compose_command()
    if why := compose.obstacle(job.configs):
        raise InputError(why)
    configs, wiring, project = tuned(job), Wiring(job), f"peeropf-{secrets.token_hex(6)}"
    removal = (sys.executable, "-m", engine.__name__, project)
    with scratch_folder(f"{project}-", *removal) as (scratch, pipe):
        context = image.context_for(configs.values())
        images = {
            solver: image.ensure_built(replace(context, solver=solver), scratch / "image")
            for solver in set(map(image.solver_of, configs.values()))
        }
        folders = image.write_container_folders(configs, scratch, tls=job.tls)
        for key, folder in folders.items():
            wired = addressed(configs[key], wiring.addresses(key), image.LISTEN, tls=job.tls)
            (folder / CONFIG).write_text(config_text(wired), encoding="utf-8")
        # The supervisor watches and restarts the buses, so Docker need do neither.
        entrypoint = ["python", "-m", "bus_node.testbed", image.MOUNT]
        document = compose.project(
            configs, images, restart="no", healthcheck=None, networks=None, entrypoint=entrypoint
        )
        wiring.lay(document)
        text = compose.yaml_text("The project of one run.", [document])
        (scratch / compose.FILE).write_text(text, encoding="utf-8")
        _create([*command, "--project-name", project], scratch, pipe, len(configs))
        yield Supervisor(job, folders, ContainerFleet(project, folders, wiring))


def _create(command: list[str], folder: Path, pipe: int, count: int) -> None:
    """Have Compose make the project's networks and containers, and start none.

    Were Compose killed, the engine could still make a container after the clean-up. So it is never
    interrupted, and holds the pipe open until it has finished.
    """
    ours = {key: value for key, value in os.environ.items() if not key.startswith("COMPOSE_")}
    with (log := folder / "compose.log").open("wb") as output:
        process = subprocess.Popen(
            [*command, "up", "--no-start", "--no-build"],
            cwd=folder,
            env=ours | compose.environment(count),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            pass_fds=[pipe],
            start_new_session=True,
        )
    if process.wait():
        said = last_lines(log.read_text("utf-8", "replace"))
        raise EngineError(f"`{' '.join(command[:-2])} up` failed:\n{said}")


class Wiring:
    """This lays out Docker networks so that each of a job's partitions can be made by unplugging.

    Services that no partition parts are one group. The lines within a group have a network, and so
    do the lines between two groups. Unplugging one group from the latter cuts those lines and no
    others. A job without partitions has one network.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        partitions = [set(fault.buses) for fault in job.faults if isinstance(fault, Partition)]
        groups: dict[tuple[bool, ...], int] = {}
        group = {
            key: groups.setdefault(tuple(key in side for side in partitions), len(groups))
            for key in job.configs
        }
        self._lines: dict[int, dict[int, str]] = {key: {} for key in job.configs}
        """Each service reaches each neighbour on this network."""
        self._ends: dict[str, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        """Each network has these services of each group."""
        for key, config in job.configs.items():
            for neighbour in config.neighbours:
                low, high = sorted((group[key], group[job.owners[neighbour.bus]]))
                self._lines[key][neighbour.bus] = network = f"{compose.NETWORK}-{low}-{high}"
                self._ends[network][group[key]].add(key)

    def alias(self, network: str, bus: int) -> str:
        """Two services may share several networks, so a name must say which one is meant."""
        return f"{self._job.configs[self._job.owners[bus]].name}-{network}"

    def networks(self, key: int) -> list[str]:
        return sorted(set(self._lines[key].values()))

    def addresses(self, key: int) -> dict[int, str]:
        """Give the addresses at which this service dials its neighbours."""
        lines = self._lines[key].items()
        return {far: f"{self.alias(network, far)}:{image.PORT}" for far, network in lines}

    def lay(self, document: compose.Document) -> None:
        """Put these networks in place of a Compose project's single one."""
        document["networks"] = {network: {"internal": True} for network in self._ends}
        for key, config in self._job.configs.items():
            plugs = {each: {"aliases": [self.alias(each, key)]} for each in self.networks(key)}
            service = document["services"][config.name]
            service |= {"networks": plugs} if plugs else {"network_mode": "none"}

    def unplugged(self, cuts: Collection[frozenset[int]]) -> set[Plug]:
        """Say what must be unplugged while these of the job's partitions are in force."""
        plugs = set()
        for network, by_group in self._ends.items():
            ends = list(by_group.values())
            if any(len({end <= cut for end in ends}) == 2 for cut in cuts):
                plugs |= {(network, key) for key in min(ends, key=len)}
        return plugs


class ContainerFleet(Fleet):
    """This calls Docker directly, which is quicker than going through Compose."""

    cuts_for_real = True

    def __init__(self, project: str, folders: Mapping[int, Path], wiring: Wiring) -> None:
        self._project, self._folders, self._wiring = project, folders, wiring
        listed = self._listed("--all", '--format={{.Label "com.docker.compose.service"}} {{.ID}}')
        by_service = dict(zip(listed[::2], listed[1::2], strict=True))
        self._ids = {key: by_service[folder.name] for key, folder in folders.items()}
        self._running: set[int] = set()
        self._polled = time.monotonic()
        self._unplugged: dict[Plug, int] = {}
        """Each of these plugs had this IP address."""
        # `docker-compose` 1 gives a container only one of its networks until it starts it.
        for key in folders:
            if len(wanted := wiring.networks(key)) > 1:
                for network in set(wanted) - self._addresses(key).keys():
                    self._plug(network, key)

    def start(self, keys: Collection[int]) -> None:
        for key in keys:
            image.hand_over(self._folders[key])
        # The lower number dials, and would keep a core busy trying if the higher were not up.
        highest_first = [self._ids[key] for key in sorted(keys, reverse=True)]
        with ThreadPoolExecutor(2 * (os.cpu_count() or 1)) as pool:
            list(pool.map(partial(docker, "start"), highest_first))
        self._running.update(keys)

    def kill(self, key: int) -> None:
        self._running.discard(key)
        with suppress(EngineError):  # It may just have stopped by itself.
            docker("kill", self._ids[key])
        docker("wait", self._ids[key], timeout=60.0)

    def exited(self) -> Mapping[int, str]:
        if time.monotonic() - self._polled < POLL_SECONDS:
            return {}
        alive = set(self._listed("--quiet"))
        self._polled = time.monotonic()
        gone = {key for key in self._running if self._ids[key] not in alive}
        self._running -= gone
        return {key: self._last_words(key) for key in gone}

    def set_cuts(self, cuts: Collection[frozenset[int]]) -> None:
        wanted, unplugged = self._wiring.unplugged(cuts), self._unplugged
        for network, key in wanted - unplugged.keys():
            unplugged[network, key] = self._addresses(key)[network]
            docker("network", "disconnect", f"{self._project}_{network}", self._ids[key])
        # Docker gives out the lowest free address, so in this order each bus gets its own back.
        # A connection that has outlived the cut then goes on, and need not time out first.
        for plug in sorted(unplugged.keys() - wanted, key=unplugged.__getitem__):
            del unplugged[plug]
            self._plug(*plug)

    def stop(self) -> None:
        """Stop the containers one at a time, for the reason given in `engine.remove`."""
        while self._running:
            with suppress(EngineError):
                docker("stop", "-t", str(STOP_SECONDS), self._ids[self._running.pop()])

    def _listed(self, *options: str) -> list[str]:
        return docker("ps", engine.of_project(self._project), *options).split()

    def _plug(self, network: str, key: int) -> None:
        named = f"--alias={self._wiring.alias(network, key)}"
        docker("network", "connect", named, f"{self._project}_{network}", self._ids[key])

    def _addresses(self, key: int) -> dict[str, int]:
        """Give a container's address on each of its networks. A stopped one has the address 0."""
        text = docker("inspect", "--format={{json .NetworkSettings.Networks}}", self._ids[key])
        return {
            name.removeprefix(f"{self._project}_"): int(ipaddress.ip_address(x["IPAddress"] or 0))
            for name, x in json.loads(text).items()
        }

    def _last_words(self, key: int) -> str:
        try:
            status = docker("inspect", "--format={{.State.ExitCode}}", self._ids[key]).strip()
            said = last_lines(docker("logs", "--tail=5", self._ids[key], with_stderr=True), 1)
        except EngineError:
            return "its container was removed"
        return f"exit status {status}" + (said and f"; last said: {engine.with_advice(said)}")
