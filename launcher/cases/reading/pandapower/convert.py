"""The optimal power flow of a network as the fields of a case, and what that leaves out."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from inspect import signature
from typing import Any

from bus_node.config.tables import Element
from bus_node.formats.text import decode
from bus_node.profiles.table import LIMITS, OF_ELEMENTS
from launcher.cases import columns as c
from launcher.cases.case import Label, Labels, Omission, Origin
from launcher.cases.omissions import unknown
from launcher.cases.reading.fields import Contents, File
from launcher.cases.reading.pandapower import units as dispatch
from launcher.cases.reading.pandapower.dc_lines import dc_rows
from launcher.cases.reading.pandapower.network import (
    BAND,
    CONTROLLABLE,
    Cells,
    Network,
    Wiring,
    calling,
    from_json,
    number,
)
from launcher.cases.reading.pandapower.taps import taps_of
from launcher.cases.reading.pandapower.units import Unit
from launcher.cases.storage import EFFICIENCY, ONLY_IN_A_HORIZON, SELF_DISCHARGE
from launcher.common.text import buses_named, listed

_NOT_MODELLED = {
    "DC grids": ("bus_dc", "line_dc", "load_dc", "source_dc"),
    "FACTS devices and converters": ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"),
}
_OPTIONS = {
    "calculate_voltage_angles": (True, "auto"),
    "consider_line_temperature": (False,),
    "neglect_open_switch_branches": (False,),
    "switch_rx_ratio": (2,),
    "tdpf": (False,),
    "trafo3w_losses": ("hv",),
    "trafo_loading": ("current",),
    "trafo_model": ("t",),
}
"""These change the model, and not only how it is solved, unless they have one of these values."""
_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
_DESCRIPTIVE = {"loadcases", "substation", "voltLvl", "phys_type", "sn_mva", "slack_weight"}
"""These tables and columns of SimBench have no part in a power flow."""


def read(file: File) -> Contents | None:
    if not re.match(r'(?s)\s*\{.*"pandapowerNet"', file.start):
        return None
    return contents_of(from_json(decode(file.data)[0], file.source), file.source)


def contents_of(given: Any, source: str) -> Contents:
    with calling(source):
        network = Network(given)
        omissions = list(_set_aside(network))
        wiring = Wiring(network)
        units = dispatch.units_of(network, wiring)
        dark = {index for index in network.in_service("bus") if index not in wiring.number_of}
        omissions += _omissions(network, wiring, dark)
        warnings = [*_doubts(network, wiring, units, dark), *unknown(dict(_unknown(network)))]
        dc_lines = dc_rows(network, wiring, omissions)
        labels = _labels(network, wiring, units, dc_lines)
        bands, names = dispatch.bands_of(network, wiring, units, warnings), []
        for row in wiring.bus:
            bus = int(row[c.BUS_I])
            drawn = 0j - sum(each.injection for each in labels.elements.get(bus, ()))
            row[c.PD], row[c.QD] = drawn.real, drawn.imag
            row[c.VMIN], row[c.VMAX] = bands.get(bus, (0, 2))
            names.append(_text(network["bus"].get(bus, {}), "name"))
        fields = {
            "version": "2",
            "baseMVA": given.sn_mva,
            "bus": wiring.bus,
            "bus_name": names,
            "gen": [unit.as_row() for unit in units],
            "dcline": list(dc_lines.values()),
            **dispatch.costs_of(network, units, dc_lines, warnings),
            "branch": wiring.branch,
            "branch_g": wiring.branch_g,
        }
    origin = Origin(source, labels=labels, omissions=tuple(omissions))
    return Contents(fields, origin, tuple(warnings))


def _labels(
    network: Network, wiring: Wiring, units: list[Unit], dc_lines: dict[int, list[float]]
) -> Labels:
    joined = [(index, other) for index, other in wiring.number_of.items() if index != other]
    elements, dispatched = defaultdict(list), [(unit.bus, unit.element) for unit in units]
    for place, (index, line) in enumerate(dc_lines.items()):
        row = c.converter_row(len(units), len(wiring.bus), place)
        dispatched.append((int(line[c.F_BUS]), Element("dcline", index, row=row)))
    owners = {element.label: (bus, element.row) for bus, element in dispatched}
    for bus, element in (
        *((other, Element("bus", index)) for index, other in joined),
        *dispatch.fixed_elements(network, wiring),
        *((bus, element) for bus, element in dispatched if element.table != "xward"),
    ):
        elements[bus].append(element)
    for index, cells in network["poly_cost"].items():  # A profile can name such a cost.
        if owner := owners.get(dispatch.owner_of(cells)):
            elements[owner[0]].append(Element("poly_cost", index, row=owner[1]))
    present: set[Label] = {(x.table, x.index) for at_bus in elements.values() for x in at_bus}
    present |= {*wiring.labels, *(("bus", index) for index in wiring.number_of)}
    tables: tuple[Any, ...] = ("bus", *OF_ELEMENTS)
    buses, batteries = network["bus"], (x for x in units if x.element.table == "storage")
    taps, controls = taps_of(network, wiring)
    return Labels(
        gen=tuple((unit.element.table, unit.element.index) for unit in units),
        branch=tuple(wiring.labels),
        dcline=tuple(("dcline", index) for index in dc_lines),
        taps=taps,
        controls=tuple(controls),
        joined=tuple((index, _text(buses[index], "name"), other) for index, other in joined),
        added=wiring.added(),
        elements={bus: tuple(at_bus) for bus, at_bus in elements.items()},
        left_out=tuple(
            Element(table, index, in_service=cells.get("in_service", True), left_out=True)
            for table in tables
            for index, cells in network[table].items()
            if (table, index) not in present
        ),
        storage=tuple(unit.as_battery(row) for row, unit in enumerate(batteries, start=1)),
        groups={
            column: {i: _text(cells, column) for i, cells in buses.items() if column in cells}
            for column in ("area", "zone")
        },
    )


def _text(cells: Cells, column: str) -> str:
    cell = cells.get(column, "")
    return "" if isinstance(cell, float) and math.isnan(cell) else str(cell)


def _set_aside(network: Network) -> Iterator[Omission]:
    """Take the tables that are not modelled out of the network."""
    for meaning, names in _NOT_MODELLED.items():
        for name in (name for name in names if network[name]):
            if live := network.in_service(name):
                yield Omission(name, f"the model leaves out {meaning} ({name} {listed(live)})")
            network.net[name] = network.net[name].iloc[:0]


def _omissions(network: Network, wiring: Wiring, dark: set[int]) -> Iterator[Omission]:
    """Find what pandapower's power flow counts and we do not, and the load that would vanish."""
    loads = {name: network.in_service(name).items() for name in _LOADS}
    for column in network.net.load.filter(regex="^const_[zi]_"):
        if found := [index for index, cells in loads["load"] if number(cells, column, 0)]:
            words = f"the voltage dependence of load {listed(found)} ({column})"
            yield Omission(column, f"the model leaves out {words}")
    if lost := [f"{name} {i}" for name in loads for i, row in loads[name] if row["bus"] in dark]:
        yield Omission("unsupplied", f"{listed(lost)} has no supply, and is not served")
    if lopsided := [f"{table} {index}" for table, index in wiring.lopsided]:
        words = "differs by direction, but the model takes it as it is from its first bus"
        yield Omission("asymmetry", f"{listed(lopsided)} {words}")
    options = (network.net.get("user_pf_options") or {}).items()
    if keys := [key for key, value in options if value not in _OPTIONS.get(key, (value,))]:
        words = f"the model leaves out the options {listed(keys)} of user_pf_options"
        yield Omission("user_pf_options", words)


