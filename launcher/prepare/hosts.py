"""Where standalone buses will be: from a hosts file, or on free ports of this machine."""

import random
import socket
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal

from msgspec import field

from bus_node.config.address import LOOPBACK, address_complaints, host_and_port
from bus_node.config.tables import ServiceConfig
from bus_node.config.toml_file import read_toml
from bus_node.errors import InputError
from bus_node.maths.settings import Table
from launcher.common.text import buses_named, listed

PORTS = range(10_000, 2**16)

Addresses = dict[int, str]


class _HostsFile(Table, frozen=True):
    address: dict[str, str]
    listen: dict[str, str] = field(default_factory=dict)
    format: Literal[1] = 1


def read_hosts(path: Path, configs: Mapping[int, ServiceConfig]) -> tuple[Addresses, Addresses]:
    """Where each service is dialled, and where it listens. An area's key is `area-<name>`."""
    hosts = read_toml(path, _HostsFile)
    keys = {config.name if config.area else str(key): key for key, config in configs.items()}
    dialled = _by_service(hosts.address, keys, f"{path}: address")
    if missing := [key for key in configs if key not in dialled]:
        areas = [configs[key].name for key in missing if configs[key].area]
        raise InputError(f"{path}: address: none for {listed(areas) or buses_named(missing)}")
    owners: dict[str, int] = {}
    for key, address in dialled.items():
        if owners.setdefault(address, key) != key:
            both = f"{configs[owners[address]].label} and {configs[key].label}"
            raise InputError(f"{path}: address: {both} share {address}")
    listening = {key: _default_listen(address) for key, address in dialled.items()}
    return dialled, listening | _by_service(hosts.listen, keys, f"{path}: listen")


def _by_service(table: dict[str, str], keys: dict[str, int], place: str) -> Addresses:
    for key, address in table.items():
        if key not in keys:
            raise InputError(
                f"{place}, {key}: the case has no such bus in service, nor such an area"
            )
        for complaint in address_complaints(f"{place}, {key}", address):
            raise InputError(complaint)
    return {keys[key]: address for key, address in table.items()}


def _default_listen(address: str) -> str:
    """A host may not know the address by which others reach it, so it listens on all of its own."""
    host, port = host_and_port(address)
    local = host in ("localhost", "[::1]") or host.startswith("127.")
    return address if local else f"0.0.0.0:{port}"


def loopback_addresses(buses: Collection[int]) -> Addresses:
    """Ports that are free now, and that the system will not lend out before the buses start."""
    lent = ephemeral_ports()
    candidates = list(PORTS)
    random.SystemRandom().shuffle(candidates)
    candidates.sort(key=lambda port: port in lent)
    addresses = dict(zip(buses, filter(_is_free, candidates), strict=False))
    if len(addresses) < len(buses):
        raise InputError(f"there are not {len(buses)} free ports on {LOOPBACK}; use --hosts")
    return {bus: f"{LOOPBACK}:{port}" for bus, port in addresses.items()}


def ephemeral_ports() -> range:
    with suppress(OSError, ValueError):
        low, high = Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split()
        return range(int(low), int(high) + 1)
    return range(32_768, 2**16)


def _is_free(port: int) -> bool:
    with suppress(OSError), socket.socket() as probe:
        probe.bind((LOOPBACK, port))
        return True
    return False
