"""Buses in all states of the grid, as the arrays of one network, in per unit.

A *node* is a bus in one state. The states lie side by side, like islands.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from bus_node.maths.cost import CostCurve
from bus_node.maths.model import BusModel, BusProblem, Circuit

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Ends:
    """Both ends of every inner circuit, and then our end of each tie line.

    The current that leaves `bus` is own·V[bus] + mutual·V[far]. Each tie line has a far bus of its
    own, numbered after ours.
    """

    bus: Indices
    far: Indices
    rows: tuple[int, ...]
    own: Complexes
    mutual: Complexes
    rating: Reals
    lead_min: Reals
    """Bounds the angle at `bus` minus that at `far`. One end of an inner circuit does that."""
    lead_max: Reals
    shift: Reals
    """The lead at which the series element carries nothing."""


@dataclass(frozen=True)
class Generators:
    """The generators. Their outputs form one vector: every p, then every q."""

    bus: Indices
    low: Reals
    high: Reals
    costs: tuple[CostCurve, ...]
    """Each is the cost of all the hours of its state."""
    couplings: sparse.csc_matrix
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
        entries = self.couplings.tocoo()
        near = within / (1 + np.bincount(entries.col, abs(entries.data), len(outputs)))
        outputs = np.where(outputs - self.low < near, self.low, outputs)
        return np.where(self.high - outputs < near, self.high, outputs)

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
    hours: Reals
    load: Complexes
    shunt: Complexes
    v_min: Reals
    v_max: Reals
    ends: Ends
    ties: tuple[Circuit, ...]
    supply: Generators

    def idle_angles(self) -> tuple[Reals, Indices]:
        """Those at which the inner lines carry least, and the first bus of each bus's island.

        Equal angles are no flat start where transformers shift them. Those first buses have 0.
        """
        ends, count = self.ends, len(self.index)
        inner = ends.far < count
        leads = incidence(ends.bus[inner], count) - incidence(ends.far[inner], count)
        weighted = leads @ diagonal(np.abs(ends.mutual[inner]))
        laplacian = weighted @ leads.T
        islands = connected_components(abs(laplacian), directed=False)[1]
        firsts = np.unique(islands, return_index=True)[1][islands]
        held = diagonal((firsts == np.arange(count)) * (1 + laplacian.diagonal()))
        return spsolve((laplacian + held).tocsc(), weighted @ ends.shift[inner]), firsts


def diagonal(values: Reals) -> sparse.csc_matrix:
    places = np.arange(len(values))
    return sparse.csc_matrix((values, (places, places)), shape=(len(values), len(values)))


def incidence(places: Indices, size: int) -> sparse.csc_matrix:
    """The matrix that adds entry k of a vector to entry places[k] of one of length `size`."""
    count = len(places)
    return sparse.csc_matrix((np.ones(count), (places, np.arange(count))), shape=(size, count))


def network_of(problems: Sequence[BusProblem]) -> Network:
    count, ours = len(problems), {bus.number for bus in problems}
    buses = [bus for state in zip(*(x.states for x in problems), strict=True) for bus in state]
    index = {(place // count, bus.number): place for place, bus in enumerate(buses)}
    hours = np.repeat(problems[0].hours, count)
    placed = [(place, circuit) for place, bus in enumerate(buses) for circuit in bus.circuits]
    inner = [(place, circuit) for place, circuit in placed if circuit.neighbour in ours]
    ties = [(place, circuit) for place, circuit in placed if circuit.neighbour not in ours]
    circuits = [circuit for _, circuit in inner + ties]
    far = [index[place // count, circuit.neighbour] for place, circuit in inner]
    own, mutual = np.array([x.terminal_admittances for x in circuits], complex).reshape(-1, 2).T
    leads = [x.lead_limits if x.at_from_end else (-np.inf, np.inf) for _, x in inner]
    leads += [x.lead_limits for _, x in ties]
    return Network(
        index=index,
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
        supply=_supply(buses, hours.tolist()),
    )


def _supply(buses: Sequence[BusModel], hours: list[float]) -> Generators:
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
        couplings=matrix.tocsc(),
        coupling_low=np.array([coupling.low for _, coupling in couplings]),
        coupling_high=np.array([coupling.high for _, coupling in couplings]),
    )
