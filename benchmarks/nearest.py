"""The local optimum that is nearest to an answer. It tells a second optimum from an error."""

from collections.abc import Iterator, Sequence

import numpy as np

from bus_node.devices.control.model import Setting
from bus_node.devices.storage.model import Battery
from bus_node.nlp.network import Reals
from bus_node.nlp.program import Program
from launcher.cases.grid import Grid
from launcher.reference import central
from launcher.reference.central import Optimum, plan_for
from launcher.run.result import Result

_STAY_NEAR = {
    "mu_init": 1e-6,
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    "slack_bound_push": 1e-8,
    "slack_bound_frac": 1e-8,
    "bound_mult_init_method": "mu-based",
}
"""By default Ipopt moves a starting point far inside the limits, and so out of its basin."""


def nearest_optimum(grid: Grid, start: Result | Optimum) -> Optimum:
    """Each lever keeps the step that it has at the start.

    Where waste would pay, each battery keeps its directions too.
    """
    found = _solve_near(grid, start, keep_directions=False)
    return _solve_near(grid, start, keep_directions=True) if found.committed else found


def _solve_near(grid: Grid, start: Result | Optimum, keep_directions: bool) -> Optimum:
    program, grids = Program(plan_for(grid), grid.flow_limit), grid.states
    first, starts = program.flat_start(), start.states
    w, theta, p, q = map(np.concatenate, zip(*map(_start_of, grids, starts), strict=True))
    first[program.w_at], first[program.theta_at] = w, theta
    first[program.outputs_at] = outputs = np.concatenate([p, q])
    first[program.pieces_at] = program.network.supply.pieces(outputs)
    plan = program.plan
    batteries = [
        at for x, at in zip(plan.devices, plan.own_at, strict=True) if isinstance(x, Battery)
    ]
    for at, own in zip(batteries, _first_charges(grids, starts), strict=True):
        first[program.own_at][at] = own
        if keep_directions:
            plan.own_high[at][np.flatnonzero(own[: 2 * len(own) // 3] < 1e-9)] = 0.0
    first[program.levers_at] = settings = _settings(program, starts)
    for device, at, entries in zip(plan.devices, plan.own_at, plan.entries_at, strict=True):
        if isinstance(device, Setting):
            first[program.own_at][at] = own = (plan.lever @ settings)[entries][: at.stop - at.start]
            if device.steps:
                steps = np.array(device.steps)
                plan.own_low[at] = plan.own_high[at] = steps[abs(own[:, None] - steps).argmin(1)]
    return central.solve_from(grid, program, first, _STAY_NEAR)


def _settings(program: Program, starts: Sequence[Result | Optimum]) -> Reals:
    """Give every τ and then every σ."""
    network = program.network
    told = {
        (network.index[t, x.bus], x.row): (np.log(x.tap), np.radians(x.shift_deg))
        for t, start in enumerate(starts)
        for x in central.controls_of(start).values()
    }
    found = []
    for node, row in network.levers.index:
        (circuit,) = (x for x in network.nodes[node].circuits if x.row == row)
        written = np.array([np.log(circuit.tap), circuit.shift]) * circuit.at_from_end
        found.append(told[node, row] - written)
    return np.ravel(found, "F")


def _first_charges(grids: Sequence[Grid], starts: Sequence[Result | Optimum]) -> Iterator[Reals]:
    """Yield each battery's charges, discharges and energies that go with those at the start."""
    buses = grids[0].buses
    for number, place in ((n, k) for n in buses for k in range(len(buses[n].storage))):
        before, rows = buses[number].storage[place].energy_mwh, []
        for grid, start in zip(grids, starts, strict=True):
            store = grid.buses[number].storage[place]
            kept, spent = store.charge_efficiency, 1 / store.discharge_efficiency
            own = [x for x in start.storage if (x.bus, x.row) == (number, store.row)]
            before *= (1 - store.self_discharge_per_hour) ** grid.hours
            energy = own[0].energy_mwh if own else before
            gain = (energy - before) / grid.hours + store.drain_mw
            rows.append((max(gain, 0.0) / kept, max(-gain, 0.0) / spent, before := energy))
        yield np.ravel(np.array(rows, float) / grids[0].base_mva, "F")


def _start_of(grid: Grid, start: Result | Optimum) -> tuple[Reals, ...]:
    """Give one state's w, θ, p and q."""
    states = {state.bus: state for state in start.buses}
    w = np.log([states[number].vm_pu for number in grid.buses])
    angles = {  # The buses' own angles have no reference, and Ipopt's have one.
        number: states[number].va_deg - states[island.reference].va_deg + island.reference_angle_deg
        for island in grid.islands
        for number in island.buses
    }
    theta = np.radians([angles[number] for number in grid.buses])
    by_row = {unit.row: (unit.p_mw, unit.q_mvar) for unit in start.generators}
    by_row |= {-unit.row: (unit.p_mw, unit.q_mvar) for unit in start.storage}
    flows = {x.row: x for x in start.dc_lines}
    for (bus, row), line in grid.converters.items():
        if x := flows.get(line.dc_row or line.row):
            p, q = (x.p_from_mw, x.q_from_mvar) if bus == x.from_bus else (x.p_to_mw, x.q_to_mvar)
            by_row[row] = (-p, -q)
    shed = start.shed if isinstance(start, Result) else ()
    by_row |= {grid.buses[each.bus].shed_row: (each.p_mw, each.q_mvar) for each in shed}
    powers = [by_row.get(unit.row, (0, 0)) for own in grid.generators.values() for unit in own]
    return w, theta, *np.reshape(powers, (-1, 2)).T / grid.base_mva
