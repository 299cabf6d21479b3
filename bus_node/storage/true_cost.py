"""The results of a service that hides its data, as its own operator wants them."""

import math

from msgspec.structs import replace

from bus_node.config.in_force import buses_over_time
from bus_node.config.per_unit import generator_of
from bus_node.config.shedding import expanded
from bus_node.config.tables import Bus, ServiceConfig
from bus_node.privacy.declare import with_load
from bus_node.storage.report import BusResult, PeriodResult, outputs_of


def at_true_cost(results: dict[int, BusResult], true: ServiceConfig) -> dict[int, BusResult]:
    if true.privacy is None or true.privacy.cost_per_mwh is None:
        return results
    return {n: _restated(results[n], buses) for n, buses in buses_over_time(true).items()}


def as_served(bus: Bus, answer: BusResult | PeriodResult) -> Bus:
    """With the load that this answer was for."""
    load = complex(answer.load_mw or 0.0, answer.load_mvar or 0.0)
    return with_load(bus, load, complex(answer.fixed_mw, answer.fixed_mvar))


def _restated(result: BusResult, buses: tuple[Bus, ...]) -> BusResult:
    if result.cost is None:
        return result
    costs = list(map(_cost, buses, result.periods or [result]))
    if not result.periods:
        return replace(result, cost=costs[0], declared_cost=result.cost)
    pairs = list(zip(result.periods, costs, strict=True))
    return replace(
        result,
        cost=costs[0],
        periods=tuple(replace(period, cost=cost) for period, cost in pairs),
        total_cost=math.fsum(period.hours * cost for period, cost in pairs),
        declared_cost=result.total_cost,
    )


def _cost(bus: Bus, answer: BusResult | PeriodResult) -> float:
    units = {
        each.row: generator_of(each, 1) for each in expanded(as_served(bus, answer)).generators
    }
    return sum(
        (units[x.row].p_cost(x.p_mw) + units[x.row].q_cost(x.q_mvar) for x in outputs_of(answer)),
        0.0,
    )
