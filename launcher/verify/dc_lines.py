"""The check of DC lines. Their converters have been checked as generators."""

from msgspec.structs import replace

from bus_node.config.tables import DcLine
from bus_node.devices.audit import DeviceAudit
from bus_node.rows import Limit
from launcher.cases.grid import Grid
from launcher.run.result import DcLineRow

_AT_FROM = {"p_min": "p_max", "p_max": "p_min"}
"""What enters the line is the negative of what its converter gives."""


def check_dc_lines(audit: DeviceAudit, grid: Grid) -> None:
    """Enter each line's law of losses, and move its converters from the generators' table."""
    given: dict[tuple[DcLine, int], complex] = {}
    for (number, row), line in grid.converters.items():
        given[line, number] = given.get((line, number), 0j) + audit.outputs.get((number, row), 0j)
    for line in grid.dc_lines:
        ends, row = (line.from_bus, line.to_bus), line.dc_row or line.row
        s_from, s_to = (0j - given.get((line, number), 0j) for number in ends)
        error = abs(s_from.real + s_to.real - line.loss_mw - line.loss_share * s_from.real)
        audit.note("dc_line", row, ends, {"losses": error}, is_listed=False)
        if line.from_bus in audit.answers and line.to_bus in audit.answers:
            powers = (s_from.real, s_from.imag, s_to.real, s_to.imag)
            audit.tables["dc_lines"].append(DcLineRow(row, *ends, *powers, line.table, line.index))
    if converters := grid.converters:
        rows = audit.tables["generators"]
        audit.tables["generators"] = [x for x in rows if (x.bus, x.row) not in converters]


def of_its_line(limit: Limit, bus: int, grid: Grid) -> Limit:
    """Name a converter's limit as its line's. Reactive limits are of what it feeds in."""
    if limit.element != "generator" or (line := grid.converters.get((bus, limit.id))) is None:
        return limit
    name = f"{limit.limit}_{'from' if bus == line.from_bus else 'to'}"
    name = _AT_FROM.get(limit.limit, name) if bus == line.from_bus else name
    return replace(limit, element="dc_line", id=line.dc_row or line.row, limit=name, at=())
