"""The sizes, totals and faults of a case, found without solving it."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from bus_node.maths.graph import connected
from launcher.cases.checking.validate import validate
from launcher.cases.model import columns as c
from launcher.cases.model import topology
from launcher.cases.model.case import Case, Table, demand_of
from launcher.cases.model.grid import Grid
from launcher.cases.omissions import omissions_of


@dataclass(frozen=True)
class IslandSummary:
    buses: int
    reference_bus: int
    reference_name: str
    diameter: int
    diameter_is_exact: bool
    """If not, it is an upper bound."""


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
    found = validate(case, "cost" if has_costs else "losses")
    advice = () if has_costs else ("the case has no costs, so it needs --objective losses",)
    live, demand = topology.in_service(case), demand_of(case)
    islands = _islands(case) if found.has_topology else None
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
        buses_in_service=len(live.bus),
        branches_in_service=len(live.branch),
        generators_in_service=len(live.gen),
        capacity_mw=_total(case.gen[live.gen, c.PMAX]),
        diameter=max(island.diameter for island in islands) if islands else None,
        islands=islands,
        warnings=(*found.warnings, *advice),
        errors=found.errors,
        needs_ignore=tuple(each.name for each in omissions_of(case)) if islands else (),
    )


def with_partition(summary: Summary, grid: Grid, solver_of: Callable[[int], str]) -> Summary:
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


def _islands(case: Case) -> tuple[IslandSummary, ...]:
    names = dict(zip(case.bus[:, c.BUS_I].tolist(), case.bus_names, strict=False))
    around = topology.neighbours(case)
    return tuple(
        IslandSummary(
            buses=len(rows),
            reference_bus=reference,
            reference_name=names.get(reference, ""),
            diameter=topology.diameter(rows, around) if len(rows) > 1 else 0,
            diameter_is_exact=len(rows) <= topology.EXACT_DIAMETER_BUSES,
        )
        for rows, reference in zip(connected(around), topology.references(case), strict=True)
    )


def _total(column: Table) -> float | None:
    """Rounded to 12 digits, which hides the noise of adding decimal fractions."""
    total = sum(column.tolist())
    return float(f"{total:.12g}") if math.isfinite(total) else None
