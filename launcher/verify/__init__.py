"""The launcher's own AC check. It shares no arithmetic with the buses, so it can catch them out.

Each kind of device has a `check` in its own folder. It is given the audits of all periods, or
that of one outage, and enters in each what its devices draw, what they cost and which limits they
touch.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from bus_node.devices import modules_named
from bus_node.folder.report import StateResult
from bus_node.rows import BusRow, ControlRow, GeneratorRow
from launcher.cases.grid import Grid
from launcher.run.result import BranchRow, DcLineRow
from launcher.verify.audit import Audit, check_buses, check_lines


def audit_states(
    grids: Sequence[Grid], answers: Sequence[Mapping[int, StateResult]]
) -> list[Audit]:
    """Put each bus's own voltage and set-points into the equations of each state of a grid."""
    audits = [Audit(grid, own) for grid, own in zip(grids, answers, strict=True)]
    for audit in audits:
        audit.intact = None if audit.grid.outage == grids[0].outage else audits[0]
        check_buses(audit)
    periods = [audit for audit in audits if audit.intact is None]
    for in_time in [periods, *([audit] for audit in audits[len(periods) :])]:
        for kind in modules_named("check"):
            kind.check(in_time)
    for audit in audits:
        check_lines(audit)
    return audits


def audit_tables(
    grid: Grid,
    voltages: Iterable[BusRow],
    outputs: Iterable[GeneratorRow],
    branches: Iterable[BranchRow] = (),
    dc_lines: Iterable[DcLineRow] = (),
) -> Audit:
    """Check one state that has no batteries, from the tables of a whole network.

    Of the `branches`, only the ratios and shifts count, and only where the grid has a control.
    """
    units, flows = defaultdict(list), {x.row: x for x in dc_lines}
    controls = defaultdict[int, list[ControlRow]](list)
    for unit in outputs:
        units[unit.bus].append(unit)
    for (bus, row), line in grid.converters.items():
        if x := flows.get(line.dc_row or line.row):
            p, q = (x.p_from_mw, x.q_from_mvar) if bus == x.from_bus else (x.p_to_mw, x.q_to_mvar)
            units[bus].append(GeneratorRow(row, bus, -p, -q))
    for y in branches:
        for bus, tap, shift in (
            (y.from_bus, y.tap, y.shift_deg),
            (y.to_bus, y.to_tap, y.to_shift_deg),
        ):
            controls[bus] += [ControlRow(y.row, bus, tap, shift or 0.0)] if tap else []
    answers = {
        x.bus: StateResult(bus=x, generators=tuple(units[x.bus]), controls=tuple(controls[x.bus]))
        for x in voltages
    }
    return audit_states([grid], [answers])[0]
