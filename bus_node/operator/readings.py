"""Changes that arrive as lines of JSON, without end. Those that are waiting go together."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bus_node.config.checks import load_config
from bus_node.errors import InputError, explained
from bus_node.operator.changes import request_for
from bus_node.operator.updating import Feed, Updated
from bus_node.stubs.operator_pb2 import UpdateReply, UpdateRequest

MOST_TOGETHER = 100
LONGEST_LINE = 2**23
"""In bytes. A line may hold a forecast."""


class Handled(NamedTuple):
    """What has become of some lines. Blank ones are left out."""

    replies: dict[int, UpdateReply]
    """By their numbers. A line whose reply has no error is on disk."""
    running: bool


def feed(folder: Path, descriptor: int) -> Iterator[Handled]:
    """Until the end of what can be read from the descriptor."""
    load_config(folder)
    stream = Feed(folder)
    try:
        for lines in _waiting(descriptor):
            for start in range(0, len(lines), MOST_TOGETHER):
                yield _handled(stream, lines[start : start + MOST_TOGETHER])
    finally:
        stream.close()


def _handled(stream: Feed, lines: list[tuple[int, bytes]]) -> Handled:
    replies, requests = {}, {}
    for number, line in lines:
        try:
            requests[number] = _request(line)
        except InputError as error:
            replies[number] = UpdateReply(error=str(error))
    try:
        done = stream.send(list(requests.values())) if requests else Updated(False, [])
    except InputError as error:
        done = Updated(False, [UpdateReply(error=str(error))] * len(requests))
    replies |= zip(requests, done.replies, strict=True)
    return Handled(dict(sorted(replies.items())), done.running)


def _request(line: bytes) -> UpdateRequest:
    if len(line) > LONGEST_LINE:
        raise InputError(f"it is longer than {LONGEST_LINE:,} bytes")
    try:
        change = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {getattr(error, 'msg', error)}") from None
    if not isinstance(change, dict):
        raise InputError('expected an object, such as {"load_mw": 99}')
    return request_for(change)


def _waiting(descriptor: int) -> Iterator[list[tuple[int, bytes]]]:
    """All the whole lines that have come, with their numbers. The last may lack its end."""
    rest, count, ended = b"", 0, False
    while not ended:
        with explained("the readings cannot be read"):
            data = os.read(descriptor, 2**16)
        ended = not data
        *lines, rest = (rest[: LONGEST_LINE + 1] + (data or b"\n")).split(b"\n")
        yield [(number, line) for number, line in enumerate(lines, count + 1) if line.strip()]
        count += len(lines)
