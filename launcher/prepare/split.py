"""From a whole grid to one private config for each area and each lone bus."""

import secrets
from collections import defaultdict

import msgspec
from msgspec.structs import replace

from bus_node.config import tables
from bus_node.config.timetable import own_columns
from bus_node.maths.graph import connected
from bus_node.maths.registry import declared
from bus_node.maths.settings import RunSettings
from bus_node.privacy.draws import Draws
from launcher.cases.model.grid import Grid
from launcher.common.text import counted
from launcher.prepare.clock import clock_of
from launcher.prepare.hiding import as_declared, by_service
from launcher.prepare.scales import public_scales
from launcher.run.options import Options

Configs = dict[int, tables.ServiceConfig]
"""By the number of each service's first bus."""


def split(
    grid: Grid, options: Options, *, rolling: bool = True, draws: Draws | None = None
) -> Configs:
    """Each gets its own data, the lines that touch it, and its island's public settings.

    Unless a horizon is `rolling`, it begins with its first period whatever the time. Buses that
    hide their data get their part of the `draws`, to which any that are lacking are added.
    """
    horizon, service = None, tables.Service()
    if grid.ahead:
        horizon, service = clock_of(grid.ahead, rolling, options)
    owners = grid.owners()
    buses: dict[int, list[int]] = defaultdict(list)
    for number, owner in owners.items():
        buses[owner].append(number)
    touching: dict[int, list[tables.Line]] = {owner: [] for owner in buses}
    for line in grid.lines:
        for owner in {owners[line.from_bus], owners[line.to_bus]}:
            touching[owner].append(line)
    draws = draws or Draws(seed=options.noise_seed)
    noisy = as_declared(grid, as_one_service(grid, options), draws)
    settings = _public_settings(noisy, options, secrets.token_hex(10))
    drawn = by_service(draws, owners)
    names = {members[0]: name for name, members in grid.areas.items()}

    configs = {}
    for owner, lines in touching.items():
        ends = {end for line in lines for end in (line.from_bus, line.to_bus)}
        far = sorted(ends.difference(buses[owner]))
        solver = options.solver_of(len(buses[owner])) if owner in names else "sweeps"
        config = tables.ServiceConfig(
            run=replace(settings[owner], horizon=horizon),
            service=replace(service, area_solver=solver),
            buses=tuple(grid.buses[number] for number in buses[owner]),
            area=names.get(owner, ""),
            lines=tuple(lines),
            neighbours=tuple(_neighbour(grid.buses[end], options) for end in far),
            privacy=options.privacy,
            draws=tuple(drawn[owner]),
        )
        configs[owner] = _with_own_part(config, grid.ahead)
    return configs


def as_one_service(grid: Grid, options: Options) -> tables.ServiceConfig:
    """To work out the data in force. Its scales mean nothing."""
    scales = {"admittance_scale_pu": 1, "load_scale_mw": 1, "price_scale_per_mwh": 1}
    keys = {"id": "all", "base_mva": grid.base_mva, "bus_count": 1}
    run, buses = msgspec.convert(keys | scales, RunSettings), tuple(grid.buses.values())
    return tables.ServiceConfig(
        run=run, buses=buses, lines=grid.lines, ahead=grid.ahead, privacy=options.privacy
    )


def _with_own_part(
    config: tables.ServiceConfig, ahead: tables.Ahead | None
) -> tables.ServiceConfig:
    if ahead is None:
        return config
    own = sorted(own_columns(config))
    values = tuple({key: period[key] for key in own if key in period} for period in ahead.values)
    return replace(config, ahead=replace(ahead, values=values))


def services_named(configs: Configs) -> str:
    areas = sum(bool(config.area) for config in configs.values())
    parts = [counted(areas, "area"), counted(len(configs) - areas, "bus", "buses")]
    return " and ".join(part for part in parts if not part.startswith("0"))


def _neighbour(bus: tables.Bus, options: Options) -> tables.Neighbour:
    band = (bus.v_min_pu, bus.v_max_pu) if declared(options.method).needs_neighbour_bands else ()
    return tables.Neighbour(bus.number, "", *band)


def _public_settings(grid: Grid, options: Options, run_id: str) -> dict[int, RunSettings]:
    """By bus. A service has one `[run]` table, so islands that share an area share that too."""
    joined = grid.neighbours()
    for first, *others in grid.areas.values():
        joined[first] += others
        for other in others:
            joined[other].append(first)
    leaving: dict[int, list[tables.Line]] = defaultdict(list)
    for line in grid.lines:
        leaving[line.from_bus].append(line)

    settings: dict[int, RunSettings] = {}
    for numbers in connected(joined):
        scales = public_scales(
            [grid.buses[number] for number in numbers],
            [each for number in numbers for each in grid.generators[number] if each.row >= 0],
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
