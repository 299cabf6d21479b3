"""The AC optimal power flow of a whole grid, solved in one place by Ipopt."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from bus_node.errors import InputError
from bus_node.maths.settings import FlowLimit
from bus_node.storage.report import BusState, Charge, Dispatch
from launcher.cases.model.grid import Grid
from launcher.cases.model.loops import idle_angles
from launcher.common.extras import how_to_install
from launcher.reference.devices import devices_of
from launcher.reference.network import Network, Reals, incidence, network_of
from launcher.run.result import Result

Expression = Any
"""A casadi vector. casadi has no type annotations."""

_RESTRAINT = 1e-4
_VECTOR_GROUP_DEG = 30
"""From such a shift on, equal angles would be no flat start at all."""
_QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
_ACCURATE = {"ipopt.tol": 1e-8, "ipopt.bound_relax_factor": 1e-10, "ipopt.max_iter": 500}
_STAY_NEAR = {
    "ipopt.mu_init": 1e-6,
    "ipopt.bound_push": 1e-8,
    "ipopt.bound_frac": 1e-8,
    "ipopt.slack_bound_push": 1e-8,
    "ipopt.slack_bound_frac": 1e-8,
    "ipopt.bound_mult_init_method": "mu-based",
}
"""By default Ipopt moves a starting point far inside the limits, and so out of its basin."""


@dataclass(frozen=True)
class Optimum:
    """A local optimum if `solved`, and otherwise the point at which the solver gave up."""

    solver: str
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


@dataclass
class _Bounded:
    """A growing vector with a lower and an upper bound on each entry."""

    parts: list[Expression] = field(default_factory=list)
    low: list[float] = field(default_factory=list)
    high: list[float] = field(default_factory=list)

    def add(self, part: Expression, low: Reals | float, high: Reals | float) -> Expression:
        if size := part.numel():
            self.parts.append(part)
            self.low.extend(np.broadcast_to(low, size))
            self.high.extend(np.broadcast_to(high, size))
        return part


def available() -> bool:
    return find_spec("casadi") is not None


def solve(grid: Grid, start: Result | Optimum | None = None) -> Optimum:
    """Find a local optimum from a flat start, or the one nearest to `start`."""
    if not available():
        raise InputError(f"the central solver needs casadi: {how_to_install('reference')}")
    import casadi

    unknowns, limits, grids = _Bounded(), _Bounded(), grid.periods or (grid,)
    starts = [None] * len(grids) if start is None else start.periods or [start]
    periods = [_Period(each, unknowns, limits) for each in grids]
    first = [_first_point(x.grid, x.network, at) for x, at in zip(periods, starts, strict=True)]
    if grid.periods:
        _add_devices(periods, unknowns, limits)
        first.append(_first_charges(grids, starts))
    problem = {
        "x": casadi.vertcat(*unknowns.parts),
        "f": casadi.densify(sum(each.grid.hours * each.objective for each in periods)),
        "g": casadi.densify(casadi.vertcat(*limits.parts)),
    }
    options: dict[str, Any] = _QUIET | _ACCURATE | ({} if start is None else _STAY_NEAR)
    solver = casadi.nlpsol("opf", "ipopt", problem, options)
    found = solver(
        x0=np.concatenate(first),
        lbx=unknowns.low,
        ubx=unknowns.high,
        lbg=limits.low,
        ubg=limits.high,
    )
    values, multipliers = found["x"].full().ravel(), found["lam_g"].full().ravel()
    message = solver.stats()["return_status"].replace("_", " ").lower()
    blank = Optimum("Ipopt", bool(solver.stats()["success"]), message, 0.0, (), ())
    answers = tuple(each.answer(blank, values, multipliers) for each in periods)
    if not grid.periods:
        return answers[0]
    count = sum(len(bus.storage) for bus in grids[0].buses.values()) * len(grids)
    energies = values[len(values) - count :].reshape(-1, len(grids)).T * grid.base_mva
    return replace(
        blank,
        cost=math.fsum(x.hours * each.cost for x, each in zip(grids, answers, strict=True)),
        periods=tuple(map(_with_batteries, answers, grids, energies.tolist())),
    )


class _Period:
    """One period's unknowns, limits and cost."""

    def __init__(self, grid: Grid, unknowns: _Bounded, limits: _Bounded) -> None:
        import casadi

        self.grid, self.network = grid, (network := network_of(grid))
        self._first_unknown, self._first_limit = len(unknowns.low), len(limits.low)
        supply, count = network.supply, len(network.index)
        slopes, intercepts, owners = supply.epigraphs()
        angle_low, angle_high = np.full(count, -np.inf), np.full(count, np.inf)
        for island in grid.islands:
            place = network.index[island.reference]
            angle_low[place] = angle_high[place] = np.radians(island.reference_angle_deg)

        magnitude = unknowns.add(casadi.MX.sym("magnitude", count), network.v_min, network.v_max)
        angle = unknowns.add(casadi.MX.sym("angle", count), angle_low, angle_high)
        outputs = unknowns.add(casadi.MX.sym("outputs", len(supply.low)), supply.low, supply.high)
        pieces = unknowns.add(casadi.MX.sym("pieces", owners.shape[1]), -np.inf, np.inf)

        _add_network(limits, network, grid.flow_limit, magnitude, angle, outputs)
        limits.add(_times(supply.couplings, outputs), supply.coupling_low, supply.coupling_high)
        limits.add(_times(owners, pieces) - _times(slopes, outputs), intercepts, np.inf)
        polynomial = casadi.MX.zeros(outputs.shape)
        for coefficients in supply.polynomials().T[::-1]:
            polynomial = polynomial * outputs + coefficients
        # Two unlimited units at one bus could trade power without end, and Ipopt would follow them.
        unlimited = ~np.isfinite(supply.high - supply.low)
        places = np.concatenate([supply.bus, supply.bus + count])
        restraint = _RESTRAINT * unlimited * (np.bincount(places, unlimited)[places] > 1)
        self.magnitude, self.outputs = magnitude, outputs
        cost = casadi.sum1(polynomial) + casadi.sum1(pieces)
        self.objective = cost + casadi.sum1(outputs**2 * restraint)

    def answer(self, blank: Optimum, values: Reals, multipliers: Reals) -> Optimum:
        grid, supply, count = self.grid, self.network.supply, len(self.network.index)
        values = values[self._first_unknown :]
        prices = multipliers[self._first_limit :][: 2 * count] / grid.base_mva / grid.hours
        states = zip(
            grid.buses,
            values[:count].tolist(),
            np.degrees(values[count : 2 * count]).tolist(),
            prices[:count].tolist(),
            prices[count:].tolist(),
            strict=True,
        )
        amounts = values[2 * count :][: len(supply.low)]
        p, q = (amounts.reshape(2, -1) * grid.base_mva).tolist()
        numbers = list(grid.buses)
        dispatch = map(Dispatch, supply.rows, [numbers[place] for place in supply.bus], p, q)
        return replace(
            blank,
            cost=math.fsum(cost(x) for cost, x in zip(supply.costs, amounts.tolist(), strict=True)),
            buses=tuple(BusState(*state) for state in states),
            generators=tuple(sorted(dispatch, key=lambda unit: unit.row)),
        )


