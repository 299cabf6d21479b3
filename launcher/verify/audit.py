"""What the checks of all devices have found in one state of a grid, and whether it passes."""

import cmath
import copy
import math
from collections.abc import Mapping
from functools import cached_property

from bus_node.devices.audit import DeviceAudit
from bus_node.folder.report import StateResult
from bus_node.rows import Limit
from launcher.cases.grid import Grid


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
        return [each.limit for each in sorted(found, key=lambda each: -each.excess)]

    def passes(self, tolerance: float) -> bool:
        return not (self.unbalanced(tolerance) or self.overrun(tolerance))
