"""Which store cannot get the energy that it needs, and in which period."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from msgspec.structs import replace

from bus_node.devices.storage.model import limits_of
from bus_node.devices.storage.table import Storage
from bus_node.text import amount
from launcher.cases.grid import Grid
from launcher.common.text import listed
from launcher.run.result import Result


def unmet_needs(periods: Sequence[Grid]) -> Iterator[str]:
    """Give proofs that a store cannot keep to its limits, even with no regard for the others."""
    at_buses = [(n, x) for n, bus in periods[0].buses.items() for x in range(len(bus.storage))]
    ratings = [_ratings_at_buses(each) for each in periods] if at_buses else []
    for number, place in at_buses:
        stores = [each.buses[number].storage[place] for each in periods]
        spare = [own[number] for own in ratings]
        for proof in _of_store(periods, number, stores, spare, "the lines to its bus"):
            alone = _of_store(periods, number, stores, [math.inf] * len(periods), "its rating")
            yield next(alone, proof)


def _ratings_at_buses(grid: Grid) -> dict[int, float]:
    """Bound what each bus's lines can bring beyond its load, in MW."""
    carried = defaultdict[int, float](float)
    for line in grid.ac_lines:
        carried[line.from_bus] += line.rating_mva
        carried[line.to_bus] += line.rating_mva
    return {
        number: carried[number] * (bus.v_max_pu if grid.flow_limit == "I" else 1)
        - bus.net_load.real
        - min(bus.shunt_mw, 0) * bus.v_max_pu**2
        for number, bus in grid.buses.items()
    }


def _of_store(
    periods: Sequence[Grid], number: int, stores: list[Storage], spare: list[float], cause: str
) -> Iterator[str]:
    """Follow the most and the least that it can hold, until one of them passes a limit."""
    first, units = stores[0], [each.generators[number] for each in periods]
    converters = [next(x for x in own if x.row == -first.row) for own in units]
    in_mw = [replace(x, r_pu=x.r_pu / periods[0].base_mva) for x in stores]
    limits = limits_of(in_mw, [-x.p_min_mw for x in converters], [x.hours for x in periods], 1.0)
    low = high = first.energy_mwh
    for t, (period, own, converter) in enumerate(zip(periods, limits, converters, strict=True)):
        offered = spare[t] + sum(x.p_max_mw for x in units[t] if x is not converter)
        taken = min(-converter.p_min_mw, first.thermal_rating_mva, offered) - first.p_loss_mw
        gain = first.charge_efficiency * max(0.0, min(taken, own.charge))
        given = math.inf if first.r_pu else max(0.0, converter.p_max_mw + first.p_loss_mw)
        loss = min(own.discharge, given) / first.discharge_efficiency
        high = min(own.kept * high + period.hours * (gain - own.drain), own.most)
        low = own.kept * low - period.hours * (loss + own.drain)
        keeps = period is periods[-1] and first.final_energy == "keep"
        least, slack = max(own.least, keeps * min(first.energy_mwh, own.most)), 1e-6 * own.most
        start = f"in period {period.period}, {_name(period, first.row, number)}"
        shown = partial(amount, unit="Wh", form=".4g", size=own.most or first.energy_mwh)
        if high < least - slack - 1e-12:
            need = f"must end with {shown(least)}" if least else "would run empty"
            yield f"{start} {need}, but {cause} would leave it {shown(least - high)} short"
        if low > own.most + slack + 1e-12:
            yield f"{start} may end with {shown(own.most)}, but cannot get below {shown(low)}"
        low = max(low, least)


def starved(states: Sequence[Result], periods: Sequence[Grid], share: float) -> str | None:
    """Name the stores that charge where prices reach this share of the highest, and their need.

    Only a need makes a store charge at a price that has run away.
    """
    prices = [{row.bus: row.price_p for row in each.buses} for each in states]
    floor = share * max((x for own in prices for x in own.values()), default=0.0)
    charging, found = set[tuple[int, int]](), defaultdict[str | None, list[str]](list)
    for state, period, price in zip(states, periods, prices, strict=True):
        stores = {(n, x.row): x for n, bus in period.buses.items() for x in bus.storage}
        for row in state.storage:
            store = stores[key := (row.bus, row.row)]
            near, is_dear = 1e-4 * store.energy_rating_mwh, price.get(row.bus, 0.0) > floor > 0
            if is_dear and -row.p_mw * period.hours > near:
                charging.add(key)
            is_needed = store.energy_min_mwh > 0 or store.drain_mw > 0
            if key in charging and is_needed and row.energy_mwh <= store.energy_min_mwh + near:
                found[period.period].append(_name(period, row.row, row.bus))
                charging.remove(key)
    if not found:
        return None
    name = max(found, key=lambda each: len(found[each]))
    return f"in period {name}, the network seems unable to meet the need of {listed(found[name])}"


def _name(grid: Grid, row: int, number: int) -> str:
    return f"{grid.labels.name('storage', row) or f'the store of row {row}'} at bus {number}"
