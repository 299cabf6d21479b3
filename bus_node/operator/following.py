"""A service's answers as they come, through any number of restarts."""

import threading
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

import grpc

from bus_node.operator import client
from bus_node.operator.client import NotServingError
from bus_node.stubs.operator_pb2 import FollowReply

RETRY_SECONDS = 0.2


def answers(
    folder: Path, timeout: float | None = None, on_absence: Callable[[], None] = lambda: None
) -> Generator[str]:
    """Each is a `result.json`. Raises TimeoutError if one takes longer than `timeout` seconds."""
    patience, last, was_up = inf if timeout is None else timeout, "", True
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        with suppress(NotServingError), client.channel_to(_present(folder)) as channel:
            stub: Any = channel.unary_stream(f"/{client.SERVICE}/Follow")
            replies = stub(b"")
            while True:
                text, was_up = _next(folder, replies, deadline), True
                if text != last:
                    yield (last := text)
                    deadline = time.monotonic() + patience
        if was_up and time.monotonic() < deadline:
            on_absence()
        was_up = False
        time.sleep(RETRY_SECONDS)
    raise TimeoutError(f"{folder}: no answer has come within {timeout:g} s")


def _present(folder: Path) -> Path:
    """A folder may be missing for a moment, while it is being replaced."""
    if not folder.is_dir():
        raise NotServingError
    return folder


def _next(folder: Path, replies: Any, deadline: float) -> str:
    alarm = threading.Timer(min(deadline - time.monotonic(), threading.TIMEOUT_MAX), replies.cancel)
    alarm.daemon = True
    alarm.start()
    try:
        return FollowReply.FromString(next(replies)).json
    except StopIteration:
        raise NotServingError from None
    except grpc.RpcError as error:
        raise client.end_of_stream(folder, error) from None
    finally:
        alarm.cancel()
