"""The public scales of an island, rounded to powers of two so that they tell little of any bus."""

import math
from collections.abc import Sequence

import numpy as np

from bus_node.config.tables import Bus, Generator, Line
from bus_node.maths.settings import Scales
from launcher.cases.model.costs import cost_at
from launcher.cases.model.grid import load_size

_SLICES = 32
"""Each generator's range is offered in this many blocks."""


def public_scales(
    buses: Sequence[Bus], generators: Sequence[Generator], lines: Sequence[Line], base: float
) -> Scales:
    """In per unit."""
    logs = [-math.log(math.hypot(line.r_pu, line.x_pu)) for line in lines]
    admittance = math.exp(math.fsum(logs) / len(logs)) if logs else 1.0

    dispatchable = math.fsum(-g.p_min_mw for g in generators if _is_finite_load(g))
    real = math.fsum(load_size(bus)[0] for bus in buses) + dispatchable
    total = real or math.fsum(load_size(bus)[1] for bus in buses)
    load = max(total / base / len(buses), 1e-6 * admittance) if total else 0.01 * admittance

    demand = math.fsum(bus.net_load.real for bus in buses)
    per_mwh, total_cost = _market(generators, demand, reach=2 * load * base * len(buses))
    price = per_mwh * base
    cost = max(abs(total_cost) / len(buses), 1e-3 * price * load)
    return Scales(*(math.ldexp(1.0, round(math.log2(x))) for x in (admittance, load, price, cost)))


def _market(generators: Sequence[Generator], demand: float, reach: float) -> tuple[float, float]:
    """With the network ignored: the size of the price at 102% of demand, and the cost at 100%.

    No generator's range is followed further from 0 than `reach`.
    """
    offers, least, fixed_cost = [], 0.0, 0.0
    for generator in generators:
        low = max(generator.p_min_mw, min(-reach, generator.p_max_mw))
        high = min(generator.p_max_mw, max(reach, low))
        least += low
        fixed_cost += cost_at(generator.cost, low)
        if (block := (high - low) / _SLICES) > 0:
            costs = [cost_at(generator.cost, low + i * block) for i in range(_SLICES + 1)]
            offers += [(float(slope), block) for slope in np.diff(costs) / block]
    if not offers:
        return 1.0, fixed_cost

    prices, blocks = np.array(sorted(offers)).T
    supplied = least + np.cumsum(blocks)
    taken = np.clip(demand - (supplied - blocks), 0, blocks)
    price = abs(prices[min(np.searchsorted(supplied, 1.02 * demand), len(prices) - 1)])
    paid = abs(prices)[abs(prices) > 1e-8 * abs(prices).max()]
    return float(max(price, paid.min()) if paid.size else 1.0), float(fixed_cost + prices @ taken)


def _is_finite_load(generator: Generator) -> bool:
    return -math.inf < generator.p_min_mw < generator.p_max_mw <= 1e-9
