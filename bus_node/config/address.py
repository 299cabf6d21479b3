"""A bus's address on the network, and its name in a certificate."""

import ipaddress
import re
from collections.abc import Iterator

LOOPBACK = "127.0.0.1"

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):([0-9]{1,5})", re.ASCII)


def identity(bus: int) -> str:
    """Return the DNS name in a bus's certificate, whatever its host is called."""
    return f"bus-{bus}"


def address_complaints(place: str, address: str) -> Iterator[str]:
    """Complain unless the address is `host:port`, with brackets around an IPv6 host."""
    if not ((found := _ADDRESS.fullmatch(address)) and 0 < int(found[2]) < 2**16):
        yield f"{place}: expected host:port, such as 192.0.2.7:7000, got {address!r}"


def host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host, int(port)


def target(address: str) -> str:
    """Spell the address as gRPC dials it. Only a name needs a resolver."""
    host, _ = host_and_port(address)
    try:
        return f"ipv{ipaddress.ip_address(host.strip('[]')).version}:{address}"
    except ValueError:
        return f"dns:///{address}"
