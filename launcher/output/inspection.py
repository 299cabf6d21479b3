"""A case's summary, for a person."""

from launcher.cases.omissions import as_flags
from launcher.cases.summary import AreaSummary, IslandSummary, Summary
from launcher.common.text import counted, listed

_ISLANDS_SHOWN = 10


def as_text(summary: Summary) -> str:
    islands = summary.islands or ()
    facts = [
        ("case", summary.case),
        ("base", f"{summary.base_mva:g} MVA"),
        ("buses", _rows(summary.bus_rows, summary.buses_in_service)),
        ("branches", _rows(summary.branch_rows, summary.branches_in_service)),
        ("generators", _rows(summary.gen_rows, summary.generators_in_service)),
        ("load", f"{_amount(summary.load_mw, 'MW')}, {_amount(summary.load_mvar, 'MVAr')}"),
        *([("fixed", f"{_amount(summary.fixed_mw, 'MW')} fed in")] if summary.fixed_mw else []),
        ("capacity", _amount(summary.capacity_mw, "MW")),
        ("costs", "yes" if summary.has_costs else "no"),
        *(("island", _island(island)) for island in islands[:_ISLANDS_SHOWN]),
    ]
    if len(islands) > _ISLANDS_SHOWN:
        facts.append(("", f"and {len(islands) - _ISLANDS_SHOWN:,} more, which --json lists"))
    facts += [("area", _area(area)) for area in summary.areas]
    if summary.areas:
        alone = summary.buses_in_service - sum(area.buses for area in summary.areas)
        facts += [("alone", counted(alone, "bus", "buses"))] if alone else []
        facts.append(
            ("tie lines", f"{len(summary.tie_lines):,}, rows {listed(summary.tie_lines) or 'none'}")
        )
    facts += [("warning", warning) for warning in summary.warnings]
    facts += [("needs", as_flags(summary.needs_ignore))] if summary.needs_ignore else []
    return "\n".join(f"{label:<12}{fact}" for label, fact in facts)


def _rows(rows: int, in_service: int) -> str:
    return f"{rows:,}" if rows == in_service else f"{rows:,} ({in_service:,} in service)"


def _amount(total: float | None, unit: str) -> str:
    return f"no finite total in {unit}" if total is None else f"{total:,.8g} {unit}"


def _area(area: AreaSummary) -> str:
    parts = f" in {area.parts} unconnected parts" if area.parts > 1 else ""
    sizes = counted(area.buses, "bus", "buses") + parts, counted(area.tie_lines, "tie line")
    return f"{area.name}: {', '.join(sizes)}{', solved by Ipopt' * (area.solver == 'ipopt')}"


def _island(island: IslandSummary) -> str:
    size = counted(island.buses, "bus", "buses")
    name = f" ({island.reference_name})" if island.reference_name else ""
    bound = "" if island.diameter_is_exact else "at most "
    return f"{size}, diameter {bound}{island.diameter}, reference bus {island.reference_bus}{name}"
