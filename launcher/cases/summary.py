"""The sizes, totals and faults of a case, found without solving it."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from bus_node.maths.graph import connected
from launcher.cases import columns as c
from launcher.cases.case import Case, Table, demand_of
from launcher.cases.checks import Examination
from launcher.cases.grid import Grid
from launcher.cases.omissions import omissions_of
from launcher.cases.topology import EXACT_DIAMETER_BUSES, Topology, diameter


@dataclass(frozen=True)
class IslandSummary:
    buses: int
    reference_bus: int
    reference_name: str
    diameter: int
    diameter_is_exact: bool
    """If it is not exact, the diameter is an upper bound."""


@dataclass(frozen=True)
class AreaSummary:
    name: str
    buses: int
    parts: int
    tie_lines: int
    solver: str


@dataclass(frozen=True)
class Summary:
    """The document that `inspect --json` prints. None stands for unknown or not finite."""

    format: int
    case: str
    base_mva: float
    bus_rows: int
    branch_rows: int
    gen_rows: int
    load_mw: float | None
    load_mvar: float | None
    fixed_mw: float | None
    sum_abs_x_pu: float | None
    has_costs: bool
    buses_in_service: int
    branches_in_service: int
    generators_in_service: int
    capacity_mw: float | None
    diameter: int | None
    islands: tuple[IslandSummary, ...] | None
    warnings: tuple[str, ...]
    errors: tuple[str, ...]
    areas: tuple[AreaSummary, ...] = ()
    tie_lines: tuple[int, ...] = ()
    """The rows of the branches that leave an area."""
    needs_ignore: tuple[str, ...] = ()
    """Solving one period of the case needs `--ignore` with each of these names."""


def summarise(case: Case) -> Summary:
    has_costs = case.gencost is not None
    found = Examination(case, "cost" if has_costs else "losses")
    advice = () if has_costs else ("the case has no costs, so it needs --objective losses",)
    live, demand = found.topology.live, demand_of(case)
    islands = _islands(case, found.topology) if found.has_topology else None
    return Summary(
        format=1,
        case=case.name,
        base_mva=case.base_mva,
        bus_rows=len(case.bus),
        branch_rows=len(case.branch),
        gen_rows=len(case.gen),
        load_mw=_total(demand[:, 0]),
        load_mvar=_total(demand[:, 1]),
        fixed_mw=_total(demand[:, 0] - case.bus[:, c.PD]),
        sum_abs_x_pu=_total(abs(case.branch[:, c.BR_X])),
        has_costs=has_costs,
        buses_in_service=int(live["bus"].sum()),
        branches_in_service=int(live["branch"].sum()),
        generators_in_service=int(live["gen"].sum()),
        capacity_mw=_total(case.gen[live["gen"], c.PMAX]),
        diameter=max(island.diameter for island in islands) if islands else None,
        islands=islands,
        warnings=(*found.warnings, *advice),
        errors=found.errors,
        needs_ignore=tuple(each.name for each in omissions_of(case)) if islands else (),
    )


def with_partition(summary: Summary, grid: Grid, solver_of: Callable[[int], str]) -> Summary:
    """Add the grid's areas. `solver_of` names the solver for an area of so many buses."""
    names = {bus: name for name, buses in grid.areas.items() for bus in buses}
    ends = {line.row: {names.get(line.from_bus), names.get(line.to_bus)} for line in grid.lines}
    ties = {row: pair for row, pair in ends.items() if len(pair) == 2}
    counts, around = Counter(name for pair in ties.values() for name in pair), grid.neighbours()
    areas = tuple(
        AreaSummary(
            name=name,
            buses=len(buses),
            parts=len(connected({bus: around[bus] for bus in buses})),
            tie_lines=counts[name],
            solver=solver_of(len(buses)),
        )
        for name, buses in grid.areas.items()
    )
    return replace(summary, areas=areas, tie_lines=tuple(ties), warnings=grid.warnings)


def _islands(case: Case, topology: Topology) -> tuple[IslandSummary, ...]:
    names = dict(zip(case.bus[:, c.BUS_I].tolist(), case.bus_names, strict=False))
    return tuple(
        IslandSummary(
            buses=len(rows),
            reference_bus=reference,
            reference_name=names.get(reference, ""),
            diameter=diameter(rows.tolist(), topology.neighbours) if len(rows) > 1 else 0,
            diameter_is_exact=len(rows) <= EXACT_DIAMETER_BUSES,
        )
        for rows, reference in zip(topology.islands, topology.references(), strict=True)
    )


def _total(column: Table) -> float | None:
    """The sum is rounded to 12 digits, which hides the noise of adding decimal fractions."""
    total = sum(column.tolist())
    return float(f"{total:.12g}") if math.isfinite(total) else None
