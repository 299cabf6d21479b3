"""From a whole grid to one private config for each area and each lone bus."""

import dataclasses
import math
import secrets
import time
from collections import defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from bus_node.clock.times import DAY, machine_zone, offset_at
from bus_node.config.tables import Bus, HorizonData, Line, Neighbour, Outage, Service, ServiceConfig
from bus_node.devices.generator.table import Generator
from bus_node.maths.graph import connected
from bus_node.maths.registry import method_traits
from bus_node.maths.settings import Horizon, RunSettings, Scales
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise
from bus_node.profiles.columns import own_columns
from launcher.cases.grid import Grid, load_size
from launcher.common.text import counted
from launcher.run.options import Options

Configs = dict[int, ServiceConfig]
"""The config of each service, by the number of its first bus."""
PROFILE = "profile.csv"
"""The file in the folder of each service that has its own columns of a horizon's profile."""
_SLICES = 32
"""Each generator's range is offered in this many blocks."""


def split(
    grid: Grid, options: Options, *, rolling: bool = True, draws: Draws | None = None
) -> Configs:
    """Give each service its own data, the lines that touch it, and its island's public settings.

    Unless a horizon is `rolling`, it begins with its first period whatever the time. Buses that
    hide their data get their part of the `draws`, to which any that are lacking are added.
    """
    horizon, service = _clock_of(grid.ahead, rolling, options) if grid.ahead else (None, Service())
    owners = grid.owners()
    buses: dict[int, list[int]] = defaultdict(list)
    for number, owner in owners.items():
        buses[owner].append(number)
    touching: dict[int, list[Line]] = {owner: [] for owner in buses}
    for line in grid.lines:
        for owner in {owners[line.from_bus], owners[line.to_bus]}:
            touching[owner].append(line)
    draws = draws or Draws(seed=options.noise_seed)
    noisy = as_declared(grid, as_one_service(grid, options), draws)
    settings = _public_settings(noisy, options, secrets.token_hex(10))
    drawn = defaultdict(list)
    for draw in draws.all:
        drawn[owners.get(draw.bus)].append(draw)
    names = {members[0]: name for name, members in grid.areas.items()}
    needs_bands = method_traits(options.method).needs_neighbour_bands
    bands = {n: (bus.v_min_pu, bus.v_max_pu) for n, bus in grid.buses.items() if needs_bands}

    configs, outages = {}, _own_outages(grid, owners)
    for owner, lines in touching.items():
        ends = {end for line in lines for end in (line.from_bus, line.to_bus)}
        far = sorted(ends.difference(buses[owner]))
        solver = options.solver_of(len(buses[owner])) if owner in names else "sweeps"
        config = ServiceConfig(
            run=replace(settings[owner], horizon=horizon, outages=len(grid.outages)),
            service=replace(service, area_solver=solver),
            buses=tuple(grid.buses[number] for number in buses[owner]),
            area=names.get(owner, ""),
            lines=tuple(lines),
            neighbours=tuple(Neighbour(end, "", *bands.get(end, ())) for end in far),
            outages=tuple(outages[owner]),
            privacy=options.privacy,
            draws=tuple(drawn[owner]),
        )
        configs[owner] = _with_own_part(config, grid.ahead) if grid.ahead else config
    return configs


def as_one_service(grid: Grid, options: Options) -> ServiceConfig:
    """Make one config of the whole grid, to work out its data in force. Its scales mean nothing."""
    scales = {"admittance_scale_pu": 1, "load_scale_mw": 1, "price_scale_per_mwh": 1}
    keys = {"id": "all", "base_mva": grid.base_mva, "bus_count": 1}
    run, buses = msgspec.convert(keys | scales, RunSettings), tuple(grid.buses.values())
    return ServiceConfig(
        run=run, buses=buses, lines=grid.lines, ahead=grid.ahead, privacy=options.privacy
    )


def _own_outages(grid: Grid, owners: dict[int, int]) -> dict[int, list[Outage]]:
    """Give each service its own part in each outage. A line is part of both its ends."""
    found, far = defaultdict(list), {line.row: line.to_bus for line in grid.lines}
    for number, outage in enumerate(grid.outages, start=1):
        own = defaultdict[int, dict[str, list[int]]](lambda: {"line": [], "generator": []})
        for kind, bus, row in sorted(outage.parts):
            for owner in {owners[bus], owners[far[row] if kind == "line" else bus]}:
                own[owner][kind].append(row)
        for owner, rows in own.items():
            found[owner].append(Outage(number, tuple(rows["line"]), tuple(rows["generator"])))
    return found


def _with_own_part(config: ServiceConfig, ahead: HorizonData) -> ServiceConfig:
    """Give a service its own columns of each state's patch, and no others."""
    own = sorted(own_columns(config))
    values = tuple({key: period[key] for key in own if key in period} for period in ahead.values)
    return replace(config, ahead=replace(ahead, values=values))


