"""The convex approximation of a subproblem, and Algorithm 3, which solves it as a series of QPs."""

import cmath
import math
from collections.abc import Iterator

import daqp
import numpy as np
from numpy.typing import NDArray

from bus_node.maths.bounds import MAX_MAGNITUDE
from bus_node.maths.cost import CostCurve
from bus_node.maths.model import BusModel
from bus_node.maths.settings import RunSettings

Reals = NDArray[np.float64]
Solution = tuple[Reals, complex]
"""It holds the minimiser, and the multipliers of the two balance rows as p + jq."""

MIN_MAGNITUDE = 1e-3
"""It keeps a copy off the origin, where it has no angle."""
_OCTAGON = np.array([(np.cos(angle), np.sin(angle)) for angle in np.arange(4) * np.pi / 4])
"""These are the normals of an octagon. Each stands for two opposite sides."""
_VOLTAGE_OVERRUN, _FLOW_OVERRUN = 1e-11, 1e-9
"""A point this close to a circle counts as inside."""
_MAX_QPS, _SPARE_CUTS = 40, 64
_EQUALITY, _SOFT = 5, 8


class Approximation:
    """The convex approximation of a bus's subproblem, with its objective divided by ρ.

        minimise Σ curvature·x²/2 + gradient·x
        with lower ≤ (x, rows·x) ≤ upper, and ‖(circles·x − centres)[2k : 2k + 2]‖ ≤ radii[k]

    The arrays are rewritten in place between solves; which bounds are finite never changes.

    Variables: the copies (the bus's own, then by `bus.neighbours`), p and q of each generator, and
    the level of each piecewise cost, divided by its steepest slope to be about as large as a power.
    Currents and flows are functions of the copies, so they are put in and not kept as variables.
    Rows: both balances, real-power limits, angle limits, one half-plane for each copy, generators.
    Circles: the outer edge of each copy's ring, then limits on apparent power or current.
    """

    def __init__(self, bus: BusModel, settings: RunSettings) -> None:
        self._rho = settings.paper.rho
        self._costs = costs = [x for unit in bus.generators for x in (unit.p_cost, unit.q_cost)]
        self._levels = [(output, _steepest(x)) for output, x in enumerate(costs) if x.segments]
        place = {number: index for index, number in enumerate(bus.neighbours, 1)}
        self.copies = copies = len(place) + 1
        self.width = width = 2 * copies
        """So many of the variables belong to the copies, as real and imaginary parts in turn."""
        self.outputs = slice(width, width + len(costs))
        size = self.outputs.stop + len(self._levels)

        currents = np.zeros((len(bus.circuits), copies), complex)
        for current, circuit in zip(currents, bus.circuits, strict=True):
            current[0], current[place[circuit.neighbour]] = circuit.terminal_admittances
        injected = currents.sum(axis=0)
        injected[0] += bus.shunt
        self.admittances: list[complex] = injected.tolist()
        """The bus sends the current admittances·copies into its circuits and its shunt."""
        ratings = [circuit.rating for circuit in bus.circuits if circuit.rating < math.inf]
        rated = currents[[circuit.rating < math.inf for circuit in bus.circuits]]
        flow_forms = [_power_forms(current) for current in rated]
        angled = [c for c in bus.circuits if c.angle_min > -math.inf or c.angle_max < math.inf]
        self._angled = [(place[c.neighbour], *c.lead_limits) for c in angled]
        bands = [(bus.v_min, bus.v_max)]
        bands += [bus.neighbour_bands.get(number, (0.0, math.inf)) for number in place]
        self.bands = [(max(a, MIN_MAGNITUDE), min(b, MAX_MAGNITUDE / 2)) for a, b in bands]

        forms = list(_power_forms(injected))
        power_limits = [(-bus.load.real, -bus.load.real), (-bus.load.imag, -bus.load.imag)]
        radii = [high for _, high in self.bands]
        if settings.flow_limit == "P":
            forms += [real for real, _ in flow_forms]
            power_limits += [(-rating, rating) for rating in ratings]
        else:
            radii += ratings
        self._forms = np.concatenate(forms)
        self._flow_forms = np.array(flow_forms).reshape(-1, width)
        self._power_low, self._power_high = np.array(power_limits).T.copy()

        free, supply_rows = [(-math.inf, math.inf)], list(self._supply_rows(bus))
        outputs = [x for g in bus.generators for x in ((g.p_min, g.p_max), (g.q_min, g.q_max))]
        bounds = free * width + outputs + free * len(self._levels) + power_limits
        bounds += [(low, high) for _, low, high in self._angled] + self.bands
        bounds += [(low, high) for _, low, high in supply_rows]
        self.lower, self.upper = np.array(bounds).T.copy()
        self.curvature, self.gradient = np.ones(size), np.zeros(size)
        self.rows = np.zeros((len(bounds) - size, size))
        self.expanded_rows = len(forms) + len(angled)
        """So many of the first rows are Taylor expansions, which may be at odds with the rest."""
        self.radii, self.centres = np.array(radii), np.zeros(2 * len(radii))
        self.circles = np.zeros((2 * len(radii), size))
        self._circles_move = settings.flow_limit == "S" and bool(ratings)
        self.rows[0, self.outputs][0::2] = self.rows[1, self.outputs][1::2] = -1.0
        for index, (row, _, _) in enumerate(supply_rows, self.expanded_rows + copies):
            self.rows[index, width:][list(row)] = list(row.values())
        self.circles[:width, :width] = np.eye(width)
        if settings.flow_limit == "I" and ratings:
            self.circles[width:, :width] = np.concatenate([_as_real(row) for row in rated])

        self._powers = len(forms)
        self._normals = [(self.expanded_rows + i // 2) * size + i for i in range(width)]
        self.damping = _damping(float(abs(currents).sum()), settings)
        idle = [min(max(0.0, low), high) for low, high in outputs]
        levels = [CostCurve(segments=costs[i].segments)(idle[i]) / s for i, s in self._levels]
        self.first_point = np.array([0.0] * width + idle + levels)

    def _supply_rows(self, bus: BusModel) -> Iterator[tuple[dict[int, float], float, float]]:
        """Give each row's entries, by their place after the copies, and its two bounds."""
        for index, unit in enumerate(bus.generators):
            for side in unit.couplings:
                yield {2 * index: side.per_p, 2 * index + 1: side.per_q}, side.low, side.high
        for level, (output, steepest) in enumerate(self._levels, len(self._costs)):
            for slope, intercept in self._costs[output].segments:
                yield {output: -slope / steepest, level: 1.0}, intercept / steepest, math.inf

    def centre(self, net: list[complex], duals: list[complex]) -> Reals:
        """Begin a subproblem: set the pull on the copies, and the half-planes inside their rings.

        Each half-plane's row also has an upper bound, the tangent to the ring's outer edge.
        Returns the net voltages as variables.
        """
        voltages = np.array(net)
        self.gradient[: self.width] = (np.array(duals) - voltages).view(float)
        self.rows.put(self._normals, (voltages / abs(voltages)).view(float))
        return voltages.view(float)

    def expand(self, point: Reals) -> None:
        """Expand the powers and angles to first order about `point`, and the cost to second."""
        width, copies = self.width, point[: self.width]
        # A quadratic form with gradient g at x̂ has the expansion g·x − g·x̂/2.
        gradients = self._forms.dot(copies).reshape(-1, width)
        offsets = gradients.dot(copies) / 2
        self.rows[: self._powers, :width] = gradients
        self.lower[len(point) : len(point) + self._powers] = self._power_low + offsets
        self.upper[len(point) : len(point) + self._powers] = self._power_high + offsets
        if self._circles_move:
            gradients = self._flow_forms.dot(copies).reshape(-1, width)
            self.circles[width:, :width] = gradients
            self.centres[width:] = gradients.dot(copies) / 2
        if self._angled:
            self._expand_angles(copies.view(complex).tolist())
        values = point[width:].tolist()
        terms = [*map(CostCurve.derivatives, self._costs, values)]
        for index, (slope, bend) in enumerate(terms + [(s, 0.0) for _, s in self._levels]):
            self.curvature[width + index] = curvature = max(bend, 0) / self._rho + self.damping
            self.gradient[width + index] = slope / self._rho - curvature * values[index]

    def _expand_angles(self, copies: list[complex]) -> None:
        """The angle of v is that of v̂, plus Im(v/v̂)."""
        size, own = len(self.gradient), 1 / copies[0]
        for index, (place, low, high) in enumerate(self._angled, self._powers):
            far, row = 1 / copies[place], self.rows[index]
            row[0], row[1] = own.imag, own.real
            row[2 * place], row[2 * place + 1] = -far.imag, -far.real
            spread = cmath.phase(copies[0] * far)
            self.lower[size + index], self.upper[size + index] = low - spread, high - spread


def _steepest(cost: CostCurve) -> float:
    return max(abs(slope) for slope, _ in cost.segments) or 1.0


def _as_real(row: NDArray[np.complex128]) -> Reals:
    """The two rows that give the real and the imaginary part of row·v."""
    return np.array([row.conj(), 1j * row.conj()]).view(float)


def _power_forms(current: NDArray[np.complex128]) -> tuple[Reals, Reals]:
    """The Hessians of the real and the imaginary part of v₀·conj(current·v)."""
    i_real, i_imag = _as_real(current)
    v_real, v_imag = np.eye(2, len(i_real))
    p = np.outer(v_real, i_real) + np.outer(v_imag, i_imag)
    q = np.outer(v_imag, i_real) - np.outer(v_real, i_imag)
    return p + p.T, q + q.T


def _damping(admittance: float, settings: RunSettings) -> float:
    """The weight of a pull of the outputs towards their last values, since costs may be flat.

    The pull vanishes as the passes settle. It is slight beside the costs and beside the pull on
    the copies, as a power feels that, but not so slight as to make the problem singular.
    """
    felt = 1 / max(admittance, 1.0) ** 2
    return min(max(1e-3 * settings.scales.price / settings.paper.rho, 1e-7 * felt), 1e-3 * felt)


class Polygons:
    """Each circle begins as the octagon around it, and gains a tangent wherever it is overrun.

    A tangent stays valid when the expansion moves, so cuts are kept until the subproblem ends.
    """

    accuracy = 0.0
    """Two solutions closer than this cannot be told apart."""

    def __init__(self, problem: Approximation, elastic: bool = False) -> None:
        """If `elastic`, whatever is not a limit of a voltage or a generator gives way at need."""
        self._problem, size, circles = problem, len(problem.gradient), len(problem.radii)
        self._octagons = np.kron(np.eye(circles), _OCTAGON), problem.radii.repeat(4)
        self._senses = np.zeros(len(problem.lower) + 4 * circles, np.intc)
        self._limits = (problem.radii[: problem.copies] + _VOLTAGE_OVERRUN).tolist()
        if elastic:
            self._senses[size : size + problem.expanded_rows] = _SOFT
            self._senses[len(problem.lower) + 4 * problem.copies :] = _SOFT
        else:
            self._senses[size : size + 2] = _EQUALITY
            self._limits += (problem.radii[problem.copies :] + _FLOW_OVERRUN).tolist()
        self.restart()

    def restart(self) -> None:
        """Drop the cuts, since a new subproblem begins."""
        (self._normals, self._reach), self._sense = self._octagons, self._senses

    def solve(self, near: Reals) -> Solution | None:
        """Give None if there is no solution. `near` is the point of the expansion."""
        problem, last_value = self._problem, None
        for _ in range(_MAX_QPS):
            middle = self._normals.dot(problem.centres)
            point, value, flag, details = daqp.solve(
                np.diag(problem.curvature),
                problem.gradient,
                np.concatenate([problem.rows, self._normals.dot(problem.circles)]),
                np.concatenate([problem.upper, middle + self._reach]),
                np.concatenate([problem.lower, middle - self._reach]),
                self._sense,
                primal_tol=1e-12,
                sing_tol=1e-14,  # Successive cuts are nearly parallel, and must not pass for equal.
                eq_reduction=daqp.EQ_REDUCTION_OFF,
            )
            if flag < 1:
                return None
            if value == last_value or not self._cut(point):
                break
            last_value = value
        return point, complex(*details["lam"][len(point) : len(point) + 2])

    def _cut(self, point: Reals) -> bool:
        """Add a tangent to each circle that the point lies outside. False if there is none."""
        problem = self._problem
        spots = (problem.circles.dot(point) - problem.centres).view(complex).tolist()
        if outside := [k for k, limit in enumerate(self._limits) if abs(spots[k]) > limit]:
            if len(self._reach) >= 12 * len(spots) + _SPARE_CUTS:
                self.restart()
            normals = np.zeros((len(outside), len(spots)), complex)
            for normal, circle in zip(normals, outside, strict=True):
                normal[circle] = spots[circle] / abs(spots[circle])
            self._normals = np.concatenate([self._normals, normals.view(float)])
            self._reach = np.concatenate([self._reach, problem.radii[outside]])
            self._sense = np.concatenate([self._sense, np.zeros(len(outside), np.intc)])
        return bool(outside)