def _add_devices(periods: Sequence[_Period], unknowns: _Bounded, limits: _Bounded) -> None:
    import casadi

    devices = devices_of([each.grid for each in periods], [each.network for each in periods])
    outputs = casadi.vertcat(*(each.outputs for each in periods))
    limits.add(_times(devices.moves, outputs), -devices.most_moves, devices.most_moves)
    if not len(devices.low):
        return
    own = unknowns.add(casadi.MX.sym("batteries", len(devices.low)), devices.low, devices.high)
    limits.add(_times(devices.rules, own), devices.rules_low, devices.rules_high)
    p, q = _times(devices.p, outputs), _times(devices.q, outputs)
    magnitude = _times(devices.bus, casadi.vertcat(*(each.magnitude for each in periods)))
    drawn = p + (p**2 + q**2) / magnitude**2 * devices.resistance
    limits.add(_times(devices.given, own) - drawn, devices.idle_loss, devices.idle_loss)
    rated = np.flatnonzero(np.isfinite(devices.thermal_rating)).tolist()
    rating = devices.thermal_rating[rated]
    limits.add((p**2 + q**2)[rated, 0] / rating, -np.inf, rating)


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


def _add_network(
    limits: _Bounded,
    network: Network,
    flow_limit: FlowLimit,
    magnitude: Expression,
    angle: Expression,
    outputs: Expression,
) -> None:
    """The balance of every bus comes first, so that its multipliers are the prices."""
    import casadi

    ends, count, units = network.ends, len(network.index), len(network.supply.rows)
    at_bus, at_far = incidence(ends.bus, count), incidence(ends.far, count)
    here, there = _times(at_bus.T, magnitude), _times(at_far.T, magnitude)
    spread = _times((at_bus - at_far).T, angle)
    real, imag = here * there * casadi.cos(spread), here * there * casadi.sin(spread)
    p = here**2 * ends.own.real + real * ends.mutual.real + imag * ends.mutual.imag
    q = -(here**2) * ends.own.imag + imag * ends.mutual.real - real * ends.mutual.imag

    feeds = incidence(network.supply.bus, count)
    for flow, shunt, supplied, load in (
        (p, network.shunt.real, outputs[:units, 0], network.load.real),
        (q, -network.shunt.imag, outputs[units:, 0], network.load.imag),
    ):
        excess = _times(at_bus, flow) + magnitude**2 * shunt - _times(feeds, supplied)
        limits.add(excess, -load, -load)

    rated = np.flatnonzero(np.isfinite(ends.rating)).tolist()
    rating = ends.rating[rated]
    if flow_limit == "P":
        limits.add(p[rated, 0], -rating, rating)
    else:
        squared = p**2 + q**2 if flow_limit == "S" else (p**2 + q**2) / here**2
        # As a power, not its square: Ipopt's slack is absolute, and would swamp a rating of kW.
        limits.add(squared[rated, 0] / rating, -np.inf, rating)
    bounded = np.flatnonzero(np.isfinite(network.angle_min) | np.isfinite(network.angle_max))
    limits.add(spread[bounded.tolist(), 0], network.angle_min[bounded], network.angle_max[bounded])


