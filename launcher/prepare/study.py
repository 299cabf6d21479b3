"""From a case and the options to the grid that the buses are to solve, period by period."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from bus_node.errors import InputError
from launcher.cases.areas import with_areas
from launcher.cases.interpret import interpret
from launcher.cases.model.case import Case
from launcher.cases.model.columns import BR_STATUS, F_BUS, T_BUS
from launcher.cases.model.grid import Grid
from launcher.cases.profile import periods_of
from launcher.cases.shedding import with_shedding
from launcher.run.options import Options


@dataclass(frozen=True)
class Study:
    network: Grid
    """The case's own loads, and every line that is ever closed. It sets the public scales."""
    periods: list[tuple[str, Grid]]
    """By name. Empty without a profile."""


def grid_for(case: Case, options: Options) -> Grid:
    return with_areas(_without_areas(case, options), case, options.areas)


def study_of(case: Case, options: Options, profile: Path | None) -> Study:
    periods = [] if profile is None else periods_of(case, profile)
    branch = case.branch.copy()
    for period in periods:
        branch[period.case.branch[:, BR_STATUS] != 0, BR_STATUS] = 1
    network = grid_for(dataclasses.replace(case, branch=branch), options)
    grids = []
    for period in periods:
        own = branch[:, F_BUS] == branch[:, T_BUS]  # Shunts, which no switch of the buses moves.
        branch[own] = period.case.branch[own]
        try:
            grid = _without_areas(dataclasses.replace(period.case, branch=branch), options)
        except InputError as error:
            raise InputError(f"{period.place}: with this period's values, {error}") from None
        out = (period.case.branch[:, BR_STATUS] == 0).nonzero()[0] + 1
        if (grid := grid.without_lines(set(out.tolist()))).lines != network.lines:
            options.need("switch_lines", f"{period.place}: an open line")
        grid = dataclasses.replace(grid, areas=network.areas, size_pu=network.size_pu, warnings=())
        grids.append((period.name, grid))
    return Study(network, grids)


def _without_areas(case: Case, options: Options) -> Grid:
    may_shed = options.shed_price is not None
    grid = interpret(case, options.objective, options.flow_limit, may_shed=may_shed)
    return with_shedding(grid, case, options.shed_price)
