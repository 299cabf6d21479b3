"""What the types of a hand-written `bus.toml` cannot say. Each error names the key."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path

import msgspec

from bus_node.clock.zones import zone_named
from bus_node.config import convexity
from bus_node.config.address import address_complaints
from bus_node.config.batteries import battery_complaints
from bus_node.config.columns import BRANCHES
from bus_node.config.file import ConfigFile, config_of, file_of, places
from bus_node.config.knots import unhideable
from bus_node.config.tables import Bus, Cost, Generator, ServiceConfig
from bus_node.config.toml_file import nth, read_toml
from bus_node.errors import InputError
from bus_node.maths.registry import NAMES, declared, is_method

CONFIG = "bus.toml"

LARGEST = 1e18
SMALLEST = 1e-18
"""Of an impedance, a tap or a scale."""
MAX_DEGREE = 20
"""Far beyond it, a cost's coefficients overflow when turned into per unit."""
HIGHEST_V_MIN = 5.0
SHORTEST_HOURS, LONGEST_HOURS = 1e-6, 1e4
"""Of a period."""
MOST_NOISE = 1e9
"""Of Δ / ε."""

_LOWER_LIMITS = ("p_min_mw", "q_min_mvar", "angle_min_deg")
_RATINGS = ("rating_mva", "thermal_rating_mva")
_UPPER_LIMITS = ("p_max_mw", "q_max_mvar", "angle_max_deg", "v_max_pu", *_RATINGS)
_DIVISORS = ("base_mva", "admittance_scale_pu", "load_scale_mw", "price_scale_per_mwh", "tap")

Complaints = Iterator[str]


def load_config(folder: Path, name: str = CONFIG) -> ServiceConfig:
    if folder.is_file():
        raise InputError(f"{folder} is a file; give the folder that holds {CONFIG}")
    path = folder / name
    return checked(read_toml(path, ConfigFile), str(path))


def checked(file: ConfigFile, place: str) -> ServiceConfig:
    config = config_of(file, place)
    for complaint in complaints(config):
        raise InputError(f"{place}: {complaint}")
    return config


def complaints(config: ServiceConfig, without: Collection[str] = ()) -> Complaints:
    """It is `without` these tables of its file, so what refers to them cannot be checked."""
    for check, needs in (
        (_numbers, ()),
        (_run, ()),
        (_horizon, ()),
        (_buses, ("generator",)),
        (_lines, ("neighbour",)),
        (_neighbours, ("line",)),
        (_service, ("service",)),
        (_privacy, ()),
    ):
        if not any(table in without for table in needs):
            yield from check(config)


def oddities(config: ServiceConfig) -> Complaints:
    """What is allowed, but is probably a slip."""
    for bus in config.buses:
        if not (bus.v_min_pu < 1.5 and bus.v_max_pu > 0.5 and not 5 < bus.v_max_pu < 200):
            yield (
                f"the voltage band of bus {bus.number} is {bus.v_min_pu:g} to {bus.v_max_pu:g}; "
                "it is in per unit, where 1 is the nominal voltage"
            )


def _numbers(config: ServiceConfig) -> Complaints:
    for path, value in _leaves(msgspec.to_builtins(file_of(config)), ()):
        key, place = path[-1], ", ".join(path)
        unlimited = (key in _LOWER_LIMITS and value < 0) or (key in _UPPER_LIMITS and value > 0)
        if not (unlimited or abs(value) <= LARGEST):
            yield f"{place}: expected a finite number within ±{LARGEST:g}, got {value}"
        elif key in _DIVISORS and value < SMALLEST:
            yield f"{place}: expected at least {SMALLEST:g}, got {value}"


def _leaves(value: object, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], float]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, (*path, key))
    elif isinstance(value, list | tuple):
        for number, item in enumerate(value, start=1):
            yield from _leaves(item, (*path[:-1], nth(path[-1], number)))
    elif isinstance(value, int | float):
        yield path, value


def _run(config: ServiceConfig) -> Complaints:
    run = config.run
    if not is_method(run.method):
        yield f"run, method: expected {NAMES}, got {run.method!r:.80}"
    if run.mode == "async" and not declared(run.method).runs_async:
        yield f'run, mode: "async" is not for method = "{run.method}": it is synchronous'
    if config.area and not declared(run.method).runs_clusters:
        yield 'area: areas need a method other than "paper" in [run]'
    if config.is_exact and not declared(run.method).has_exact_areas:
        yield 'service, area_solver: "ipopt" needs method = "lines" in [run]'


