"""The AC optimal power flow of a whole grid, solved in one place by Ipopt.

Its equations are those of an exact area, which here has every bus and no tie line.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bus_node.nlp.network import Reals
from bus_node.storage.report import BusState, Charge, Dispatch
from launcher.cases.model.grid import Grid
from launcher.reference.plan import plan_for
from launcher.run.result import Result

if TYPE_CHECKING:
    from bus_node.nlp.ipopt import Solution
    from bus_node.nlp.program import Period

_ACCURATE = {"tol": 1e-8, "max_iter": 500}
_STAY_NEAR = {
    "mu_init": 1e-6,
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    "slack_bound_push": 1e-8,
    "slack_bound_frac": 1e-8,
    "bound_mult_init_method": "mu-based",
}
"""By default Ipopt moves a starting point far inside the limits, and so out of its basin."""


@dataclass(frozen=True)
class Optimum:
    """A local optimum if `solved`, and otherwise the point at which the solver gave up."""

    solved: bool
    message: str
    cost: float
    buses: tuple[BusState, ...]
    """In the order of the grid."""
    generators: tuple[Dispatch, ...]
    """By row."""
    storage: tuple[Charge, ...] = ()
    periods: "tuple[Optimum, ...]" = ()
    """Of a horizon. They hold the answers, and its own `cost` is over all their hours."""


def solve(grid: Grid, start: Result | Optimum | None = None) -> Optimum:
    """Find a local optimum from a flat start, or the one nearest to `start`."""
    from bus_node.nlp.ipopt import Ipopt, start_at
    from bus_node.nlp.program import Program

    program, grids = Program(plan_for(grid), grid.flow_limit), grid.periods or (grid,)
    starts = [None] * len(grids) if start is None else start.periods or [start]
    first = program.flat_start()
    for each, period, at in zip(grids, program.periods, starts, strict=True):
        _put_start(first, each, period, at)
        for island in each.islands:
            place = period.theta_at.start + period.network.index[island.reference]
            program.fix(place, math.radians(island.reference_angle_deg))
    if grid.periods:
        first[program.batteries] = _first_charges(grids, starts)
    options = _ACCURATE | ({} if start is None else _STAY_NEAR)
    found = Ipopt(program, program.cost()).solve(program, start_at(program, first), options)

    answers = [_answer(*pair, found) for pair in zip(grids, program.periods, strict=True)]
    if not grid.periods:
        return answers[0]
    energies = (program.energies(found.values) * grid.base_mva).tolist()
    cost = math.fsum(x.hours * each.cost for x, each in zip(grids, answers, strict=True))
    periods = tuple(map(_with_batteries, answers, grids, energies))
    return replace(answers[0], cost=cost, buses=(), generators=(), periods=periods)


def _answer(grid: Grid, period: "Period", found: "Solution") -> Optimum:
    prices = found.multipliers[period.balance_at].reshape(2, -1) / grid.base_mva / grid.hours
    voltages = [np.exp(found.values[period.w_at]), np.degrees(found.values[period.theta_at])]
    states = zip(grid.buses, *np.vstack([voltages, prices]).tolist(), strict=True)
    amounts = found.values[period.outputs_at]
    units = [(unit.row, bus) for bus, own in grid.generators.items() for unit in own]
    powers = (amounts.reshape(2, -1).T * grid.base_mva).tolist()
    dispatch = (Dispatch(*unit, *power) for unit, power in zip(units, powers, strict=True))
    costs = zip(period.network.supply.costs, amounts.tolist(), strict=True)
    return Optimum(
        found.solved,
        found.message,
        cost=math.fsum(cost(amount) for cost, amount in costs),
        buses=tuple(BusState(*state) for state in states),
        generators=tuple(sorted(dispatch, key=lambda unit: unit.row)),
    )


def _with_batteries(period: Optimum, grid: Grid, energies: list[float]) -> Optimum:
    outputs = {(each.bus, each.row): (each.p_mw, each.q_mvar) for each in period.generators}
    batteries = ((each.row, bus.number) for bus in grid.buses.values() for each in bus.storage)
    storage = (
        Charge(row, bus, *outputs[bus, -row], energy)
        for (row, bus), energy in zip(batteries, energies, strict=True)
    )
    generators = tuple(each for each in period.generators if each.row >= 0)
    return replace(period, generators=generators, storage=tuple(storage))


def _first_charges(grids: Sequence[Grid], starts: Sequence[Result | Optimum | None]) -> Reals:
    """Charges, discharges and energies that go with the powers and energies at the start."""
    rows = []
    for number, battery in ((n, x) for n, bus in grids[0].buses.items() for x in bus.storage):
        key, before = (number, battery.row), battery.energy_mwh
        kept, spent = battery.charge_efficiency, 1 / battery.discharge_efficiency
        for grid, start in zip(grids, starts, strict=True):
            own = [x for x in (start.storage if start else ()) if (x.bus, x.row) == key]
            p, energy = (own[0].p_mw, own[0].energy_mwh) if own else (0.0, before)
            lost = (before - energy) / grid.hours - p * (spent if p > 0 else kept)
            both = max(lost, 0.0) / (spent - kept) if spent > kept and not battery.r_pu else 0.0
            rows.append((max(-p, 0.0) + both, max(p, 0.0) + both, before := energy))
    return np.ravel(np.array(rows, float) / grids[0].base_mva, "F")


def _put_start(values: Reals, grid: Grid, period: "Period", start: Result | Optimum | None) -> None:
    network = period.network
    if start is None:
        angles, _ = network.idle_angles()
        for island in grid.islands:
            turn = (
                math.radians(island.reference_angle_deg) - angles[network.index[island.reference]]
            )
            angles[[network.index[bus] for bus in island.buses]] += turn
        values[period.theta_at] = angles
        return
    states = {state.bus: state for state in start.buses}
    values[period.w_at] = np.log([states[number].vm_pu for number in grid.buses])
    values[period.theta_at] = np.radians([states[number].va_deg for number in grid.buses])
    by_row = {unit.row: (unit.p_mw, unit.q_mvar) for unit in start.generators}
    by_row |= {-unit.row: (unit.p_mw, unit.q_mvar) for unit in start.storage}
    shed = start.shed if isinstance(start, Result) else ()
    by_row |= {grid.buses[each.bus].shed_row: (each.p_mw, each.q_mvar) for each in shed}
    powers = [by_row.get(unit.row, (0, 0)) for own in grid.generators.values() for unit in own]
    values[period.outputs_at] = np.array(powers).T.ravel() / grid.base_mva
    values[period.pieces_at] = network.supply.pieces(values[period.outputs_at])
