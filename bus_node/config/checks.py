"""What the types of a hand-written `bus.toml` cannot say. Each error names the key."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import msgspec

from bus_node.config import convexity
from bus_node.config.address import host_and_port
from bus_node.config.tables import BusConfig, Cost, Generator
from bus_node.config.toml_file import read_toml
from bus_node.errors import InputError
from bus_node.maths.registry import METHODS

CONFIG = "bus.toml"

LARGEST = 1e18
SMALLEST = 1e-18
"""Of an impedance, a tap or a scale."""
MAX_DEGREE = 20

_LOWER_LIMITS = ("p_min_mw", "q_min_mvar", "angle_min_deg")
_UPPER_LIMITS = ("p_max_mw", "q_max_mvar", "angle_max_deg", "rating_mva", "v_max_pu")
_DIVISORS = ("base_mva", "admittance_scale_pu", "load_scale_mw", "price_scale_per_mwh", "tap")

Complaints = Iterator[str]


def load_config(folder: Path) -> BusConfig:
    if folder.is_file():
        raise InputError(f"{folder} is a file; give the folder that holds {CONFIG}")
    path = folder / CONFIG
    return checked(read_toml(path, BusConfig), str(path))


def checked(config: BusConfig, place: str) -> BusConfig:
    """Only the first complaint is asked for, so each check may rely on those before it."""
    for check in (_numbers, _run, _bus, _generators, _lines, _neighbours, _service):
        for complaint in check(config):
            raise InputError(f"{place}: {complaint}")
    return config


def _numbers(config: BusConfig) -> Complaints:
    for path, value in _leaves(msgspec.to_builtins(config), ()):
        key, place = path[-1], ", ".join(path)
        unlimited = (key in _LOWER_LIMITS and value < 0) or (key in _UPPER_LIMITS and value > 0)
        if not (unlimited or abs(value) <= LARGEST):
            yield f"{place}: expected a finite number within ±{LARGEST:g}, got {value}"
        if key in _DIVISORS and value < SMALLEST:
            yield f"{place}: expected at least {SMALLEST:g}, got {value}"


def _leaves(value: object, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], float]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, (*path, key))
    elif isinstance(value, list | tuple):
        for number, item in enumerate(value, start=1):
            yield from _leaves(item, (*path[:-1], f"{path[-1]} {number}"))
    elif isinstance(value, int | float):
        yield path, value


def _run(config: BusConfig) -> Complaints:
    run, neighbours = config.run, len(config.neighbours)
    if not 0 < len(run.id) <= 200:
        yield "run, id: expected 1 to 200 characters"
    if run.mode == "async" and not METHODS[run.method].runs_async:
        yield f'run, mode: "async" is not for method = "{run.method}": it is synchronous'
    if neighbours and run.diameter == 0:
        yield "run, diameter: must be at least 1, as this bus has a neighbour"
    if run.bus_count <= neighbours:
        yield f"run, bus_count: this bus and its neighbours are already {neighbours + 1}"


def _bus(config: BusConfig) -> Complaints:
    yield from _band("bus", config.bus.v_min_pu, config.bus.v_max_pu)


def _band(place: str, low: float, high: float) -> Complaints:
    if low < 0:
        yield f"{place}, v_min_pu: expected at least 0, got {low}"
    yield from _ordered(place, "v_min_pu", low, "v_max_pu", high)


def _ordered(place: str, low_key: str, low: float, high_key: str, high: float) -> Complaints:
    if low > high:
        yield f"{place}, {low_key}: {low} is above {high_key}, {high}"


def _distinct(table: str, key: str, values: Iterable[int]) -> Complaints:
    for value, count in Counter(values).items():
        if count > 1:
            yield f"{table}, {key}: {value} is given {count} times"


def _generators(config: BusConfig) -> Complaints:
    yield from _distinct("generator", "row", (each.row for each in config.generators))
    for number, each in enumerate(config.generators, start=1):
        place = f"generator {number}"
        yield from _ordered(place, "p_min_mw", each.p_min_mw, "p_max_mw", each.p_max_mw)
        yield from _ordered(place, "q_min_mvar", each.q_min_mvar, "q_max_mvar", each.q_max_mvar)
        yield from _cost(f"{place}, cost", each.cost, each.p_min_mw, each.p_max_mw)
        yield from _cost(
            f"{place}, reactive_cost", each.reactive_cost, each.q_min_mvar, each.q_max_mvar
        )
        yield from _capability(f"{place}, capability", each)


def _capability(place: str, generator: Generator) -> Complaints:
    curve = generator.capability
    if curve is not None and curve.p1_mw == curve.p2_mw:
        yield f"{place}, p2_mw: must differ from p1_mw"


def _cost(place: str, cost: Cost, low: float, high: float) -> Complaints:
    if cost.polynomial and cost.piecewise:
        yield f"{place}: give `polynomial` or `piecewise`, not both"
    if len(cost.polynomial) > MAX_DEGREE + 1:
        yield f"{place}, polynomial: its degree is above {MAX_DEGREE}"
    if len(cost.piecewise) == 1:
        yield f"{place}, piecewise: expected at least two points"
    if any(x2 - x1 < SMALLEST for (x1, _), (x2, _) in pairwise(cost.piecewise)):
        yield f"{place}, piecewise: the points' amounts must rise"
    if not convexity.shortfall(cost, low, high) <= convexity.CLEAR:
        form = "piecewise" if cost.piecewise else "polynomial"
        yield f"{place}, {form}: not convex: its slope falls as output rises"


def _lines(config: BusConfig) -> Complaints:
    own, listed = config.bus.number, {each.bus for each in config.neighbours}
    yield from _distinct("line", "row", (line.row for line in config.lines))
    for number, line in enumerate(config.lines, start=1):
        place, ends = f"line {number}", (line.from_bus, line.to_bus)
        if ends.count(own) != 1:
            yield f"{place}: exactly one of from_bus and to_bus must be this bus, {own}"
        if (far := sum(ends) - own) not in listed:
            yield f"{place}: no [[neighbour]] has bus = {far}"
        if math.hypot(line.r_pu, line.x_pu) < SMALLEST:
            yield f"{place}, x_pu: r_pu and x_pu cannot both be 0"
        yield from _ordered(
            place, "angle_min_deg", line.angle_min_deg, "angle_max_deg", line.angle_max_deg
        )


def _neighbours(config: BusConfig) -> Complaints:
    own, method = config.bus.number, config.run.method
    joined = {line.from_bus + line.to_bus - own for line in config.lines}
    yield from _distinct("neighbour", "bus", (each.bus for each in config.neighbours))
    for number, each in enumerate(config.neighbours, start=1):
        place = f"neighbour {number}"
        if each.bus not in joined:
            yield f"{place}, bus: no [[line]] joins this bus to bus {each.bus}"
        if each.address or each.bus > own:
            yield from _address(f"{place}, address", each.address)
        if METHODS[method].needs_neighbour_bands:
            if each.v_min_pu is None or each.v_max_pu is None:
                yield f'{place}: method = "{method}" needs the neighbour\'s v_min_pu and v_max_pu'
            else:
                yield from _band(place, each.v_min_pu, each.v_max_pu)


def _service(config: BusConfig) -> Complaints:
    yield from _address("service, listen", config.service.listen)
    if not 0.001 <= config.service.tick_seconds <= 3600:
        yield "service, tick_seconds: expected 0.001 to 3600"


def _address(place: str, address: str) -> Complaints:
    try:
        host_and_port(address)
    except ValueError as error:
        yield f"{place}: {error}"
