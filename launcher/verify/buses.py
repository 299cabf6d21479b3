"""The check of a bus's own parts: its voltage band, load, fixed elements, shunt and shedding."""

from collections.abc import Sequence

from bus_node.config.tables import Bus
from launcher.run.result import ShedRow
from launcher.verify.audit import Audit

_SIGNS = {"sgen": 1, "asymmetric_sgen": 1, "storage": -1, "ward": -1, "xward": -1}
"""How the fixed elements of each table feed in. Those that are loads are in the bus's load."""


def check(audits: Sequence[Audit]) -> None:
    for audit in audits:
        for number, bus in audit.grid.buses.items():
            magnitude = abs(audit.voltages[number])
            shunt = complex(bus.shunt_mw, -bus.shunt_mvar) * magnitude**2
            audit.drawn[number] += complex(bus.load_mw, bus.load_mvar) + shunt
            for each in bus.elements:
                if each.row is None and each.in_service and not each.left_out:
                    power = each.scaling * complex(each.p_mw, each.q_mvar)
                    audit.drawn[number] -= _SIGNS.get(each.table, 0) * power
            band = {"v_min": bus.v_min_pu - magnitude, "v_max": magnitude - bus.v_max_pu}
            audit.note("bus", number, (number,), band, are_powers=False)
            if bus.shed_price_per_mwh is not None and bus.load_mw > 0:
                _check_shedding(audit, bus, bus.shed_price_per_mwh)


def _check_shedding(audit: Audit, bus: Bus, price: float) -> None:
    """Any part of the load may be shed, at the load's own power factor."""
    number, shed = bus.number, audit.outputs.get((bus.number, bus.shed_row), 0j)
    audit.drawn[number] -= shed
    audit.costs[number].append(cost := price * shed.real)
    overruns = {
        "p_min": -shed.real,
        "p_max": shed.real - bus.load_mw,
        "power_factor": abs(shed.imag - bus.load_mvar / bus.load_mw * shed.real),
    }
    audit.note("generator", bus.shed_row, (number,), overruns, name_buses=True, is_listed=False)
    if shed.real > 1e-6 * bus.load_mw:
        audit.tables["shed"].append(ShedRow(number, shed.real, shed.imag, cost))
