"""The AC optimal power flow of a whole grid, solved in one place by Ipopt.

Its equations are those of an exact area, which here has every bus and no tie line.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bus_node.config.per_unit import problems_of
from bus_node.devices.control.model import settings_in
from bus_node.devices.storage.model import Battery
from bus_node.maths.model import Point
from bus_node.nlp.devices import Plan
from bus_node.nlp.network import Reals
from bus_node.rows import BusRow, ControlRow, GeneratorRow, StorageRow, with_all_prices
from launcher.cases.grid import Grid
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import DcLineRow, Result

if TYPE_CHECKING:
    from bus_node.nlp.ipopt import Solution
    from bus_node.nlp.program import Program

_ACCURATE = {"tol": 1e-8, "max_iter": 500}


@dataclass(frozen=True)
class Optimum:
    """It is a local optimum if `solved`, and otherwise the point at which the solver gave up."""

    solved: bool
    message: str
    cost: float
    buses: tuple[BusRow, ...] = ()
    """They are in the order of the grid, and the generators in that of their rows."""
    generators: tuple[GeneratorRow, ...] = ()
    storage: tuple[StorageRow, ...] = ()
    controls: tuple[ControlRow, ...] = ()
    dc_lines: tuple[DcLineRow, ...] = ()
    periods: "tuple[Optimum, ...]" = ()
    """Under a horizon these hold the answers, and its own `cost` is over all their hours."""
    outages: "tuple[Optimum, ...]" = ()
    """The answer after each outage. Its own `cost` then includes all that those shed."""
    committed: bool = False
    """Whether batteries were held to a direction, or levers to a step. Others might cost less."""

    @property
    def states(self) -> "tuple[Optimum, ...]":
        """The answer in each state of the grid. A plain run has one state, which is itself."""
        return self.periods or (self, *self.outages)


def controls_of(state: Result | Optimum) -> dict[tuple[int, int], ControlRow]:
    """Give one state's ratios and shifts, by the bus and the row. A result has fixed ones too."""
    if not isinstance(state, Result):
        return {(x.bus, x.row): x for x in state.controls}
    return {
        (bus, x.row): ControlRow(x.row, bus, tap, shift or 0.0)
        for x in state.branches
        for bus, tap, shift in (
            (x.from_bus, x.tap, x.shift_deg),
            (x.to_bus, x.to_tap, x.to_shift_deg),
        )
        if tap
    }


def plan_for(grid: Grid) -> Plan:
    """Lay the grid out as arrays, in the order of its buses and of `grid.generators`."""
    states = [(state.buses.values(), state.lines) for state in grid.states]
    return Plan(problems_of(states, grid.base_mva, tuple(x.hours for x in grid.periods)))


def solve(grid: Grid) -> Optimum:
    """Find a local optimum from a flat start, with every battery at rest."""
    from bus_node.nlp.program import Program

    program = Program(plan_for(grid), grid.flow_limit)
    first, (angles, firsts) = program.flat_start(), program.network.idle_angles()
    turns = np.zeros(len(angles))
    for node, angle in _references(grid, program).items():
        turns[firsts[node]] = angle - angles[node]
    first[program.theta_at] = angles + turns[firsts]
    return solve_from(grid, program, first, {})


def solve_from(grid: Grid, program: "Program", first: Reals, options: dict[str, Any]) -> Optimum:
    from bus_node.nlp.choices import Choices
    from bus_node.nlp.ipopt import Ipopt, start_at

    for node, angle in _references(grid, program).items():
        program.fix(program.theta_at.start + node, angle)
    ipopt, start = Ipopt(program, program.cost), start_at(program, first)
    # Its prices cannot run away, since Ipopt fails instead. So they need no scale.
    choices = Choices(program, mismatch := TOLERANCE_PU * grid.size_pu, unit=1.0)
    found = relaxed = ipopt.solve(program, start, _ACCURATE | options)
    while choices.commit(found) if found.solved else choices.reconsider(found):
        start = start_at(program, found.values) if found.solved else start
        found = ipopt.solve(program, start, _ACCURATE | options)

    pairs = zip(program.plan.devices, choices.powers(found), strict=True)
    stored = [x.energies(powers, mismatch) for x, powers in pairs if isinstance(x, Battery)]
    energies = (np.reshape(stored, (-1, len(grid.states))).T * grid.base_mva).tolist()
    answers = tuple(_answer(x, t, program, found, energies[t]) for t, x in enumerate(grid.states))
    cost = math.fsum(x.hours * each.cost for x, each in zip(grid.states, answers, strict=True))
    committed = found is not relaxed
    if not grid.periods:
        buses = tuple(map(with_all_prices, zip(*(each.buses for each in answers), strict=True)))
        return replace(answers[0], cost=cost, buses=buses, outages=answers[1:], committed=committed)
    return Optimum(found.solved, found.message, cost, periods=answers, committed=committed)


