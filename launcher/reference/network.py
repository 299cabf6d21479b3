"""A whole grid as arrays in per unit, the form that the central solvers want."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bus_node.config.per_unit import generator_of
from bus_node.maths.cost import CostCurve
from bus_node.maths.model import GeneratorModel
from launcher.cases.model.grid import Grid

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Ends:
    """Both ends of every circuit: all the from ends, then all the to ends.

    The current that leaves `bus` is own·V[bus] + mutual·V[far].
    """

    bus: Indices
    far: Indices
    own: Complexes
    mutual: Complexes
    rating: Reals


@dataclass(frozen=True)
class Generators:
    """The generators. Their outputs form one vector: every p, then every q."""

    rows: tuple[int, ...]
    bus: Indices
    low: Reals
    high: Reals
    costs: tuple[CostCurve, ...]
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

    def epigraphs(self) -> tuple[sparse.csc_matrix, Reals, sparse.csc_matrix]:
        """(A, b, E): the piecewise costs are the least t with A·outputs + b ≤ E·t."""
        pieces = [(i, *segment) for i, cost in enumerate(self.costs) for segment in cost.segments]
        output, slope, intercept = np.array(pieces).reshape(-1, 3).T
        owners, owner = np.unique(output, return_inverse=True)
        slopes = sparse.diags(slope) @ incidence(output.astype(np.intp), len(self.costs)).T
        return slopes.tocsc(), intercept, incidence(owner, len(owners)).T.tocsc()


@dataclass(frozen=True)
class Network:
    """Buses are numbered from 0, in the order of the grid."""

    index: dict[int, int]
    load: Complexes
    shunt: Complexes
    v_min: Reals
    v_max: Reals
    angle_min: Reals
    """For each circuit."""
    angle_max: Reals
    ends: Ends
    supply: Generators


def incidence(places: Indices, size: int) -> sparse.csc_matrix:
    """The matrix that adds entry k of a vector to entry places[k] of one of length `size`."""
    count = len(places)
    return sparse.csc_matrix((np.ones(count), (places, np.arange(count))), shape=(size, count))


def network_of(grid: Grid) -> Network:
    index = {number: place for place, number in enumerate(grid.buses)}
    buses, base = grid.buses.values(), grid.base_mva
    return Network(
        index=index,
        load=np.array([bus.net_load / base for bus in buses]),
        shunt=np.array([complex(bus.shunt_mw, bus.shunt_mvar) / base for bus in buses]),
        v_min=np.array([max(bus.v_min_pu, 0.0) for bus in buses]),
        v_max=np.array([bus.v_max_pu for bus in buses]),
        angle_min=np.radians([line.angle_min_deg for line in grid.lines]),
        angle_max=np.radians([line.angle_max_deg for line in grid.lines]),
        ends=_ends(grid, index),
        supply=_supply(grid, index),
    )


def _ends(grid: Grid, index: dict[int, int]) -> Ends:
    lines = grid.lines
    start = np.array([index[line.from_bus] for line in lines], np.intp)
    end = np.array([index[line.to_bus] for line in lines], np.intp)
    series = 1 / np.array([complex(line.r_pu, line.x_pu) for line in lines], complex)
    total = series + 0.5 * np.array(
        [complex(line.conductance_pu, line.charging_pu) for line in lines]
    )
    ratio = np.array([line.tap * np.exp(1j * np.radians(line.shift_deg)) for line in lines])
    return Ends(
        bus=np.concatenate([start, end]),
        far=np.concatenate([end, start]),
        own=np.concatenate([total / abs(ratio) ** 2, total]),
        mutual=np.concatenate([-series / ratio.conj(), -series / ratio]),
        rating=np.tile([line.rating_mva / grid.base_mva for line in lines], 2),
    )


def _supply(grid: Grid, index: dict[int, int]) -> Generators:
    placed = [(index[bus], unit) for bus, units in grid.generators.items() for unit in units]
    units: list[GeneratorModel] = [generator_of(unit, grid.base_mva) for _, unit in placed]
    couplings = [(i, coupling) for i, unit in enumerate(units) for coupling in unit.couplings]
    matrix = sparse.lil_matrix((len(couplings), 2 * len(units)))
    for row, (i, coupling) in enumerate(couplings):
        matrix[row, i], matrix[row, len(units) + i] = coupling.per_p, coupling.per_q
    return Generators(
        rows=tuple(unit.row for _, unit in placed),
        bus=np.array([bus for bus, _ in placed], np.intp),
        low=np.array([unit.p_min for unit in units] + [unit.q_min for unit in units]),
        high=np.array([unit.p_max for unit in units] + [unit.q_max for unit in units]),
        costs=(*(unit.p_cost for unit in units), *(unit.q_cost for unit in units)),
        couplings=matrix.tocsc(),
        coupling_low=np.array([coupling.low for _, coupling in couplings]),
        coupling_high=np.array([coupling.high for _, coupling in couplings]),
    )
