"""The equations and limits of the AC optimal power flow, as CasADi's expressions.

Loads and limits are bounds, and polynomial costs are parameters, so new values of them leave the
expressions as they are.
"""

from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from bus_node.maths.settings import FlowLimit
from bus_node.nlp.devices import Plan
from bus_node.nlp.network import Reals, diagonal, incidence

Expression = Any
"""A CasADi vector. CasADi has no type annotations."""

_RESTRAINT = 1e-4
MAGNITUDES = (0.05, 5.0)
FARTHEST_DROP = 1.0
"""Of the logarithm of the voltage along a tie line."""


@dataclass
class Bounded:
    """A growing vector with a lower and an upper bound on each entry."""

    parts: list[Expression] = field(default_factory=list)
    low: Reals = field(default_factory=lambda: np.zeros(0))
    high: Reals = field(default_factory=lambda: np.zeros(0))

    def add(self, part: Expression, low: ArrayLike, high: ArrayLike) -> slice:
        """Returns where it lies."""
        start = len(self.low)
        if size := part.numel():
            self.parts.append(part)
            self.low = np.append(self.low, np.broadcast_to(low, size))
            self.high = np.append(self.high, np.broadcast_to(high, size))
        return slice(start, start + size)

    def new(self, low: ArrayLike, high: ArrayLike) -> tuple[Expression, slice]:
        part = casadi.MX.sym(f"x{len(self.parts)}", np.size(low))
        return part, self.add(part, low, high)

    def whole(self) -> Expression:
        return casadi.densify(casadi.vertcat(casadi.MX(0, 1), *self.parts))


