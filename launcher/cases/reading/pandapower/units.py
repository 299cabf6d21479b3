"""What feeds in or draws power at the buses, as pandapower's manual describes each element."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from bus_node.config.columns import LIMITS
from bus_node.config.tables import Element, FixedTable
from bus_node.errors import InputError
from launcher.cases.checking.checks import LARGEST
from launcher.cases.reading.pandapower.tidy import BAND
from launcher.cases.reading.pandapower.wiring import Wiring
from launcher.common.text import buses_named

Cells = Mapping[str, Any]
_DISPATCHED = ("ext_grid", "gen", "sgen", "load", "storage", "xward")
"""In the order of their rows."""
_HOLDERS = ("ext_grid", "gen", "xward")
"""They hold a voltage, unless they are controllable."""
_UNITS = (("p", "mw"), ("q", "mvar"))


@dataclass(frozen=True)
class Unit:
    """An element that becomes a generator."""

    element: Element
    bus: int
    cells: Cells
    limits: list[float]
    """In the order of `LIMITS`, with pandapower's signs."""


def rows_of(net: Any, table: str) -> Iterator[tuple[int, Cells]]:
    yield from net[table].to_dict("index").items()


def number(cells: Cells, column: str, default: float) -> float:
    value = cells.get(column)
    return default if value is None or math.isnan(value) else float(value)


def fixed_elements(net: Any, wiring: Wiring) -> Iterator[tuple[int, Element]]:
    """With their buses. Those out of service are among them, for a profile to switch on."""
    for table in get_args(FixedTable):
        for index, cells in rows_of(net, table):
            if cells["bus"] in wiring.number_of and not cells.get("controllable"):
                try:
                    p, q = _power(table, cells)
                except (ValueError, ZeroDivisionError):
                    if cells["in_service"]:
                        cause = "cos_phi must be in (0, 1], and efficiency_percent above 0"
                        raise InputError(f"{table} {index}: {cause}") from None
                    continue
                scaling = number(cells, "scaling", 1.0)
                element = Element(table, index, p, q, scaling, cells["in_service"])
                if element.in_service or all(abs(x) <= LARGEST for x in (p, q, scaling)):
                    yield wiring.number_of[cells["bus"]], element


def _power(table: str, cells: Cells) -> tuple[float, float]:
    if table.startswith("asymmetric"):
        columns = [[f"{x}_{phase}_{unit}" for phase in "abc"] for x, unit in _UNITS]
        p, q = (sum(number(cells, column, 0.0) for column in each) for each in columns)
        return p, q
    if table == "motor":
        p = cells["pn_mech_mw"] * cells["loading_percent"] / cells["efficiency_percent"]
        if math.isnan(q := abs(p) * math.sqrt(1 / cells["cos_phi"] ** 2 - 1)):
            raise ValueError
        return p, q
    p, q = (number(cells, f"{x}{'s' * table.endswith('ward')}_{unit}", 0.0) for x, unit in _UNITS)
    return p, q


def units_of(net: Any, wiring: Wiring) -> list[Unit]:
    """Those in service, and then those that a profile could switch on."""
    found = [
        (table, index, cells)
        for table in _DISPATCHED
        for index, cells in rows_of(net, table)
        if cells["bus"] in wiring.number_of and _has_a_row(table, cells)
    ]
    found.sort(key=lambda each: not each[2]["in_service"])
    return [_unit(net, wiring, row, *each) for row, each in enumerate(found, start=1)]


def _has_a_row(table: str, cells: Cells) -> bool:
    """What would bound its bus's voltage cannot be switched on by a profile."""
    if cells["in_service"]:
        return table in _HOLDERS or bool(cells["controllable"])
    unbounded = number(cells, BAND[0], 0.0) <= 0 and number(cells, BAND[1], 2.0) >= 2
    return unbounded and bool(cells.get("controllable"))


def _unit(net: Any, wiring: Wiring, row: int, table: Any, index: int, cells: Cells) -> Unit:
    held, on = table == "xward" or not cells["controllable"], cells["in_service"]
    limits = [number(cells, key, -math.inf if "min" in key else math.inf) for key in LIMITS]
    scaling = number(cells, "scaling", 1.0) if held else 1.0
    if held and table != "ext_grid":
        limits[:2] = 2 * [number(cells, "p_mw", 0.0) * scaling]
    if cells.get("reactive_capability_curve"):
        curves = net.q_capability_characteristic.loc[cells["id_q_capability_characteristic"]]
        limits[2:] = (float(curves[f"q_{x}_characteristic"](cells["p_mw"])) for x in ("min", "max"))
    for low, high in ((0, 1), (2, 3)):
        if on and limits[low] > limits[high]:
            sides = (f"{LIMITS[each]} {limits[each]:g}" for each in (low, high))
            raise InputError(f"{table} {index}: {' is above '.join(sides)}")
    element = Element(table, index, scaling=scaling, row=row, holds_voltage=held)
    bus = wiring.sources[index] if table == "xward" else wiring.number_of[cells["bus"]]
    return Unit(element, bus, cells, limits)


def bands_of(
    net: Any, wiring: Wiring, units: list[Unit], warnings: list[str]
) -> dict[int, tuple[float, float]]:
    """By bus: a set-point, or else the tightest limits of all that is joined or connected there."""
    limited: dict[int, list[tuple[str, Cells]]] = {}
    for index, cells in rows_of(net, "bus"):
        if index in wiring.number_of:
            limited.setdefault(wiring.number_of[index], []).append((f"bus {index}", cells))
    holders: dict[int, Unit] = {}
    for unit in (unit for unit in units if unit.cells["in_service"]):
        limited.setdefault(unit.bus, [])
        if not unit.element.holds_voltage:
            limited[unit.bus].append((unit.element.label, unit.cells))
        elif not math.isclose(_held(first := holders.setdefault(unit.bus, unit)), _held(unit)):
            both = " and ".join(f"{x.element.label} at {_held(x):g} p.u." for x in (first, unit))
            raise InputError(f"bus {unit.bus} is held by {both}")

    bands = {}
    for bus, sources in limited.items():
        low, floor = max([(0.0, ""), *((number(x, BAND[0], 0.0), name) for name, x in sources)])
        high, ceiling = min([(2.0, ""), *((number(x, BAND[1], 2.0), name) for name, x in sources)])
        if holder := holders.get(bus):
            if not low - 1e-9 <= (held := _held(holder)) <= high + 1e-9:
                warnings.append(
                    f"{holder.element.label} holds {held:g} p.u., since it is not controllable;"
                    f" the voltage limits of {floor if held < low else ceiling} are ignored"
                )
            low = high = held
        elif low > high:
            raise InputError(
                f"min_vm_pu {low:g} of {floor} is above max_vm_pu {high:g} of {ceiling or floor}"
            )
        bands[bus] = low, high
    unbounded = (bus for bus, (low, high) in bands.items() if low <= 0 or high >= 2)
    if own := sorted(bus for bus in unbounded if bus in wiring.number_of):
        missing = f"min_vm_pu or max_vm_pu is missing for {buses_named(own)}"
        warnings.append(f"{missing}, where the voltage then has no such limit, as in runopp")
    return bands


def _held(unit: Unit) -> float:
    return float(unit.cells["vm_pu"])
