"""Convex relaxations of the AC optimal power flow, whose optima are lower bounds on its cost.

Both replace each product V_i·conj(V_j) by a variable W_ij. The semidefinite one keeps W positive
semidefinite; the second-order cone one asks that only of the two buses of each line.
A steered terminal counts as one more bus, whose voltage is only loosely tied to its own bus's.
"""

import warnings
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import cvxpy
import networkx
import numpy as np
from networkx.algorithms.approximation import treewidth_min_fill_in
from scipy import sparse

from bus_node.nlp.devices import Plan
from bus_node.nlp.network import Generators, Levers, Network, incidence
from launcher.cases.grid import Grid
from launcher.reference.central import plan_for

cp: Any = cvxpy
"""cvxpy's functions are not annotated."""

Kind = Literal["SDP", "SOC"]
BoundStatus = Literal["optimal", "inaccurate", "infeasible", "failed"]

SDP_MAX_BUSES = 300
_TOLERANCES = {"tol_gap_rel": 1e-6, "tol_gap_abs": 1e-7, "tol_feas": 1e-7}
_STATUSES: dict[str, BoundStatus] = {
    "optimal": "optimal",
    "optimal_inaccurate": "inaccurate",
    "infeasible": "infeasible",
}


@dataclass(frozen=True)
class Bound:
    kind: Kind
    status: BoundStatus
    """It is `inaccurate` if the solver met only its looser tolerances."""
    cost: float | None


def lower_bound(grid: Grid) -> Bound:
    """Find the semidefinite bound if the grid is small enough and that succeeds, else the other."""
    size = len(grid.buses) * len(grid.states)
    if size <= SDP_MAX_BUSES and (bound := solve(grid, "SDP")).status != "failed":
        return bound
    return solve(grid, "SOC")


def solve(grid: Grid, kind: Kind) -> Bound:
    plan = plan_for(grid)
    outputs, constraints = _all_states(grid, plan, kind)
    cost, needs, unit = _cost(plan.network.supply, outputs)
    status, value = _minimise(cost, constraints + needs)
    return Bound(kind, status, value * unit if status in ("optimal", "inaccurate") else None)


def proves_infeasible(grid: Grid) -> bool:
    """Tell whether the solver proves that not even the cone relaxation can be met."""
    return _minimise(0, _all_states(grid, plan_for(grid), "SOC")[1])[0] == "infeasible"


def _all_states(grid: Grid, plan: Plan, kind: Kind) -> tuple[Any, list[Any]]:
    """Make the variables for the outputs in all states, and all constraints."""
    outputs, squares, constraints = _feasible_set(grid, plan.network, kind)
    return outputs, constraints + (_of_devices(plan, outputs, squares) if plan.devices else [])


def _of_devices(plan: Plan, outputs: Any, squares: Any) -> list[Any]:
    """State the devices' rules. A converter may lose more than it does, which makes that convex."""
    p, q, square = plan.p @ outputs, plan.q @ outputs, plan.bus @ squares
    lost, lossy, rated = cp.Variable(p.size), plan.resistance > 0, np.isfinite(plan.rating)
    powers = p + plan.idle_loss + lost + plan.level @ squares
    if plan.lever.nnz:  # Nothing else has these variables, so a lever neither steps nor stays.
        powers += plan.lever @ cp.Variable(plan.lever.shape[1])
    rules, constraints = plan.by_power @ powers, [lost[~lossy] == 0]
    if len(plan.own_low):
        rules += plan.by_own @ (own := cp.Variable(len(plan.own_low)))
        constraints += _between(own, plan.own_low, plan.own_high)
    if lossy.any():
        root = sparse.diags(2 * np.sqrt(plan.resistance))
        sides = cp.vstack([root @ p, root @ q, lost - square])
        constraints.append(cp.SOC((lost + square)[lossy], sides[:, lossy]))
    if rated.any():
        constraints.append(cp.SOC(plan.rating[rated], cp.vstack([p, q])[:, rated]))
    return constraints + _between(rules, plan.rules_low, plan.rules_high)


def _minimise(cost: Any, constraints: list[Any]) -> tuple[BoundStatus, float]:
    problem = cp.Problem(cp.Minimize(cost), [part for part in constraints if part.size])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver="CLARABEL", max_threads=1, **_TOLERANCES)
        except cp.SolverError:
            return "failed", np.nan
    return _STATUSES.get(problem.status, "failed"), float(problem.value)


