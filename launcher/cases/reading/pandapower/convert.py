"""The problem that pandapower's `runopp` solves, as the fields of a case."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from launcher.cases.model import columns as c
from launcher.cases.model import elements
from launcher.cases.model.labels import Label, Labels
from launcher.cases.model.origin import Origin
from launcher.cases.reading.fields import Contents
from launcher.cases.reading.pandapower import left_out
from launcher.cases.reading.pandapower.library import calling
from launcher.common.text import buses_named

_NO_LIMIT = 1e9
"""What pandapower writes for a power that has none."""


def is_network(source: Mapping[str, Any]) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def contents_of(network: Any, source: str) -> Contents:
    with calling(source):
        net = copy.deepcopy(network)  # The converter writes into it.
        doubts = list(left_out.set_aside(net))
        has_costs = len(net.poly_cost) or len(net.pwl_cost)
        ppc = _converted(net)
        if idle := list(left_out.drop_idle_costs(net, set(_generator_labels(net)))):
            ppc = _converted(net)
        if not (len(net.poly_cost) or len(net.pwl_cost)):
            left = "no costs left" if has_costs else "no costs"
            idle.append(f"the network has {left}, so its generation is minimised, as by pandapower")
        joined, unsupplied = _renumber(ppc, net)
        if unsupplied:
            doubts.append(f"nothing supplies {buses_named(unsupplied)}, which is left out")
        _resolve_limits(ppc)
        labels = Labels(_generator_labels(net), _branch_labels(net, ppc), joined)
    return Contents(ppc, Origin(source, labels=labels), (*doubts, *idle))


def _converted(net: Any) -> dict[str, Any]:
    from pandapower.converter.pypower import to_ppc

    # `runopp` keeps a fixed output within its limits, and the converter on its own does not.
    fixed = net.sgen.reindex(columns=["min_p_mw", "max_p_mw"]).astype(float)
    net.sgen["p_mw"] = net.sgen.p_mw.clip(fixed.min_p_mw, fixed.max_p_mw)
    return dict(to_ppc(net, init="flat", mode="opf"))


def _renumber(ppc: dict[str, Any], net: Any) -> tuple[tuple[tuple[int, str, int], ...], list[int]]:
    """Give the buses pandapower's indices. Returns those that are joined, and those left out.

    The converter's own buses, such as the star of a transformer, are numbered after them.
    """
    count = len(ppc["bus"])
    numbers, names = np.full(count, -1), [""] * count
    joined, unsupplied = [], []
    for index, given in net.bus.name[net.bus.in_service].sort_index().items():
        row, name = net._pd2ppc_lookups["bus"][index], _name(given)
        if not 0 <= row < count:
            unsupplied.append(int(index))
        elif numbers[row] < 0:
            numbers[row], names[row] = index, name
        else:
            joined.append((int(index), name, int(numbers[row])))
    added = numbers < 0
    numbers[added] = net.bus.index.max() + 1 + np.arange(added.sum())
    for table, columns in (
        ("bus", [c.BUS_I]),
        ("gen", [c.GEN_BUS]),
        ("branch", [c.F_BUS, c.T_BUS]),
    ):
        ppc[table] = ppc[table].real.copy()
        ppc[table][:, columns] = numbers[ppc[table][:, columns].astype(int)]
    ppc["bus_name"] = names
    return tuple(joined), unsupplied


def _name(given: object) -> str:
    return "" if given is None or given != given else str(given)


def _resolve_limits(ppc: dict[str, Any]) -> None:
    gen, branch = ppc["gen"], ppc["branch"]
    # It widens every limit by 1e-10.
    for table, columns in ((gen, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]), (ppc["bus"], [c.VMIN, c.VMAX])):
        table[:, columns] = table[:, columns].round(9)
    for column, sign in ((c.PMAX, 1), (c.QMAX, 1), (c.PMIN, -1), (c.QMIN, -1)):
        gen[~(sign * gen[:, column] < _NO_LIMIT), column] = sign * np.inf
    # At a PMAX of exactly 0, MATPOWER would hold such a load at one power factor.
    gen[[elements.q_per_p(row) is not None for row in gen.tolist()], c.PMAX] = 1e-12
    branch[np.isnan(branch[:, c.RATE_A]), c.RATE_A] = 0


def _generator_labels(net: Any) -> tuple[Label, ...]:
    return tuple(
        (kind.removesuffix("_controllable"), int(index))
        for kind in net._gen_order
        for index in net[kind.removesuffix("_controllable")].index[net._is_elements[kind]]
    )


def _branch_labels(net: Any, ppc: dict[str, Any]) -> tuple[Label, ...]:
    """A three-winding transformer has a row for each winding: high, medium and low."""
    labels: list[Label] = []
    for kind, (start, stop) in net._pd2ppc_lookups["branch"].items():
        index = net[kind].index[net._impedance_bb_switches if kind == "switch" else slice(None)]
        labels += [(kind, int(each)) for each in np.resize(index, stop - start)]
    kept = ppc["internal"]["branch_is"]
    return tuple(label for label, live in zip(labels, kept, strict=True) if live)
