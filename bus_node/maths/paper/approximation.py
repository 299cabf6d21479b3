"""The convex approximation of one bus's subproblem, which Algorithm 2 solves again and again.

Currents and flows are functions of the copies, so they are put in and not kept as variables.
The objective is divided by ρ.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from bus_node.maths.bounds import MAX_MAGNITUDE
from bus_node.maths.model import BusModel
from bus_node.maths.paper.convex import ConvexProblem, Reals
from bus_node.maths.paper.supply import SubproblemSupply
from bus_node.maths.settings import RunSettings

MIN_MAGNITUDE = 1e-3
"""Keeps a copy off the origin, where it has no angle."""


class Approximation:
    """Copy 0 is of the bus's own voltage, and the others follow `bus.neighbours`.

    Rows: balance, real-power limits, angle limits, one half-plane for each copy, generators.
    Circles: the outer edge of each copy's ring, then limits on apparent power or current.
    """

    def __init__(self, bus: BusModel, settings: RunSettings) -> None:
        self._rho = settings.paper.rho
        self._supply = supply = SubproblemSupply(bus.generators)
        place = {number: index for index, number in enumerate(bus.neighbours, 1)}
        copies = len(place) + 1
        self.width = width = 2 * copies
        """How many of the variables belong to the copies."""
        self.outputs = slice(width, width + supply.outputs)
        size = width + supply.size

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
        bands = [(max(low, MIN_MAGNITUDE), min(high, MAX_MAGNITUDE / 2)) for low, high in bands]
        self.bands = bands

        forms = list(_power_forms(injected))
        power_limits = [(-bus.load.real, -bus.load.real), (-bus.load.imag, -bus.load.imag)]
        radii = [high for _, high in bands]
        if settings.flow_limit == "P":
            forms += [real for real, _ in flow_forms]
            power_limits += [(-rating, rating) for rating in ratings]
        else:
            radii += ratings
        self._forms = np.concatenate(forms)
        self._flow_forms = np.array(flow_forms).reshape(-1, width)
        self._power_low, self._power_high = np.array(power_limits).T.copy()

        bounds = [(-math.inf, math.inf)] * width + supply.bounds
        bounds += power_limits + [(low, high) for _, low, high in self._angled] + bands
        bounds += [(low, high) for _, low, high in supply.rows]
        lower, upper = np.array(bounds).T.copy()
        self.problem = problem = ConvexProblem(
            curvature=np.ones(size),
            gradient=np.zeros(size),
            rows=np.zeros((len(bounds) - size, size)),
            lower=lower,
            upper=upper,
            circles=np.zeros((2 * len(radii), size)),
            centres=np.zeros(2 * len(radii)),
            radii=np.array(radii),
            copies=copies,
            expanded_rows=len(forms) + len(angled),
            circles_move=settings.flow_limit == "S" and bool(ratings),
        )
        problem.rows[0, self.outputs][0::2] = problem.rows[1, self.outputs][1::2] = -1.0
        for index, (row, _, _) in enumerate(supply.rows, problem.expanded_rows + copies):
            problem.rows[index, width:] = row
        problem.circles[:width, :width] = np.eye(width)
        if settings.flow_limit == "I" and ratings:
            problem.circles[width:, :width] = np.concatenate([_as_real(row) for row in rated])

        self._power_rows = problem.rows[: len(forms), :width]
        self._power_lower = lower[size : size + len(forms)]
        self._power_upper = upper[size : size + len(forms)]
        self._normals = [
            (problem.expanded_rows + index // 2) * size + index for index in range(width)
        ]
        self._damping = _damping(float(abs(currents).sum()), settings)

    def first_supply(self) -> list[float]:
        return self._supply.first_values()

    def centre(self, net: list[complex], duals: list[complex]) -> Reals:
        """Begin a subproblem: set the pull on the copies, and the half-planes inside their rings.

        Each half-plane's row also has an upper bound, the tangent to the ring's outer edge.
        Returns the net voltages as variables.
        """
        voltages = np.array(net)
        self.problem.gradient[: self.width] = (np.array(duals) - voltages).view(float)
        self.problem.rows.put(self._normals, (voltages / abs(voltages)).view(float))
        return voltages.view(float)

    def expand(self, point: Reals) -> None:
        """Expand the powers and angles to first order about `point`, and the cost to second."""
        problem, width = self.problem, self.width
        copies = point[:width]
        # A quadratic form with gradient g at x̂ has the expansion g·x − g·x̂/2.
        gradients = self._forms.dot(copies).reshape(-1, width)
        offsets = gradients.dot(copies) / 2
        self._power_rows[:] = gradients
        np.add(self._power_low, offsets, self._power_lower)
        np.add(self._power_high, offsets, self._power_upper)
        if problem.circles_move:
            gradients = self._flow_forms.dot(copies).reshape(-1, width)
            problem.circles[width:, :width] = gradients
            problem.centres[width:] = gradients.dot(copies) / 2
        if self._angled:
            self._expand_angles(copies.view(complex).tolist())
        if self._supply.size:
            values = point[width:].tolist()
            for index, (slope, bend) in enumerate(self._supply.derivatives(values)):
                curvature = max(bend, 0.0) / self._rho + self._damping
                problem.curvature[width + index] = curvature
                problem.gradient[width + index] = slope / self._rho - curvature * values[index]

    def price_error(self, before: Reals, after: Reals) -> float:
        """How far the damping held the generators' marginal costs from their prices."""
        moves = (after - before).tolist()[self.width :]
        return self._rho * self._damping * float(max(map(abs, moves), default=0.0))

    def _expand_angles(self, copies: list[complex]) -> None:
        """The angle of v is that of v̂, plus Im(v/v̂)."""
        problem = self.problem
        size, own = len(problem.gradient), 1 / copies[0]
        for index, (place, low, high) in enumerate(self._angled, len(self._power_rows)):
            far, row = 1 / copies[place], problem.rows[index]
            row[0], row[1] = own.imag, own.real
            row[2 * place], row[2 * place + 1] = -far.imag, -far.real
            spread = cmath.phase(copies[0] * far)
            problem.lower[size + index], problem.upper[size + index] = low - spread, high - spread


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
