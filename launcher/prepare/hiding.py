"""Drawing the buses' noise on their behalf, so that the public scales come from noisy data too."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path

from msgspec.structs import replace

from bus_node.config.in_force import in_force
from bus_node.config.knots import unhideable
from bus_node.config.period_checks import check_periods
from bus_node.config.profile import Profile
from bus_node.config.tables import Draw, ServiceConfig
from bus_node.errors import InputError
from bus_node.privacy.declare import declared
from bus_node.privacy.draws import Draws
from bus_node.storage.draws_file import read_draws
from launcher.cases.model.grid import Grid


def refuse_unhideable(grid: Grid) -> None:
    for bus in grid.buses.values():
        for generator in bus.generators:
            for key, why in unhideable(generator):
                name = grid.labels.name("gen", generator.row) or f"generator {generator.row}"
                place = f"{grid.name}, the {key.replace('_', ' ')} of {name} at bus {bus.number}"
                raise InputError(f"--hide-costs: {place}: {why}")


def as_declared(grid: Grid, whole: ServiceConfig, draws: Draws) -> Grid:
    """With its data as written made noisy. `whole` is all of it, and any horizon is drawn too."""
    if whole.privacy is None:
        return grid
    noisy = declared(replace(whole, ahead=None), draws)
    if whole.ahead is not None:
        declared(whole, draws)
    return dataclasses.replace(grid, buses={bus.number: bus for bus in noisy.buses})


def draw_every_period(whole: ServiceConfig, profile: Profile, draws: Draws) -> None:
    """After the data as written, as in any run."""
    check_periods(whole, profile)
    for period in chain([{}], map(profile.period, range(len(profile.names)))):
        declared(in_force(whole, period), draws)


def by_service(draws: Draws, owners: Mapping[int, int]) -> dict[int, list[Draw]]:
    own = defaultdict(list)
    for draw in draws.all:
        if draw.bus in owners:
            own[owners[draw.bus]].append(draw)
    return own


def draws_in(out: Path) -> Iterable[Draw]:
    """Of the folders that are about to be replaced. The same data are to keep their noise."""
    folders = sorted(path for kind in ("bus", "area") for path in out.glob(f"{kind}-*/"))
    return [draw for folder in folders for draw in read_draws(folder)]
