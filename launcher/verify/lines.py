"""The check of lines and transformers: their flows, ratings and angle limits."""

import cmath
import math
from collections import Counter
from collections.abc import Sequence

from bus_node.config.tables import Line
from launcher.run.result import BranchRow
from launcher.verify.audit import Audit


def check(audits: Sequence[Audit]) -> None:
    for audit in audits:
        uses = Counter(line.row for line in audit.grid.lines)
        for line in audit.grid.lines:
            _check_line(audit, line, name_buses=uses[line.row] > 1)


def _flows(line: Line, v_from: complex, v_to: complex) -> tuple[complex, complex]:
    """Give the power that enters each end, in p.u., of an ideal transformer and a π section."""
    inner = v_from / cmath.rect(line.tap, math.radians(line.shift_deg))
    through = (inner - v_to) / complex(line.r_pu, line.x_pu)
    charging = 0.5 * complex(line.conductance_pu, line.charging_pu)
    return (
        inner * (through + charging * inner).conjugate(),
        v_to * (charging * v_to - through).conjugate(),
    )


def _check_line(audit: Audit, line: Line, name_buses: bool) -> None:
    grid, ends = audit.grid, (line.from_bus, line.to_bus)
    v_from, v_to = audit.voltages[line.from_bus], audit.voltages[line.to_bus]
    s_from, s_to = _flows(line, v_from, v_to)
    s_from, s_to, loading = grid.base_mva * s_from, grid.base_mva * s_to, None
    audit.drawn[line.from_bus] += s_from
    audit.drawn[line.to_bus] += s_to
    if line.rating_mva < math.inf:
        kind = grid.flow_limit
        carried = max(_limited(kind, s_from, v_from), _limited(kind, s_to, v_to))
        loading = carried / line.rating_mva
        flow = {"flow": carried - line.rating_mva}
        audit.note("branch", line.row, ends, flow, name_buses=name_buses)
    if line.angle_min_deg > -math.inf or line.angle_max_deg < math.inf:
        shift = math.radians(line.shift_deg)
        spread = shift + cmath.phase(v_from * v_to.conjugate() * cmath.rect(1, -shift))
        angles = {
            "angle_min": math.radians(line.angle_min_deg) - spread,
            "angle_max": spread - math.radians(line.angle_max_deg),
        }
        audit.note("branch", line.row, ends, angles, are_powers=False, name_buses=name_buses)
    if line.from_bus in audit.answers and line.to_bus in audit.answers:
        powers = (s_from.real, s_from.imag, s_to.real, s_to.imag)
        audit.tables["branches"].append(BranchRow(line.row, *ends, *powers, loading))


def _limited(kind: str, power: complex, voltage: complex) -> float:
    """Give what a rating of that kind bounds, in MVA, MW, or MVA at 1 p.u."""
    if kind == "P":
        return abs(power.real)
    return abs(power) / abs(voltage) if kind == "I" else abs(power)
