"""The sizes, totals and faults of a case, found without solving it, for `peeropf inspect`."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from bus_node.maths.graph import connected
from launcher.cases import columns as c
from launcher.cases.areas import with_areas
from launcher.cases.case import Case, Table, demand_of
from launcher.cases.checks import Examination
from launcher.cases.interpret import interpret
from launcher.cases.omissions import as_flags, omissions_of
from launcher.cases.topology import EXACT_DIAMETER_BUSES, Topology, diameter
from launcher.common.text import counted, listed

_ISLANDS_SHOWN = 10


class Summary:
    """Its attributes are the fields of the JSON document. None stands for unknown or not finite."""

    def __init__(self, case: Case) -> None:
        has_costs = case.gencost is not None
        found = Examination(case, "cost" if has_costs else "losses")
        advice = () if has_costs else ("the case has no costs, so it needs --objective losses",)
        live, demand = found.topology.live, demand_of(case)
        islands = list(_islands(case, found.topology)) if found.has_topology else None
        self.format, self.case, self.base_mva = 1, case.name, case.base_mva
        self.bus_rows, self.branch_rows, self.gen_rows = map(len, (case.bus, case.branch, case.gen))
        self.load_mw, self.load_mvar = map(_total, demand.T)
        self.fixed_mw = _total(demand[:, 0] - case.bus[:, c.PD])
        self.sum_abs_x_pu = _total(abs(case.branch[:, c.BR_X]))
        self.has_costs = has_costs
        self.buses_in_service = int(live["bus"].sum())
        self.branches_in_service = int(live["branch"].sum())
        self.generators_in_service = int(live["gen"].sum())
        self.dcline_rows, self.dc_lines_in_service = len(live["dcline"]), int(live["dcline"].sum())
        self.capacity_mw = _total(case.gen[live["gen"], c.PMAX])
        self.diameter = max(island["diameter"] for island in islands) if islands else None
        self.islands = islands
        self.warnings, self.errors = (*found.warnings, *advice), found.errors
        self.areas: list[dict[str, Any]] = []
        self.tie_lines: list[int] = []
        """These are the rows of the branches that leave an area."""
        self.needs_ignore = [each.name for each in omissions_of(case)] if islands else []
        """Solving one period of the case needs `--ignore` with each of these names."""

    def add_areas(self, case: Case, source: Any, solver_of: Callable[[int], str]) -> None:
        """Add what `--areas` gives. `solver_of` names the solver for an area of so many buses."""
        grid = with_areas(replace(interpret(case, "losses"), warnings=self.warnings), case, source)
        names = {bus: name for name, buses in grid.areas.items() for bus in buses}
        ends = {line.row: {names.get(line.from_bus), names.get(line.to_bus)} for line in grid.lines}
        ties = {row: pair for row, pair in ends.items() if len(pair) == 2}
        counts, around = Counter(name for pair in ties.values() for name in pair), grid.neighbours()
        self.tie_lines, self.warnings = list(ties), grid.warnings
        for name, buses in grid.areas.items():
            parts = len(connected({bus: around[bus] for bus in buses}))
            area = {"name": name, "buses": len(buses), "parts": parts, "tie_lines": counts[name]}
            self.areas.append(area | {"solver": solver_of(len(buses))})

    def text(self, *, as_json: bool) -> str:
        if as_json:
            return json.dumps(vars(self), indent=2)
        return "\n".join(f"{label:<12}{fact}" for label, fact in self._facts())

    def _facts(self) -> Iterator[tuple[str, str]]:
        yield "case", self.case
        yield "base", f"{self.base_mva:g} MVA"
        yield "buses", _rows(self.bus_rows, self.buses_in_service)
        yield "branches", _rows(self.branch_rows, self.branches_in_service)
        if self.dcline_rows:
            yield "DC lines", _rows(self.dcline_rows, self.dc_lines_in_service)
        yield "generators", _rows(self.gen_rows, self.generators_in_service)
        yield "load", f"{_amount(self.load_mw, 'MW')}, {_amount(self.load_mvar, 'MVAr')}"
        if self.fixed_mw:
            yield "fixed", f"{_amount(self.fixed_mw, 'MW')} fed in"
        yield "capacity", _amount(self.capacity_mw, "MW")
        yield "costs", "yes" if self.has_costs else "no"
        islands = self.islands or []
        yield from (("island", _about_island(each)) for each in islands[:_ISLANDS_SHOWN])
        if len(islands) > _ISLANDS_SHOWN:
            yield "", f"and {len(islands) - _ISLANDS_SHOWN:,} more, which --json lists"
        if self.areas:
            yield from (("area", _about_area(each)) for each in self.areas)
            if alone := self.buses_in_service - sum(area["buses"] for area in self.areas):
                yield "alone", counted(alone, "bus", "buses")
            yield "tie lines", f"{len(self.tie_lines):,}, rows {listed(self.tie_lines) or 'none'}"
        yield from (("warning", warning) for warning in self.warnings)
        if self.needs_ignore:
            yield "needs", as_flags(self.needs_ignore)


def _islands(case: Case, topology: Topology) -> Iterator[dict[str, Any]]:
    """Describe each island. A diameter that is not exact is an upper bound."""
    names = dict(zip(case.bus[:, c.BUS_I].tolist(), case.bus_names, strict=False))
    for rows, reference in zip(topology.islands, topology.references(), strict=True):
        yield {
            "buses": len(rows),
            "reference_bus": reference,
            "reference_name": names.get(reference, ""),
            "diameter": diameter(rows.tolist(), topology.neighbours) if len(rows) > 1 else 0,
            "diameter_is_exact": len(rows) <= EXACT_DIAMETER_BUSES,
        }


def _total(column: Table) -> float | None:
    """The sum is rounded to 12 digits, which hides the noise of adding decimal fractions."""
    total = sum(column.tolist())
    return float(f"{total:.12g}") if math.isfinite(total) else None


def _rows(rows: int, in_service: int) -> str:
    return f"{rows:,}" if rows == in_service else f"{rows:,} ({in_service:,} in service)"


def _amount(total: float | None, unit: str) -> str:
    return f"no finite total in {unit}" if total is None else f"{total:,.8g} {unit}"


def _about_area(area: dict[str, Any]) -> str:
    parts = f" in {area['parts']} unconnected parts" if area["parts"] > 1 else ""
    sizes = counted(area["buses"], "bus", "buses") + parts, counted(area["tie_lines"], "tie line")
    return f"{area['name']}: {', '.join(sizes)}{', solved by Ipopt' * (area['solver'] == 'ipopt')}"


def _about_island(island: dict[str, Any]) -> str:
    size = counted(island["buses"], "bus", "buses")
    name = f" ({island['reference_name']})" if island["reference_name"] else ""
    width = f"{'' if island['diameter_is_exact'] else 'at most '}{island['diameter']}"
    return f"{size}, diameter {width}, reference bus {island['reference_bus']}{name}"