def _references(grid: Grid, program: "Program") -> dict[int, float]:
    """Give the angle of the reference node of each island in each state."""
    return {
        program.network.index[t, island.reference]: math.radians(island.reference_angle_deg)
        for t, state in enumerate(grid.states)
        for island in state.islands
    }


def _answer(
    grid: Grid, t: int, program: "Program", found: "Solution", energies: list[float]
) -> Optimum:
    """Read one state's tables from the solution. A battery is the unit of its negated row."""
    nodes, supply = slice(t * len(grid.buses), (t + 1) * len(grid.buses)), program.network.supply
    hours = float(program.network.hours[nodes.start])
    prices = program.prices(found.multipliers, found.bound_multipliers)[:, nodes] / grid.base_mva
    w, theta = found.values[program.w_at][nodes], found.values[program.theta_at][nodes]
    figures = np.vstack([np.exp(w), np.degrees(theta), prices / hours])
    states = zip(grid.buses, *figures.tolist(), strict=True)
    own = np.arange(*np.searchsorted(supply.bus, [nodes.start, nodes.stop]))
    places = np.concatenate([own, own + len(supply.bus)])
    amounts = found.values[program.outputs_at][places]
    units = [(unit.row, bus) for bus, own in grid.generators.items() for unit in own]
    p_mw, q_mvar = (amounts.reshape(2, -1) * grid.base_mva).tolist()
    powers = {unit: (p, q) for unit, p, q in zip(units, p_mw, q_mvar, strict=True)}
    batteries = ((each.row, bus.number) for bus in grid.buses.values() for each in bus.storage)
    costs = zip(places, amounts.tolist(), strict=True)
    angles, outputs = found.values[program.theta_at], found.values[program.outputs_at]
    terminals = program.terminals(found.values, angles, outputs)[nodes]
    points = (
        Point((math.exp(x), angle), (), 0.0, 0.0, terminals=own)
        for x, angle, own in zip(w, theta.tolist(), terminals, strict=True)
    )
    steered = zip(points, program.network.nodes[nodes], grid.buses.values(), strict=True)
    return Optimum(
        found.solved,
        found.message,
        controls=tuple(
            x for point, node, bus in steered for x in settings_in(point, node, bus.controls)
        ),
        cost=math.fsum(supply.costs[at](x) for at, x in costs) / hours,
        buses=tuple(BusRow(*state) for state in states),
        generators=tuple(
            GeneratorRow(*x, *powers[x])
            for x in sorted(units)
            if x[0] >= 0 and x[::-1] not in grid.converters
        ),
        dc_lines=tuple(_dc_rows(grid, powers)),
        storage=tuple(
            StorageRow(row, bus, *powers[-row, bus], energy)
            for (row, bus), energy in zip(batteries, energies, strict=True)
        ),
    )


def _dc_rows(grid: Grid, powers: dict[tuple[int, int], tuple[float, float]]) -> Iterator[DcLineRow]:
    given = {(bus, line.row): powers[row, bus] for (bus, row), line in grid.converters.items()}
    for line in grid.dc_lines:
        ends = (line.from_bus, line.to_bus)
        (p_from, q_from), (p_to, q_to) = (given.get((bus, line.row), (0.0, 0.0)) for bus in ends)
        yield DcLineRow(line.dc_row or line.row, *ends, -p_from, -q_from, -p_to, -q_to)