class _Products:
    """The entries of W that the relaxation needs: those within each clique of buses."""

    def __init__(self, count: int, cliques: list[list[int]]) -> None:
        pairs = sorted({pair for clique in cliques for pair in combinations(clique, 2)})
        self._real = {(i, i): i for i in range(count)}
        self._real |= {pair: place for place, pair in enumerate(pairs, count)}
        self._to_imag = len(pairs)
        self.vector = cp.Variable(count + 2 * len(pairs))
        """It holds the diagonal, the real parts above it, and then the imaginary parts."""

    def maps(self, pairs: list[tuple[int, int]]) -> tuple[Any, Any]:
        """Make the matrices that take `vector` to these entries' real and imaginary parts."""
        places = np.array([self._real[min(pair), max(pair)] for pair in pairs], np.intp)
        signs = np.array([np.sign(j - i) for i, j in pairs], float)
        real = incidence(places, self.vector.size).T
        imag = incidence(places + self._to_imag, self.vector.size).T
        return real, sparse.diags(signs) @ imag

    def entries(self, pairs: list[tuple[int, int]]) -> tuple[Any, Any]:
        real, imag = self.maps(pairs)
        return real @ self.vector, imag @ self.vector


def _feasible_set(grid: Grid, network: Network, kind: Kind) -> tuple[Any, Any, list[Any]]:
    """Make one state's outputs, the squares of its voltages, and its constraints."""
    ends, supply, count = network.ends, network.supply, len(network.index)
    levers = network.levers
    terminals = count + np.arange(len(levers.index))
    near, far = (
        np.where(picks.getnnz(axis=1), picks @ terminals, buses).astype(np.intp)
        for picks, buses in ((levers.near, ends.bus), (levers.far, ends.far))
    )
    pairs = list(zip(near.tolist(), far.tolist(), strict=True))
    across = [(node, count + place) for (node, _), place in levers.index.items()]
    cliques = _cliques(pairs + across, kind)
    products = _Products(count + len(across), cliques)
    (_, least_shift), (most_tap, most_shift) = levers.low.reshape(2, -1), levers.high.reshape(2, -1)
    squares, outputs = products.vector[:count], cp.Variable(len(supply.low))
    constraints = [
        *_semidefinite(products, cliques),
        *(_of_levers(products, across, levers) if across else ()),
        *_between(squares, network.v_min**2, network.v_max**2),
        *_between(outputs, supply.low, supply.high),
        *_between(supply.couplings @ outputs, supply.coupling_low, supply.coupling_high),
    ]

    real, imag = products.maps(pairs)
    here, there = (incidence(buses, products.vector.size).T for buses in (near, far))
    flows = sparse.diags(ends.own.conj()) @ here
    flows += sparse.diags(ends.mutual.conj()) @ (real + 1j * imag)
    sent = incidence(ends.bus, count) @ flows
    sent += sparse.diags(network.shunt.conj(), shape=sent.shape)
    feeds, units = incidence(supply.bus, count), len(supply.bus)
    constraints += [
        sent.real @ products.vector + network.load.real == feeds @ outputs[:units],
        sent.imag @ products.vector + network.load.imag == feeds @ outputs[units:],
    ]

    if (rated := np.isfinite(ends.rating)).any():
        rating = ends.rating[rated]
        p, q = (part.tocsr()[rated] @ products.vector for part in (flows.real, flows.imag))
        if grid.flow_limit == "S":
            constraints.append(cp.SOC(rating, cp.vstack([p, q])))
        elif grid.flow_limit == "P":
            constraints += _between(p, -rating, rating)
        else:
            currents = sparse.diags(abs(ends.own) ** 2) @ here
            currents += sparse.diags(abs(ends.mutual) ** 2) @ there
            currents += (sparse.diags(2 * ends.own * ends.mutual.conj()) @ (real + 1j * imag)).real
            behind = rating * np.exp(levers.near @ most_tap)[rated]
            constraints.append(currents.tocsr()[rated] @ products.vector <= behind**2)

    low = ends.lead_min - levers.near @ most_shift + levers.far @ least_shift
    high = ends.lead_max - levers.near @ least_shift + levers.far @ most_shift
    return outputs, squares, constraints + _sectors(products, pairs, low, high)


def _sectors(products: _Products, pairs: list[tuple[int, int]], low: Any, high: Any) -> list[Any]:
    """Confine the angles of these W_ij, where that is convex, which is up to half a turn."""
    if not len(narrow := np.flatnonzero(high - low <= np.pi)):
        return []
    real, imag = products.entries([pairs[place] for place in narrow])
    return [
        sign * (cp.multiply(np.cos(angle), imag) - cp.multiply(np.sin(angle), real)) <= 0
        for sign, angle in ((1, high[narrow]), (-1, low[narrow]))
    ]


