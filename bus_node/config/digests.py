"""Fingerprints of a config, by which stored states and results say what they belong to."""

import hashlib
import json
import operator

import msgspec

from bus_node.config.in_force import periods_of
from bus_node.config.shedding import expanded
from bus_node.config.tables import Bus, ServiceConfig

_BUS_KEYS = ("number", "v_min_pu", "v_max_pu", "load_mw", "load_mvar", "shunt_mw", "shunt_mvar")
_LINE_KEYS = ("row", "from_bus", "to_bus", "r_pu", "x_pu", "charging_pu", "tap", "shift_deg")


def data(config: ServiceConfig) -> str:
    """Of all that an answer depends on. Names, addresses and the order of lines do not count."""
    if (ahead := config.ahead) is not None:
        own = (ahead.count, [bus.storage for bus in config.buses], [*map(data, periods_of(config))])
        return _digest(json.dumps(msgspec.to_builtins(own)))
    plain = map(expanded, config.buses)
    buses = [_keys(bus) | {"name": "", "generator": bus.generators} for bus in plain]
    lines = sorted((line.unnamed() for line in config.lines), key=lambda line: line.row)
    hidden = [] if config.privacy is None else [config.privacy]
    return _digest(json.dumps(msgspec.to_builtins((config.run, buses, lines, *hidden))))


def network(config: ServiceConfig) -> str:
    """Of all that gives the state of the lines its meaning. Limits of any kind do not count."""
    run = config.run
    scales = (run.base_mva, run.admittance_scale_pu, run.load_scale_mw, run.price_scale_per_mwh)
    lines = sorted(map(operator.attrgetter(*_LINE_KEYS), config.lines))
    meaning = (run.id, run.method, scales, config.area or config.numbers[0], lines)
    later = ([] if run.rules == 1 else [run.rules]) + ([run.periods] if run.horizon else [])
    return _digest(json.dumps((*meaning, *later)))


def load_and_generators(config: ServiceConfig) -> str:
    """As checkpoints of format 1 have it, with the `repr` that `Generator` had then."""
    bus = config.buses[0]
    keys = ", ".join(f"{key}={value!r}" for key, value in _keys(bus).items())
    generators = repr(bus.generators).replace(", ramp_mw_per_hour=None", "")
    return _digest(f"(Bus({keys}, name={bus.name!r}), {generators})")


def _keys(bus: Bus) -> dict[str, object]:
    return {key: getattr(bus, key) for key in _BUS_KEYS}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