class Program:
    """A name that ends in `_at` says where something lies among the unknowns or the rows."""

    def __init__(self, plan: Plan, flow_limit: FlowLimit) -> None:
        self.plan, self.network = plan, (network := plan.network)
        self.unknowns, self.rows, self.parameters = Bounded(), Bounded(), Bounded()
        """A parameter's value is both its bounds."""
        self.names, self.meanings = Bounded(), Bounded()
        self._band = np.log(np.clip([network.v_min, network.v_max], *MAGNITUDES))
        self.w, self.w_at = self.unknowns.new(*self._band)
        free = np.full(len(network.index), np.inf)
        self.theta, self.theta_at = self.unknowns.new(-free, free)
        self.square = casadi.exp(2 * self.w)
        self.outputs, self.outputs_at = self.unknowns.new(network.supply.low, network.supply.high)
        self._add_supply()
        self._add_network(flow_limit, *self._add_lines())
        self.own_at, self.rules_at = self._add_devices(plan)

    def text(self, objective: Expression) -> str:
        """Alike for two programs that differ only in their bounds and parameters."""
        inputs = [each.whole() for each in (self.unknowns, self.parameters, self.names)]
        outputs = [objective, self.rows.whole(), self.meanings.whole()]
        return sha256(casadi.Function("all", inputs, outputs).serialize().encode()).hexdigest()

    def fix(self, place: int, value: float) -> None:
        self.unknowns.low[place] = self.unknowns.high[place] = value

    def widen_bands(self, by: float) -> None:
        """Widen each voltage band from its true width, at both ends and in the logarithm."""
        self.unknowns.low[self.w_at] = self._band[0] - by
        self.unknowns.high[self.w_at] = self._band[1] + by

    def flat_start(self) -> Reals:
        """Put each output in the middle of its range, and all else as near to 0 as it may be."""
        values: Reals = np.clip(0.0, self.unknowns.low, self.unknowns.high)
        supply, outputs = self.network.supply, values[self.outputs_at]
        finite = np.isfinite(supply.high - supply.low)
        outputs[finite] = (supply.low[finite] + supply.high[finite]) / 2
        values[self.pieces_at], values[self.own_at] = supply.pieces(outputs), self.plan.own_start
        return values

    def _named(self, affine: Expression) -> Expression:
        """Make a symbol for it. No two lines share such a symbol, which makes derivatives cheap."""
        none = np.zeros(affine.numel())
        self.meanings.add(affine, none, none)
        return self.names.new(none, none)[0]

    def _add_devices(self, plan: Plan) -> tuple[slice, slice]:
        p, q = _times(plan.p, self.outputs), _times(plan.q, self.outputs)
        square = _times(plan.bus, self.square)
        lossy = diagonal(plan.resistance)
        lossy.eliminate_zeros()
        powers = p + plan.idle_loss + _times(lossy, (p**2 + q**2) / square)
        powers += _times(plan.level, self.square)
        own, own_at = self.unknowns.new(plan.own_low, plan.own_high)
        rules = _times(plan.by_power, powers) + _times(plan.by_own, own)
        rules_at = self.rows.add(rules, plan.rules_low, plan.rules_high)
        rated = np.flatnonzero(np.isfinite(plan.rating)).tolist()
        self.rows.add((p**2 + q**2)[rated, 0] / plan.rating[rated], -np.inf, plan.rating[rated])
        return own_at, rules_at

    def _add_supply(self) -> None:
        supply, outputs = self.network.supply, self.outputs
        slopes, intercepts, owners = supply.epigraphs()
        free = np.full(owners.shape[1], np.inf)
        pieces, self.pieces_at = self.unknowns.new(-free, free)
        self.rows.add(_times(supply.couplings, outputs), supply.coupling_low, supply.coupling_high)
        self.rows.add(_times(owners, pieces) - _times(slopes, outputs), intercepts, np.inf)

        # Two unlimited units at one bus could trade power without end, and Ipopt would follow them.
        table, unlimited = supply.polynomials(), ~np.isfinite(supply.high - supply.low)
        places = np.concatenate([supply.bus, supply.bus + len(self.network.index)])
        table[:, 2] += _RESTRAINT * unlimited * (np.bincount(places, unlimited)[places] > 1)
        polynomial = casadi.MX.zeros(outputs.shape)
        for coefficients in table.T[::-1]:
            polynomial = polynomial * outputs + self.parameters.new(coefficients, coefficients)[0]
        self.cost = casadi.sum1(polynomial) + casadi.sum1(pieces)

    def _add_lines(self) -> tuple[Expression, Expression, Expression]:
        """For each end: our w, the far one, and the lead of our angle."""
        ties, ends, count = self.network.ties, self.network.ends, len(self.network.index)
        inner = len(ends.bus) - len(ties)
        self.tie_buses = ends.bus[inner:]
        y = np.array([tie.admittance for tie in ties], complex)
        ours = np.array([tie.at_from_end for tie in ties], float)
        tap, shift = np.log([tie.tap for tie in ties]), np.array([tie.shift for tie in ties])
        sign, size = 2 * ours - 1, abs(y)
        leads = np.array([ends.lead_min[inner:], ends.lead_max[inner:]]) - ends.shift[inner:]
        # `lines/end.py` explains a, b and u. Times the admittance, a and b are powers.
        a, self.a_at = self.unknowns.new(-FARTHEST_DROP * size, FARTHEST_DROP * size)
        b, self.b_at = self.unknowns.new(*(np.clip(leads, -np.pi / 2, np.pi / 2) * size))
        a, b = a / size, b / size

        at_bus, at_far = incidence(ends.bus, count).T, incidence(ends.far[:inner], count).T
        w, theta = _times(at_bus, self.w), _times(at_bus, self.theta)
        far_w = casadi.vertcat(_times(at_far, self.w), w[inner:, 0] - sign * tap - a)
        lead = casadi.vertcat(theta[:inner, 0] - _times(at_far, self.theta), ends.shift[inner:] + b)

        mu, phi = w[inner:, 0] - ours * tap - a / 2, theta[inner:, 0] - ours * shift - b / 2
        mu, phi, a, b = map(self._named, (mu, phi, a, b))
        scale = casadi.exp(2 * mu) * sign
        p, q = scale * (a * y.real - b * y.imag), -scale * (b * y.real + a * y.imag)
        self.shared, self.sign = casadi.horzcat(p, q, mu, phi), sign
        """u, with a row for each tie line."""
        return self._named(w), self._named(far_w), self._named(lead)

    def _add_network(
        self, flow_limit: FlowLimit, w: Expression, far_w: Expression, lead: Expression
    ) -> None:
        network, ends, rows = self.network, self.network.ends, self.rows
        count, units = len(network.index), len(network.supply.bus)
        square, product = casadi.exp(2 * w), casadi.exp(w + far_w)
        real, imag = product * casadi.cos(lead), product * casadi.sin(lead)
        p = square * ends.own.real + real * ends.mutual.real + imag * ends.mutual.imag
        q = -square * ends.own.imag + imag * ends.mutual.real - real * ends.mutual.imag

        at_bus, feeds = incidence(ends.bus, count), incidence(network.supply.bus, count)
        shunt, outputs = network.shunt, self.outputs
        excess = casadi.vertcat(
            _times(at_bus, p) + self.square * shunt.real - _times(feeds, outputs[:units, 0]),
            _times(at_bus, q) - self.square * shunt.imag - _times(feeds, outputs[units:, 0]),
        )
        load = np.concatenate([network.load.real, network.load.imag])
        self.balance_at = rows.add(excess, -load, -load)
        """The multipliers of these rows are the prices."""

        rated = np.flatnonzero(np.isfinite(ends.rating)).tolist()
        rating = ends.rating[rated]
        if flow_limit == "P":
            flows = rows.add(p[rated, 0], -rating, rating)
        else:
            squared = p**2 + q**2 if flow_limit == "S" else (p**2 + q**2) / square
            # As a power, not its square: Ipopt's slack is absolute, and would swamp a rating of kW.
            flows = rows.add(squared[rated, 0] / rating, -np.inf, rating)
        limited = np.isfinite(ends.lead_min) | np.isfinite(ends.lead_max)
        bounded = np.flatnonzero(limited & (ends.far < count)).tolist()
        leads = rows.add(lead[bounded, 0], ends.lead_min[bounded], ends.lead_max[bounded])
        self.line_limits_at = slice(flows.start, leads.stop)
        self._rated, self._bounded, self._per_rating = rated, bounded, 1 + (flow_limit != "P")

    def prices(self, of_rows: Reals, of_bounds: Reals) -> Reals:
        """Give those of one more unit of real load at each node, and of reactive load.

        At a node with no line whose generators all give their least, any lower one would fit too.
        """
        network, supply = self.network, self.network.supply
        prices, units = of_rows[self.balance_at].reshape(2, -1).copy(), len(supply.bus)
        held, least = -of_bounds[self.outputs_at][:units], np.full(len(network.index), np.inf)
        can_rise = (supply.low < supply.high)[:units] & (held > -1e-9)
        np.minimum.at(least, supply.bus[can_rise], held[can_rise])
        least[network.ends.bus] = np.inf
        prices[0] += np.where(least < np.inf, least, 0.0)
        return prices

    def line_multipliers(self, of_rows: Reals, of_ties: Reals) -> Reals:
        """Of each end's rating and lead, from those at `line_limits_at` and `b_at`."""
        found, ties = np.zeros((len(self.network.ends.bus), 2)), self.network.ties
        of_flows, of_leads = np.split(of_rows, [len(self._rated)])
        found[self._rated, 0], found[self._bounded, 1] = self._per_rating * of_flows, of_leads
        found[len(found) - len(ties) :, 1] = of_ties * [abs(x.admittance) for x in ties]
        return found


def _times(matrix: Any, vector: Expression) -> Expression:
    if not matrix.nnz:
        return casadi.MX.zeros(matrix.shape[0], 1)
    return casadi.mtimes(casadi.DM(matrix.tocsc().sorted_indices()), vector)