def _of_levers(products: _Products, across: list[tuple[int, int]], levers: Levers) -> list[Any]:
    """Relax V = t·exp(jσ)·V′ between each bus and its terminal.

    With t between l and h, (t − l)(h − t) ≥ 0. Times |V′|², that bounds |W| from below, and with
    it the part of W along the middle of its sector.
    """
    (low, least), (high, most) = levers.low.reshape(2, -1), levers.high.reshape(2, -1)
    low, high, middle = np.exp(low), np.exp(high), (least + most) / 2
    bus, terminal = (products.vector[list(nodes)] for nodes in zip(*across, strict=True))
    real, imag = products.entries(across)
    along = cp.multiply(np.cos(middle), real) + cp.multiply(np.sin(middle), imag)
    size = cp.multiply(1 / (low + high), bus + cp.multiply(low * high, terminal))
    return [
        cp.multiply(low**2, terminal) <= bus,
        bus <= cp.multiply(high**2, terminal),
        (along - cp.multiply(np.cos(most - middle), size))[most - least <= np.pi] >= 0,
        *_sectors(products, across, least, most),
    ]


def _cliques(pairs: list[tuple[int, int]], kind: Kind) -> list[list[int]]:
    """List the sets of buses on which W must be semidefinite.

    If it is so on the bags of a tree decomposition, its other entries can be chosen to make all of
    it so. Those bags therefore give the full semidefinite bound, at a fraction of its cost.
    """
    graph = networkx.Graph(pairs)
    if kind == "SOC":
        return [sorted(edge) for edge in graph.edges]
    bags = list(treewidth_min_fill_in(graph)[1])
    return [sorted(bag) for bag in bags if len(bag) > 1 and not any(bag < other for other in bags)]


def _semidefinite(products: _Products, cliques: list[list[int]]) -> list[Any]:
    constraints = []
    if pairs := [(clique[0], clique[1]) for clique in cliques if len(clique) == 2]:
        real, imag = products.entries(pairs)
        first, second = (products.vector[list(buses)] for buses in zip(*pairs, strict=True))
        constraints.append(cp.SOC(first + second, cp.vstack([2 * real, 2 * imag, first - second])))
    for clique in cliques:
        if (size := len(clique)) > 2:
            entries = products.entries([(i, j) for i in clique for j in clique])
            real, imag = (cp.reshape(part, (size, size), order="C") for part in entries)
            constraints.append(cp.bmat([[real, -imag], [imag, real]]) >> 0)
    return constraints


def _between(values: Any, low: Any, high: Any) -> list[Any]:
    equal = low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    return [values[equal] == low[equal], values[above] >= low[above], values[below] <= high[below]]


def _cost(supply: Generators, outputs: Any) -> tuple[Any, list[Any], float]:
    """Give a convex cost that is nowhere above the true one, its constraints and its unit."""
    table = supply.polynomials()
    slopes, intercepts, owners = supply.epigraphs()
    unit = float(max(abs(table[:, 1:3]).max(initial=0), abs(slopes.data).max(initial=0))) or 1.0
    plain = ~table[:, 3:].any(axis=1) & (table[:, 2] >= 0)
    constant, linear, square = (table[:, :3] * plain[:, None] / unit).T
    cost = constant.sum() + linear @ outputs + square @ cp.square(outputs)
    constraints = []
    if owners.shape[1]:
        levels = cp.Variable(owners.shape[1])
        cost += cp.sum(levels)
        constraints.append((slopes @ outputs + intercepts) / unit <= owners @ levels)
    for index in np.flatnonzero(~plain):
        slope, intercept = _tangents(table[index] / unit, supply.low[index], supply.high[index])
        cost += cp.max(slope * outputs[index] + intercept)
    return cost, constraints, unit


def _tangents(coefficients: Any, low: float, high: float) -> tuple[Any, Any]:
    """Draw lines under a polynomial that, unknown to cvxpy, is convex between its limits."""
    curve = np.polynomial.Polynomial(coefficients)
    reach = np.geomspace(1e-2, 1e2, 200)
    spots = (
        np.linspace(low, high, 400)
        if np.isfinite(high - low)
        else np.unique(np.clip([*-reach, 0.0, *reach], low, high))
    )
    slopes = curve.deriv()(spots)
    return slopes, curve(spots) - slopes * spots
