"""Buses in all states of the grid, as the arrays of one network, in per unit.

A *node* is a bus in one state. The states lie side by side, like islands.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from bus_node.maths.cost import CostCurve
from bus_node.maths.model import BusModel, BusProblem, Circuit, Steering

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Placed = list[tuple[int, Circuit]]
"""Each circuit has the node from which it is seen."""


@dataclass(frozen=True)
class Ends:
    """Both ends of every inner AC circuit, and then our end of each AC tie line.

    The current that leaves `bus` is own·V[bus] + mutual·V[far], with each V behind any levers. Each
    tie line has a far bus of its own, numbered after ours.
    """

    bus: Indices
    far: Indices
    rows: tuple[int, ...]
    own: Complexes
    mutual: Complexes
    rating: Reals
    lead_min: Reals
    """Bounds the angle at `bus` minus that at `far`. A to end leaves that to the from end."""
    lead_max: Reals
    shift: Reals
    """The lead at which the series element carries nothing."""


@dataclass(frozen=True)
class Levers:
    """The steered terminals. Their settings form one vector: every τ, then every σ."""

    index: dict[tuple[int, int], int]
    """It has each terminal's number, by its node and its row."""
    low: Reals
    high: Reals
    near: sparse.csc_matrix
    far: sparse.csc_matrix
    """These two pick each end's own terminal and the opposite one, where those are steered."""

    def at_rest(self) -> Reals:
        return np.minimum(np.maximum(self.low, 0.0), self.high)


@dataclass(frozen=True)
class DcEnds:
    """The ends of the DC lines, with those of tie lines last.

    Each holds that by_output·outputs + offset enters its line at the from end.
    """

    placed: Placed
    by_output: sparse.csr_matrix
    offset: Reals


@dataclass(frozen=True)
class Generators:
    """The generators. Their outputs form one vector: every p, then every q."""

    bus: Indices
    low: Reals
    high: Reals
    costs: tuple[CostCurve, ...]
    """Each is the cost of all the hours of its state."""
    couplings: sparse.csc_matrix
    """They include the law of each inner DC line, which ties its two converters."""
    coupling_low: Reals
    coupling_high: Reals

    def polynomials(self) -> Reals:
        """One row of coefficients for each output, lowest order first, up to the square or more."""
        width = max([3, *(len(cost.coefficients) for cost in self.costs)])
        table = np.zeros((len(self.costs), width))
        for row, cost in zip(table, self.costs, strict=True):
            row[: len(cost.coefficients)] = cost.coefficients[::-1]
        return table

    def pieces(self, outputs: Reals) -> list[float]:
        """The piecewise part of each cost that has one."""
        pairs = zip(self.costs, outputs.tolist(), strict=True)
        return [max(m * x + c for m, c in cost.segments) for cost, x in pairs if cost.segments]

    def rounded(self, outputs: Reals, within: float) -> Reals:
        """To any limit that is this near. An interior-point method never quite gets there."""
        near = within / self._leverage
        outputs = np.where(outputs - self.low < near, self.low, outputs)
        return np.where(self.high - outputs < near, self.high, outputs)

    @cached_property
    def _leverage(self) -> Reals:
        """Moving an output by 1 moves the balance and its couplings by this much in all."""
        return 1 + np.ravel(abs(self.couplings).sum(axis=0))

    def epigraphs(self) -> tuple[sparse.csc_matrix, Reals, sparse.csc_matrix]:
        """(A, b, E): the piecewise costs are the least t with A·outputs + b ≤ E·t."""
        pieces = [(i, *segment) for i, cost in enumerate(self.costs) for segment in cost.segments]
        output, slope, intercept = np.array(pieces).reshape(-1, 3).T
        owners, owner = np.unique(output, return_inverse=True)
        slopes = sparse.diags(slope) @ incidence(output.astype(np.intp), len(self.costs)).T
        return slopes.tocsc(), intercept, incidence(owner, len(owners)).T.tocsc()


