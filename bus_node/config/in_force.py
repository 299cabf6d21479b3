"""A service's data in force: its config, then a period of its profile, and then any noise.

Whatever solves, publishes or checks anything takes its data from `in_force`. What solves gets them
through `privacy.declare`, which adds the noise.
"""

import math
from collections.abc import Iterator
from itertools import dropwhile
from typing import TypeVar

from msgspec.structs import replace

from bus_node.config.columns import FIXED, LOAD_SCALE, SCALES, SGEN_SCALE, Column, Period
from bus_node.config.tables import (
    Ahead,
    Bus,
    Cost,
    Element,
    Generator,
    Scaled,
    ServiceConfig,
    fixed_injection,
    left_out,
)

Part = TypeVar("Part", Bus, Generator)
_OF_A_BUS = ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar", "v_min_pu", "v_max_pu")
LIMITS = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
LOADS = {"load_mw": "p_mw", "load_mvar": "q_mvar"}
"""The key of a bus, and that of its elements."""


def in_force(config: ServiceConfig, period: Period) -> ServiceConfig:
    """Columns of other buses are passed over. No period closes a line that its operator opened."""
    if not period:
        return config
    lines = tuple(
        replace(line, open=True) if period.get(Column("line", line.row)) == 0 else line
        for line in config.lines
    )
    buses = [_bus(bus, period) for bus in config.buses]
    if config.privacy is not None and config.privacy.load_mw is not None:
        pairs = zip(buses, config.buses, strict=True)
        buses = [replace(new, scaled=tuple(scaled_parts(old, period))) for new, old in pairs]
    return replace(config, buses=tuple(buses), lines=lines)


def scaled_parts(written: Bus, period: Period) -> Iterator[Scaled]:
    """What `load_scale` and `sgen_scale` multiply in that period, where other columns may win."""
    bare = replace(written, generators=())
    none, once = (_bus(bare, period | dict.fromkeys(SCALES, x)) for x in (0.0, 1.0))

    def follows(element: Element, key: str) -> bool:
        has_scale = element.is_load or element.table.endswith("sgen")
        return has_scale and own_column(element, key) not in period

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


def periods_of(config: ServiceConfig) -> list[ServiceConfig]:
    """Each period of a horizon in force, from the present one on. With none, just the config."""
    if (ahead := config.ahead) is None:
        return [config]
    written = replace(config, ahead=None)
    first, *later = ahead.declared or (in_force(written, period) for period in ahead.values)
    if any(each.ramp_mw_per_hour is not None for bus in first.buses for each in bus.generators):
        slack = config.run.tolerance_pu * config.run.base_mva / 2
        buses = (
            replace(bus, generators=tuple(_within_reach(x, ahead, slack) for x in bus.generators))
            for bus in first.buses
        )
        first = replace(first, buses=tuple(buses))
    return [first, *later]


def buses_over_time(config: ServiceConfig) -> dict[int, tuple[Bus, ...]]:
    """By number, each bus in each of those periods."""
    periods = zip(*(period.buses for period in periods_of(config)), strict=True)
    return dict(zip(config.numbers, periods, strict=True))


def _within_reach(generator: Generator, ahead: Ahead, slack_mw: float) -> Generator:
    """Keep it within a ramp of its last output. Where its limits are further, they win.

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


def columns_of(config: ServiceConfig) -> set[Column]:
    """Those of its buses and rows that can change its data."""
    columns = {LOAD_SCALE, *(Column("line", line.row) for line in config.lines)}
    for bus in config.buses:
        columns.update(Column(key, bus.number) for key in _OF_A_BUS)
        keys = (*LIMITS, "price_per_mwh", "generator")
        columns.update(Column(key, each.row) for each in bus.generators for key in keys)
    return columns


def own_column(element: Element, key: str) -> Column:
    return Column(f"{element.table}.{key}", element.index)


def _bus(bus: Bus, period: Period) -> Bus:
    scale = period.get(LOAD_SCALE, 1.0)
    scaled = replace(
        bus,
        load_mw=bus.load_mw * scale,
        load_mvar=bus.load_mvar * scale,
        generators=tuple(
            _generator(each, period) for each in bus.generators if _runs(each.row, period)
        ),
    )
    return _set(_with_elements(scaled, period), bus.number, _OF_A_BUS, period)


def _with_elements(bus: Bus, period: Period) -> Bus:
    """Its load moves by as much as the period moves the parts that it names."""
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
    """Its elements, with the loads scaled, and then made to add up to the load of the bus.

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


def _runs(row: int, period: Period) -> bool:
    return period.get(Column("generator", row)) != 0


def _element(element: Element, period: Period) -> Element:
    if element.row is not None:
        return element if _runs(element.row, period) else left_out(element.table, element.index)
    if element.table.endswith("sgen"):
        element = _scaled(element, period.get(SGEN_SCALE, 1.0))
    columns = {key: own_column(element, key) for key in FIXED}
    given = {key: period[column] for key, column in columns.items() if column in period}
    if "in_service" in given:
        given["in_service"] = given["in_service"] != 0
    return replace(element, **given) if given else element


def _scaled(element: Element, factor: float) -> Element:
    return replace(element, p_mw=element.p_mw * factor, q_mvar=element.q_mvar * factor)


def _generator(written: Generator, period: Period) -> Generator:
    """A power factor that follows from the limits goes on following them."""
    generator = _set(written, written.row, LIMITS, period)
    if (price := period.get(Column("price_per_mwh", written.row))) is not None:
        generator = replace(generator, cost=_priced(written.cost, price))
    if written.q_per_p is not None and written.q_per_p == written.implied_q_per_p:
        return replace(generator, q_per_p=generator.implied_q_per_p)
    return generator


def _priced(cost: Cost, price: float) -> Cost:
    *higher, _, constant = (0.0, 0.0, *cost.polynomial)
    return Cost(polynomial=tuple(dropwhile(lambda x: x == 0, (*higher, price, constant))))


def _set(part: Part, number: int, keys: tuple[str, ...], period: Period) -> Part:
    columns = (Column(key, number) for key in keys)
    return replace(part, **{each.key: period[each] for each in columns if each in period})
