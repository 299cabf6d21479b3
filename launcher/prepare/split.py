"""From a whole grid to one private config per bus."""

import secrets
from collections import defaultdict

import msgspec

from bus_node.config import tables
from bus_node.maths.registry import METHODS
from bus_node.maths.settings import RunSettings
from launcher.cases.grid import Grid, Island
from launcher.prepare.scales import public_scales
from launcher.run.options import Options


def split(grid: Grid, options: Options, run_id: str | None = None) -> dict[int, tables.BusConfig]:
    """Each bus gets its own data, the lines that touch it, and its island's public settings."""
    run_id = run_id or secrets.token_hex(8)
    touching: dict[int, list[tables.Line]] = defaultdict(list)
    for line in grid.lines:
        touching[line.from_bus].append(line)
        touching[line.to_bus].append(line)

    configs = {}
    for island in grid.islands:
        lines = [line for bus in island.buses for line in touching[bus] if line.from_bus == bus]
        run = _public_settings(grid, island, lines, options, run_id)
        for number in island.buses:
            ends = {end for line in touching[number] for end in (line.from_bus, line.to_bus)}
            configs[number] = tables.BusConfig(
                format=1,
                run=run,
                bus=grid.buses[number],
                generators=grid.generators[number],
                lines=tuple(touching[number]),
                neighbours=tuple(_neighbour(grid, end, options) for end in sorted(ends - {number})),
            )
    return {number: configs[number] for number in grid.buses}


def _neighbour(grid: Grid, number: int, options: Options) -> tables.Neighbour:
    if not METHODS[options.method].needs_neighbour_bands:
        return tables.Neighbour(number)
    bus = grid.buses[number]
    return tables.Neighbour(number, v_min_pu=bus.v_min_pu, v_max_pu=bus.v_max_pu)


def _public_settings(
    grid: Grid, island: Island, lines: list[tables.Line], options: Options, run_id: str
) -> RunSettings:
    buses = [grid.buses[number] for number in island.buses]
    generators = [generator for number in island.buses for generator in grid.generators[number]]
    scales = public_scales(buses, generators, lines, grid.base_mva)
    keys = {
        "id": run_id,
        "base_mva": grid.base_mva,
        "bus_count": len(buses),
        "diameter": island.diameter,
        "admittance_scale_pu": scales.admittance,
        "load_scale_mw": scales.load * grid.base_mva,
        "price_scale_per_mwh": scales.price / grid.base_mva,
        "cost_scale_per_hour": scales.cost,
        "flow_limit": grid.flow_limit,
    }
    return msgspec.convert(options.run_keys() | keys, RunSettings)