@dataclass(frozen=True)
class Network:
    """Nodes are numbered from 0, state by state, and within each in the order of the buses."""

    index: dict[tuple[int, int], int]
    """It has each node's number, by its state and its bus."""
    nodes: Sequence[BusModel]
    hours: Reals
    load: Complexes
    shunt: Complexes
    v_min: Reals
    v_max: Reals
    ends: Ends
    ties: tuple[Circuit, ...]
    dc_ties: Placed
    supply: Generators
    levers: Levers
    dc: DcEnds

    def idle_angles(self) -> tuple[Reals, Indices]:
        """Those at which the inner lines carry least, and the first bus of each bus's AC island.

        Equal angles are no flat start where transformers shift them. Those first buses have 0.
        """
        ends, levers, count = self.ends, self.levers, len(self.index)
        inner = ends.far < count
        leads = incidence(ends.bus[inner], count) - incidence(ends.far[inner], count)
        weighted = leads @ diagonal(np.abs(ends.mutual[inner]))
        laplacian = weighted @ leads.T
        islands = connected_components(abs(laplacian), directed=False)[1]
        firsts = np.unique(islands, return_index=True)[1][islands]
        held = diagonal((firsts == np.arange(count)) * (1 + laplacian.diagonal()))
        shifts = ends.shift + (levers.near - levers.far) @ np.split(levers.at_rest(), 2)[1]
        return spsolve((laplacian + held).tocsc(), weighted @ shifts[inner]), firsts


def diagonal(values: Reals) -> sparse.csc_matrix:
    places = np.arange(len(values))
    return sparse.csc_matrix((values, (places, places)), shape=(len(values), len(values)))


def incidence(places: Indices, size: int) -> sparse.csc_matrix:
    """The matrix that adds entry k of a vector to entry places[k] of one of length `size`."""
    count = len(places)
    return sparse.csc_matrix((np.ones(count), (places, np.arange(count))), shape=(size, count))


def picking(places: ArrayLike, size: int) -> sparse.csc_matrix:
    """Make the matrix whose rows pick those places of a vector. A negative one picks nothing."""
    places = np.array(places, np.intp)
    rows = np.flatnonzero(places >= 0)
    return sparse.csc_matrix((np.ones(len(rows)), (rows, places[rows])), shape=(len(places), size))


