"""A service's data in force: its config, then a period of its profile, and then any noise.

Whatever solves, publishes or checks anything takes them from `states_of`, which gives one state
for each period or outage, and one for a plain run. `privacy.noise` adds the noise for solvers.
"""

import math
from collections.abc import Iterator
from functools import reduce
from math import inf
from typing import Any

from msgspec.structs import replace

from bus_node.config.tables import (
    Bus,
    Element,
    HorizonData,
    Line,
    Outage,
    Scaled,
    ServiceConfig,
    fixed_injection,
    left_out,
)
from bus_node.devices import DEVICES, OTHER_DEVICES
from bus_node.devices.generator.table import Cost, Generator
from bus_node.schema import LOAD_SCALE, SCALES, SGEN_SCALE, Column, Patch, settable

LOADS = {"load_mw": "p_mw", "load_mvar": "q_mvar"}
"""For each key of a bus's load, the key of its elements that add up to it."""
FIXED = ("p_mw", "q_mvar", "scaling", "in_service")
"""The keys by which a profile changes an element of fixed power."""
_LINE_KEYS = {*Line.column_keys(), *(each.key for each in settable(Line))}


def patched(config: ServiceConfig, patch: Patch) -> ServiceConfig:
    """Write the values of an update into the config, with nothing that a period adds to that."""
    buses = []
    for bus in config.buses:
        devices = {name: tuple(x.patched(patch) for x in getattr(bus, name)) for name in DEVICES}
        buses.append(replace(bus.patched(patch), **devices))
    return replace(config, buses=tuple(buses), lines=tuple(x.patched(patch) for x in config.lines))


def in_force(config: ServiceConfig, period: Patch) -> ServiceConfig:
    """Apply the patch of one state. The columns of other services are passed over.

    Under the column `bus` a patch may hold a whole bus, which then replaces the written one.
    """
    if not period:
        return config
    buses = [period.get(bus.column("bus")) or _bus(bus, period) for bus in config.buses]
    if config.privacy is not None and config.privacy.load_mw is not None:
        pairs = zip(buses, config.buses, strict=True)
        buses = [replace(new, scaled=tuple(scaled_parts(old, period))) for new, old in pairs]
    named = {number for key, number in period if key in _LINE_KEYS}
    lines = tuple([x.in_period(period) if x.row in named else x for x in config.lines])
    far = tuple(x if x.v_min_pu is None else x.patched(period) for x in config.neighbours)
    outages = tuple(_outages_among(config, buses)) if config.outages else ()
    return replace(config, buses=tuple(buses), lines=lines, neighbours=far, outages=outages)


def _outages_among(config: ServiceConfig, buses: list[Bus]) -> Iterator[Outage]:
    """A generator that a period has switched off cannot fail in it."""
    running = {each.row for bus in buses for each in bus.generators}
    for each in config.outages:
        if (rows := tuple(row for row in each.generators if row in running)) or each.lines:
            yield replace(each, generators=rows)


def states_of(config: ServiceConfig) -> list[ServiceConfig]:
    """List the data of each period from now on, or of the intact grid and its outages."""
    if (ahead := config.ahead) is None:
        return [config, *_after_outages(config)]
    written = replace(config, ahead=None)
    first, *later = (in_force(written, patch) for patch in ahead.values)
    if any(each.ramp_mw_per_hour is not None for bus in first.buses for each in bus.generators):
        slack = config.run.tolerance_pu * config.run.base_mva / 2
        buses = (
            replace(bus, generators=tuple(_within_reach(x, ahead, slack) for x in bus.generators))
            for bus in first.buses
        )
        first = replace(first, buses=tuple(buses))
    return [first, *later]


def _after_outages(config: ServiceConfig) -> list[ServiceConfig]:
    """Most outages are elsewhere, and all those share one state."""
    if not config.run.outages:
        return []
    rated = (replace(x, rating_mva=x.emergency_rating_mva or x.rating_mva) for x in config.lines)
    urgent = replace(config, lines=tuple(rated))
    states = [urgent] * config.run.outages
    for each in config.outages:
        patch: Patch = {Column("generator", row): 0 for row in each.generators}
        buses = (
            _bus(bus, patch) if any(x.row in each.generators for x in bus.generators) else bus
            for bus in config.buses
        )
        lines = (replace(x, open=True) if x.row in each.lines else x for x in urgent.lines)
        states[each.number - 1] = replace(config, buses=tuple(buses), lines=tuple(lines))
    return states


def costless(bus: Bus) -> Bus:
    """Return the bus as it counts after an outage, when only what it sheds has a price."""
    units = tuple(replace(x, cost=Cost(), reactive_cost=Cost()) for x in bus.generators)
    return replace(bus, generators=units) if units else bus


def buses_over_time(states: list[ServiceConfig]) -> dict[int, tuple[Bus, ...]]:
    """Give the data of each bus in each state, by the bus's number."""
    periods = zip(*(period.buses for period in states), strict=True)
    return dict(zip(states[0].numbers, periods, strict=True))


def _within_reach(generator: Generator, ahead: HorizonData, slack_mw: float) -> Generator:
    """Keep a generator within a ramp of its last output. Where its limits are further, they win.

    A plan often has all ramps at their end at once, and balances only within the tolerance. With
    no slack, what is left of it might not balance at all.
    """
    before = ahead.before_mw.get(generator.row, generator.output_mw)
    if before is None or (ramp := generator.ramp_mw_per_hour) is None:
        return generator
    step = ramp * ahead.hours[0]
    if generator.row in ahead.before_mw:
        step = ramp * (ahead.before_hours or ahead.hours[-1])
        step += min(slack_mw, 1e-3 * step)
    ends = (before - step, before + step)
    low, high = (max(generator.p_min_mw, min(end, generator.p_max_mw)) for end in ends)
    return replace(generator, p_min_mw=low, p_max_mw=high)


