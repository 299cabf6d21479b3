"""What feeds in or draws power at the buses, and at what cost, as pandapower's manual has it."""

import math
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, get_args

import numpy as np

from bus_node.config.tables import Element, FixedTable
from bus_node.devices.storage.table import Storage
from bus_node.errors import InputError
from bus_node.profiles.table import LIMITS
from launcher.cases import columns as c
from launcher.cases.case import Table
from launcher.cases.checks import LARGEST
from launcher.cases.reading.pandapower.network import (
    BAND,
    CONTROLLABLE,
    Cells,
    Network,
    Wiring,
    number,
)
from launcher.cases.storage import EFFICIENCY, SELF_DISCHARGE
from launcher.common.text import buses_named, listed

_HOLDERS = ("ext_grid", "gen", "xward")
"""These hold a voltage, unless they are controllable."""
_NO_LIMIT = 1e9
"""pandapower writes this for a power that has no limit."""
_COEFFICIENTS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
_FREE = [c.POLYNOMIAL, 0.0, 0.0, 0.0]
_ONE_PER_MW = [c.POLYNOMIAL, 0.0, 0.0, 2.0, 1.0, 0.0]


class Unit(NamedTuple):
    """An element that becomes a generator."""

    element: Element
    bus: int
    cells: Cells
    limits: list[float]
    """They are in the order of `LIMITS`, with pandapower's signs."""

    @property
    def vm_pu(self) -> float:
        return number(self.cells, "vm_pu", 1.0)

    def as_row(self) -> list[float]:
        """Give its row of `gen`, in which a power counts into the grid."""
        sign, cells = self.element.sign, self.cells
        row, power = [0.0] * (c.APF + 1), sign * number(cells, "scaling", 1.0)
        columns = [c.PMIN, c.PMAX][::sign] + [c.QMIN, c.QMAX][::sign]
        for column, limit in zip(columns, self.limits, strict=True):
            row[column] = sign * limit * (math.inf if abs(limit) >= _NO_LIMIT else 1) + 0.0
        if c.q_per_p(row) is not None:
            row[c.PMAX] = 1e-12  # At exactly 0, MATPOWER would hold it at one power factor.
        row[c.PG], row[c.QG] = (power * number(cells, key, 0.0) for key in ("p_mw", "q_mvar"))
        row[c.VG], row[c.MBASE] = self.vm_pu, number(cells, "sn_mva", 1.0)
        row[c.GEN_BUS], row[c.GEN_STATUS] = self.bus, cells["in_service"]
        return row

    def as_battery(self, row: int) -> Storage:
        """An energy that is not given is NaN. SimBench's efficiency may be a fraction."""
        cells, converter = self.cells, self.element.row
        most, least = number(cells, "max_e_mwh", math.nan), number(cells, "min_e_mwh", 0.0)
        energy = number(cells, "soc_percent", math.nan) / 100 * most
        energy = least if math.isclose(energy, least) else energy
        share, daily = number(cells, EFFICIENCY, 1.0), number(cells, SELF_DISCHARGE, 0.0) / 100
        share /= 100 if share > 1 else 1
        hourly = 1 - (1 - daily) ** (1 / 24) if 0 < daily < 1 else daily
        sizes = (energy, most, 0.0, 0.0, share, share, least)
        return Storage(row, *sizes, generator=converter, self_discharge_per_hour=hourly)


def fixed_elements(network: Network, wiring: Wiring) -> Iterator[tuple[int, Element]]:
    """Give each with its bus. Those out of service are among them, for a profile to switch on."""
    for table in get_args(FixedTable):
        for index, cells in network[table].items():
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
    """The MW and MVAr of a fixed element, before its scaling."""
    if table == "motor":
        p = cells["pn_mech_mw"] * cells["loading_percent"] / cells["efficiency_percent"]
        if math.isnan(q := abs(p) * math.sqrt(1 / cells["cos_phi"] ** 2 - 1)):
            raise ValueError
        return p, q
    ending = "s" if table.endswith("ward") else ""
    parts = ("_a", "_b", "_c") if table.startswith("asymmetric") else (ending,)
    p = sum(number(cells, f"p{part}_mw", 0.0) for part in parts)
    return p, sum(number(cells, f"q{part}_mvar", 0.0) for part in parts)


