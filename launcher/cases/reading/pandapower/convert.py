"""The optimal power flow of a pandapower network, as the fields of a case."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bus_node.config.columns import OF_ELEMENTS
from bus_node.config.tables import Element, Storage
from launcher.cases.model import columns as c
from launcher.cases.model.case import Origin, Table
from launcher.cases.model.elements import q_per_p
from launcher.cases.model.labels import Label, Labels
from launcher.cases.reading.fields import Contents
from launcher.cases.reading.pandapower import costs, left_out
from launcher.cases.reading.pandapower.library import calling
from launcher.cases.reading.pandapower.tidy import tidied
from launcher.cases.reading.pandapower.units import Unit, bands_of, fixed_elements, number, units_of
from launcher.cases.reading.pandapower.wiring import Wiring, wiring_of

_NO_LIMIT = 1e9
"""What pandapower writes for a power that has none."""


def is_network(source: Mapping[str, Any]) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def contents_of(network: Any, source: str) -> Contents:
    with calling(source):
        net = tidied(network)
        omissions = list(left_out.set_aside(net))
        wiring = wiring_of(net)
        units = units_of(net, wiring)
        omissions += left_out.omissions(net, wiring, units)
        warnings = list(left_out.doubts(net, wiring, units))
        labels = _labels(net, wiring, units)
        bands, bus = bands_of(net, wiring, units, warnings), wiring.bus
        for row, at in zip(bus, bus[:, c.BUS_I].astype(int).tolist(), strict=True):
            drawn = 0j - sum(each.injection for each in labels.elements.get(at, ()))
            row[[c.PD, c.QD, c.VMIN, c.VMAX]] = drawn.real, drawn.imag, *bands.get(at, (0, 2))
        fields = {
            "version": "2",
            "baseMVA": net.sn_mva,
            "bus": bus,
            "bus_name": [_text(net.bus.name.get(int(at))) for at in bus[:, c.BUS_I]],
            "gen": np.array([_generator(unit) for unit in units]),
            "gencost": costs.gencost_of(net, units, warnings),
            "branch": wiring.branch,
            "branch_g": wiring.branch_g,
        }
    origin = Origin(source, labels=labels, omissions=tuple(omissions))
    return Contents(fields, origin, tuple(warnings))


def _generator(unit: Unit) -> Table:
    row, sign, cells = np.zeros(len(c.names("gen"))), unit.element.sign, unit.cells
    limits = np.array(unit.limits)
    limits[np.abs(limits) >= _NO_LIMIT] *= np.inf
    row[[c.PMIN, c.PMAX][::sign] + [c.QMIN, c.QMAX][::sign]] = sign * limits + 0.0
    if q_per_p(row.tolist()) is not None:
        row[c.PMAX] = 1e-12  # At exactly 0, MATPOWER would hold it at one power factor.
    power = sign * number(cells, "scaling", 1.0)
    row[[c.PG, c.QG]] = power * number(cells, "p_mw", 0.0), power * number(cells, "q_mvar", 0.0)
    row[[c.GEN_BUS, c.VG, c.GEN_STATUS]] = (
        unit.bus,
        number(cells, "vm_pu", 1.0),
        cells["in_service"],
    )
    row[c.MBASE] = number(cells, "sn_mva", 1.0)
    return row


def _labels(net: Any, wiring: Wiring, units: list[Unit]) -> Labels:
    joined = [(index, other) for index, other in wiring.number_of.items() if index != other]
    elements = defaultdict(list)
    for bus, element in (
        *((other, Element("bus", index)) for index, other in joined),
        *fixed_elements(net, wiring),
        *((unit.bus, unit.element) for unit in units if unit.element.table != "xward"),
        *costs.cost_elements(net, units),
    ):
        elements[bus].append(element)
    present: set[Label] = {(x.table, x.index) for at_bus in elements.values() for x in at_bus}
    present |= {*wiring.labels, *(("bus", index) for index in wiring.number_of)}
    return Labels(
        gen=tuple((unit.element.table, unit.element.index) for unit in units),
        branch=tuple(wiring.labels),
        joined=tuple((index, _text(net.bus.name[index]), other) for index, other in joined),
        added=_added(wiring),
        elements={bus: tuple(at_bus) for bus, at_bus in elements.items()},
        left_out=tuple(each for each in _all(net) if (each.table, each.index) not in present),
        storage=tuple(
            _battery(row, unit)
            for row, unit in enumerate((x for x in units if x.element.table == "storage"), start=1)
        ),
        groups={
            column: {int(i): _text(cell) for i, cell in net.bus.get(column, {}).items()}
            for column in ("area", "zone")
        },
    )


def _battery(row: int, unit: Unit) -> Storage:
    """pandapower has no efficiencies. An energy that it does not give is NaN."""
    cells: dict[str, float] = defaultdict(lambda: math.nan)
    for column in ("max_e_mwh", "min_e_mwh", "soc_percent"):
        with suppress(TypeError, ValueError):  # No run without a horizon minds what they hold.
            cells[column] = float(unit.cells.get(column, math.nan))
    most, least = cells["max_e_mwh"], number(cells, "min_e_mwh", 0.0)
    energy = cells["soc_percent"] / 100 * most
    energy = least if math.isclose(energy, least) else energy
    return Storage(row, energy, most, 0.0, 0.0, energy_min_mwh=least, generator=unit.element.row)


def _all(net: Any) -> Iterator[Element]:
    table: Any
    for table in ("bus", *OF_ELEMENTS):
        states = net[table].reindex(columns=["in_service"], fill_value=True).in_service
        yield from (Element(table, i, in_service=on, left_out=True) for i, on in states.items())


def _added(wiring: Wiring) -> dict[int, int]:
    own, ends = set(wiring.number_of.values()), wiring.branch[:, [c.F_BUS, c.T_BUS]].astype(int)
    added: dict[int, int] = {}
    for start, end in 2 * ends.tolist():  # A star may have a loose end of its own.
        for bus, far in ((start, end), (end, start)):
            if bus not in own and (far in own or far in added):
                added.setdefault(bus, added.get(far, far))
    return added


def _text(cell: object) -> str:
    import pandas as pd

    return "" if pd.isna(cell) is True else str(cell)
