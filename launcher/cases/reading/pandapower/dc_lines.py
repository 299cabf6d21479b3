"""A network's DC lines as rows of MATPOWER's `dcline`, with the losses of pandapower's power flow.

There the sign of `p_mw` says which end sends, and the losses are a share of what it sends. That
law is linear only in one direction, so a line keeps the one that it has, as in `runopp`.
"""

import math

from launcher.cases.case import Omission
from launcher.cases.reading.pandapower.network import Cells, Network, Wiring, number
from launcher.cases.reading.pandapower.units import reactive_costs

_REACTIVE = [f"{end}_q_{side}_mvar" for side in ("from", "to") for end in ("min", "max")]


def dc_rows(network: Network, wiring: Wiring, omissions: list[Omission]) -> dict[int, list[float]]:
    """Give the rows of the lines in service by their indices. Any other becomes an omission."""
    rows, priced = {}, reactive_costs(network)
    for index, cells in network.in_service("dcline").items():
        ends = [wiring.number_of.get(cells[key], -1) for key in ("from_bus", "to_bus")]
        fixed, kept = cells["loss_mw"], 1 - cells["loss_percent"] / 100
        most = number(cells, "max_p_mw", math.inf)
        faults = {
            "has a supply at only one end": ends.count(-1) == 1,
            "joins a bus to itself": ends[0] == ends[1],
            "has a cost of reactive power, which is not modelled": f"dcline {index}" in priced,
            "needs a loss_percent of 0 to 50": not 0.5 <= kept <= 1,
            "needs a loss_mw and a max_p_mw of at least 0": not (fixed >= 0 and most >= 0),
        }
        if ends == [-1, -1]:
            continue
        if fault := next((words for words, holds in faults.items() if holds), None):
            omissions.append(Omission("dcline", f"dcline {index} {fault}"))
            continue
        limits, losses = [0.0, most], [fixed, 1 - kept]
        if is_reversed(cells):  # For MATPOWER too, a negative limit bounds what the to end sends.
            limits, losses = [-most or fixed, fixed], [fixed / kept, 1 - 1 / kept]
        limits += [number(cells, key, -math.inf if "min" in key else math.inf) for key in _REACTIVE]
        volts = [number(cells, f"vm_{side}_pu", 1.0) for side in ("from", "to")]
        rows[index] = [*ends, 1.0, 0.0, 0.0, 0.0, 0.0, *volts, *limits, *losses]
    return rows


def is_reversed(cells: Cells) -> bool:
    return number(cells, "p_mw", 0.0) < 0
