"""gRPC's settings and mutual TLS, where the defaults would hurt a long-lived stream."""

from typing import Any

import grpc

from bus_node.config import address
from bus_node.network.credentials import Credentials, Keyring

MAX_MESSAGE_BYTES = 256 * 1024
PERIOD_BYTES = 32 * 1024
"""A frame may be this much longer for each further period of a horizon."""
MAX_CALLS = 256
"""A bus serves this many calls at once, on top of its neighbours' streams."""
MAX_STRANGERS = 128
"""It takes this many more connections. Each needs a file descriptor, as do the bus's files."""

_BOTH_ENDS = (
    # Without pings, a stream across a silent partition would hang for ever.
    ("grpc.keepalive_time_ms", 5_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
    # Probing for bandwidth costs pings, and would let a peer widen the window that bounds it.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.enable_channelz", 0),
)
_SERVER_OPTIONS = (
    *_BOTH_ENDS,
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
    ("grpc.max_concurrent_streams", 8),
    ("grpc.server_handshake_timeout_ms", 20_000),
)
CHANNEL_OPTIONS = (
    *_BOTH_ENDS,
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.service_config_disable_resolution", 1),
)


def server_options(neighbours: int, periods: int) -> tuple[tuple[str, int], ...]:
    room = ("grpc.max_allowed_incoming_connections", neighbours + MAX_STRANGERS)
    return (*_SERVER_OPTIONS, room, _frame_limit(periods))


def _frame_limit(periods: int) -> tuple[str, int]:
    return "grpc.max_receive_message_length", MAX_MESSAGE_BYTES + PERIOD_BYTES * (periods - 1)


def listen(server: grpc.aio.Server, where: str, keyring: Keyring | None) -> None:
    """Raises RuntimeError if the address cannot be bound."""
    if keyring is None:
        server.add_insecure_port(where)
        return
    served = keyring.credentials

    def configuration() -> Any:
        pairs = [(served.key, served.certificate)]
        return grpc.ssl_server_certificate_configuration(pairs, served.authority)

    def if_renewed() -> Any:
        nonlocal served
        last, served = served, keyring.credentials
        return None if served == last else configuration()

    secured = grpc.dynamic_ssl_server_credentials(configuration(), if_renewed, True)
    server.add_secure_port(where, secured)


def open_channel(
    where: str, bus: int, credentials: Credentials | None, periods: int = 1
) -> grpc.aio.Channel:
    """With TLS, the server must hold that bus's certificate, whatever its host is called."""
    target, options = address.target(where), (*CHANNEL_OPTIONS, _frame_limit(periods))
    if credentials is None:
        return grpc.aio.insecure_channel(target, options)
    secured = grpc.ssl_channel_credentials(
        credentials.authority, credentials.key, credentials.certificate
    )
    name = ("grpc.ssl_target_name_override", address.identity(bus))
    return grpc.aio.secure_channel(target, secured, (*options, name))
