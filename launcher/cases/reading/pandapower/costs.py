"""pandapower's costs as a gencost table. Each is against its element's power, in its own sign."""

import math
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from bus_node.config.tables import Element
from bus_node.errors import InputError
from launcher.cases.model import columns as c
from launcher.cases.model.case import Table
from launcher.cases.reading.pandapower.units import Cells, Unit, number, rows_of
from launcher.common.text import listed

_COEFFICIENTS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
_FREE = [c.POLYNOMIAL, 0.0, 0.0, 0.0]
_ONE_PER_MW = [c.POLYNOMIAL, 0.0, 0.0, 2.0, 1.0, 0.0]


def gencost_of(net: Any, units: list[Unit], warnings: list[str]) -> Table:
    owners = {unit.element.label: unit for unit in units}
    running = {label for label, unit in owners.items() if unit.cells["in_service"]}
    costs: dict[tuple[str, str], list[float]] = {}
    priced = []
    for table in ("poly_cost", "pwl_cost"):
        for index, cells in rows_of(net, table):
            priced.append(owner := _owner(cells))
            if owner in owners:
                place, sign = f"{table} {index}, of {owner}", owners[owner].element.sign
                for power, row in _rows(table, cells, sign, place):
                    if costs.setdefault((owner, power), row) is not row:
                        raise InputError(f"{place}: that element has another cost already")
    if idle := [owner for owner in dict.fromkeys(priced) if owner not in owners]:
        why = "it is out of service or not controllable"
        warnings.append(f"the cost of {listed(idle)} is ignored: {why}")
    if running.isdisjoint(priced):
        left = "no costs left" if priced else "no costs"
        warnings.append(f"the network has {left}, so its generation is minimised, as by pandapower")
        costs = {(owner, "p"): _ONE_PER_MW for owner in owners} | costs

    powers = "pq" if any(power == "q" for _, power in costs) else "p"
    rows = [costs.get((owner, power), _FREE) for power in powers for owner in owners]
    width = max(map(len, [_ONE_PER_MW, *rows]))
    return np.array([row + [0.0] * (width - len(row)) for row in rows])


def cost_elements(net: Any, units: list[Unit]) -> Iterator[tuple[int, Element]]:
    """With their buses, so that a profile can name a polynomial cost."""
    owners = {unit.element.label: unit for unit in units}
    for index, cells in rows_of(net, "poly_cost"):
        if unit := owners.get(_owner(cells)):
            yield unit.bus, Element("poly_cost", index, row=unit.element.row)


def _owner(cells: Cells) -> str:
    return f"{cells['et']} {number(cells, 'element', math.nan):.15g}"


def _rows(table: str, cells: Cells, sign: int, place: str) -> Iterator[tuple[str, list[float]]]:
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
    """The line of the first segment passes through zero."""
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
