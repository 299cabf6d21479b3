"""The supervisor's fleet, as containers. Calling Docker directly is quicker than Compose."""

import ipaddress
import json
import os
import time
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from launcher.containers.container import hand_over
from launcher.containers.engine import EngineError, docker, last_lines, with_advice
from launcher.containers.lease import of_project
from launcher.runtimes.docker.wiring import Plug, Wiring

POLL_SECONDS = 2.0
STOP_SECONDS = 5


class ContainerFleet:
    cuts_for_real = True

    def __init__(self, project: str, folders: Mapping[int, Path], wiring: Wiring) -> None:
        self._project, self._folders, self._wiring = project, folders, wiring
        listed = self._listed("--all", '--format={{.Label "com.docker.compose.service"}} {{.ID}}')
        by_service = dict(zip(listed[::2], listed[1::2], strict=True))
        self._ids = {bus: by_service[folder.name] for bus, folder in folders.items()}
        self._running: set[int] = set()
        self._polled = time.monotonic()
        self._unplugged: dict[Plug, int] = {}
        """With the IP address that each had."""
        # `docker-compose` 1 gives a container only one of its networks until it starts it.
        for bus in folders:
            if len(wanted := wiring.networks(bus)) > 1:
                for network in set(wanted) - self._addresses(bus).keys():
                    self._plug(network, bus)

    def start(self, buses: Collection[int]) -> None:
        for bus in buses:
            hand_over(self._folders[bus])
        # The lower number dials, and would keep a core busy trying if the higher were not up.
        highest_first = [self._ids[bus] for bus in sorted(buses, reverse=True)]
        with ThreadPoolExecutor(2 * (os.cpu_count() or 1)) as pool:
            list(pool.map(partial(docker, "start"), highest_first))
        self._running.update(buses)

    def kill(self, bus: int) -> None:
        self._running.discard(bus)
        with suppress(EngineError):  # It may just have stopped by itself.
            docker("kill", self._ids[bus])
        docker("wait", self._ids[bus], timeout=60.0)

    def exited(self) -> Mapping[int, str]:
        if time.monotonic() - self._polled < POLL_SECONDS:
            return {}
        alive = set(self._listed("--quiet"))
        self._polled = time.monotonic()
        gone = {bus for bus in self._running if self._ids[bus] not in alive}
        self._running -= gone
        return {bus: self._last_words(bus) for bus in gone}

    def set_cuts(self, cuts: Collection[frozenset[int]]) -> None:
        wanted = self._wiring.unplugged(cuts)
        for network, bus in wanted - self._unplugged.keys():
            self._unplugged[network, bus] = self._addresses(bus)[network]
            docker("network", "disconnect", self._name(network), self._ids[bus])
        # Docker gives out the lowest free address, so in this order each bus gets its own back.
        # A connection that has outlived the cut then goes on, and need not time out first.
        for network, bus in sorted(
            self._unplugged.keys() - wanted, key=self._unplugged.__getitem__
        ):
            del self._unplugged[network, bus]
            self._plug(network, bus)

    def stop(self) -> None:
        """One at a time, for the reason given in `lease.remove`."""
        while self._running:
            with suppress(EngineError):
                docker("stop", "-t", str(STOP_SECONDS), self._ids[self._running.pop()])

    def _listed(self, *options: str) -> list[str]:
        return docker("ps", of_project(self._project), *options).split()

    def _name(self, network: str) -> str:
        return f"{self._project}_{network}"

    def _plug(self, network: str, bus: int) -> None:
        named = f"--alias={self._wiring.alias(network, bus)}"
        docker("network", "connect", named, self._name(network), self._ids[bus])

    def _addresses(self, bus: int) -> dict[str, int]:
        """On each network that it is plugged into. A stopped container has the address 0."""
        text = docker("inspect", "--format={{json .NetworkSettings.Networks}}", self._ids[bus])
        return {
            name.removeprefix(self._name("")): int(ipaddress.ip_address(plug["IPAddress"] or 0))
            for name, plug in json.loads(text).items()
        }

    def _last_words(self, bus: int) -> str:
        try:
            status = docker("inspect", "--format={{.State.ExitCode}}", self._ids[bus]).strip()
            said = last_lines(docker("logs", "--tail=5", self._ids[bus], with_stderr=True), 1)
        except EngineError:
            return "its container was removed"
        return f"exit status {status}" + (said and f"; last said: {with_advice(said)}")
