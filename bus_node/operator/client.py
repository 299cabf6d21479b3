"""Calling a running bus through the socket in its folder."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import grpc

from bus_node.errors import InputError
from bus_node.storage.folder import SOCKET, opened

SERVICE = "peeropf.v1.Operator"
CALL_SECONDS = 20.0


class NotServingError(Exception):
    """Nothing answers on the folder's socket."""


def socket_target(folder: Path, descriptor: int) -> str:
    """A socket's path may have only about 100 bytes, so go by the open folder where we can."""
    short = Path(f"/proc/self/fd/{descriptor}")
    return "unix:" + quote(bytes((short if short.is_dir() else folder.absolute()) / SOCKET))


def call(folder: Path, method: str, request: bytes = b"", service: str = SERVICE) -> bytes:
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    try:
        with (
            opened(folder) as descriptor,
            grpc.insecure_channel(socket_target(folder, descriptor), options) as channel,
        ):
            stub: Any = channel.unary_unary(f"/{service}/{method}")
            reply: bytes = stub(request, CALL_SECONDS)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.UNAVAILABLE:
            raise NotServingError from None
        if error.code() == grpc.StatusCode.INVALID_ARGUMENT:
            raise InputError(error.details()) from None
        raise InputError(f"{folder}: the bus did not answer: {error.details()}") from None
    return reply
