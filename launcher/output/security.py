"""What a result's outages come to: which of them make it dearer, and how far they load each line.

The prices after an outage are its share of the intact grid's. All are near 0 if the dispatch would
survive it anyway.
"""

import math
import statistics
from typing import Any, NamedTuple

from bus_node.rows import Limit
from launcher.cases.grid import Grid
from launcher.run.result import BranchRow, Result, every_state, limit_name

NOISE = 1e-4
"""A price below this share of the intact grid's mean price may be an error of convergence."""


class Burden(NamedTuple):
    """What one outage asks of a solved dispatch."""

    state: Result
    shed_cost: float
    price: float
    """The size of the largest price after it, of real or reactive power."""
    limits: list[Limit]
    """Those that bind after it at a price, with the dearest first."""


def burdens(result: Result, grid: Grid) -> list[Burden]:
    """Rank the outages that constrain the dispatch: by what they shed, and then by their price."""
    found, noise = [], 0.0
    for state in (each for each in every_state(result) if each.solved):
        if state.outage is None:
            noise = NOISE * max(statistics.fmean(abs(x.price_p) for x in state.buses), 1.0)
            continue
        price = max(max(abs(x.price_p), abs(x.price_q)) for x in state.buses)
        if state.shed or price > noise:
            weights = {each: _per_mw(each, grid) for each in state.binding}
            limits = [x for x, weight in weights.items() if weight > noise or x.price is None]
            # A full line and the generator that would relieve it have one price. The line leads.
            limits.sort(key=lambda x: (-float(f"{weights[x]:.3g}"), x.element != "branch"))
            found.append(Burden(state, math.fsum(x.cost for x in state.shed), price, limits))
    return sorted(found, key=lambda each: (-each.shed_cost, -each.price))


def _per_mw(limit: Limit, grid: Grid) -> float:
    """Make prices comparable, by counting a p.u. of voltage or a radian as a p.u. of power."""
    per_pu = {"v": 1.0, "angle": math.degrees(1)}.get(limit.limit.partition("_")[0], grid.base_mva)
    return (limit.price or 0.0) * per_pu / grid.base_mva


def limits_named(burden: Burden, grid: Grid, most: int) -> str:
    names = (limit_name(each, grid.labels).partition(" at bus ")[0] for each in burden.limits)
    return ", ".join(list(dict.fromkeys(names))[:most])


def tables(result: Result, grid: Grid) -> dict[str, list[dict[str, Any]]]:
    return {"outages": _outage_rows(result, grid), "worst_loadings": _loading_rows(result)}


def _outage_rows(result: Result, grid: Grid) -> list[dict[str, Any]]:
    """Sum up each outage. Those that constrain the dispatch come first, in their ranks."""
    ranked = {(x.state.period, x.state.outage): x for x in burdens(result, grid)}
    after = (each for each in every_state(result) if each.outage is not None)
    states = {(x.period, x.outage): x for x in after}
    rows = []
    for key in ranked | states:
        state, burden = states[key], ranked.get(key)
        loadings = (x.loading for x in state.branches if x.loading is not None)
        figures = {
            "shed_mw": math.fsum(row.p_mw for row in state.shed),
            "shed_cost": math.fsum(row.cost for row in state.shed),
            "top_price": burden and burden.price,
            "top_loading": max(loadings, default=None),
            "limits": burden and limits_named(burden, grid, 2),
        }
        rows.append(
            ({"period": state.period} if result.periods else {})
            | {"outage": state.outage, "status": state.status}
            | (figures if state.solved else dict.fromkeys(figures))
        )
    return rows


def _loading_rows(result: Result) -> list[dict[str, Any]]:
    """Give each rated line's worst loading and the state that causes it, the heaviest first."""
    worst: dict[tuple[int, int], tuple[float, BranchRow, Result]] = {}
    intact = {}
    for state in every_state(result):
        for line in state.branches if state.solved and (state.outages or state.outage) else ():
            if (loading := line.loading) is None:
                continue
            key = (line.row, line.from_bus)
            if state.outage is None:
                intact[key, state.period] = loading
            if key not in worst or loading > worst[key][0]:
                worst[key] = (loading, line, state)
    is_labelled = any(line.element for _, line, _ in worst.values())
    return [
        {"row": line.row, "from": line.from_bus, "to": line.to_bus}
        | ({"element": line.element, "index": line.index} if is_labelled else {})
        | {"intact_loading": intact.get((key, state.period)), "worst_loading": loading}
        | ({"period": state.period} if result.periods else {})
        | {"outage": state.outage}
        for key, (loading, line, state) in sorted(worst.items(), key=lambda each: -each[1][0])
    ]


def lost_generators(intact: Result, state: Result) -> set[int]:
    """Find the buses at which an outage takes a generator away."""
    left, answered = {(x.bus, x.row) for x in state.generators}, {x.bus for x in state.buses}
    return {x.bus for x in intact.generators if (x.bus, x.row) not in left} & answered
