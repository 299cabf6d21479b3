"""A network's DC lines as rows of MATPOWER's `dcline`, with the losses of pandapower's power flow.

There the sign of `p_mw` says which end sends, and the losses are a share of what it sends. That
law is linear only in one direction, so a line keeps the one that it has, as in `runopp`.
"""

import math

from bus_node.errors import InputError
from launcher.cases.reading.pandapower.network import Cells, Network, Wiring, number

_REACTIVE = [f"{end}_q_{side}_mvar" for side in ("from", "to") for end in ("min", "max")]


def dc_rows(network: Network, wiring: Wiring) -> dict[int, list[float]]:
    """Give the row of each line in service whose ends both have a supply, by its index."""
    return {
        index: _row(index, cells, ends)
        for index, cells in network.in_service("dcline").items()
        for ends in [[wiring.number_of.get(cells[key], -1) for key in ("from_bus", "to_bus")]]
        if -1 not in ends
    }


def is_reversed(cells: Cells) -> bool:
    return number(cells, "p_mw", 0.0) < 0


def _row(index: int, cells: Cells, ends: list[int]) -> list[float]:
    fixed, kept = cells["loss_mw"], 1 - cells["loss_percent"] / 100
    most = number(cells, "max_p_mw", math.inf)
    if not (0.5 <= kept <= 1 and min(fixed, most) >= 0):
        wanted = "loss_percent must be 0 to 50, and loss_mw and max_p_mw at least 0"
        raise InputError(f"dcline {index}: {wanted}")
    limits, losses = [0.0, most], [fixed, 1 - kept]
    if is_reversed(cells):  # For MATPOWER too, a negative limit bounds what the to end sends.
        limits, losses = [-most or fixed, fixed], [fixed / kept, 1 - 1 / kept]
    limits += [number(cells, key, -math.inf if "min" in key else math.inf) for key in _REACTIVE]
    volts = [number(cells, f"vm_{side}_pu", 1.0) for side in ("from", "to")]
    return [*ends, 1.0, 0.0, 0.0, 0.0, 0.0, *volts, *limits, *losses]
