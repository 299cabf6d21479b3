"""`checkpoint.json`: where a bus was, so that it resumes from there."""

import hashlib
import itertools
import json
import logging
import operator
from pathlib import Path

import msgspec
from msgspec import Raw, Struct

from bus_node.agent.records import Snapshot
from bus_node.config.tables import BusConfig

FORMAT = 1

_LINE_KEYS = ("row", "from_bus", "to_bus", "r_pu", "x_pu", "charging_pu", "tap", "shift_deg")


class Checkpoint(Struct, frozen=True):
    network: str
    """A digest of all that gives the state of the lines its meaning."""
    own_data: str
    """A digest of the load and generators with which the bus was solving."""
    snapshot: Snapshot


class _Envelope(Struct, frozen=True):
    format: int
    sha256: str
    """Of the text of `contents`. Most checkpoints are not flushed, so a power cut may tear one."""
    contents: Raw


def network_digest(config: BusConfig) -> str:
    """Limits of any kind, the tolerance and the diameter may change without spoiling a state."""
    run = config.run
    scales = (run.base_mva, run.admittance_scale_pu, run.load_scale_mw, run.price_scale_per_mwh)
    lines = sorted(map(operator.attrgetter(*_LINE_KEYS), config.lines))
    meaning = (run.id, run.method, scales, config.bus.number, lines)
    return _digest(json.dumps(meaning if run.rules == 1 else (*meaning, run.rules)))


def own_digest(config: BusConfig) -> str:
    return _digest(repr((config.bus, config.generators)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def encode(checkpoint: Checkpoint) -> bytes:
    contents = msgspec.json.encode(checkpoint)
    envelope = _Envelope(FORMAT, hashlib.sha256(contents).hexdigest(), Raw(contents))
    return msgspec.json.encode(envelope)


def decode(data: bytes, config: BusConfig) -> Checkpoint:
    """Raises ValueError, saying why the checkpoint cannot be used."""
    try:
        envelope = msgspec.json.decode(data, type=_Envelope)
        if envelope.format != FORMAT:
            raise ValueError(f"its format is {envelope.format}, and this peeropf reads {FORMAT}")
        if hashlib.sha256(envelope.contents).hexdigest() != envelope.sha256:
            raise ValueError("it is damaged: its checksum is wrong")
        checkpoint = msgspec.json.decode(envelope.contents, type=Checkpoint)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"it is damaged: {error}") from None
    if checkpoint.network != network_digest(config):
        raise ValueError("it is of another run or bus, or of other lines, scales or rules")
    return checkpoint


def set_aside(path: Path, why: str, log: logging.Logger) -> None:
    names = (path.with_name(f"{path.name}.unused-{number}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    path.rename(aside)
    log.warning("%s was set aside as %s, since %s", path, aside.name, why)
