"""The record that the checks of all devices fill in for one state of the grid."""

import cmath
import copy
import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from bus_node.storage.report import StateResult
from bus_node.storage.rows import Element, Limit
from launcher.cases.model.grid import Grid

BINDING = 1e-4
"""A limit counts as binding within this distance, as `Finding.excess` measures it."""


class Finding(NamedTuple):
    limit: Limit
    buses: tuple[int, ...]
    excess: float
    """The overrun, with a power as a share of the grid's size, so that any baseMVA is alike."""
    is_listed: bool
    """Whether a result lists it when it binds. An equation, which always binds, is not listed."""


class Audit:
    """A bus that has no answer stands in with a flat voltage and no output, and gets no rows."""

    def __init__(self, grid: Grid, answers: Mapping[int, StateResult]) -> None:
        self.grid = grid
        self.answers = {n: each for n, each in answers.items() if each.bus and n in grid.buses}
        self.voltages = dict.fromkeys(grid.buses, 1 + 0j)
        for number, answer in self.answers.items():
            assert answer.bus is not None
            self.voltages[number] = cmath.rect(answer.bus.vm_pu, math.radians(answer.bus.va_deg))
        self.outputs = {
            (number, each.row): complex(each.p_mw, each.q_mvar)
            for number, answer in self.answers.items()
            for each in answer.generators
        }
        """What each bus says that it generates or sheds, by its number and the row."""
        self.drawn = dict.fromkeys(grid.buses, 0j)
        """All that the devices take from each bus, in MVA. At a solution it is 0."""
        self.costs: dict[int, list[float]] = defaultdict(list)
        """What each device costs per hour, by its bus."""
        self.findings: list[Finding] = []
        self.tables: dict[str, list[Any]] = defaultdict(list)
        """The devices' rows, by the name of their table in a `Result`."""

    def note(
        self,
        element: Element,
        id: int,
        buses: tuple[int, ...],
        overruns: Mapping[str, float],
        *,
        are_powers: bool = True,
        name_buses: bool = False,
        is_listed: bool = True,
    ) -> None:
        """Keep those of an element's limits that bind or are overrun.

        The overruns go by the limits' names. They are in MW, MVAr, MVA or MWh if they
        `are_powers`, and otherwise in p.u. or radians.
        """
        base, size = (self.grid.base_mva, self.grid.size_pu) if are_powers else (1.0, 1.0)
        slack = -BINDING * base * size
        for name, overrun in overruns.items():
            if not overrun <= slack:  # NaN is kept.
                limit = Limit(element, id, name, None, overrun / base, buses if name_buses else ())
                self.findings.append(Finding(limit, buses, limit.overrun_pu / size, is_listed))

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
