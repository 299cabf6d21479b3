"""Fingerprints of a config, by which stored states and results say what they belong to."""

import hashlib
import json
import operator

import msgspec
from msgspec.structs import replace

from bus_node.config.in_force import periods_of
from bus_node.config.shedding import expanded
from bus_node.config.tables import ServiceConfig

VERSION = "2:"
"""Each digest begins so. One of changed contents or structs needs a new one, and a migration."""
_LINE_KEYS = ("row", "from_bus", "to_bus", "r_pu", "x_pu", "charging_pu", "tap", "shift_deg")


def data(config: ServiceConfig) -> str:
    """Of all that an answer depends on. Names, addresses and the order of lines do not count."""
    if (ahead := config.ahead) is not None:
        storage = [bus.storage for bus in config.buses]
        return _digest(ahead.count, storage, [*map(data, periods_of(config))])
    buses = msgspec.to_builtins([replace(expanded(bus), name="") for bus in config.buses])
    for bus in buses:
        del bus["scaled"]
    lines = sorted((line.unnamed() for line in config.lines), key=lambda line: line.row)
    return _digest(config.run, buses, lines, config.privacy)


def network(config: ServiceConfig) -> str:
    """Of all that gives the state of the lines its meaning. Limits of any kind do not count."""
    run = config.run
    scales = (run.base_mva, run.admittance_scale_pu, run.load_scale_mw, run.price_scale_per_mwh)
    lines = sorted(map(operator.attrgetter(*_LINE_KEYS), config.lines))
    periods = run.horizon and run.periods
    return _digest(run.id, run.method, scales, config.area or config.numbers[0], lines, periods)


def _digest(*contents: object) -> str:
    return VERSION + hashlib.sha256(json.dumps(msgspec.to_builtins(contents)).encode()).hexdigest()
