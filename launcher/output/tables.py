"""A result's tables, as the summary and the report show them to people.

A column's heading, unit and format follow from its name, so a new one needs no code here.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import asdict

from bus_node.operator.status_text import priced_at
from bus_node.rows import Limit
from bus_node.text import is_small, printable
from launcher.cases.grid import Grid
from launcher.common.text import fixed, listed
from launcher.output import security
from launcher.output.time_axis import edges, short_name
from launcher.run.result import TABLES, BranchRow, Result, Row, tabled

INTACT = "intact grid"
TITLES = {"shed": "Load shed", "dc_lines": "DC lines", "declared": "Declared loads"}
TITLES |= {"settlement": "Bills", "area_means": "Area totals, as means over time"}
"""Any other table's title is its name."""
_FORMATS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "buses": ("Buses", listed),
    "period": ("Period", lambda name: printable(short_name(name), 1000)),
    "vm_pu": ("V p.u.", partial(fixed, places=4)),
    "va_deg": ("Angle", partial(fixed, places=2)),
    "tap": ("Tap", partial(fixed, places=4)),
    "to_tap": ("Tap at to", partial(fixed, places=4)),
    "shift_deg": ("Shift", partial(fixed, places=2)),
    "to_shift_deg": ("Shift at to", partial(fixed, places=2)),
    "tap_pos": ("Position", "{:z.4g}".format),
    "price_p": ("Price/MWh", partial(fixed, places=2)),
    "price_q": ("Price/MVArh", partial(fixed, places=2)),
    "price_min": ("Least price", partial(fixed, places=2)),
    "price_max": ("Most", partial(fixed, places=2)),
    "cost": ("Cost/h", partial(fixed, places=2)),
    "mismatch_pu": ("Mismatch p.u.", "{:.1e}".format),
    "security_cost": ("Security/h", partial(fixed, places=2)),
    "limits": ("Binding", str),
    "rounds": ("Rounds", "{:,}".format),
    "hours": ("Hours", "{:g}".format),
    "seconds": ("Seconds", partial(fixed, places=3)),
}
"""The heading and the format of each column that is not to have the usual ones."""
_FIRST = ("row", "bus", "name", "area", "p_mw", "p_max_mw")
_WITH_LIMITS = {"buses": "bus", "generators": "generator", "branches": "branch"}
_WITH_LIMITS |= {"dc_lines": "dc_line", "controls": "control"}
_SETTINGS = ("tap", "shift_deg", "to_tap", "to_shift_deg", "tap_pos")


class Units(NamedTuple):
    """The units in which people are shown a result's powers."""

    real: str
    reactive: str
    per_mw: float
    places: int

    def number(self, mw: float | None) -> str:
        return fixed(None if mw is None else mw * self.per_mw, self.places)

    def p(self, mw: float) -> str:
        return f"{self.number(mw)} {self.real}"

    def pq(self, mw: float, mvar: float) -> str:
        return f"{self.p(mw)}, {self.number(mvar)} {self.reactive}"


MEGA, KILO = Units("MW", "MVAr", 1.0, 2), Units("kW", "kVAr", 1e3, 3)


def units_of(result: Result) -> Units:
    """Choose kilowatts if less than a megawatt is supplied, and less is taken."""
    powers = (
        [row.p_mw for rows in (each.generators, each.storage, each.shed) for row in rows]
        for each in result.states
    )
    supplied = max(sum(max(sign * mw, 0.0) for mw in own) for own in powers for sign in (1, -1))
    return KILO if is_small(supplied) else MEGA


