"""The launcher's own check that a period's data are those that its profile gives."""

import math
from collections.abc import Iterable, Iterator

from bus_node.config.tables import Bus, Element, ServiceConfig
from bus_node.devices.generator.table import Generator
from bus_node.schema import LOAD_SCALE, SGEN_SCALE, Cells, Column
from launcher.cases.grid import Grid

_Value = tuple[tuple[str, int], float, float]
"""A column, with what it should be and what it is."""
_POWERS = {"load_mw": "p_mw", "load_mvar": "q_mvar"}
_OF_STORES = (
    *("charge_rating_mw", "discharge_rating_mw", "energy_min_mwh", "energy_rating_mwh"),
    *("drain_mw", "self_discharge_per_hour", "wear_per_mwh"),
)


def departures(services: Iterable[tuple[ServiceConfig, Cells]], found: Grid) -> Iterator[str]:
    """Name each value of a grid that does not follow from the written configs and their cells."""
    values, closed = list[_Value](), dict[tuple[int, int], bool]()
    present = {(line.row, line.from_bus): line.rating_mva for line in found.lines}
    for written, cells in services:
        for bus in written.buses:
            values += _of_bus(bus, cells, found.buses[bus.number])
        for line in written.lines:
            key, column = (line.row, line.from_bus), ("rating_mva", line.row)
            rating: float = cells.get(column, line.rating_mva)
            if present.get(key, rating) != rating:
                values.append((column, rating, present[key]))
            is_closed = not line.open and bool(cells.get(("line", line.row), 1))
            closed[key] = is_closed and closed.get(key, True)
    values += [(("line", key[0]), x, not x) for key, x in closed.items() if x != (key in present)]
    for column, due, value in values:
        if not math.isclose(due, value, rel_tol=1e-9, abs_tol=1e-12):
            yield f"{Column(*column)} is {value:g}, and should be {due:g}"


def _of_bus(old: Bus, cells: Cells, new: Bus) -> Iterator[_Value]:
    for key in ("shunt_mw", "shunt_mvar", "v_min_pu", "v_max_pu", "load_mw", "load_mvar"):
        due = _load(old, cells, key) if key in _POWERS else getattr(old, key)
        if (due := cells.get((key, old.number), due)) != getattr(new, key):
            yield (key, old.number), due, getattr(new, key)
    for before, after in zip(old.elements, new.elements, strict=True):
        for key in _POWERS.values() if before.is_fixed else ():
            scale = cells.get(SGEN_SCALE, 1.0) if before.table.endswith("sgen") else 1.0
            due = _power(before, cells, key, scale * getattr(before, key))
            yield _column(before, key), due, _power(after, {}, key, getattr(after, key))
    for store, found in zip(old.storage, new.storage, strict=True):
        for key in _OF_STORES:
            if (due := cells.get((key, store.row), getattr(store, key))) != getattr(found, key):
                yield (key, store.row), due, getattr(found, key)
    running = {each.row: each for each in new.generators}
    for each in old.generators:
        if each.dc_line is None:  # A converter runs whenever its line is closed.
            yield (column := ("generator", each.row)), cells.get(column, 1), each.row in running
        if each.row in running:
            yield from _of_generator(each, cells, running[each.row])


def _load(bus: Bus, cells: Cells, total: str) -> float:
    """Work out a load. Its parts share any difference from it by size, before cells set them."""
    key, scale = _POWERS[total], cells.get(LOAD_SCALE, 1.0)
    if not (parts := bus.elements and [each for each in bus.elements if each.is_load]):
        return float(scale * getattr(bus, total))
    drawn = [_power(each, {}, key, getattr(each, key)) for each in parts]
    live = [each.in_service and each.scaling != 0 for each in parts]
    gap, size = getattr(bus, total) - sum(drawn), sum(map(abs, drawn))
    load = 0.0 if any(live) else scale * gap
    for each, power, draws in zip(parts, drawn, live, strict=True):
        share = (abs(power) / size if size else 1 / sum(live)) / each.scaling if draws else 0.0
        load += _power(each, cells, key, scale * (getattr(each, key) + share * gap))
    return load


def _power(element: Element, cells: Cells, key: str, otherwise: float) -> float:
    factors = {key: otherwise, "scaling": element.scaling, "in_service": element.in_service}
    return math.prod(cells.get(_column(element, name), value) for name, value in factors.items())


def _column(element: Element, key: str) -> tuple[str, int]:
    return f"{element.table}.{key}", element.index


def _of_generator(old: Generator, cells: Cells, new: Generator) -> Iterator[_Value]:
    """A ramp from an earlier output may narrow a unit's real limits, but never widen them."""
    narrower = {"p_min_mw": max, "p_max_mw": min} if old.ramp_mw_per_hour is not None else {}
    for key in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"):
        due, value = cells.get(column := (key, old.row), getattr(old, key)), getattr(new, key)
        if due != value:
            yield column, narrower[key](due, value) if key in narrower else due, value
    written, price = (0, 0, *old.cost.polynomial)[-2], (0, 0, *new.cost.polynomial)[-2]
    yield (column := ("price_per_mwh", old.row)), cells.get(column, written), price
    sells = cells.get(column := ("sell_price_per_mwh", old.row), old.sell_price_per_mwh)
    if sells != new.sell_price_per_mwh:  # With no selling price, it sells at the buying price.
        due, value = (price if x is None else x for x in (sells, new.sell_price_per_mwh))
        yield column, due, value
