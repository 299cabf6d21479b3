"""`bus.toml`: how it lays its tables out, and the checks that span several of them.

A lone bus is `[bus]`, with its devices beside it. An area has a `[[bus]]` for each, above its own.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from math import inf
from pathlib import Path
from typing import Any, Literal

from msgspec import field
from msgspec.structs import asdict, replace

from bus_node.clock.times import zone_named
from bus_node.config.address import address_complaints
from bus_node.config.tables import (
    Bus,
    DcLine,
    Line,
    Neighbour,
    Outage,
    Privacy,
    Service,
    ServiceConfig,
)
from bus_node.devices import DEVICES, OTHER_DEVICES, Devices
from bus_node.errors import InputError
from bus_node.formats.toml_file import read_toml
from bus_node.maths.registry import (
    NAMES,
    is_algorithm,
    is_method,
    is_own,
    method_traits,
    options_in_force,
)
from bus_node.maths.settings import RunSettings
from bus_node.schema import SMALLEST, faults_of, nth

CONFIG = "bus.toml"
SHORTEST_HOURS, LONGEST_HOURS = 1e-6, 1e4
"""The bounds on the length of a period."""
MOST_NOISE = 1e9
"""The largest Δ / ε that a bus accepts."""
_LIVE = ("tls", "metrics_private", "profile", "period_seconds", "time_zone", "update_seconds")
"""The keys of `[service]` that a running bus can take in."""
_COMMON = ("run", "area", "service", "privacy", "neighbours", "outages")

Complaints = Iterator[str]


class ConfigFile(Devices, frozen=True, kw_only=True):
    format: Literal[1]
    run: RunSettings
    bus: Bus | tuple[Bus, ...]
    area: str = ""
    service: Service = Service()
    privacy: Privacy | None = None
    lines: tuple[Line, ...] = field(default=(), name="line")
    dc_lines: tuple[DcLine, ...] = field(default=(), name="dc_line")
    neighbours: tuple[Neighbour, ...] = field(default=(), name="neighbour")
    outages: tuple[Outage, ...] = field(default=(), name="outage")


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


def config_of(file: ConfigFile, place: str) -> ServiceConfig:
    if complaint := _misshapen(file):
        raise InputError(f"{place}: {complaint}")
    buses = (replace(file.bus, **_pick(file, DEVICES)),) if isinstance(file.bus, Bus) else file.bus
    return ServiceConfig(buses=buses, lines=file.lines + file.dc_lines, **_pick(file, _COMMON))


def file_of(config: ServiceConfig) -> ConfigFile:
    common = _pick(config, _COMMON)
    for key, kind in (("lines", Line), ("dc_lines", DcLine)):
        common[key] = tuple(line for line in config.lines if type(line) is kind)
    if config.area:
        return ConfigFile(format=1, bus=config.buses, **common)
    (bus,) = config.buses
    alone = replace(bus, **dict.fromkeys(DEVICES, ()))
    return ConfigFile(format=1, bus=alone, **_pick(bus, DEVICES), **common)


def refuse_unless_live(running: ServiceConfig, edited: ServiceConfig, path: Path) -> None:
    """Raise InputError if the edit changes something that needs a restart."""

    def fixed(config: ServiceConfig) -> dict[str, object]:
        keys = {f"`{key}`": x for key, x in asdict(config.service).items() if key not in _LIVE}
        return {"[run]": config.run, "its number or name": config.label, **keys}

    before, after = fixed(running), fixed(edited)
    if changed := [what for what in before if before[what] != after[what]]:
        raise InputError(
            f"{path}: a running bus cannot take in a change of {changed[0]}; restart the bus first"
        )


def complaints(config: ServiceConfig, without: Collection[str] = ()) -> Complaints:
    """Yield all that is wrong. No check refers to the tables that the config is `without`."""
    yield from (f"{key}: {why}" for key, why in faults_of(file_of(config)))
    yield from _run(config)
    yield from _horizon(config)
    needs = {"generator": _buses, "neighbour": _lines, "line": _neighbours, "service": _service}
    for table, check in needs.items():
        if table not in without and not (table == "line" and "dc_line" in without):
            yield from check(config)
    if not {"line", "dc_line", "generator"}.intersection(without):
        yield from _controls(config)
        yield from _converters(config)
    yield from _outages(config, without)
    yield from _privacy(config)


def oddities(config: ServiceConfig) -> Complaints:
    """Yield a warning for each thing that is allowed, but is probably a slip."""
    for bus in config.buses:
        if not (bus.v_min_pu < 1.5 and bus.v_max_pu > 0.5 and not 5 < bus.v_max_pu < 200):
            yield (
                f"the voltage band of bus {bus.number} is {bus.v_min_pu:g} to {bus.v_max_pu:g}; "
                "it is in per unit, where 1 is the nominal voltage"
            )


def _pick(source: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _misshapen(file: ConfigFile) -> str | None:
    if isinstance(file.bus, Bus):
        if file.area:
            return "bus: an area has a [[bus]] table, with two brackets, for each of its buses"
        key = _first_held(file.bus)
        return key and f"bus, {key}: for a lone bus, write [[{key}]]"
    if not re.fullmatch("[a-z0-9]([a-z0-9-]{0,38}[a-z0-9])?", file.area):
        return "area: [[bus]] tables need a name, of up to 40 small letters, digits and hyphens"
    if key := _first_held(file):
        return f"{key}: in an area, write [[bus.{key}]] below the {key}'s [[bus]]"
    return None if file.bus else "bus: an area needs at least one"


def _first_held(holder: Devices) -> str | None:
    return next((table.KEY for name, table in DEVICES.items() if getattr(holder, name)), None)


def _places(config: ServiceConfig) -> Iterator[tuple[Bus, str, str]]:
    """Yield each bus, with what a message calls its table and puts before those of its devices."""
    for count, bus in enumerate(config.buses, start=1):
        place = nth("bus", count) if config.area else "bus"
        yield bus, place, f"{place}, " if config.area else ""


def _distinct(table: str, key: str, values: Iterable[object]) -> Complaints:
    for value, count in Counter(values).items():
        if count > 1:
            yield f"{table}, {key}: {value} is given {count} times"


def _run(config: ServiceConfig) -> Complaints:
    run = config.run
    for key in ("base_mva", "admittance_scale_pu", "load_scale_mw", "price_scale_per_mwh"):
        if (value := getattr(run, key)) < SMALLEST:
            yield f"run, {key}: expected at least {SMALLEST:g}, got {value}"
    if not is_method(run.method):
        yield f"run, method: expected {NAMES}, got {run.method!r:.80}"
    elif is_algorithm(run.method) or not is_own(run.method):
        try:
            options_in_force(run.method, run.method_options)
        except InputError as error:
            yield f"run, method_options: {error}"
    if run.mode == "async" and not method_traits(run.method).runs_async:
        yield f'run, mode: "async" is not for method = "{run.method}": it is synchronous'
    if config.area and not method_traits(run.method).runs_clusters:
        yield 'area: areas need a method other than "paper" in [run]'
    if config.is_exact and not method_traits(run.method).has_exact_areas:
        yield 'service, area_solver: "ipopt" needs method = "lines" in [run]'


def _horizon(config: ServiceConfig) -> Complaints:
    run = config.run
    if (horizon := run.horizon) is None:
        for name, table in DEVICES.items():
            if table.NEEDS_HORIZON and any(getattr(bus, name) for bus in config.buses):
                yield f"{table.KEY}: a {table.NOUNS[0]} needs the table [run.horizon], at every bus"
        return
    if not method_traits(run.method).over_states:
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


def _outages(config: ServiceConfig, without: Collection[str]) -> Complaints:
    run = config.run
    if run.outages and run.horizon is not None:
        yield "run, outages: a run cannot have both outages and [run.horizon]"
    if run.outages and not method_traits(run.method).over_states:
        yield 'run, outages: they need method = "lines" in [run]'
    yield from _distinct("outage", "number", (each.number for each in config.outages))
    own = {(type(each).KEY, getattr(each, each.ID)) for each in config.rows()}
    own |= {("line", each.row) for each in config.lines}
    for count, each in enumerate(config.outages, start=1):
        place = nth("outage", count)
        if each.number > run.outages:
            yield f"{place}, number: [run] has only outages = {run.outages}"
        if not (each.lines or each.generators):
            yield f"{place}: nothing fails in it; give `lines` or `generators`"
        for table, rows in (("line", each.lines), ("generator", each.generators)):
            for row in (x for x in rows if (table, x) not in own and table not in without):
                yield f"{place}, {table}s: {config.label} has no {table} of row {row}"


def _buses(config: ServiceConfig) -> Complaints:
    buses = config.buses
    yield from _distinct("bus", "number", config.numbers)
    for name, table in DEVICES.items():
        # A control has the row of its line, whose other end may have one too.
        for group in [(bus,) for bus in buses] if name == "controls" else [buses]:
            yield from _distinct(table.KEY, "row", (x.row for y in group for x in getattr(y, name)))
    yield from _distinct("element", "index", (each.label for bus in buses for each in bus.elements))
    for bus, place, within in _places(config):
        generators, rows = bus.generators, {each.row for each in bus.generators}
        if bus.shed_price_per_mwh and bus.shed_row in rows:
            yield f"{place}, shed_row: {bus.shed_row} is the row of one of its generators"
        for count, each in enumerate(bus.elements, start=1):
            if each.row is not None and each.row not in rows:
                missing = f"this bus has no generator of row {each.row}"
                yield f"{place}, {nth('element', count)}, row: {missing}"
        for name in OTHER_DEVICES:
            for count, device in enumerate(getattr(bus, name), start=1):
                for key, why in device.faults_beside(generators):
                    yield f"{within}{nth(device.KEY, count)}, {key}: {why}"
                generators = device.expand(generators)


def _line_places(config: ServiceConfig) -> Iterator[tuple[Line, str]]:
    """Yield each line, with what a message calls its table."""
    counts = Counter[str]()
    for line in config.lines:
        counts[line.KEY] += 1
        yield line, nth(line.KEY, counts[line.KEY])


def _by_end(config: ServiceConfig) -> dict[tuple[int, int], Line]:
    return {(end, x.row): x for x in config.lines for end in (x.from_bus, x.to_bus)}


def _is_tie(line: Line, config: ServiceConfig) -> bool:
    return not {line.from_bus, line.to_bus} <= set(config.numbers)


def _controls(config: ServiceConfig) -> Complaints:
    lines = _by_end(config)
    for bus, _, within in _places(config):
        for count, control in enumerate(bus.controls, start=1):
            place, line = within + nth("control", count), lines.get((bus.number, control.row))
            if not method_traits(config.run.method).over_states:
                yield f'{place}: a control needs method = "lines" in [run]'
            elif line and method_traits(config.run.method).is_for_areas and _is_tie(line, config):
                yield f'{place}: a control on a tie line needs method = "lines" in [run]'
            if line is None or isinstance(line, DcLine):
                yield f"{place}, row: no [[line]] at bus {bus.number} has row = {control.row}"
            elif "shift" in control.spans() and min(-line.angle_min_deg, line.angle_max_deg) < inf:
                yield (
                    f"{place}: a shifter's angle limits belong here; take them out of the [[line]]"
                    f" with row = {line.row}, at both its ends"
                )


def _converters(config: ServiceConfig) -> Complaints:
    lines, found = _by_end(config), Counter[tuple[int, int]]()
    failing = {row for outage in config.outages for row in outage.generators}
    for bus, _, within in _places(config):
        for count, unit in enumerate(bus.generators, start=1):
            if (row := unit.dc_line) is None:
                continue
            place = f"{within}{nth('generator', count)}, dc_line"
            found[bus.number, row] += 1
            if not isinstance(lines.get((bus.number, row)), DcLine):
                yield f"{place}: no [[dc_line]] at bus {bus.number} has row = {row}"
            if unit.row in failing:
                yield f"{place}: a converter cannot fail alone; list its line in the [[outage]]"
            if any(each.generator == unit.row for each in bus.storage):
                yield f"{place}: this generator is a battery's converter already"
    for line, place in (each for each in _line_places(config) if isinstance(each[0], DcLine)):
        if not method_traits(config.run.method).over_states:
            yield f'{place}: a DC line needs method = "lines" in [run]'
        for end in sorted({line.from_bus, line.to_bus}.intersection(config.numbers)):
            if (count := found[end, line.row]) != 1:
                wanted = f"one [[generator]] with dc_line = {line.row} as its converter"
                yield f"{place}: bus {end} needs {wanted}, and has {count or 'none'}"


def _lines(config: ServiceConfig) -> Complaints:
    own, listed = set(config.numbers), {each.bus for each in config.neighbours}
    yield from _distinct("line", "row", (line.row for line in config.lines))
    for line, place in _line_places(config):
        ends = {line.from_bus, line.to_bus}
        if (line.row + 1) * config.run.states > 2**63:
            yield f"{place}, row: too large for so many periods or outages"
        if len(ends) == 1 or not ends & own:
            yield f"{place}: from_bus and to_bus must differ, and one must belong to {config.label}"
        for far in ends - own - listed:
            yield f"{place}: no [[neighbour]] has bus = {far}"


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
        if method_traits(method).needs_neighbour_bands and None in (each.v_min_pu, each.v_max_pu):
            yield f'{place}: method = "{method}" needs the neighbour\'s v_min_pu and v_max_pu'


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
    for bus, _, within in _places(config) if privacy.cost_per_mwh else ():
        for count, each in enumerate(bus.generators, start=1):
            place = within + nth("generator", count)
            yield from (f"{place}, {key}: {why}" for key, why in each.unhideable())


def _time_zone(place: str, name: str) -> Complaints:
    try:
        zone_named(name, place)
    except InputError as error:
        yield str(error)
