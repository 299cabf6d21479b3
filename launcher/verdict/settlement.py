"""The check of the buses' bills, and the day without stores against which a saving is measured."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import inf

from msgspec.structs import astuple, replace

from bus_node.config.tables import Bus, ServiceConfig
from bus_node.devices.storage.table import Storage
from bus_node.folder.report import BusResult
from bus_node.rows import SettlementRow, summed
from launcher.cases.grid import Grid
from launcher.run.result import Result, hours_of
from launcher.verdict.diagnose import rejected


def with_settlement(result: Result, grid: Grid, told: Mapping[int, BusResult]) -> Result:
    """Add the buses' own rows to a solved result, or reject it if its tables contradict one."""
    rows = tuple(row for n in grid.buses if n in told for row in told[n].settlement)
    if not result.solved or len(rows) < len(grid.buses):  # Early releases stored no such row.
        return result
    found = defaultdict[int, list[tuple[float, float, float, float]]](list)
    for period in result.periods or (result,):
        hours, arrived = period.hours or 1.0, defaultdict[int, float](float)
        for line in (*period.branches, *period.dc_lines):
            arrived[line.from_bus] -= hours * line.p_from_mw
            arrived[line.to_bus] -= hours * line.p_to_mw
        for bus in period.buses:
            mwh, price = arrived[bus.bus], bus.price_p
            slack = hours * grid.base_mva * (bus.mismatch_pu + 1e-9) * max(1.0, abs(price))
            found[bus.bus].append((max(mwh, 0.0), max(-mwh, 0.0), mwh * price, slack))
    for row in rows:
        *sums, slack = map(sum, zip(*found[row.bus], strict=True))
        if not all(abs(a - b) <= slack for a, b in zip(astuple(row)[1:], sums, strict=True)):
            return rejected(result, f"the bill of bus {row.bus} does not fit its flows and prices")
    return replace(result, settlement=rows)


def over_time(periods: Sequence[Result]) -> tuple[SettlementRow, ...]:
    """Add up periods that were solved in turn, if all have a settlement and a known length."""
    parts = defaultdict[int, list[tuple[float, SettlementRow]]](list)
    for each in periods:
        if not (each.settlement and (hours := hours_of(each))):
            return ()
        for row in each.settlement:
            parts[row.bus].append((hours, row))
    return tuple(summed(bus, own) for bus, own in parts.items())


def without_stores(grid: Grid) -> Grid:
    """Make the horizon in which each store is only a load, of what it takes unplanned."""
    hours, buses = [each.hours for each in grid.periods], {}
    for number in grid.buses:
        own = [each.buses[number] for each in grid.periods]
        stores = zip(*(bus.storage for bus in own), strict=True)
        draws = zip([0.0] * len(own), *(_unplanned(each, hours) for each in stores), strict=True)
        buses[number] = list(map(_storeless, own, map(sum, draws)))
    periods = (
        dataclasses.replace(each, buses={number: own[t] for number, own in buses.items()})
        for t, each in enumerate(grid.periods)
    )
    return dataclasses.replace(grid.with_each_bus(_storeless), periods=tuple(periods))


def as_in(grid: Grid, config: ServiceConfig) -> ServiceConfig:
    """Give a service the buses that this grid has in each period."""
    assert config.ahead is not None
    values = (
        patch | {bus.column("bus"): period.buses[bus.number] for bus in config.buses}
        for patch, period in zip(config.ahead.values, grid.periods, strict=True)
    )
    buses = tuple(grid.buses[number] for number in config.numbers)
    return replace(config, buses=buses, ahead=replace(config.ahead, values=tuple(values)))


def _storeless(bus: Bus, more_mw: float = 0.0) -> Bus:
    converters = {each.generator for each in bus.storage}
    units = tuple(each for each in bus.generators if each.row not in converters)
    return replace(bus, storage=(), generators=units, load_mw=bus.load_mw + more_mw)


def _unplanned(periods: Sequence[Storage], hours: Sequence[float]) -> Iterator[float]:
    """Yield the MW of a store that gives nothing, and takes at once all that it is going to need.

    So a battery rests, a car charges when it comes home, and a tank is kept full.
    """
    energy, steps = periods[0].energy_mwh, []
    need, room = energy if periods[0].final_energy == "keep" else 0.0, inf
    for store, length in zip(periods[::-1], hours[::-1], strict=True):
        kept, drained = (1 - store.self_discharge_per_hour) ** length, store.drain_mw * length
        room = min(room, store.energy_rating_mwh)
        need = min(max(need, store.energy_min_mwh), room)
        steps.append((store, length * store.charge_efficiency, kept, drained, need))
        need, room = (need + drained) / kept, (room + drained) / kept
    for store, per_mw, kept, drained, need in reversed(steps):
        energy = kept * energy - drained
        most = min(store.charge_rating_mw, store.thermal_rating_mva)
        yield (taken := max(0.0, min((need - energy) / per_mw, most)))
        energy += taken * per_mw
