"""The buses, branches and shunts of a network, whose impedances its own converter works out."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bus_node.config.columns import LIMITS
from bus_node.errors import InputError
from launcher.cases.model import columns as c
from launcher.cases.model.case import Table
from launcher.cases.model.labels import Label
from launcher.cases.reading.pandapower.tidy import BAND, WINDINGS

_HIGHEST_VOLTAGE = 1.1
"""In p.u., at which a transformer's magnetising current is reckoned."""


@dataclass
class Wiring:
    bus: Table
    """Its loads and limits are yet to be set. Joined buses go by their lowest index."""
    number_of: dict[int, int]
    """For each of the network's buses that has a supply."""
    sources: dict[int, int]
    """For each extended ward, the bus of its voltage source."""
    branch: Table
    """Those in service, and then those that could be."""
    branch_g: Table
    labels: list[Label]
    """A three-winding transformer has a row for each winding: high, medium and low."""
    lopsided: list[Label]
    """The branches that differ by direction."""


def wiring_of(network: Any) -> Wiring:
    from pandapower.pypower import idx_brch

    net, whole = _converted(network)
    rows = net._pd2ppc_lookups["bus"]
    bus = whole["bus"][whole["bus"][:, c.BUS_TYPE] != c.ISOLATED, : c.VMIN + 1].copy()
    supplied = [i for i in sorted(net.bus.index[net.bus.in_service]) if rows[i] < len(bus)]
    numbers = np.full(len(bus), -1)
    for index in reversed(supplied):
        numbers[rows[index]] = index
    added = numbers < 0  # Such as the star of a transformer, or the loose end at an open switch.
    numbers[added] = net.bus.index.max() + 1 + np.arange(added.sum())
    bus[:, c.BUS_I] = numbers

    branch, labels = whole["branch"].real.copy(), _labels(net)
    _rate(net, branch, labels, np.hypot(branch[:, idx_brch.BR_G], branch[:, c.BR_B]))
    ends = branch[:, [c.F_BUS, c.T_BUS]].astype(int)
    reached, on = (ends < len(bus)).all(axis=1), branch[:, c.BR_STATUS] != 0
    kept = np.concatenate([np.flatnonzero(reached & on), np.flatnonzero(reached & ~on)])
    branch[kept, :2] = numbers[ends[kept]]
    asymmetries = [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]
    sizes = np.abs(branch[:, [c.BR_R, c.BR_X, c.BR_B]]).max(axis=1, keepdims=True)
    lopsided = reached & on & (np.abs(branch[:, asymmetries]) > 1e-12 * sizes).any(axis=1)
    sources = zip(net.xward.index, net._pd2ppc_lookups["aux"].get("xward", ()), strict=True)
    return Wiring(
        bus=bus,
        number_of={int(index): int(numbers[rows[index]]) for index in supplied},
        sources={int(i): int(numbers[rows[at]]) for i, at in sources if rows[at] < len(bus)},
        branch=branch[kept, : c.ANGMAX + 1],
        branch_g=np.nan_to_num(branch[kept, idx_brch.BR_G]),
        labels=[labels[row] for row in kept],
        lopsided=list(dict.fromkeys(labels[row] for row in np.flatnonzero(lopsided))),
    )


def _converted(network: Any) -> tuple[Any, Any]:
    """A copy with the converter's lookups, and its tables, which have what is out of service too.

    It is shown no costs and no limits, since it misreads some of those.
    """
    from pandapower.auxiliary import _init_runopp_options
    from pandapower.pd2ppc import _pd2ppc

    net = copy.deepcopy(network)
    on = net.bus.index[net.bus.in_service]
    slacks = (net.ext_grid, net.gen[net.gen.slack])
    if not any((table.in_service & table.bus.isin(on)).any() for table in slacks):
        raise InputError("nothing supplies it: it needs an ext_grid, or a gen with slack=True")
    for name in ("poly_cost", "pwl_cost"):
        net[name] = net[name].iloc[:0]
    for name in ("bus", "ext_grid", "gen", "sgen", "load", "storage"):
        net[name] = net[name].drop(columns=[*LIMITS, *BAND, "controllable"], errors="ignore")
    net.gen["controllable"] = False
    net.pop("q_capability_characteristic", None)
    model = {"calculate_voltage_angles": True, "switch_rx_ratio": 2, "trafo3w_losses": "hv"}
    _init_runopp_options(net, check_connectivity=True, delta=0, init="flat", numba=False, **model)
    return net, _pd2ppc(net)[0]


def _labels(net: Any) -> list[Label]:
    labels: list[Label] = []
    for kind, (start, stop) in net._pd2ppc_lookups["branch"].items():
        index = net[kind].index[net._impedance_bb_switches if kind == "switch" else slice(None)]
        labels += [(kind, int(each)) for each in np.resize(index, stop - start)]
    return labels


def _rate(net: Any, branch: Table, labels: list[Label], admittances: Table) -> None:
    """So that `loading_percent` keeps its limit. An impedance's `sn_mva` is only a base."""
    for row, (kind, index) in enumerate(labels):
        rating = np.nan_to_num(branch[row, c.RATE_A], posinf=0) if kind != "impedance" else 0.0
        if kind.startswith("trafo") and rating > 0:
            table, sides = net[kind], ["hv", "lv"]
            if kind == "trafo3w":
                side = WINDINGS[(row - net._pd2ppc_lookups["branch"][kind][0]) // len(table)]
                sides = [side, ""] if side == "hv" else ["", side]
            high, low = (rating * _room(net, table, index, side) for side in sides)
            drawn = _HIGHEST_VOLTAGE * admittances[row] * net.sn_mva
            tap = branch[row, c.TAP]
            # One rating serves both ends, whose currents differ by the tap and by what is drawn.
            rating = min(max(high, tap * high - drawn), max(low, (low - drawn) / tap))
        branch[row, c.RATE_A] = rating


def _room(net: Any, table: Any, index: int, side: str) -> float:
    """A winding's rated current is at its own rated voltage, which may not be its bus's."""
    if not side:
        return math.inf
    return float(net.bus.vn_kv[table.at[index, f"{side}_bus"]] / table.at[index, f"vn_{side}_kv"])
