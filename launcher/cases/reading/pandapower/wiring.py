"""The buses, branches and shunts of a network, whose impedances its own converter works out."""

import copy
import math
from typing import Any

import numpy as np

from bus_node.errors import InputError
from bus_node.profiles.table import LIMITS
from launcher.cases import columns as c
from launcher.cases.case import Label, Table
from launcher.cases.reading.pandapower.network import BAND, CONTROLLABLE, WINDINGS, Network

_HIGHEST_VOLTAGE = 1.1
"""A transformer's magnetising current is reckoned at this voltage, in p.u."""


class Wiring:
    """Buses that closed switches join are one, and go by their lowest index."""

    def __init__(self, network: Network) -> None:
        from pandapower.pypower import idx_brch as extra

        net, whole = _converted(network)
        lookups, self._network = net._pd2ppc_lookups, network
        self.bus = bus = whole["bus"][whole["bus"][:, c.BUS_TYPE] != c.ISOLATED, : c.VMIN + 1]
        """Its loads and voltage limits are yet to be set."""
        rows, numbers = lookups["bus"], np.full(len(bus), -1)
        supplied = [index for index in sorted(network.in_service("bus")) if rows[index] < len(bus)]
        for index in reversed(supplied):
            numbers[rows[index]] = index
        added = numbers < 0  # Such as a transformer's star, or the loose end at an open switch.
        numbers[added] = max(network["bus"]) + 1 + np.arange(added.sum())
        bus[:, c.BUS_I] = numbers
        self.number_of = {index: int(numbers[rows[index]]) for index in supplied}
        """Each of the network's buses that has a supply maps to its number in the case."""
        sources = zip(network["xward"], lookups["aux"].get("xward", ()), strict=True)
        self.sources = {i: int(numbers[rows[at]]) for i, at in sources if rows[at] < len(bus)}
        """Each extended ward maps to the bus of its voltage source."""

        branch, labels = whole["branch"].real.copy(), []
        branch[:, c.RATE_A] = np.nan_to_num(branch[:, c.RATE_A], posinf=0)
        drawn = _HIGHEST_VOLTAGE * np.hypot(branch[:, extra.BR_G], branch[:, c.BR_B]) * net.sn_mva
        for kind, (start, stop) in lookups["branch"].items():
            own = net[kind].index[net._impedance_bb_switches if kind == "switch" else slice(None)]
            for row, index in enumerate(np.resize(own, stop - start).tolist(), start):
                labels.append((kind, index))
                if kind == "impedance":  # Its sn_mva is only a base.
                    branch[row, c.RATE_A] = 0
                elif kind.startswith("trafo") and branch[row, c.RATE_A] > 0:
                    winding = WINDINGS[(row - start) // len(own)]
                    branch[row, c.RATE_A] = self._rating(
                        labels[row], winding, branch[row], drawn[row]
                    )
        ends = branch[:, [c.F_BUS, c.T_BUS]].astype(int)
        reached, on = (ends < len(bus)).all(axis=1), branch[:, c.BR_STATUS] != 0
        kept = np.concatenate([np.flatnonzero(reached & on), np.flatnonzero(reached & ~on)])
        branch[kept, :2] = numbers[ends[kept]]
        self.branch = branch[kept, : c.ANGMAX + 1]
        """Those in service come first, and then those that could be."""
        self.branch_g = np.nan_to_num(branch[kept, extra.BR_G])
        self.labels: list[Label] = [labels[row] for row in kept]
        """A three-winding transformer has a row for each winding: high, medium and low."""
        asymmetries = [extra.BR_R_ASYM, extra.BR_X_ASYM, extra.BR_G_ASYM, extra.BR_B_ASYM]
        sizes = np.abs(branch[:, [c.BR_R, c.BR_X, c.BR_B]]).max(axis=1, keepdims=True)
        lopsided = reached & on & (np.abs(branch[:, asymmetries]) > 1e-12 * sizes).any(axis=1)
        self.lopsided = list(dict.fromkeys(labels[row] for row in np.flatnonzero(lopsided)))
        """These branches differ by direction."""

    def added(self) -> dict[int, int]:
        """Map each bus that the network does not have to one of the network's beside it."""
        own, added = set(self.number_of.values()), dict[int, int]()
        pairs = self.branch[:, [c.F_BUS, c.T_BUS]].astype(int).tolist()
        for start, end in 2 * pairs:  # A star may have a loose end of its own.
            for bus, far in ((start, end), (end, start)):
                if bus not in own and (far in own or far in added):
                    added.setdefault(bus, added.get(far, far))
        return added

    def _rating(self, label: Label, winding: str, row: Table, drawn: float) -> float:
        """Rate a transformer's branch so that `loading_percent` keeps its limit.

        A winding's rated current is at its own rated voltage, which may not be its bus's. One
        rating serves both ends, whose currents differ by the tap and by what the core draws.
        """
        (table, index), buses = label, self._network["bus"]
        cells, high, low = self._network[table][index], math.inf, math.inf
        for side in ("hv", "lv") if table == "trafo" else (winding,):
            most = row[c.RATE_A] * (buses[cells[f"{side}_bus"]]["vn_kv"] / cells[f"vn_{side}_kv"])
            high, low = (most, low) if side == "hv" else (high, most)
        return float(
            min(max(high, row[c.TAP] * high - drawn), max(low, (low - drawn) / row[c.TAP]))
        )


def _converted(network: Network) -> tuple[Any, Any]:
    """Give a copy with the converter's lookups, and its tables, which keep what is out of service.

    The converter is shown no costs and no limits, since it misreads some of those.
    """
    from pandapower.auxiliary import _init_runopp_options
    from pandapower.pd2ppc import _pd2ppc

    slacks = [cells for cells in network.in_service("gen").values() if cells["slack"]]
    slacks += network.in_service("ext_grid").values()
    if not any(network["bus"][cells["bus"]]["in_service"] for cells in slacks):
        raise InputError("nothing supplies it: it needs an ext_grid, or a gen with slack=True")
    net = copy.copy(network.net)
    for name in ("poly_cost", "pwl_cost"):
        net[name] = net[name].iloc[:0]
    for name in ("bus", *CONTROLLABLE):
        net[name] = net[name].drop(columns=[*LIMITS, *BAND, "controllable"], errors="ignore")
    net.gen["controllable"] = False
    net.pop("q_capability_characteristic", None)
    model = {"calculate_voltage_angles": True, "switch_rx_ratio": 2, "trafo3w_losses": "hv"}
    _init_runopp_options(net, check_connectivity=True, delta=0, init="flat", numba=False, **model)
    return net, _pd2ppc(net)[0]
