"""The launcher's own check that a period's data are those that its profile gives."""

import math
from collections.abc import Iterator

from bus_node.config.columns import LOAD_SCALE, SGEN_SCALE, Column, Period
from bus_node.config.tables import Bus, Element, Generator, ServiceConfig

_Pairs = Iterator[tuple[Column, float, float]]
"""A value, with what it should be and what it is."""
_POWERS = {"load_mw": "p_mw", "load_mvar": "q_mvar"}


def departures(written: ServiceConfig, cells: Period, found: ServiceConfig) -> Iterator[str]:
    """Name each value in `found` that does not follow from what was `written` and these cells."""
    pairs = [
        x
        for old, new in zip(written.buses, found.buses, strict=True)
        for x in _bus(old, cells, new)
    ]
    for old, new in zip(written.lines, found.lines, strict=True):
        column = Column("line", old.row)
        pairs.append((column, not old.open and cells.get(column, 1), not new.open))
    for column, due, value in pairs:
        if not math.isclose(due, value, rel_tol=1e-9, abs_tol=1e-12):
            yield f"{column} is {value:g}, and should be {due:g}"


def _bus(old: Bus, cells: Period, new: Bus) -> _Pairs:
    for key in ("shunt_mw", "shunt_mvar", "v_min_pu", "v_max_pu", *_POWERS):
        due = _load(old, cells, key) if key in _POWERS else getattr(old, key)
        yield (column := Column(key, old.number)), cells.get(column, due), getattr(new, key)
    for before, after in zip(old.elements, new.elements, strict=True):
        for key in _POWERS.values() if before.is_fixed else ():
            scale = cells.get(SGEN_SCALE, 1.0) if before.table.endswith("sgen") else 1.0
            due = _power(before, cells, key, scale * getattr(before, key))
            yield _own(before, key), due, _power(after, {}, key, getattr(after, key))
    running = {each.row: each for each in new.generators}
    for each in old.generators:
        yield (column := Column("generator", each.row)), cells.get(column, 1), each.row in running
        if each.row in running:
            yield from _generator(each, cells, running[each.row])


def _load(bus: Bus, cells: Period, total: str) -> float:
    """Its parts share any difference from the bus's load by size, before cells set them."""
    key, scale = _POWERS[total], cells.get(LOAD_SCALE, 1.0)
    parts = [each for each in bus.elements if each.is_load]
    drawn = [_power(each, {}, key, getattr(each, key)) for each in parts]
    live = [each.in_service and each.scaling != 0 for each in parts]
    gap, size = getattr(bus, total) - sum(drawn), sum(map(abs, drawn))
    load = 0.0 if any(live) else scale * gap
    for each, power, draws in zip(parts, drawn, live, strict=True):
        share = (abs(power) / size if size else 1 / sum(live)) / each.scaling if draws else 0.0
        load += _power(each, cells, key, scale * (getattr(each, key) + share * gap))
    return load


def _power(element: Element, cells: Period, key: str, otherwise: float) -> float:
    factors = {key: otherwise, "scaling": element.scaling, "in_service": element.in_service}
    return math.prod(cells.get(_own(element, name), value) for name, value in factors.items())


def _own(element: Element, key: str) -> Column:
    return Column(f"{element.table}.{key}", element.index)


def _generator(old: Generator, cells: Period, new: Generator) -> _Pairs:
    """A ramp from an earlier output may narrow its real limits, but nothing may widen them."""
    narrower = {"p_min_mw": max, "p_max_mw": min} if old.ramp_mw_per_hour is not None else {}
    for key in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"):
        due, value = cells.get(column := Column(key, old.row), getattr(old, key)), getattr(new, key)
        yield column, narrower[key](due, value) if key in narrower else due, value
    column, prices = (
        Column("price_per_mwh", old.row),
        [(0, 0, *x.cost.polynomial)[-2] for x in (old, new)],
    )
    yield column, cells.get(column, prices[0]), prices[1]
