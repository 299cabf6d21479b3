"""Which store cannot get the energy that it needs, and in which period."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from bus_node.devices.storage.model import Battery, battery_of
from bus_node.devices.storage.table import Storage
from bus_node.maths.device import clipped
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
        fed = _held_back(periods, number, stores, [own[number] for own in ratings])
        for proof in _proofs(periods, number, fed, "the lines to its bus"):
            alone = _held_back(periods, number, stores, [math.inf] * len(periods))
            yield next(_proofs(periods, number, alone, "its rating"), proof)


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


def _held_back(
    periods: Sequence[Grid], number: int, stores: list[Storage], spare: list[float]
) -> Battery:
    """Narrow a store's ratings to what its converter passes, and its bus can spare in MW."""
    first, base = stores[0], periods[0].base_mva
    units = [each.generators[number] for each in periods]
    converters = [next(x for x in own if x.row == -first.row) for own in units]
    most_drawn, hours = [-x.p_min_mw / base for x in converters], tuple(x.hours for x in periods)
    store, limits = battery_of(stores, most_drawn, hours, base), []
    for t, (own, converter) in enumerate(zip(store.limits, converters, strict=True)):
        offered = spare[t] + sum(x.p_max_mw for x in units[t] if x is not converter)
        taken = min(-converter.p_min_mw, first.thermal_rating_mva, offered) - first.p_loss_mw
        given = math.inf if first.r_pu else converter.p_max_mw + first.p_loss_mw
        charge = clipped(taken / base, 0.0, own.charge)
        discharge = clipped(given / base, 0.0, own.discharge)
        limits.append(own._replace(charge=charge, discharge=discharge))
    return replace(store, limits=tuple(limits))


def _proofs(periods: Sequence[Grid], number: int, store: Battery, cause: str) -> Iterator[str]:
    base = periods[0].base_mva
    for period, own, reach in zip(periods, store.limits, store.reach(), strict=True):
        least, most, low, high = (base * x for x in (own.least, own.most, *reach))
        start = f"in period {period.period}, {_name(period, store.row, number)}"
        shown = partial(amount, unit="Wh", form=".4g", size=most or base * store.energy)
        if high < least - (slack := 1e-6 * most + 1e-12):
            need = f"must end with {shown(least)}" if least else "would run empty"
            yield f"{start} {need}, but {cause} would leave it {shown(least - high)} short"
        if low > most + slack:
            yield f"{start} may end with {shown(most)}, but cannot get below {shown(low)}"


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
