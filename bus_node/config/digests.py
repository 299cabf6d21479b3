"""Fingerprints of a config, by which stored states and results say what they belong to."""

import hashlib
import json
import operator

import msgspec
from msgspec.structs import replace

from bus_node.config.tables import BusConfig

_LINE_KEYS = ("row", "from_bus", "to_bus", "r_pu", "x_pu", "charging_pu", "tap", "shift_deg")


def data(config: BusConfig) -> str:
    """Of all that an answer depends on. Names, addresses and the order of lines do not count."""
    members = [replace(bus, name="") for bus in config.members]
    lines = sorted(config.lines, key=lambda line: line.row)
    return _digest(json.dumps(msgspec.to_builtins((config.run, members, lines))))


def network(config: BusConfig) -> str:
    """Of all that gives the state of the lines its meaning. Limits of any kind do not count."""
    run = config.run
    scales = (run.base_mva, run.admittance_scale_pu, run.load_scale_mw, run.price_scale_per_mwh)
    lines = sorted(map(operator.attrgetter(*_LINE_KEYS), config.lines))
    meaning = (run.id, run.method, scales, config.area or config.numbers[0], lines)
    return _digest(json.dumps(meaning if run.rules == 1 else (*meaning, run.rules)))


def load_and_generators(config: BusConfig) -> str:
    """As checkpoints of format 1 have it, so `Bus` and `Generator` must keep their `repr`."""
    return _digest(repr((config.bus, config.generators)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