def _horizon(config: ServiceConfig) -> Complaints:
    run = config.run
    if (horizon := run.horizon) is None:
        if any(bus.storage for bus in config.buses):
            yield "storage: a battery needs the table [run.horizon], at every bus"
        return
    if not declared(run.method).over_horizon:
        yield 'run, horizon: a horizon needs method = "lines" in [run]'
    if len(horizon.lengths) != horizon.periods:
        yield f"run, horizon, hours: expected one number, or {horizon.periods} as in `periods`"
    for hours in horizon.lengths:
        if not SHORTEST_HOURS <= hours <= LONGEST_HOURS:
            allowed = f"{SHORTEST_HOURS:g} to {LONGEST_HOURS:g}"
            yield f"run, horizon, hours: a period's length is {allowed}, not {hours:g}"
    if horizon.time_zone:
        yield from _time_zone("run, horizon, time_zone", horizon.time_zone)
    if abs(horizon.offset_hours) > 1e6:
        yield f"run, horizon, offset_hours: expected at most 1e6, got {horizon.offset_hours}"
    for number, line in enumerate(config.lines, start=1):
        if (line.row + 1) * horizon.periods > 2**63:
            yield f"{nth('line', number)}, row: too large for so many periods"


def _buses(config: ServiceConfig) -> Complaints:
    buses = config.buses
    yield from _distinct("bus", "number", config.numbers)
    yield from _distinct("generator", "row", (g.row for bus in buses for g in bus.generators))
    yield from _distinct("storage", "row", (each.row for bus in buses for each in bus.storage))
    yield from _distinct("element", "index", (each.label for bus in buses for each in bus.elements))
    for count, bus in enumerate(buses, start=1):
        place, within = places(config, count)
        yield from _band(place, bus.v_min_pu, bus.v_max_pu)
        yield from _generators(within, bus.generators)
        if bus.shed_price_per_mwh and bus.shed_row in (each.row for each in bus.generators):
            yield f"{place}, shed_row: {bus.shed_row} is the row of one of its generators"
        yield from _elements(f"{place}, ", bus)
        yield from _storage(within, bus)


def _storage(within: str, bus: Bus) -> Complaints:
    free = {each.row for each in bus.generators if each.ramp_mw_per_hour is None}
    for number, each in enumerate(bus.storage, start=1):
        place = within + nth("storage", number)
        yield from (f"{place}, {key}: {complaint}" for key, complaint in battery_complaints(each))
        if each.generator is not None and each.generator not in free:
            yield f"{place}, generator: expected one of this bus, with no ramp or other battery"
        free.discard(each.generator or 0)


def _elements(within: str, bus: Bus) -> Complaints:
    for number, each in enumerate(bus.elements, start=1):
        place = within + nth("element", number)
        if each.row is not None and each.row not in (g.row for g in bus.generators):
            yield f"{place}, row: this bus has no generator of row {each.row}"
        if each.table in ("gen", "ext_grid", "poly_cost") and not (each.row or each.left_out):
            yield f"{place}: missing key `row`, that of the generator which {each.label} names"
        if each.table in ("bus", *BRANCHES) and each.injection:
            yield f"{place}: {each.label} is only a name here, and has no power of its own"


def _band(place: str, low: float, high: float) -> Complaints:
    if low < 0:
        yield f"{place}, v_min_pu: expected at least 0, got {low}"
    if low > HIGHEST_V_MIN:
        yield f"{place}, v_min_pu: expected per unit, such as 0.95, got {low}"
    yield from _ordered(place, "v_min_pu", low, "v_max_pu", high)


def _ordered(place: str, low_key: str, low: float, high_key: str, high: float) -> Complaints:
    if low > high:
        yield f"{place}, {low_key}: {low} is above {high_key}, {high}"


def _distinct(table: str, key: str, values: Iterable[object]) -> Complaints:
    for value, count in Counter(values).items():
        if count > 1:
            yield f"{table}, {key}: {value} is given {count} times"


