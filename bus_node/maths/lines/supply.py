"""A generator's part of a bus's step: its costs, and the limits of its outputs."""

from math import inf

from bus_node.maths.cost import CostCurve
from bus_node.maths.lines.equations import Equations, bounded_price
from bus_node.maths.lines.guesses import ROUNDING
from bus_node.maths.model import GeneratorModel


class Output:
    """One variable of a generator, which feeds the bus with so much p and q for each unit.

    It is guessed to lie on one smooth piece of its cost, either free or held at an end of that.
    """

    def __init__(
        self, cost: CostCurve, low: float, high: float, per_p: float, per_q: float, price: float
    ) -> None:
        self.now = 0.0
        self.per_p, self.per_q = per_p, per_q
        self.pull = self.stiffness = 0.0
        """The extra cost of a device has this slope at no output, and this curvature."""
        self.line_pull = self.line_stiffness = 0.0
        """These are the same for the DC line whose converter it is."""
        self.rest = self.compliance = 0.0
        """The guess makes it rest + compliance·price."""
        self._free_rest = self._free_compliance = self._curvature = self._wanted = 0.0

        self._per_price = 1 / price
        self._higher = cost if len(cost.coefficients) > 3 else None
        slope, curvature = cost.derivatives(0.0) if self._higher is None else (0.0, 0.0)
        self._linear, self._square = slope / price, curvature / price
        self.knots, slopes = cost.pieces(low, max(low, high))
        self._slopes = [each / price for each in slopes]
        self._piece, self._held = 0, 0.0 if low < high else -1.0
        self._low, self._high, self._slope = self.knots[0], self.knots[1], self._slopes[0]

    def add_cost(self, centre: float, slope: float, stiffness: float) -> None:
        """Add a parabola to the extra cost, with this slope at its centre."""
        self.pull += slope - stiffness * centre
        self.stiffness += stiffness

    def eliminate(self, equations: Equations, damping: float) -> None:
        per_p, per_q, now = self.per_p, self.per_q, self.now
        slope, curvature = self._linear + self._square * now, self._square
        if self._higher is not None:
            slope, curvature = self._higher.derivatives(now)
            slope, curvature = slope * self._per_price, curvature * self._per_price
        stiffness = self.stiffness + self.line_stiffness
        slope += self._slope + self.pull + self.line_pull + stiffness * now
        curvature = max(curvature, 0.0) + stiffness + damping * (per_p * per_p + per_q * per_q)
        self._curvature = curvature
        self._free_compliance = compliance = 1 / curvature
        self._free_rest = rest = now - slope * compliance
        if self._held != 0:
            rest, compliance = self._high if self._held > 0 else self._low, 0.0
        self.rest, self.compliance = rest, compliance
        equations.supply(per_p, per_q, rest, compliance)

    def substitute(self, equations: Equations, price: float) -> None:
        """Find its answer to this price, and correct a wrong guess."""
        wanted = self._free_rest + self._free_compliance * price
        self._wanted = max(self._low, min(wanted, self._high))
        if self._low == self._high:
            return
        # On the scale of prices, free stretches and kinks follow each other without a gap.
        held, last = self._held, len(self._slopes) - 1
        low, high = self._price_at(self._low), self._price_at(self._high)
        if held > 0:
            rise = self._slopes[self._piece + 1] - self._slope if self._piece < last else inf
            low, high = high, high + rise
        elif held < 0:
            fall = self._slope - self._slopes[self._piece - 1] if self._piece > 0 else inf
            low, high = low - fall, low
        slack = ROUNDING * (abs(price) / 100 + self._curvature)
        if (side := equations.guesses.side(price, low - slack, high + slack)) != 0:
            self._held = side if held == 0 else 0.0
            if side == held:
                self._piece = piece = self._piece + int(side)
                self._low, self._high = self.knots[piece], self.knots[piece + 1]
                self._slope = self._slopes[piece]

    def _price_at(self, amount: float) -> float:
        return (amount - self._free_rest) * self._curvature

    def move(self, share: float) -> float:
        """Take this share of the answer, and return how far that was."""
        way = self._wanted - self.now
        self.now = self._wanted if share == 1 else self.now + share * way
        return abs(share * way)


class Side:
    """A side of a capability curve, which holds per_p·p + per_q·q ≤ high."""

    def __init__(self, per_p: float, per_q: float, high: float) -> None:
        self.per_p, self.per_q, self.high = per_p, per_q, high
        self.price = 0.0


