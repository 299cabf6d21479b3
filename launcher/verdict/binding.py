"""The limits that the AC check finds binding, with the prices that their buses put on them."""

from collections.abc import Mapping

from msgspec.structs import replace

from bus_node.storage.report import BusResult
from launcher.cases.model.grid import Grid
from launcher.reference.verify import Audit
from launcher.run.result import Limit

BINDING = 1e-4
"""A limit counts as binding within this distance, as `Audit.overrun` measures it."""


def binding(grid: Grid, checked: Audit, results: Mapping[int, BusResult]) -> tuple[Limit, ...]:
    found = []
    for limit in checked.limits:
        if checked.overrun(limit) > -BINDING and limit.limit not in (
            "power_factor",
            "energy_balance",
        ):
            buses = checked.buses_of(limit)
            if not (limit.element == "generator" and grid.is_shedding(buses[0], limit.id)):
                found.append(_priced(limit, [results[bus] for bus in buses]))
    return tuple(found)


def _priced(limit: Limit, ends: list[BusResult]) -> Limit:
    shares = [share for end in ends if (share := _share(limit, end)) is not None]
    if len(shares) < len(ends):
        return limit
    at_from = shares[0] if limit.limit == "flow" else None
    return replace(limit, price=sum(shares), price_at_from=at_from)


def _share(limit: Limit, result: BusResult) -> float | None:
    """A limit that a bus does not list is not holding it."""
    if result.binding is None:
        return None
    name = (limit.element, limit.id, limit.limit)
    return next((x.price for x in result.binding if (x.element, x.id, x.limit) == name), 0.0)
