"""`checkpoint.json`: where a bus was, so that it resumes from there."""

import hashlib
import itertools
import logging
from pathlib import Path

import msgspec
from msgspec import Raw, Struct

from bus_node.agent.records import Snapshot
from bus_node.config import digests
from bus_node.config.tables import ServiceConfig
from bus_node.migrations import states

FORMAT = 4
_SIGNS_OF_DAMAGE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError, LookupError, TypeError)


class Checkpoint(Struct, frozen=True):
    network: str
    """A digest of all that gives the state of the lines its meaning."""
    data: str
    """A digest of the data with which the buses were solving."""
    snapshots: dict[int, Snapshot]


class _Envelope(Struct, frozen=True):
    format: int
    sha256: str
    """The digest of `contents`. Most checkpoints are not flushed, so a power cut may tear one."""
    contents: Raw


def encode(checkpoint: Checkpoint) -> bytes:
    contents = msgspec.json.encode(checkpoint)
    envelope = _Envelope(FORMAT, hashlib.sha256(contents).hexdigest(), Raw(contents))
    return msgspec.json.encode(envelope)


def decode(data: bytes, config: ServiceConfig, folder: Path = Path()) -> Checkpoint:
    """Read a checkpoint of any format, or raise a ValueError that says why it cannot be used."""
    try:
        envelope = msgspec.json.decode(data, type=_Envelope)
        if not 1 <= envelope.format <= FORMAT:
            raise ValueError(f"its format is {envelope.format}; this peeropf reads up to {FORMAT}")
        if hashlib.sha256(envelope.contents).hexdigest() != envelope.sha256:
            raise ValueError("it is damaged: its checksum is wrong")
        contents = msgspec.json.decode(envelope.contents)
        if envelope.format < 3:
            contents = states.checkpoint(contents, config, folder)
        if envelope.format < 4 and contents["network"] == digests.network(config):
            states.drop_ages_of_slots(contents["snapshots"], config)
        checkpoint = msgspec.convert(contents, Checkpoint, str_keys=True)
    except _SIGNS_OF_DAMAGE as error:
        raise ValueError(f"it is damaged: {error}") from None
    if checkpoint.network != digests.network(config):
        raise ValueError("it is of another run or bus, or of other lines or scales")
    return checkpoint


def set_aside(path: Path, why: str, log: logging.Logger) -> None:
    names = (path.with_name(f"{path.name}.unused-{number}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    try:
        path.rename(aside)
    except OSError as error:
        log.warning("%s is not used, since %s. It cannot be moved: %s", path, why, error.strerror)
    else:
        log.warning("%s was set aside as %s, since %s", path, aside.name, why)