class Unit:
    """A generator. At a fixed power factor it has one output, and otherwise two."""

    def __init__(self, model: GeneratorModel, price: float) -> None:
        self.q_per_p = 0.0
        self._sides: list[Side] = []
        limits: list[tuple[float, float]] = []
        """Each is a slope and a bound, and holds slope·p ≤ bound."""
        fixed = False
        for each in model.couplings:
            if each.low == each.high:
                self.q_per_p, fixed = -each.per_p / each.per_q, True
            else:
                self._sides.append(Side(each.per_p, each.per_q, each.high))
        p_cost, ratio = model.p_cost, self.q_per_p
        if fixed:
            limits = [(x.per_p + x.per_q * ratio, x.high) for x in self._sides]
            limits += [(ratio, model.q_max), (-ratio, -model.q_min)]
            p_cost, self._sides = p_cost.plus(model.q_cost, ratio), []
        elif self._sides:  # It stays short of where the two sides meet, so at most one holds.
            upper, lower = self._sides
            limits = [(upper.per_p + lower.per_p, upper.high + lower.high)]
        low = max([model.p_min, *[bound / slope for slope, bound in limits if slope < 0]])
        high = min([model.p_max, *[bound / slope for slope, bound in limits if slope > 0]])

        self.p = Output(p_cost, low, high, 1.0, ratio, price)
        self.q = None
        if not fixed:
            self.q = Output(model.q_cost, model.q_min, model.q_max, 0.0, 1.0, price)
        self._held: Side | None = None
        self._overrun = self._softness = self._new_price = 0.0
        self._per_side = inf

    def reactive(self) -> float:
        return self.q_per_p * self.p.now if self.q is None else self.q.now

    def clear_cost(self) -> None:
        self.p.pull = self.p.stiffness = 0.0
        if self.q is not None:
            self.q.pull = self.q.stiffness = 0.0

    def add_reactive_cost(self, slope: float, stiffness: float) -> None:
        """Add a parabola in q to the extra cost, with this slope at the present output."""
        if self.q is None:
            self.p.add_cost(
                self.p.now, slope * self.q_per_p, stiffness * self.q_per_p * self.q_per_p
            )
        else:
            self.q.add_cost(self.q.now, slope, stiffness)

    def eliminate(self, equations: Equations, damping: float, softness: float) -> None:
        p, q, side = self.p, self.q, self._held
        p.eliminate(equations, damping)
        if q is not None:
            q.eliminate(equations, damping)
            if side is not None:  # Its multiplier is then one more variable.
                by_p, by_q = side.per_p * p.compliance, side.per_q * q.compliance
                self._softness = softness
                self._per_side = per = 1 / (by_p * side.per_p + by_q * side.per_q + softness)
                overrun = side.per_p * p.rest + side.per_q * q.rest - side.high
                self._overrun = overrun = overrun + softness * side.price
                equations.supply(-by_p, -by_q, overrun * per, -per)

    def substitute(self, equations: Equations) -> None:
        """Find the outputs from the answer, and correct a wrong guess of their limits."""
        p, q, held = self.p, self.q, self._held
        price_p, price_q = equations.price_p, equations.price_q
        if q is None:
            p.substitute(equations, price_p + self.q_per_p * price_q)
            return
        if held is not None:
            pushed = held.per_p * p.compliance * price_p + held.per_q * q.compliance * price_q
            self._new_price = price = (self._overrun + pushed) * self._per_side
            equations.give += self._softness * abs(price - held.price)
            price_p, price_q = price_p - held.per_p * price, price_q - held.per_q * price
        p.substitute(equations, price_p)
        q.substitute(equations, price_q)
        if held is not None:
            self._held = None if equations.guesses.side(self._new_price, 0.0, inf) else held
        elif self._sides:
            at_p, at_q = p.rest + p.compliance * price_p, q.rest + q.compliance * price_q
            upper, lower = [x.per_p * at_p + x.per_q * at_q - x.high for x in self._sides]
            if equations.guesses.side(max(upper, lower), -inf, ROUNDING):
                self._held = self._sides[0 if upper > lower else 1]

    def move(self, share: float) -> float:
        """Take this share of the answer, and return the largest move."""
        for side in self._sides:
            side.price = bounded_price(self._new_price) if side is self._held else 0.0
        moved = self.p.move(share)
        return moved if self.q is None else max(moved, self.q.move(share))
