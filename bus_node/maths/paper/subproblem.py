"""Algorithm 2: a bus's nonconvex subproblem, solved by sequential convex approximation."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from operator import mul
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bus_node.maths.balance import Balance
from bus_node.maths.bounds import MAX_MAGNITUDE
from bus_node.maths.cost import CostCurve
from bus_node.maths.model import BusModel, Point
from bus_node.maths.paper.convex import ConvexProblem, Polygons, Reals
from bus_node.maths.settings import RunSettings

if TYPE_CHECKING:
    from bus_node.maths.paper.cones import Cones

MIN_MAGNITUDE = 1e-3
"""It keeps a copy off the origin, where it has no angle."""
TROUBLES = ("infeasible", "infeasible_at_first", "unsettled")
"""In the paper's scenarios 1, 2 and 4, the last approximation had no solution; an earlier one had
none, but the passes recovered; the passes ran out before the copies came to rest."""


class Subproblem:
    """Its public attributes describe the last solution."""

    def __init__(self, bus: BusModel, settings: RunSettings, troubles: Counter[str]) -> None:
        self._bus, self._paper, self._troubles = bus, settings.paper, troubles
        self._approximation = approximation = Approximation(bus, settings)
        self._backend: Polygons | Cones
        if conic := settings.paper.solver != "daqp":
            from bus_node.maths.paper import cones

            self._backend = cones.Cones(approximation.problem, settings.paper.solver)
        else:
            self._backend = Polygons(approximation.problem)
        self._is_simple = bool(bus.circuits) and not bus.generators and not conic
        self._balance = Balance(bus, settings.flow_limit)
        self._far_norm = math.hypot(*map(abs, approximation.admittances[1:]))
        limits = (min(each.rating, each.angle_max, -each.angle_min) for each in bus.circuits)
        self._lines_limited = min(limits, default=math.inf) < math.inf
        self._tolerance = max(settings.paper.inner_tolerance, self._backend.accuracy)
        self._point = self._previous = approximation.first_point
        self.copies: list[complex] = []
        self.outputs: tuple[float, ...] = ()
        self.price = 0j
        self.feasible = True

    @cached_property
    def _elastic(self) -> Polygons:
        """Where an approximation has no solution, this finds a better point to expand about."""
        return Polygons(self._approximation.problem, elastic=True)

    def solve(self, net: list[complex], duals: list[complex]) -> None:
        """It is given the net voltages, the bus's own first, and their copies' duals over ρ."""
        if self._is_simple and self._in_closed_form(net, duals):
            return
        approximation, backend, width = self._approximation, self._backend, 2 * len(net)
        point = self._point.copy()
        point[:width] = approximation.centre(net, duals)
        backend.restart()
        settled = stumbled = False
        for _ in range(self._paper.max_passes):
            approximation.expand(point)
            solution = backend.solve(point)
            self.feasible = solution is not None
            if solution is None:
                stumbled = True
                self._elastic.restart()
                solution = self._elastic.solve(point)
                if solution is None:
                    break
            self._previous, (point, multipliers) = point, solution
            self.price = multipliers * self._paper.rho
            move = math.dist(point.tolist()[:width], self._previous.tolist()[:width])
            if settled := move < self._tolerance:
                break

        if stumbled:
            self._troubles["infeasible_at_first" if self.feasible else "infeasible"] += 1
        if self.feasible and not settled:
            self._troubles["unsettled"] += 1
        self._point = point
        self.copies = point[:width].view(complex).tolist()
        self.outputs = tuple(point[approximation.outputs].tolist())

    def _in_closed_form(self, net: list[complex], duals: list[complex]) -> bool:
        """Solve a bus with no generator without any QP, and say whether no limit was in the way.

        That is most buses in most rounds. Each pass is a projection onto the two balance rows.
        With v the own copy and i the current at the point of expansion, a pass moves copy j from
        net − dual by −conj(λ·Y_j)·v, and the own copy by −λ·i besides. λ is the rows' multiplier.
        """
        admittances, paper = self._approximation.admittances, self._paper
        targets = [voltage - dual for voltage, dual in zip(net, duals, strict=True)]
        target_current = sum(map(mul, admittances, targets), 0j)
        own, own_conjugate = admittances[0], admittances[0].conjugate()
        squares = abs(own) ** 2 + self._far_norm**2
        v, i, pull = net[0], sum(map(mul, admittances, net), 0j), complex(math.inf)
        for _ in range(paper.max_passes):
            # The expanded balance reads a·λ + b·conj(λ) = excess.
            excess = (targets[0] - v) * i.conjugate() + v * target_current.conjugate()
            excess += self._bus.load
            a, b = abs(i) ** 2 + abs(v) ** 2 * squares, 2 * v * (own * i).conjugate()
            determinant = a * a - abs(b) ** 2
            if not determinant > 0:
                return False
            multiplier = (a * excess - b * excess.conjugate()) / determinant
            last_v, last_pull, pull = v, pull, multiplier.conjugate() * v
            v = targets[0] - pull * own_conjugate - multiplier * i
            i = target_current - pull * squares - multiplier * i * own
            move = math.hypot(abs(v - last_v), abs(pull - last_pull) * self._far_norm)
            if move < paper.inner_tolerance:
                far = zip(targets[1:], admittances[1:], strict=True)
                if not self._allows(
                    copies := [v, *[t - pull * y.conjugate() for t, y in far]], net
                ):
                    return False
                self.copies, self.price, self.feasible = copies, multiplier * paper.rho, True
                return True
            if not move < 1 and cmath.isfinite(last_pull):
                return False  # The passes diverge, and would overflow.
        return False

    def _allows(self, copies: list[complex], net: list[complex]) -> bool:
        for copy, voltage, (low, high) in zip(copies, net, self._approximation.bands, strict=True):
            if abs(copy) > high or (copy * voltage.conjugate()).real < low * abs(voltage):
                return False
        if not self._lines_limited:
            return True
        turn = abs(copies[0]) / copies[0]
        own, *others = [cmath.polar(copy * turn) for copy in copies]
        far = dict(zip(self._bus.neighbours, others, strict=True))
        return self._balance.residuals(Point(own, (), 0.0, 0.0), far)[1] == 0

    def price_error(self) -> float:
        return self._approximation.price_error(self._previous, self._point)

    def infeasibility(self) -> float:
        """The paper's degree of feasibility: how far the generators are from being able to supply
        the true injection at the copies."""
        current = sum(map(mul, self._approximation.admittances, self.copies), 0j)
        needed = self.copies[0] * current.conjugate() + self._bus.load
        p_min = p_max = q_min = q_max = 0.0
        for unit in self._bus.generators:
            p_min, p_max = p_min + unit.p_min, p_max + unit.p_max
            q_min, q_max = q_min + unit.q_min, q_max + unit.q_max
        return math.hypot(
            max(0.0, p_min - needed.real, needed.real - p_max),
            max(0.0, q_min - needed.imag, needed.imag - q_max),
        )


class Approximation:
    """The convex approximation of a bus's subproblem, with its objective divided by ρ.

    Variables: the copies (the bus's own, then by `bus.neighbours`), p and q of each generator, and
    the level of each piecewise cost, divided by its steepest slope to be about as large as a power.
    Currents and flows are functions of the copies, so they are put in and not kept as variables.
    Rows: balance, real-power limits, angle limits, one half-plane for each copy, generators.
    Circles: the outer edge of each copy's ring, then limits on apparent power or current.
    """

    def __init__(self, bus: BusModel, settings: RunSettings) -> None:
        self._rho = settings.paper.rho
        self._costs = costs = [x for unit in bus.generators for x in (unit.p_cost, unit.q_cost)]
        self._levels = [(output, _steepest(x)) for output, x in enumerate(costs) if x.segments]
        place = {number: index for index, number in enumerate(bus.neighbours, 1)}
        copies = len(place) + 1
        self.width = width = 2 * copies
        """How many of the variables belong to the copies."""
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
        for index, (row, _, _) in enumerate(supply_rows, problem.expanded_rows + copies):
            problem.rows[index, width:][list(row)] = list(row.values())
        problem.circles[:width, :width] = np.eye(width)
        if settings.flow_limit == "I" and ratings:
            problem.circles[width:, :width] = np.concatenate([_as_real(row) for row in rated])

        self._powers = len(forms)
        self._normals = [(problem.expanded_rows + i // 2) * size + i for i in range(width)]
        self._damping = _damping(float(abs(currents).sum()), settings)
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
        problem.rows[: self._powers, :width] = gradients
        problem.lower[len(point) : len(point) + self._powers] = self._power_low + offsets
        problem.upper[len(point) : len(point) + self._powers] = self._power_high + offsets
        if problem.circles_move:
            gradients = self._flow_forms.dot(copies).reshape(-1, width)
            problem.circles[width:, :width] = gradients
            problem.centres[width:] = gradients.dot(copies) / 2
        if self._angled:
            self._expand_angles(copies.view(complex).tolist())
        values = point[width:].tolist()
        terms = [*map(CostCurve.derivatives, self._costs, values)]
        for index, (slope, bend) in enumerate(terms + [(s, 0.0) for _, s in self._levels]):
            problem.curvature[width + index] = curvature = max(bend, 0) / self._rho + self._damping
            problem.gradient[width + index] = slope / self._rho - curvature * values[index]

    def price_error(self, before: Reals, after: Reals) -> float:
        """How far the damping held the generators' marginal costs from their prices."""
        moves = (after - before).tolist()[self.width :]
        return self._rho * self._damping * float(max(map(abs, moves), default=0.0))

    def _expand_angles(self, copies: list[complex]) -> None:
        """The angle of v is that of v̂, plus Im(v/v̂)."""
        problem = self.problem
        size, own = len(problem.gradient), 1 / copies[0]
        for index, (place, low, high) in enumerate(self._angled, self._powers):
            far, row = 1 / copies[place], problem.rows[index]
            row[0], row[1] = own.imag, own.real
            row[2 * place], row[2 * place + 1] = -far.imag, -far.real
            spread = cmath.phase(copies[0] * far)
            problem.lower[size + index], problem.upper[size + index] = low - spread, high - spread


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