def network_of(problems: Sequence[BusProblem]) -> Network:
    count, ours = len(problems), {bus.number for bus in problems}
    buses = [bus for state in zip(*(x.states for x in problems), strict=True) for bus in state]
    index = {(place // count, bus.number): place for place, bus in enumerate(buses)}
    hours = np.repeat(problems[0].hours, count)
    placed = [(place, circuit) for place, bus in enumerate(buses) for circuit in bus.circuits]
    inner, ties, dc_inner, dc_ties = (
        [(at, x) for at, x in placed if bool(x.dc) == is_dc and (x.neighbour in ours) == is_inner]
        for is_dc in (False, True)
        for is_inner in (True, False)
    )
    circuits = [circuit for _, circuit in inner + ties]
    opposite, dc_opposite = (
        [(index[place // count, x.neighbour], x.row) for place, x in each]
        for each in (inner, dc_inner)
    )
    far, dc = [node for node, _ in opposite], _dc_ends(buses, dc_inner + dc_ties)
    own, mutual = np.array([x.terminal_admittances for x in circuits], complex).reshape(-1, 2).T
    leads = [x.lead_limits if x.at_from_end or shifts(x) else (-np.inf, np.inf) for _, x in inner]
    leads += [x.lead_limits for _, x in ties]
    return Network(
        index=index,
        nodes=buses,
        hours=hours,
        load=np.array([bus.load for bus in buses], complex),
        shunt=np.array([bus.shunt for bus in buses], complex),
        v_min=np.array([max(bus.v_min, 0.0) for bus in buses]),
        v_max=np.array([bus.v_max for bus in buses]),
        ends=Ends(
            bus=np.array([place for place, _ in inner + ties], np.intp),
            far=np.array([*far, *range(len(buses), len(buses) + len(ties))], np.intp),
            rows=tuple(circuit.row for circuit in circuits),
            own=own,
            mutual=mutual,
            rating=np.array([circuit.rating for circuit in circuits]),
            lead_min=np.array([low for low, _ in leads]),
            lead_max=np.array([high for _, high in leads]),
            shift=np.array([x.shift if x.at_from_end else -x.shift for x in circuits]),
        ),
        ties=tuple(circuit for _, circuit in ties),
        dc_ties=dc_ties,
        supply=_supply(buses, hours.tolist(), *_laws(dc, dc_opposite)),
        levers=_levers(inner + ties, opposite),
        dc=dc,
    )


def shifts(circuit: Circuit) -> bool:
    """Tell whether this end has a shifter, and so alone knows the circuit's angle limits."""
    return circuit.steering is not None and circuit.steering.shift != Steering().shift


def _levers(ends: Placed, opposite: list[tuple[int, int]]) -> Levers:
    steered = {(node, x.row): x.steering for node, x in ends if x.steering}
    index = {key: place for place, key in enumerate(steered)}
    low, high = np.reshape(list(steered.values()), (-1, 2, 2)).T.reshape(2, -1)
    near = [index.get((node, x.row), -1) for node, x in ends]
    far = [index.get(key, -1) for key in opposite] + [-1] * (len(ends) - len(opposite))
    return Levers(index, low, high, picking(near, len(index)), picking(far, len(index)))


def _dc_ends(buses: Sequence[BusModel], ends: Placed) -> DcEnds:
    units = [(node, unit.dc_line) for node, bus in enumerate(buses) for unit in bus.generators]
    places = {key: place for place, key in enumerate(units)}
    converters = picking([places.get((node, x.row), -1) for node, x in ends], 2 * len(units))
    per_p, offset = np.reshape([x.dc for _, x in ends if x.dc], (-1, 2)).T
    return DcEnds(ends, (diagonal(per_p) @ converters).tocsr(), offset)


def _laws(dc: DcEnds, opposite: list[tuple[int, int]]) -> tuple[sparse.csr_matrix, Reals]:
    """Give (A, b), such that A·outputs = b if both ends of each inner line mean the same power."""
    places = {(node, x.row): place for place, (node, x) in enumerate(dc.placed)}
    near = [place for place in range(len(opposite)) if dc.placed[place][1].at_from_end]
    far = [places[opposite[place]] for place in near]
    return dc.by_output[near] - dc.by_output[far], dc.offset[far] - dc.offset[near]


def _supply(
    buses: Sequence[BusModel], hours: list[float], laws: sparse.csr_matrix, losses: Reals
) -> Generators:
    at = [place for place, bus in enumerate(buses) for _ in bus.generators]
    units = [unit for bus in buses for unit in bus.generators]
    couplings = [(i, coupling) for i, unit in enumerate(units) for coupling in unit.couplings]
    matrix = sparse.lil_matrix((len(couplings), 2 * len(units)))
    for row, (i, coupling) in enumerate(couplings):
        matrix[row, i], matrix[row, len(units) + i] = coupling.per_p, coupling.per_q
    costs = [unit.p_cost for unit in units] + [unit.q_cost for unit in units]
    return Generators(
        bus=np.array(at, np.intp),
        low=np.array([unit.p_min for unit in units] + [unit.q_min for unit in units]),
        high=np.array([unit.p_max for unit in units] + [unit.q_max for unit in units]),
        costs=tuple(cost.times(hours[place]) for cost, place in zip(costs, at + at, strict=True)),
        couplings=sparse.vstack([matrix, laws]).tocsc(),
        coupling_low=np.append([coupling.low for _, coupling in couplings], losses),
        coupling_high=np.append([coupling.high for _, coupling in couplings], losses),
    )
