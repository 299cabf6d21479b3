"""The launcher's own AC check. It shares no arithmetic with the buses, so it can catch them out.

Each kind of device has a module here, and a place in `DEVICES`. Its `check` is given the audits of
all states, and enters in each what the devices draw, what they cost and which limits they touch.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from bus_node.storage.report import StateResult
from bus_node.storage.rows import BusRow, GeneratorRow
from launcher.cases.model.grid import Grid
from launcher.verify import batteries, buses, generators, lines
from launcher.verify.audit import Audit

DEVICES = (buses.check, generators.check, batteries.check, lines.check)


def audit_states(
    grids: Sequence[Grid], answers: Sequence[Mapping[int, StateResult]]
) -> list[Audit]:
    """Put each bus's own voltage and set-points into the equations of each state of a grid."""
    audits = [Audit(grid, own) for grid, own in zip(grids, answers, strict=True)]
    for check in DEVICES:
        check(audits)
    return audits


def audit_tables(grid: Grid, voltages: Iterable[BusRow], outputs: Iterable[GeneratorRow]) -> Audit:
    """Check one state that has no batteries, from the tables of a whole network."""
    units = defaultdict(list)
    for unit in outputs:
        units[unit.bus].append(unit)
    answers = {x.bus: StateResult(bus=x, generators=tuple(units[x.bus])) for x in voltages}
    return audit_states([grid], [answers])[0]