def _doubts(network: Network, wiring: Wiring, units: list[Unit], dark: set[int]) -> Iterator[str]:
    """Warn of what pandapower leaves out too, so that an answer still passes its power flow."""
    live = [unit for unit in units if unit.cells["in_service"]]
    references = set(wiring.bus[wiring.bus[:, c.BUS_TYPE] == c.REF, c.BUS_I])
    slacks = (x for x in live if x.element.table == "ext_grid" or x.cells.get("slack"))
    chosen = (x for x in live if x.cells.get("controllable") and x.element.table != "ext_grid")
    found: dict[str, Iterable[object]] = {
        "controller {} does not run, as in runopp": network.in_service("controller"),
        "{} differs by phase, and is taken as balanced, as in runpp": _unbalanced(network),
        "nothing supplies {}, which is left out": [buses_named(sorted(dark))] if dark else [],
        "an island has one reference, so the angle of {} is free, as in runopp": (
            unit.element.label for unit in slacks if unit.bus not in references
        ),
        f"the energy limits of {{}} are ignored {ONLY_IN_A_HORIZON}, so it may run at full power": (
            unit.element.label for unit in live if unit.element.table == "storage"
        ),
        "the capability curve of {} counts only at its p_mw, as in runopp": (
            x.element.label for x in live if x.cells.get("reactive_capability_curve") is True
        ),
        "a column such as max_p_mw is missing for {}, which then has no such limit": (
            unit.element.label for unit in chosen if not unit.cells.keys() >= set(LIMITS)
        ),
        "sgen {} is not controllable, and keeps a set-point that runopp would move to its limits": (
            index for index, cells in network.in_service("sgen").items() if _beyond_limits(cells)
        ),
    }
    for words, names in found.items():
        if names := list(names):
            yield words.format(listed(names))


def _unbalanced(network: Network) -> Iterator[str]:
    for name in ("asymmetric_load", "asymmetric_sgen"):
        for index, cells in network.in_service(name).items():
            if len({(cells[f"p_{phase}_mw"], cells[f"q_{phase}_mvar"]) for phase in "abc"}) > 1:
                yield f"{name} {index}"


def _beyond_limits(cells: Cells) -> bool:
    """Whether an element has a fixed power that its own limits would not allow."""
    p_min, p_max, q_min, q_max = (cells.get(key, math.nan) for key in LIMITS)
    p, q = cells["p_mw"], cells["q_mvar"]
    return not cells["controllable"] and (p < p_min or p > p_max or q < q_min or q > q_max)


def _unknown(network: Network) -> Iterator[tuple[str, Any]]:
    """Find the tables and columns that pandapower's own `create` functions do not make."""
    import pandapower

    for name, table in network.net.items():
        if not hasattr(table, "columns") or name in _DESCRIPTIVE or name.startswith(("_", "res_")):
            continue
        if name not in network.standard and not re.search("characteristic|curve|geodata", name):
            yield name, table
        elif name in ("bus", *CONTROLLABLE, *_LOADS):
            known = set(signature(getattr(pandapower, f"create_{name}")).parameters)
            known |= {*network.standard[name], *LIMITS, *BAND, *_DESCRIPTIVE, "area"}
            known |= {EFFICIENCY, SELF_DISCHARGE}
            yield from ((f"{name}.{key}", table[key]) for key in table if key not in known)
