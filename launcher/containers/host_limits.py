"""Limits of the host that make a large network of containers fail in ways that hide the cause."""

from collections.abc import Mapping
from pathlib import Path

from bus_node.config.tables import ServiceConfig

ARP_LIMIT = Path("/proc/sys/net/ipv4/neigh/default/gc_thresh3")
BRIDGE_PORTS = 1023


def obstacle(configs: Mapping[int, ServiceConfig], arp_limit: Path = ARP_LIMIT) -> str | None:
    """Why this host cannot run a container per bus, if it is known that it cannot."""
    if len(configs) > BRIDGE_PORTS:
        return (
            f"a Docker network holds {BRIDGE_PORTS} containers, and there are {len(configs)} "
            "buses. Use `peeropf deploy --target kubernetes`, or --runtime simulate."
        )
    try:
        limit = int(arp_limit.read_text())
    except (OSError, ValueError):
        return None
    # All containers share the kernel's table. Each has its neighbours in it, and perhaps the host.
    needed = sum(len(config.neighbours) + 1 for config in configs.values())
    if needed <= limit:
        return None
    return (
        f"{len(configs)} containers need about {needed} entries in this host's ARP table, which "
        f"holds {limit}, so packets would be lost at random. Raise the limit with "
        f"`sysctl -w net.ipv4.neigh.default.gc_thresh3={4 * needed}`."
    )
