"""The equations and limits of the AC optimal power flow, as CasADi's expressions.

Loads and limits are bounds, and polynomial costs are parameters, so new values of them leave the
expressions as they are.
"""

import math
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from bus_node.maths.model import DC_POWER
from bus_node.maths.settings import FlowLimit
from bus_node.nlp.devices import Plan
from bus_node.nlp.network import Complexes, Reals, diagonal, incidence, shifts

Expression = Any
"""A CasADi vector. CasADi has no type annotations."""
Terminals = tuple[tuple[int, float, float], ...]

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
        ranges = (network.levers.low, network.levers.high)
        self.levers, self.levers_at = self.unknowns.new(
            *np.where(plan.is_chosen, [[-np.inf], [np.inf]], ranges)
        )
        self._unjoined = np.ones(len(free), bool)
        self._unjoined[[*network.ends.bus, *(node for node, _ in network.dc.placed)]] = False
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
        values[self.levers_at] = self.network.levers.at_rest()
        return values

    def settings(self, values: Reals) -> Reals:
        """Read the levers. One that is on a step is exactly there, and not just to a tolerance."""
        plan = self.plan
        return np.where(plan.is_chosen, plan.chosen @ values[self.own_at], values[self.levers_at])

    def terminals(self, values: Reals, angles: Reals, outputs: Reals) -> list[Terminals]:
        """Give each node's `Point.terminals`, which go with these angles and outputs."""
        network, w, dc = self.network, values[self.w_at], self.network.dc
        found: list[Terminals] = [()] * len(w)
        if not (network.levers.index or dc.placed):
            return found
        settings = self.settings(values).reshape(2, -1).T
        for (node, row), (tap, shift) in zip(network.levers.index, settings, strict=True):
            found[node] += ((row, math.exp(w[node] - tap), float(angles[node] - shift)),)
        levels = np.clip((dc.by_output @ outputs + dc.offset) / DC_POWER, -2, 2)
        for (node, x), level in zip(dc.placed, levels, strict=True):
            found[node] += ((x.row, math.exp(level if x.at_from_end else -level), 0.0),)
        return found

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
        powers += _times(plan.level, self.square) + _times(plan.lever, self.levers)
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

    def _add_lines(self) -> tuple[Expression, ...]:
        """For each end: our terminal's w, the far one's and its lead, then our bus's w and lead."""
        ties, ends, count = self.network.ties, self.network.ends, len(self.network.index)
        inner = len(ends.bus) - len(ties)
        self.tie_buses = ends.bus[inner:]
        y = np.array([tie.admittance for tie in ties], complex)
        ours = np.array([tie.at_from_end for tie in ties], float)
        tap, shift = np.log([tie.tap for tie in ties]), np.array([tie.shift for tie in ties])
        sign, size = 2 * ours - 1, abs(y)
        leads = np.array([ends.lead_min[inner:], ends.lead_max[inner:]]) - ends.shift[inner:]
        shifted = np.array([shifts(tie) for tie in ties], bool)
        leads[:, shifted] = [[-np.inf], [np.inf]]
        self._lead_is_row = np.append(np.ones(inner, bool), shifted)
        # `lines/end.py` explains a, b and u. Times the admittance, a and b are powers.
        a, self.a_at = self.unknowns.new(-FARTHEST_DROP * size, FARTHEST_DROP * size)
        b, self.b_at = self.unknowns.new(*(np.clip(leads, -np.pi / 2, np.pi / 2) * size))
        a, b = a / size, b / size

        at_bus, at_far = incidence(ends.bus, count).T, incidence(ends.far[:inner], count).T
        levers = self.network.levers
        taus, sigmas = self.levers[: len(levers.index), 0], self.levers[len(levers.index) :, 0]
        bus_w = _times(at_bus, self.w)
        w = bus_w - _times(levers.near, taus)
        theta = _times(at_bus, self.theta) - _times(levers.near, sigmas)
        far_w = casadi.vertcat(_times(at_far, self.w), w[inner:, 0] - sign * tap - a)
        lead = casadi.vertcat(theta[:inner, 0] - _times(at_far, self.theta), ends.shift[inner:] + b)
        far_w, lead = far_w - _times(levers.far, taus), lead + _times(levers.far, sigmas)
        bus_lead = lead + _times(levers.near - levers.far, sigmas)

        mu, phi = w[inner:, 0] - ours * tap - a / 2, theta[inner:, 0] - ours * shift - b / 2
        mu, phi, a, b = map(self._named, (mu, phi, a, b))
        scale = casadi.exp(2 * mu) * sign
        p, q = scale * (a * y.real - b * y.imag), -scale * (b * y.real + a * y.imag)
        self.shared = casadi.vertcat(casadi.horzcat(p, q, mu, phi), self._of_dc_ties())
        """u, with a row for each tie line. The DC ones come last."""
        w, far_w, lead = map(self._named, (w, far_w, lead))
        self._of_ties = [each[inner:, 0] for each in (w, far_w, lead, theta)]
        return w, far_w, lead, *((self._named(bus_w), bus_lead) if levers.index else (w, lead))

    def tie_values(self) -> Expression:
        """Make the values that a method for areas shares, with the rows of `shared`.

        As in the published methods, all ties to one far bus are given the same copy of it.
        """
        ties, (w, far_w, lead, theta) = self.network.ties, self._of_ties
        theta, keys = self._named(theta), list(self.network.index)
        ends = [
            (keys[node][0], tie.neighbour) for node, tie in zip(self.tie_buses, ties, strict=True)
        ]
        firsts = {end: place for place, end in reversed(list(enumerate(ends)))}
        later = [place for place, end in enumerate(ends) if firsts[end] != place]
        sizes = [abs(ties[place].admittance) for place in later]
        for copy in (far_w, theta - lead) if later else ():
            self.rows.add(
                (copy[later, 0] - copy[[firsts[ends[i]] for i in later], 0]) * sizes, 0, 0
            )
        here, there = (
            np.array([x.admittances_at(x.at_from_end == ours) for x in ties], complex).reshape(
                -1, 2
            )
            for ours in (True, False)
        )
        near = [casadi.exp(w), theta], _leaving(w, far_w, lead, *here.T)
        far = [casadi.exp(far_w), theta - lead], _leaving(far_w, w, -lead, *there.T)
        as_from = casadi.horzcat(*near[0], *far[0], *near[1], *far[1])
        as_to = casadi.horzcat(*far[0], *near[0], *far[1], *near[1])
        is_from = np.outer([x.at_from_end for x in ties], np.ones(8))
        carried = self._of_dc_ties()[:, 0]
        one, none = casadi.MX.ones(carried.shape), casadi.MX.zeros(carried.shape)
        direct = casadi.horzcat(one, none, one, none, carried, none, -carried, none)
        return casadi.vertcat(as_from * is_from + as_to * (1 - is_from), direct)

    def _of_dc_ties(self) -> Expression:
        dc, count = self.network.dc, len(self.network.dc_ties)
        ties = slice(len(dc.placed) - count, None)
        carried = _times(dc.by_output[ties], self.outputs) + dc.offset[ties]
        return casadi.horzcat(carried, casadi.MX.zeros(count, 3))

    def _add_network(self, flow_limit: FlowLimit, *of_ends: Expression) -> None:
        network, ends, rows = self.network, self.network.ends, self.rows
        w, far_w, lead, bus_w, bus_lead = of_ends
        count, units = len(network.index), len(network.supply.bus)
        p, q = _leaving(w, far_w, lead, ends.own, ends.mutual)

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
            at_the_bus = casadi.exp(2 * bus_w)
            squared = p**2 + q**2 if flow_limit == "S" else (p**2 + q**2) / at_the_bus
            # As a power, not its square: Ipopt's slack is absolute, and would swamp a rating of kW.
            flows = rows.add(squared[rated, 0] / rating, -np.inf, rating)
        limited = np.isfinite(ends.lead_min) | np.isfinite(ends.lead_max)
        bounded = np.flatnonzero(limited & self._lead_is_row).tolist()
        leads = rows.add(bus_lead[bounded, 0], ends.lead_min[bounded], ends.lead_max[bounded])
        self.line_limits_at = slice(flows.start, leads.stop)
        self._rated, self._bounded, self._per_rating = rated, bounded, 1 + (flow_limit != "P")

    def prices(self, of_rows: Reals, of_bounds: Reals) -> Reals:
        """Give those of one more unit of real load at each node, and of reactive load.

        At a node with no line whose generators all give their least, any lower one would fit too.
        """
        network, supply = self.network, self.network.supply
        prices, units = of_rows[self.balance_at].reshape(2, -1).copy(), len(supply.bus)
        if not self._unjoined.any():
            return prices
        held, least = -of_bounds[self.outputs_at][:units], np.full(len(network.index), np.inf)
        can_rise = (supply.low < supply.high)[:units] & (held > -1e-9)
        np.minimum.at(least, supply.bus[can_rise], held[can_rise])
        prices[0] += np.where(self._unjoined & (least < np.inf), least, 0.0)
        return prices

    def line_multipliers(self, of_rows: Reals, of_ties: Reals) -> Reals:
        """Of each end's rating and lead, from those at `line_limits_at` and `b_at`."""
        found, ties = np.zeros((len(self.network.ends.bus), 2)), self.network.ties
        of_flows, of_leads = of_rows[: len(self._rated)], of_rows[len(self._rated) :]
        found[self._rated, 0], found[self._bounded, 1] = self._per_rating * of_flows, of_leads
        found[len(found) - len(ties) :, 1] += of_ties * [abs(x.admittance) for x in ties]
        return found


def _leaving(
    w: Expression, far_w: Expression, lead: Expression, own: Complexes, mutual: Complexes
) -> tuple[Expression, Expression]:
    """Give the real and the reactive power that enter a line at the end whose log voltage is w."""
    square, product = casadi.exp(2 * w), casadi.exp(w + far_w)
    real, imag = product * casadi.cos(lead), product * casadi.sin(lead)
    p = square * own.real + real * mutual.real + imag * mutual.imag
    return p, -square * own.imag + imag * mutual.real - real * mutual.imag


def _times(matrix: Any, vector: Expression) -> Expression:
    if not matrix.nnz:
        return casadi.MX.zeros(matrix.shape[0], 1)
    return casadi.mtimes(casadi.DM(matrix.tocsc().sorted_indices()), vector)