def _generators(within: str, generators: Iterable[Generator]) -> Complaints:
    for number, each in enumerate(generators, start=1):
        place = within + nth("generator", number)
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
    numbers = (*cost.polynomial, *chain(*cost.piecewise), max(low, -LARGEST), min(high, LARGEST))
    if not all(abs(each) <= LARGEST for each in numbers):
        return  # `_numbers` names it.
    if cost.polynomial and cost.piecewise:
        yield f"{place}: give `polynomial` or `piecewise`, not both"
    elif len(cost.polynomial) > MAX_DEGREE + 1:
        yield f"{place}, polynomial: its degree is above {MAX_DEGREE}"
    elif len(cost.piecewise) == 1:
        yield f"{place}, piecewise: expected at least two points"
    elif any(x2 - x1 < SMALLEST for (x1, _), (x2, _) in pairwise(cost.piecewise)):
        yield f"{place}, piecewise: the points' amounts must rise"
    elif low <= high and not convexity.shortfall(cost, low, high) <= convexity.CLEAR:
        form = "piecewise" if cost.piecewise else "polynomial"
        yield f"{place}, {form}: not convex: its slope falls as output rises"


def _lines(config: ServiceConfig) -> Complaints:
    own, listed = set(config.numbers), {each.bus for each in config.neighbours}
    yield from _distinct("line", "row", (line.row for line in config.lines))
    for number, line in enumerate(config.lines, start=1):
        place, ends = nth("line", number), {line.from_bus, line.to_bus}
        if len(ends) == 1 or not ends & own:
            yield f"{place}: from_bus and to_bus must differ, and one must belong to {config.label}"
        for far in ends - own - listed:
            yield f"{place}: no [[neighbour]] has bus = {far}"
        if math.hypot(line.r_pu, line.x_pu) < SMALLEST:
            yield f"{place}, x_pu: r_pu and x_pu cannot both be 0"
        yield from _ordered(
            place, "angle_min_deg", line.angle_min_deg, "angle_max_deg", line.angle_max_deg
        )


def _neighbours(config: ServiceConfig) -> Complaints:
    method, ties = config.run.method, config.ties
    joined, dialled = {far for _, far in ties}, {far for own, far in ties if far > own}
    yield from _distinct("neighbour", "bus", (each.bus for each in config.neighbours))
    for number, each in enumerate(config.neighbours, start=1):
        place = nth("neighbour", number)
        if each.bus not in joined:
            yield f"{place}, bus: no [[line]] joins {config.label} to bus {each.bus}"
        if each.address or each.bus in dialled:
            yield from address_complaints(f"{place}, address", each.address)
        if declared(method).needs_neighbour_bands:
            if each.v_min_pu is None or each.v_max_pu is None:
                yield f'{place}: method = "{method}" needs the neighbour\'s v_min_pu and v_max_pu'
            else:
                yield from _band(place, each.v_min_pu, each.v_max_pu)


def _service(config: ServiceConfig) -> Complaints:
    yield from address_complaints("service, listen", config.service.listen)
    if config.service.metrics:
        yield from address_complaints("service, metrics", config.service.metrics)
    if config.service.period_seconds and not (config.service.profile or config.run.horizon):
        yield "service, period_seconds: there is no `profile`"
    if zone := config.service.time_zone:
        yield from _time_zone("service, time_zone", zone)


def _privacy(config: ServiceConfig) -> Complaints:
    if (privacy := config.privacy) is None:
        return
    deltas = {key: x for key in ("cost_per_mwh", "load_mw") if (x := getattr(privacy, key))}
    if not deltas:
        yield "privacy: it hides nothing; give `cost_per_mwh`, `load_mw` or both"
    for key, delta in deltas.items():
        if delta > MOST_NOISE * privacy.epsilon:
            yield f"privacy, {key}: expected at most {MOST_NOISE:g} times epsilon, got {delta:g}"
    for count, bus in enumerate(config.buses if privacy.cost_per_mwh else (), start=1):
        for number, each in enumerate(bus.generators, start=1):
            place = places(config, count)[1] + nth("generator", number)
            yield from (f"{place}, {key}: {why}" for key, why in unhideable(each))


def _time_zone(place: str, name: str) -> Complaints:
    try:
        zone_named(name, place)
    except InputError as error:
        yield str(error)
