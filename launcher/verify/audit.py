"""The audit of one state of a grid: the checks of its buses and lines, and whether all pass."""

import cmath
import copy
import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property

from msgspec.structs import replace

from bus_node.config.tables import Bus, Line
from bus_node.devices.audit import DeviceAudit
from bus_node.folder.report import StateResult
from bus_node.rows import Limit
from launcher.cases.grid import Grid, flows
from launcher.run.result import BranchRow, ShedRow
from launcher.verify.dc_lines import check_dc_lines, of_its_line

_SIGNS = {"sgen": 1, "asymmetric_sgen": 1, "storage": -1, "ward": -1, "xward": -1}
"""How the fixed elements of each table feed in. Those that are loads are in the bus's load."""


class Audit(DeviceAudit):
    answers: Mapping[int, StateResult]

    def __init__(self, grid: Grid, answers: Mapping[int, StateResult]) -> None:
        super().__init__(grid.buses, grid.hours, grid.base_mva, grid.size_pu)
        self.grid = grid
        self.answers = {n: each for n, each in answers.items() if each.bus and n in grid.buses}
        for number, answer in self.answers.items():
            assert answer.bus is not None
            self.voltages[number] = cmath.rect(answer.bus.vm_pu, math.radians(answer.bus.va_deg))
            for each in answer.generators:
                self.outputs[number, each.row] = complex(each.p_mw, each.q_mvar)

    def of_island(self, island: Grid) -> "Audit":
        """Narrow the mismatches, costs and findings down to one island's."""
        if island is self.grid:
            return self
        part = copy.copy(self)
        part.grid, part.mismatches = island, {n: self.mismatches[n] for n in island.buses}
        part.findings = [each for each in self.findings if each.buses[0] in island.buses]
        return part

    @cached_property
    def mismatches(self) -> dict[int, float]:
        """How far each bus is from balance, in per unit."""
        return {number: abs(power) / self.grid.base_mva for number, power in self.drawn.items()}

    @property
    def is_complete(self) -> bool:
        """Whether every bus has an answer."""
        return self.answers.keys() >= self.grid.buses.keys()

    @property
    def cost(self) -> float:
        return math.fsum(cost for number in self.grid.buses for cost in self.costs.get(number, ()))

    @property
    def max_mismatch(self) -> float:
        return max(self.mismatches.values())

    @property
    def max_overrun(self) -> float:
        return max([0.0, *(each.limit.overrun_pu for each in self.findings)])

    def unbalanced(self, tolerance: float) -> list[int]:
        """List the buses that do not balance, the worst first. A NaN never balances."""
        most = tolerance * self.grid.size_pu
        found = (number for number, mismatch in self.mismatches.items() if not mismatch <= most)
        return sorted(found, key=lambda number: -self.mismatches[number])

    def overrun(self, tolerance: float) -> list[Limit]:
        """List the limits that are not kept, the worst first. A NaN is never kept."""
        found = (each for each in self.findings if not each.excess <= tolerance)
        return [self.named(x.limit, x.buses) for x in sorted(found, key=lambda x: -x.excess)]

    def named(self, limit: Limit, buses: tuple[int, ...]) -> Limit:
        """Give a limit at these buses the name that it has in a result."""
        return of_its_line(limit, buses[0], self.grid)

    def levers(self, line: Line) -> tuple[float, float, float, float]:
        """Give the ratio and the shift in degrees at a line's from end, and then at its to end."""
        first, second = (self.settings.get((n, line.row), {}) for n in (line.from_bus, line.to_bus))
        at_from = (first.get("tap", line.tap), first.get("shift", line.shift_deg))
        return *at_from, second.get("tap", 1.0), second.get("shift", 0.0)

    def passes(self, tolerance: float) -> bool:
        return not (self.unbalanced(tolerance) or self.overrun(tolerance))


