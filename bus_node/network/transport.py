"""gRPC's settings and mutual TLS, where the defaults would hurt a long-lived stream."""

import ssl
from dataclasses import dataclass
from pathlib import Path

import grpc

from bus_node.config import address
from bus_node.config.checks import CONFIG
from bus_node.config.tables import Tls
from bus_node.errors import InputError

MAX_MESSAGE_BYTES = 256 * 1024
MAX_CALLS = 256
"""At once, on top of the neighbours' streams."""

_BOTH_ENDS = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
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
SERVER_OPTIONS = (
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


@dataclass(frozen=True, repr=False)
class Credentials:
    authority: bytes
    certificate: bytes
    key: bytes


def load_credentials(folder: Path, names: Tls) -> Credentials:
    """gRPC says nothing useful of a bad file, so the standard library tries them first."""
    place = f"{folder / CONFIG}: service, tls"
    paths = {key: folder / getattr(names, key) for key in ("authority", "certificate", "key")}
    contents = {}
    for key, path in paths.items():
        try:
            contents[key] = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{place}, {key}: {path}: {error.strerror}. "
                "To run without TLS, set `insecure = true` in [service] at every bus"
            ) from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_verify_locations(paths["authority"])
    except ssl.SSLError:
        raise InputError(
            f"{place}, authority: {paths['authority']} is no PEM certificate"
        ) from None
    try:
        context.load_cert_chain(paths["certificate"], paths["key"], password="")
    except ssl.SSLError:
        raise InputError(
            f"{place}: {paths['certificate']} and {paths['key']} are not "
            "a PEM certificate and its unencrypted key"
        ) from None
    return Credentials(**contents)


def listen(server: grpc.aio.Server, where: str, credentials: Credentials | None) -> None:
    """Raises RuntimeError if the address cannot be bound."""
    if credentials is None:
        server.add_insecure_port(where)
    else:
        pairs = [(credentials.key, credentials.certificate)]
        secured = grpc.ssl_server_credentials(pairs, credentials.authority, True)
        server.add_secure_port(where, secured)


def open_channel(where: str, bus: int, credentials: Credentials | None) -> grpc.aio.Channel:
    """With TLS, the server must hold that bus's certificate, whatever its host is called."""
    target = address.target(where)
    if credentials is None:
        return grpc.aio.insecure_channel(target, CHANNEL_OPTIONS)
    secured = grpc.ssl_channel_credentials(
        credentials.authority, credentials.key, credentials.certificate
    )
    name = ("grpc.ssl_target_name_override", address.identity(bus))
    return grpc.aio.secure_channel(target, secured, (*CHANNEL_OPTIONS, name))
