"""Call a running bus through the socket in its folder."""

import atexit
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

import grpc

from bus_node.errors import InputError, explained
from bus_node.folder.files import SOCKET, opened
from bus_node.system import is_unix

SERVICE = "peeropf.v1.Operator"
CALL_SECONDS = 20.0
CHANGE_SECONDS = 120.0
"""An update or a reload may take this long, since the bus may have to read a long profile."""
DOUBT = "; it may still take the change in, which its status will show"
OPEN_FILES = Path("/proc/self/fd")
LONGEST_PATH = 100
OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_receive_message_length", -1),  # A large area's status exceeds the usual 4 MiB.
)
_OPEN: set[grpc.Channel] = set()


class NotServingError(Exception):
    """Nothing answers on the folder's socket."""


@contextmanager
def socket_target(folder: Path, descriptor: int) -> Iterator[str]:
    """Give a short path to the socket: through the open folder, or with no /proc a link."""
    short = OPEN_FILES / str(descriptor)
    way = short if short.is_dir() else folder.absolute()
    with ExitStack() as stack:
        if len(bytes(way / SOCKET)) > LONGEST_PATH:
            # macOS's own folder for temporary files would use up half of the length.
            link = Path(stack.enter_context(TemporaryDirectory(dir="/tmp")), "bus")
            link.symlink_to(way)
            way = link
        yield "unix:" + quote(bytes(way / SOCKET))


@contextmanager
def channel_to(folder: Path, doubt: str = "") -> Iterator[Any]:
    """Give a channel whose failures become NotServingError, or InputError with any `doubt`."""
    if not is_unix():
        raise NotServingError
    with ExitStack() as stack:
        with explained(folder):
            target = stack.enter_context(socket_target(folder, stack.enter_context(opened(folder))))
        _OPEN.add(channel := grpc.insecure_channel(target, OPTIONS))
        try:
            yield channel
        except grpc.RpcError as error:
            if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
                raise NotServingError from None
            if error.code() == grpc.StatusCode.INVALID_ARGUMENT:
                raise InputError(error.details()) from None
            why = f"{folder}: the bus did not answer: {error.details()}{doubt}"
            raise InputError(why) from None
        finally:
            if channel in _OPEN:
                _OPEN.discard(channel)
                channel.close()


@atexit.register
def _close_all() -> None:
    """Closing waits for gRPC's threads. Once Python has halted those, it would wait for ever."""
    while _OPEN:
        _OPEN.pop().close()


def call(folder: Path, method: str, request: bytes = b"", service: str = SERVICE) -> bytes:
    changes = method in ("Update", "Reload")
    with channel_to(folder, DOUBT if changes else "") as channel:
        stub = channel.unary_unary(f"/{service}/{method}")
        return bytes(stub(request, CHANGE_SECONDS if changes else CALL_SECONDS))