def services_named(configs: Configs) -> str:
    areas = sum(bool(config.area) for config in configs.values())
    parts = [counted(areas, "area"), counted(len(configs) - areas, "bus", "buses")]
    return " and ".join(part for part in parts if not part.startswith("0"))


def _public_settings(grid: Grid, options: Options, run_id: str) -> dict[int, RunSettings]:
    """Give each bus its `[run]` table. Islands that share an area share that too."""
    joined = grid.neighbours()
    for first, *others in grid.areas.values():
        joined[first] += others
        for other in others:
            joined[other].append(first)
    leaving: dict[int, list[Line]] = defaultdict(list)
    for line in grid.ac_lines:
        leaving[line.from_bus].append(line)

    settings: dict[int, RunSettings] = {}
    for numbers in connected(joined):
        scales = public_scales(
            [grid.buses[number] for number in numbers],
            [x for n in numbers for x in grid.generators[n] if x.row >= 0 and x.dc_line is None],
            [line for number in numbers for line in leaving[number]],
            grid.base_mva,
        )
        keys = {
            "id": run_id,
            "base_mva": grid.base_mva,
            "bus_count": len(numbers),
            "admittance_scale_pu": scales.admittance,
            "load_scale_mw": scales.load * grid.base_mva,
            "price_scale_per_mwh": scales.price / grid.base_mva,
            "cost_scale_per_hour": scales.cost,
            "flow_limit": grid.flow_limit,
        }
        settings |= dict.fromkeys(numbers, msgspec.convert(options.run_keys() | keys, RunSettings))
    return settings


def _clock_of(ahead: HorizonData, rolling: bool, options: Options) -> tuple[Horizon, Service]:
    """Set the buses' clocks. The first period falls at its own time, or else at midnight."""
    hours, times, cycle = ahead.hours, ahead.times, math.fsum(ahead.hours)
    profile = PROFILE if ahead.names != ("1",) or any(ahead.values) else ""
    even = len(set(hours)) == 1
    lengths = hours[0] if even else hours
    if not rolling:
        return Horizon(len(hours), lengths, rolling=False), Service(profile=profile)

    zone = options.time_zone or (times and times.zone) or machine_zone()
    start, pace = times.starts[0] if times else 0.0, None
    if times is not None:
        own = ((end - begin) / 3600 for begin, end in zip(times.starts, times.ends, strict=True))
        if not all(map(math.isclose, own, hours)):  # --period-hours has overruled the times.
            pace = 3600 * hours[0]
    elif options.period_hours and ahead.names != tuple(str(n + 1) for n in range(len(hours))):
        pace = 3600 * hours[0]  # A bus would try to read the names as times.
    # Periods that divide an hour stay on the wall's times by themselves when the clocks change.
    on_wall = bool(times and times.daily) and math.isclose(cycle, 24)
    on_wall = on_wall and not (pace or (even and 3600 % round(3600 * hours[0], 3) == 0))
    if not on_wall and (times is None or times.daily):
        ahead_of_utc = offset_at(now := time.time(), zone)
        start += (now + ahead_of_utc) // DAY * DAY - ahead_of_utc
    offset = round(start / 3600 % cycle, 9)
    horizon = Horizon(len(hours), lengths, offset, time_zone=zone if on_wall else "")
    return horizon, Service(profile=profile, period_seconds=pace, time_zone=zone)


def as_declared(grid: Grid, whole: ServiceConfig, draws: Draws) -> Grid:
    """Draw the noise of the `whole` grid and its horizon, and return it made noisy."""
    if whole.privacy is None:
        return grid
    noisy = with_noise(replace(whole, ahead=None), draws)
    if whole.ahead is not None:
        with_noise(whole, draws)
    return dataclasses.replace(grid, buses={bus.number: bus for bus in noisy.buses})


def public_scales(
    buses: Sequence[Bus], generators: Sequence[Generator], lines: Sequence[Line], base: float
) -> Scales:
    """Work out an island's scales in per unit, as powers of two that tell little of any bus."""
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
    """Ignore the network, and find the size of the price at 102% of demand, and the cost at 100%.

    No generator's range is followed further from 0 than `reach`.
    """
    offers, least, fixed_cost = [], 0.0, 0.0
    for generator in generators:
        low = max(generator.p_min_mw, min(-reach, generator.p_max_mw))
        high = min(generator.p_max_mw, max(reach, low))
        least += low
        fixed_cost += generator.cost.at(low)
        if (block := (high - low) / _SLICES) > 0:
            costs = [generator.cost.at(low + i * block) for i in range(_SLICES + 1)]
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
