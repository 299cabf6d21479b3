"""A case's `branch_g` for MATPOWER and PYPOWER, which have no such field."""

from launcher.cases.model import columns as c
from launcher.cases.model.case import Case, Table
from launcher.cases.model.topology import in_service


def bus_with_conductances(case: Case) -> Table:
    """A copy of the bus table, with each branch's conductance in the shunts at its ends."""
    bus = case.bus.copy()
    if case.branch_g is not None:
        index = {number: i for i, number in enumerate(bus[:, c.BUS_I])}
        for row in in_service(case).branch:
            start, end, tap = case.branch[row, [c.F_BUS, c.T_BUS, c.TAP]]
            half = case.branch_g[row] * case.base_mva / 2
            bus[index[start], c.GS] += half / (tap or 1) ** 2
            bus[index[end], c.GS] += half
    return bus
