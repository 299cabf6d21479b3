"""Fingerprints of a config, by which stored states and results say what they belong to.

A stored digest must go on matching. So a field or a device that is added to the tables counts
only where it is used.
"""

import hashlib
import json
import operator

import msgspec
from msgspec.structs import fields, replace

from bus_node.config.in_force import expanded, states_of
from bus_node.config.tables import Bus, Line, ServiceConfig

VERSION = "2:"
"""Each digest begins so. One of changed contents or structs needs a new one, and a migration."""
BUS_KEYS = ("number", "v_min_pu", "v_max_pu", "load_mw", "load_mvar", "shunt_mw", "shunt_mvar")
_ALWAYS = (*BUS_KEYS, "name", "shed_price_per_mwh", "shed_row", "generator", "element", "storage")
_LATER = [each for each in fields(Bus) if each.encode_name not in _ALWAYS]
_LINE_KEYS = ("row", "from_bus", "to_bus", "r_pu", "x_pu", "charging_pu", "tap", "shift_deg")


def data(config: ServiceConfig) -> str:
    """Digest all that an answer depends on. Names, addresses and the lines' order do not count."""
    if config.ahead is None:
        buses = [_plain(bus) for bus in config.buses]
        lines, outages = unnamed_lines(config), sorted(config.outages, key=lambda x: x.number)
        others = (x for bus in config.buses for x in bus.other_devices() if not x.NEEDS_HORIZON)
        return VERSION + sha256_of(config.run, buses, lines, config.privacy, *outages, *others)
    states = states_of(config)
    written, *devices = ([bus.other_devices() for bus in x.buses] for x in (config, *states))
    varied = [devices] if any(each != written for each in devices) else []
    return VERSION + sha256_of(config.ahead.count, written, [*map(data, states)], *varied)


def network(config: ServiceConfig) -> str:
    """Digest all that gives the state of the lines its meaning. No limit of any kind counts."""
    run = config.run
    return VERSION + sha256_of(*layout(config), -run.outages or (run.horizon and run.periods))


def layout(config: ServiceConfig) -> tuple[object, ...]:
    run = config.run
    scales = (run.base_mva, run.admittance_scale_pu, run.load_scale_mw, run.price_scale_per_mwh)
    lines = sorted(map(operator.attrgetter(*_LINE_KEYS), config.lines))
    return run.id, run.method, scales, config.area or config.numbers[0], lines


def unnamed_lines(config: ServiceConfig) -> list[Line]:
    return sorted((line.unnamed() for line in config.lines), key=lambda line: line.row)


def sha256_of(*contents: object) -> str:
    return hashlib.sha256(json.dumps(msgspec.to_builtins(contents)).encode()).hexdigest()


def _plain(bus: Bus) -> dict[str, object]:
    bus = replace(expanded(bus), name="", scaled=())
    keys = msgspec.to_builtins(bus)
    used = (each.encode_name for each in _LATER if getattr(bus, each.name) != each.default)
    return {key: keys[key] for key in (*_ALWAYS, *used)}