def expanded(bus: Bus) -> Bus:
    """Return the bus as the solvers see it, with one net load and no devices but generators.

    Those that stand for other devices follow its own. Load that may be shed is one more, which is
    as large as the demand and has its power factor.
    """
    if devices := bus.other_devices():
        units = reduce(lambda own, device: device.expand(own), devices, bus.generators)
        bus = replace(bus, generators=units, **dict.fromkeys(OTHER_DEVICES, ()))
    if (price := bus.shed_price_per_mwh) is None and not bus.elements:
        return bus
    generators, net = bus.generators, bus.net_load
    if price is not None and bus.load_mw > 0:
        generators += (_stand_in(bus.shed_row, bus.load_mw, price, bus.load_mvar / bus.load_mw),)
    plain = replace(bus, generators=generators, shed_price_per_mwh=None, shed_row=0, elements=())
    return replace(plain, load_mw=net.real, load_mvar=net.imag) if bus.elements else plain


def _stand_in(row: int, mw: float, price: float, q_per_p: float) -> Generator:
    return Generator(row, 0.0, mw, -inf, inf, Cost(polynomial=(price, 0.0)), q_per_p=q_per_p)


def scaled_parts(written: Bus, period: Patch) -> Iterator[Scaled]:
    """Yield what `load_scale` and `sgen_scale` multiply in a period, unless other columns win."""
    bare = replace(written, generators=())
    none, once = (_bus(bare, period | dict.fromkeys(SCALES, x)) for x in (0.0, 1.0))

    def follows(element: Element, key: str) -> bool:
        has_scale = element.is_load or element.table.endswith("sgen")
        return has_scale and element.column(key) not in period

    def part(name: str, scale: Column, power: complex, kinds: list[set[bool]]) -> Scaled:
        pairs = zip((power.real, power.imag), kinds, strict=True)
        p_mw, q_mvar = (x if True in kind else None for x, kind in pairs)
        return Scaled(name, period.get(scale, 1.0), p_mw, q_mvar, {True, False} in kinds)

    loads, unnamed = [x for x in bare.elements if x.is_load], not any(map(_draws, bare.elements))
    kinds = [
        {False}
        if Column(total, bare.number) in period
        else {follows(x, key) for x in loads}.union([True] * unnamed)
        for total, key in LOADS.items()
    ]
    load = complex(once.load_mw - none.load_mw, once.load_mvar - none.load_mvar)
    yield part("load", LOAD_SCALE, load, kinds)
    if fixed := [x for x in bare.elements if x.is_fixed]:
        power = fixed_injection(once.elements) - fixed_injection(none.elements)
        kinds = [{follows(x, key) for x in fixed} for key in LOADS.values()]
        yield part("fixed", SGEN_SCALE, power, kinds)


def _bus(bus: Bus, period: Patch) -> Bus:
    """A bus's own columns win over its elements' columns, and those over the scales."""
    scale = period.get(LOAD_SCALE, 1.0)
    changes: dict[str, Any] = {"load_mw": bus.load_mw * scale, "load_mvar": bus.load_mvar * scale}
    for name in DEVICES:
        if devices := getattr(bus, name):
            changes[name] = tuple(filter(None, [each.in_period(period) for each in devices]))
    return _with_elements(replace(bus, **changes), period).patched(period)


def _with_elements(bus: Bus, period: Patch) -> Bus:
    """Patch the bus's elements, and move its load by as much as its parts have moved."""
    if not bus.elements:
        return bus
    before = _as_shares(bus, period.get(LOAD_SCALE, 1.0))
    after = tuple(_element(each, period) for each in before)
    if all(old is new for old, new in zip(before, after, strict=True) if old.is_load):
        return replace(bus, elements=after)
    unnamed = 0j if any(map(_draws, before)) else complex(bus.load_mw, bus.load_mvar)
    load = unnamed - sum(each.injection for each in after if each.is_load)
    return replace(bus, load_mw=load.real, load_mvar=load.imag, elements=after)


def _as_shares(bus: Bus, scale: float) -> list[Element]:
    """List the bus's elements, with the loads scaled, and then made to add up to the bus's load.

    An update or a changed case restates only that sum. Each bears the change by its size.
    """
    elements = [_scaled(each, scale) if each.is_load else each for each in bus.elements]
    for total, key in LOADS.items():
        parts = {i: x.scaling * getattr(x, key) for i, x in enumerate(elements) if _draws(x)}
        gap, size = getattr(bus, total) - sum(parts.values()), math.fsum(map(abs, parts.values()))
        for i, part in parts.items() if abs(gap) > 1e-12 * size else ():
            share = abs(part) / size if size else 1 / len(parts)
            elements[i] = replace(elements[i], **{key: (part + share * gap) / elements[i].scaling})
    return elements


def _draws(element: Element) -> bool:
    return element.is_load and element.in_service and element.scaling != 0


def _element(element: Element, period: Patch) -> Element:
    if element.row is not None:
        runs = period.get(Column("generator", element.row)) != 0
        return element if runs else left_out(element.table, element.index)
    if element.table.endswith("sgen"):
        element = _scaled(element, period.get(SGEN_SCALE, 1.0))
    columns = {key: element.column(key) for key in FIXED}
    given = {key: period[column] for key, column in columns.items() if column in period}
    if "in_service" in given:
        given["in_service"] = given["in_service"] != 0
    return replace(element, **given) if given else element


def _scaled(element: Element, factor: float) -> Element:
    return replace(element, p_mw=element.p_mw * factor, q_mvar=element.q_mvar * factor)