def _times(matrix: Any, vector: Expression) -> Expression:
    import casadi

    if not matrix.nnz:
        return casadi.MX.zeros(matrix.shape[0], 1)
    return casadi.mtimes(casadi.DM(matrix.tocsc().sorted_indices()), vector)


def _first_point(grid: Grid, network: Network, start: Result | Optimum | None) -> Reals:
    supply = network.supply
    if start is None:
        magnitude = np.clip(1.0, network.v_min, network.v_max)
        idle = defaultdict(float, idle_angles(grid.lines, _VECTOR_GROUP_DEG))
        degrees = {
            bus: part.reference_angle_deg + idle[bus] - idle[part.reference]
            for part in grid.islands
            for bus in part.buses
        }
        outputs = np.clip(0.0, supply.low, supply.high)
        finite = np.isfinite(supply.low) & np.isfinite(supply.high)
        outputs[finite] = (supply.low[finite] + supply.high[finite]) / 2
    else:
        states = {state.bus: state for state in start.buses}
        magnitude = np.array([states[number].vm_pu for number in grid.buses])
        degrees = {number: state.va_deg for number, state in states.items()}
        by_row = {unit.row: (unit.p_mw, unit.q_mvar) for unit in start.generators}
        by_row |= {-unit.row: (unit.p_mw, unit.q_mvar) for unit in start.storage}
        shed = start.shed if isinstance(start, Result) else ()
        by_row |= {grid.buses[each.bus].shed_row: (each.p_mw, each.q_mvar) for each in shed}
        outputs = (
            np.array([by_row.get(row, (0, 0)) for row in supply.rows]).T.ravel() / grid.base_mva
        )
    pieces = [
        max(slope * amount + intercept for slope, intercept in cost.segments)
        for cost, amount in zip(supply.costs, outputs, strict=True)
        if cost.segments
    ]
    angle = np.radians([degrees[number] for number in grid.buses])
    return np.concatenate([magnitude, angle, outputs, pieces])