def tables_of(result: Result, grid: Grid | None) -> dict[str, list[Row]]:
    """Gather the tables for people by their names. Some have no rows, or need the grid."""
    of_outages = security.tables(result, grid) if grid else {}
    if result.periods:
        names = {bus.bus: bus.name for bus in result.periods[0].buses}
        bills = [asdict(x) | {"name": names.get(x.bus, "")} for x in result.settlement]
        own = {"periods": period_rows(result), "stores": store_rows(result), "settlement": bills}
        return own | {"area_means": _area_rows(result.periods)} | of_outages
    tables: dict[str, list[Row]] = {}
    for name in (name for name in TABLES if name not in ("history", "binding", "settlement")):
        columns, rows = tabled(result, name)
        tables[name] = [{key: row[key] for key in columns} for row in rows]
    tables["area_totals"] = _area_rows([result])
    lines, moved = tables["branches"], steered(result, grid) if grid else {}
    tables["branches"] = [{key: x[key] for key in x if key not in _SETTINGS} for x in lines]
    shown = ("row", "element", "index", "from", "to", "p_from_mw", "q_from_mvar", *_SETTINGS)
    lines = [row for row in lines if (row["row"], row["from"], row["to"]) in moved]
    tables["controls"] = [{key: row[key] for key in shown if key in row} for row in lines]
    units = grid.generators_by_row() if grid else {}
    for row in tables["generators"] if grid else ():
        row["p_max_mw"] = units[row["row"]].p_max_mw
    for table, element in _WITH_LIMITS.items():
        limits = binding_at(result, element)
        for row in tables[table]:
            row["at_limit"] = limits.get(row["row" if "row" in row else "bus"], "")
    columns = ["buses", "status", "cost", "rounds", "reason"]
    tables["islands"] = [{key: getattr(x, key) for key in columns} for x in result.islands]
    return tables | of_outages


def _area_rows(periods: Sequence[Result]) -> list[Row]:
    """Give each area's means over time, unless some period lacks its totals."""
    rows, hours = [], np.diff(edges(periods))
    for own in zip(*(each.area_totals for each in periods), strict=False):
        row: Row = {"area": own[0].area or "(lone buses)"}
        for key in ("cost", "load_mw", "net_export_mw"):
            figures = [getattr(each, key) for each in own]
            row[key] = None if None in figures else np.average(figures, weights=hours)
        rows.append(row)
    return rows


def steered(result: Result, grid: Grid) -> dict[tuple[int, int, int], BranchRow]:
    """Find the branches that have a control, by row and ends. The grid may lack the controls."""
    ends = {(number, x.row) for number, bus in grid.buses.items() for x in bus.controls}
    limited = {each.id for each in result.binding if _element_of(each) == "control"}
    written = {(x.row, x.from_bus, x.to_bus): (x.tap, x.shift_deg) for x in grid.ac_lines}

    def is_steered(line: BranchRow) -> bool:
        own = written.get((line.row, line.from_bus, line.to_bus))
        if own is None or line.tap is None:
            return False
        is_named = (line.from_bus, line.row) in ends or line.row in limited
        return is_named or line.to_tap is not None or own != (line.tap, line.shift_deg)

    return {(x.row, x.from_bus, x.to_bus): x for x in result.branches if is_steered(x)}


def _element_of(limit: Limit) -> str:
    """A tap at the end of its range does not congest its branch."""
    return "control" if limit.limit.startswith(("tap_", "shift_")) else limit.element


def title_of(name: str) -> str:
    return TITLES.get(name) or name.replace("_", " ").capitalize()


def in_words(rows: Sequence[Row], units: Units) -> tuple[list[str], list[tuple[str, ...]]]:
    """Give a table's headings and its rows as text. The heading of a column of words has a `<`."""
    heads, columns = [], []
    keys = [key for key in _FIRST if key in rows[0]] + list(rows[0])
    for column in dict.fromkeys(key for key in keys if key not in ("element", "index")):
        head, form = _format_of(column, units)
        values = [row[column] for row in rows]
        if column == "area" and not any(values):
            continue
        heads.append("<" * any(isinstance(value, str | tuple) for value in values) + head)
        if column == "row":
            columns.append([row_name(x["row"], x.get("element"), x.get("index")) for x in rows])
        else:
            blank = INTACT if column == "outage" else ""
            columns.append([blank if value is None else form(value) for value in values])
    return heads, list(zip(*columns, strict=True))