def units_of(network: Network, wiring: Wiring) -> list[Unit]:
    """Give those in service, and then those that a profile could switch on."""
    found = [
        (table, index, cells)
        for table in (*CONTROLLABLE, "xward")
        for index, cells in network[table].items()
        if cells["bus"] in wiring.number_of and _has_a_row(table, cells)
    ]
    found.sort(key=lambda each: not each[2]["in_service"])
    return [_unit(network, wiring, row, *each) for row, each in enumerate(found, start=1)]


def _has_a_row(table: str, cells: Cells) -> bool:
    """What would bound its bus's voltage cannot be switched on by a profile."""
    if cells["in_service"]:
        return table in _HOLDERS or bool(cells["controllable"])
    unbounded = number(cells, BAND[0], 0.0) <= 0 and number(cells, BAND[1], 2.0) >= 2
    return unbounded and bool(cells.get("controllable"))


def _unit(network: Network, wiring: Wiring, row: int, table: Any, index: int, cells: Cells) -> Unit:
    held, on = table == "xward" or not cells["controllable"], cells["in_service"]
    limits = [number(cells, key, -math.inf if "min" in key else math.inf) for key in LIMITS]
    scaling = number(cells, "scaling", 1.0) if held else 1.0
    if held and table != "ext_grid":
        limits[:2] = 2 * [number(cells, "p_mw", 0.0) * scaling]
    if cells.get("reactive_capability_curve") is True:
        curves = network["q_capability_characteristic"][cells["id_q_capability_characteristic"]]
        limits[2:] = (float(curves[f"q_{x}_characteristic"](cells["p_mw"])) for x in ("min", "max"))
    for low, high in ((0, 1), (2, 3)):
        if on and limits[low] > limits[high]:
            sides = (f"{LIMITS[each]} {limits[each]:g}" for each in (low, high))
            raise InputError(f"{table} {index}: {' is above '.join(sides)}")
    element = Element(table, index, scaling=scaling, row=row, holds_voltage=held)
    bus = wiring.sources[index] if table == "xward" else wiring.number_of[cells["bus"]]
    return Unit(element, bus, cells, limits)


def bands_of(
    network: Network, wiring: Wiring, units: list[Unit], warnings: list[str]
) -> dict[int, tuple[float, float]]:
    """A bus's voltage band is a set-point, or else the tightest limits of all that is there."""
    limited: dict[int, list[tuple[str, Cells]]] = {}
    for index, cells in network["bus"].items():
        if index in wiring.number_of:
            limited.setdefault(wiring.number_of[index], []).append((f"bus {index}", cells))
    holders: dict[int, Unit] = {}
    for unit in (unit for unit in units if unit.cells["in_service"]):
        limited.setdefault(unit.bus, [])
        if not unit.element.holds_voltage:
            limited[unit.bus].append((unit.element.label, unit.cells))
        elif not math.isclose((first := holders.setdefault(unit.bus, unit)).vm_pu, unit.vm_pu):
            both = " and ".join(f"{x.element.label} at {x.vm_pu:g} p.u." for x in (first, unit))
            raise InputError(f"bus {unit.bus} is held by {both}")

    bands = {}
    for bus, sources in limited.items():
        low, floor = max([(0.0, ""), *((number(x, BAND[0], 0.0), name) for name, x in sources)])
        high, ceiling = min([(2.0, ""), *((number(x, BAND[1], 2.0), name) for name, x in sources)])
        if holder := holders.get(bus):
            if not low - 1e-9 <= (held := holder.vm_pu) <= high + 1e-9:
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


