"""From a whole grid to one private config per bus."""

import secrets
from collections import defaultdict

from bus_node.service import config
from launcher.cases.grid import Grid, Island
from launcher.options import Options
from launcher.scales import public_scales


def split(grid: Grid, options: Options, run_id: str | None = None) -> dict[int, config.BusConfig]:
    """Each bus gets its own data, the lines that touch it, and its island's public settings."""
    run_id = run_id or secrets.token_hex(8)
    touching: dict[int, list[config.Line]] = defaultdict(list)
    for line in grid.lines:
        touching[line.from_bus].append(line)
        touching[line.to_bus].append(line)

    configs = {}
    for island in grid.islands:
        lines = [line for bus in island.buses for line in touching[bus] if line.from_bus == bus]
        run = _public_settings(grid, island, lines, options, run_id)
        for number in island.buses:
            ends = {end for line in touching[number] for end in (line.from_bus, line.to_bus)}
            configs[number] = config.BusConfig(
                format=1,
                run=run,
                bus=grid.buses[number],
                generators=grid.generators[number],
                lines=tuple(touching[number]),
                neighbours=tuple(_neighbour(grid, end, options) for end in sorted(ends - {number})),
            )
    return {number: configs[number] for number in grid.buses}


def _neighbour(grid: Grid, number: int, options: Options) -> config.Neighbour:
    if options.method != "paper":
        return config.Neighbour(number)
    bus = grid.buses[number]
    return config.Neighbour(number, v_min_pu=bus.v_min_pu, v_max_pu=bus.v_max_pu)


def _public_settings(
    grid: Grid, island: Island, lines: list[config.Line], options: Options, run_id: str
) -> config.Run:
    buses = [grid.buses[number] for number in island.buses]
    generators = [generator for number in island.buses for generator in grid.generators[number]]
    scales = public_scales(buses, generators, lines, grid.base_mva)
    return config.Run(
        id=run_id,
        base_mva=grid.base_mva,
        bus_count=len(buses),
        diameter=island.diameter,
        admittance_scale_pu=scales.admittance,
        load_scale_mw=scales.load * grid.base_mva,
        price_scale_per_mwh=scales.price / grid.base_mva,
        cost_scale_per_hour=scales.cost,
        method=options.method,
        rules=options.rules,
        mode=options.mode,
        flow_limit=grid.flow_limit,
        tolerance_pu=options.tol,
        max_rounds=options.max_rounds,
        rounds=options.rounds,
        paper=config.Paper(
            rho=options.rho,
            solver=options.solver,
            inner_tolerance=options.inner_tol,
            max_passes=options.max_passes,
            stop=options.stop,
            threshold=options.stop_threshold,
        ),
    )