def _format_of(column: str, units: Units) -> tuple[str, Callable[[Any], str]]:
    *words, last = column.split("_")
    if unit := {"mw": units.real, "mvar": units.reactive, "mwh": f"{units.real}h"}.get(last):
        what = " ".join(word for word in words if word not in ("p", "q"))
        return f"{what.capitalize()} {unit}".strip(), units.number
    form: Callable[[Any], str] = "{:.1%}".format if last == "loading" else _plain
    return _FORMATS.get(column) or (column.replace("_", " ").capitalize(), form)


def _plain(value: object) -> str:
    return fixed(value, 2) if isinstance(value, float) else printable(str(value), 1000)


def row_name(row: int, element: str | None, index: int | None, kind: str = "") -> str:
    """Name a row as its pandapower network does, or else by its kind and number."""
    return f"{element} {index}" if element else f"{kind} {row}".strip()


def outputs_over_time(periods: Sequence[Result]) -> tuple[dict[str, list[float]], set[str]]:
    """List each generator's outputs by its name, and name those that connect to a wider grid.

    Such a one is an external grid of pandapower, or both gives and takes a share that can be seen.
    """
    outputs: dict[str, list[float]] = defaultdict(lambda: [0.0] * len(periods))
    for t, period in enumerate(periods):
        for x in period.generators if period.solved else ():
            outputs[f"{row_name(x.row, x.element, x.index, 'generator')} (bus {x.bus})"][t] = x.p_mw
    seen = 0.001 * max((abs(mw) for own in outputs.values() for mw in own), default=0.0)
    both_ways = {name for name, own in outputs.items() if min(max(own), -min(own)) > seen}
    return dict(outputs), both_ways | {name for name in outputs if name.startswith("ext_grid")}


def binding_at(result: Result, element: str) -> dict[object, str]:
    """Name the limits at which each element stands, by its number or row, or its bus and row."""
    names: dict[object, list[str]] = defaultdict(list)
    for limit in (each for each in result.binding if _element_of(each) == element):
        price = round(limit.price or 0.0, 2)
        name = f"{limit.limit} ({priced_at(limit.limit, price)})" if price else limit.limit
        names[(limit.at[0], limit.id) if limit.at else limit.id].append(name)
    return {key: " ".join(own) for key, own in names.items()}


def period_rows(result: Result) -> list[Row]:
    """Sum up each period. The figures of one that is not solved are left out."""
    rows, is_secured = [], any(each.outages for each in result.periods)
    for each in result.periods:
        prices = [bus.price_p for bus in each.buses]
        figures = {
            "cost": each.cost,
            "generated_mw": math.fsum(generator.p_mw for generator in each.generators),
            "shed_mw": math.fsum(row.p_mw for row in each.shed),
            "price_min": min(prices, default=None),
            "price_max": max(prices, default=None),
        }
        if each.storage:
            figures["storage_mw"] = math.fsum(row.p_mw for row in each.storage)
        if is_secured:
            figures["security_cost"] = each.security_cost
        effort = ("hours",) if result.hours else ("rounds", "messages")
        rows.append(
            {key: getattr(each, key) for key in ("period", "status", *effort)}
            | (figures if each.solved else dict.fromkeys(figures))
            | {"reason": each.reason}
        )
    return rows


def store_rows(result: Result) -> list[Row]:
    """Sum up what each store takes and gives, if the horizon is solved."""
    rows, stores = [], result.periods[-1].storage if result.solved and result.periods else ()
    for place, last in enumerate(stores):
        given = [each.storage[place].p_mw * (each.hours or 0.0) for each in result.periods]
        sums = {
            "took_mwh": math.fsum(max(-mwh, 0.0) for mwh in given),
            "gave_mwh": math.fsum(max(mwh, 0.0) for mwh in given),
            "left_mwh": last.energy_mwh,
        }
        rows.append({key: getattr(last, key) for key in ("row", "element", "index", "bus")} | sums)
    return rows