def costs_of(
    network: Network, units: list[Unit], dc_lines: Iterable[int], warnings: list[str]
) -> dict[str, Table]:
    """Each cost is against its element's power in its own sign, or a DC line's `p_from_mw`."""
    signs = {unit.element.label: unit.element.sign for unit in units}
    lines = [f"dcline {index}" for index in dc_lines]
    owners = signs | dict.fromkeys(lines, 1)
    running = {*lines, *(unit.element.label for unit in units if unit.cells["in_service"])}
    costs: dict[tuple[str, str], list[float]] = {}
    priced = []
    for table in ("poly_cost", "pwl_cost"):
        for index, cells in network[table].items():
            priced.append(owner := owner_of(cells))
            if owner in owners:
                place, sign = f"{table} {index}, of {owner}", owners[owner]
                for power, row in _cost_rows(table, cells, sign, place):
                    if costs.setdefault((owner, power), row) is not row:
                        raise InputError(f"{place}: that element has another cost already")
    if idle := [owner for owner in dict.fromkeys(priced) if owner not in owners]:
        why = "it is out of service or not controllable"
        warnings.append(f"the cost of {listed(idle)} is ignored: {why}")
    if running.isdisjoint(priced):
        left = "no costs left" if priced else "no costs"
        warnings.append(f"the network has {left}, so its generation is minimised, as by pandapower")
        costs = {(owner, "p"): _ONE_PER_MW for owner in signs} | costs

    powers = "pq" if any((owner, "q") in costs for owner in signs) else "p"
    return {
        "gencost": _padded([costs.get((x, power), _FREE) for power in powers for x in signs]),
        "dclinecost": _padded([costs.get((owner, "p"), _FREE) for owner in lines]),
    }


def reactive_costs(network: Network) -> set[str]:
    """Name the elements whose reactive power has a cost."""
    priced = (x for x in network["poly_cost"].values() if any(map(x.get, _COEFFICIENTS["q"])))
    pieced = (x for x in network["pwl_cost"].values() if x["power_type"] == "q")
    return set(map(owner_of, (*priced, *pieced)))


def _padded(rows: list[list[float]]) -> Table:
    width = max(map(len, [_ONE_PER_MW, *rows]))
    return np.array([row + [0.0] * (width - len(row)) for row in rows])


def owner_of(cells: Cells) -> str:
    """The label of the element to which a row of costs belongs."""
    return f"{cells['et']} {number(cells, 'element', math.nan):.15g}"


def _cost_rows(
    table: str, cells: Cells, sign: int, place: str
) -> Iterator[tuple[str, list[float]]]:
    """The cost is mirrored for an element that draws, so only its odd part changes sign."""
    if table == "poly_cost":
        for power, columns in _COEFFICIENTS.items():
            square, linear, constant = (float(cells.get(column, 0)) for column in columns)
            if square or linear or constant:
                yield power, [c.POLYNOMIAL, 0, 0, 3, square, sign * linear + 0.0, constant]
        return
    if cells["power_type"] not in _COEFFICIENTS:
        raise InputError(f"{place}: power_type must be p or q")
    points = [(sign * amount + 0.0, cost) for amount, cost in _points(cells["points"], place)]
    yield cells["power_type"], [c.PW_LINEAR, 0, 0, len(points), *np.ravel(points[::sign])]


def _points(given: Any, place: str) -> list[tuple[float, float]]:
    """Turn segments into points. The line of the first segment passes through zero."""
    try:
        segments = [(float(low), float(high), float(slope)) for low, high, slope in given]
        start, _, first_slope = segments[0]
    except (TypeError, ValueError, IndexError):
        raise InputError(f"{place}: points must be a list of [from, to, slope]") from None
    if any(a[1] != b[0] for a, b in pairwise(segments)) or any(a >= b for a, b, _ in segments):
        raise InputError(f"{place}: each segment must rise from where the one before it ends")
    rises = ((high - low) * slope for low, high, slope in segments)
    amounts = [start, *(high for _, high, _ in segments)]
    return list(zip(amounts, accumulate(rises, initial=start * first_slope), strict=True))