def check_buses(audit: Audit) -> None:
    """Enter each bus's voltage band, load, fixed elements, shunt and shedding."""
    for number, bus in audit.grid.buses.items():
        magnitude = abs(audit.voltages[number])
        shunt = complex(bus.shunt_mw, -bus.shunt_mvar) * magnitude**2
        audit.drawn[number] += complex(bus.load_mw, bus.load_mvar) + shunt
        for each in bus.elements:
            if each.row is None and each.in_service and not each.left_out:
                power = each.scaling * complex(each.p_mw, each.q_mvar)
                audit.drawn[number] -= _SIGNS.get(each.table, 0) * power
        band = {"v_min": bus.v_min_pu - magnitude, "v_max": magnitude - bus.v_max_pu}
        audit.note("bus", number, (number,), band, are_powers=False)
        if bus.shed_price_per_mwh is not None and bus.load_mw > 0:
            _check_shedding(audit, bus, bus.shed_price_per_mwh)


def _check_shedding(audit: Audit, bus: Bus, price: float) -> None:
    """Any part of the load may be shed, at the load's own power factor."""
    number, shed = bus.number, audit.outputs.get((bus.number, bus.shed_row), 0j)
    audit.drawn[number] -= shed
    audit.costs[number].append(cost := price * shed.real)
    overruns = {
        "p_min": -shed.real,
        "p_max": shed.real - bus.load_mw,
        "power_factor": abs(shed.imag - bus.load_mvar / bus.load_mw * shed.real),
    }
    audit.note("generator", bus.shed_row, (number,), overruns, name_buses=True, is_listed=False)
    if shed.real > 1e-6 * bus.load_mw:
        audit.tables["shed"].append(ShedRow(number, shed.real, shed.imag, cost))


def check_lines(audit: Audit) -> None:
    """Enter the flows, ratings and angle limits of lines and transformers."""
    uses = Counter(line.row for line in audit.grid.lines)
    for line in audit.grid.ac_lines:
        _check_line(audit, line, name_buses=uses[line.row] > 1)
    check_dc_lines(audit, audit.grid)


def _check_line(audit: Audit, line: Line, name_buses: bool) -> None:
    grid, ends = audit.grid, (line.from_bus, line.to_bus)
    v_from, v_to = audit.voltages[line.from_bus], audit.voltages[line.to_bus]
    tap, shift_deg, to_tap, to_shift_deg = audit.levers(line)
    inner_to = v_to / cmath.rect(to_tap, math.radians(to_shift_deg))
    s_from, s_to = flows(replace(line, tap=tap, shift_deg=shift_deg), v_from, inner_to)
    s_from, s_to, loading = grid.base_mva * s_from, grid.base_mva * s_to, None
    audit.drawn[line.from_bus] += s_from
    audit.drawn[line.to_bus] += s_to
    if line.rating_mva < math.inf:
        kind = grid.flow_limit
        carried = max(_limited(kind, s_from, v_from), _limited(kind, s_to, v_to))
        loading = carried / line.rating_mva
        flow = {"flow": carried - line.rating_mva}
        audit.note("branch", line.row, ends, flow, name_buses=name_buses)
    low, high = line.angle_min_deg, line.angle_max_deg
    for number, control in ((n, x) for n in ends for x in grid.buses[n].controls):
        if control.row == line.row:
            low, high = max(low, control.angle_min_deg), min(high, control.angle_max_deg)
            if number in audit.answers and (number, line.row) not in audit.settings:
                audit.note("branch", line.row, ends, {"untold_setting": 1.0}, are_powers=False)
    if low > -math.inf or high < math.inf:
        shift = math.radians(shift_deg - to_shift_deg)
        spread = shift + cmath.phase(v_from * v_to.conjugate() * cmath.rect(1, -shift))
        angles = {"angle_min": math.radians(low) - spread, "angle_max": spread - math.radians(high)}
        audit.note("branch", line.row, ends, angles, are_powers=False, name_buses=name_buses)
    if line.from_bus in audit.answers and line.to_bus in audit.answers:
        powers = (s_from.real, s_from.imag, s_to.real, s_to.imag)
        at_to = (to_tap, to_shift_deg) if (line.to_bus, line.row) in audit.settings else ()
        row = BranchRow(line.row, *ends, *powers, loading, "", None, tap, shift_deg, *at_to)
        audit.tables["branches"].append(row)


def _limited(kind: str, power: complex, voltage: complex) -> float:
    """Give what a rating of that kind bounds, in MVA, MW, or MVA at 1 p.u."""
    if kind == "P":
        return abs(power.real)
    return abs(power) / abs(voltage) if kind == "I" else abs(power)
