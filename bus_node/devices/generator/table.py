"""The table `[[generator]]`, with its costs and their checks."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate, dropwhile, pairwise
from math import inf
from typing import Annotated, Any, NamedTuple, Self

from msgspec import Meta
from msgspec.structs import replace

from bus_node.maths.cost import CostCurve
from bus_node.maths.settings import Count
from bus_node.schema import LARGEST, SMALLEST, Cells, Checked, Faults, Field, Row, Series, faults_of

MAX_DEGREE = 20
"""Far beyond this degree, a cost's coefficients overflow when turned into per unit."""
NOTICEABLE, CLEAR = 1e-6, 1e-3
"""A cost's `shortfall` is worth a warning above the first, and is refused above the second."""
_FAR_MW = 1e6
"""This stands in for an infinite limit where a cost is sampled."""
_SAMPLES = 256
_COST_HELP = "Coefficients from the highest order, as 0.1,20,0, or points, as 0:0,50:900,90:2000."


class Cost(Checked, frozen=True, omit_defaults=True):
    """The cost of an hour, against MW or MVAr. It has one of two forms, or neither for no cost."""

    polynomial: tuple[float, ...] = ()
    """The coefficients, with the highest order first."""
    piecewise: tuple[tuple[float, float], ...] = ()
    """Points (amount, cost). The cost is the maximum of the lines through successive points."""

    def faults(self) -> Faults:
        if self.polynomial and self.piecewise:
            yield "", "give `polynomial` or `piecewise`, not both"
        elif len(self.polynomial) > MAX_DEGREE + 1:
            yield "polynomial", f"its degree is above {MAX_DEGREE}"
        elif len(self.piecewise) == 1:
            yield "piecewise", "expected at least two points"
        elif any(x2 - x1 < SMALLEST for (x1, _), (x2, _) in pairwise(self.piecewise)):
            yield "piecewise", "the points' amounts must rise"

    def at(self, amount: float) -> float:
        """Give the cost of an hour, by arithmetic that the solvers do not share."""
        if self.piecewise:
            lines = pairwise(self.piecewise)
            return max(y1 + (y2 - y1) * (amount - x1) / (x2 - x1) for (x1, y1), (x2, y2) in lines)
        return reduce(lambda total, each: total * amount + each, self.polynomial, 0.0)


class Curve(NamedTuple):
    """One of a generator's costs, in the form in which it can be hidden."""

    key: str
    cost: Cost
    limits: tuple[float, float]
    """The range of a parabola. No other cost's knots depend on it, so those have zeros."""


class Capability(Checked, frozen=True):
    """The reactive range at two levels of real output. Straight lines through them bound it."""

    p1_mw: float
    q1_min_mvar: float
    q1_max_mvar: float
    p2_mw: float
    q2_min_mvar: float
    q2_max_mvar: float

    def faults(self) -> Faults:
        if self.p1_mw == self.p2_mw:
            yield "p2_mw", "must differ from p1_mw"


def _lower(flag: str, example: str, upper: str) -> Field:
    return Field(flag, varies=True, least=-inf, not_above=upper, example=example)


def _upper(flag: str, example: str) -> Field:
    return Field(flag, varies=True, most=inf, example=example)


class Generator(Row, frozen=True, omit_defaults=True):
    KEY, NOUNS = "generator", ("generator", "generators")
    MORE_COLUMNS = ("price_per_mwh", "generator")

    row: Count
    """Names the generator in results and updates: its row in the case file, if there is one."""
    p_min_mw: Annotated[float, _lower("The generator's least real output.", "0", "p_max_mw")]
    p_max_mw: Annotated[float, _upper("Its greatest real output.", "80")]
    q_min_mvar: Annotated[float, _lower("Its least reactive output.", "-40", "q_max_mvar")]
    q_max_mvar: Annotated[float, _upper("Its greatest reactive output.", "40")]
    cost: Annotated[
        Cost, Field(_COST_HELP, example="{ polynomial = [0.08, 18, 0] }  # 0.08 P^2 + 18 P an hour")
    ] = Cost()
    reactive_cost: Annotated[Cost, Field("Like --cost, against MVAr.")] = Cost()
    q_per_p: float | None = None
    """Holds a dispatchable load at a fixed power factor."""
    capability: Capability | None = None
    ramp_mw_per_hour: Annotated[float, Meta(ge=0)] | None = None
    """Bounds the change of its real output between two periods of a horizon."""
    output_mw: Annotated[
        float | None, Field("What it really gives now. Its ramp counts from there.")
    ] = None
    redispatch: Annotated[
        float, Field("The share of its range that it may move after an outage.", least=0, most=1)
    ] = 0.0
    hold_voltage: bool = False
    """Whether it keeps its bus's voltage of the intact grid after each outage that it survives."""
    dc_line: Count | None = None
    """It is the converter of the DC line with this row, and gives what that line delivers."""
    sell_price_per_mwh: Annotated[
        float | None, Field("What it is paid for negative output, such as export.", varies=True)
    ] = None

    @property
    def price_per_mwh(self) -> float:
        """The linear coefficient of its cost."""
        return (0.0, 0.0, *self.cost.polynomial)[-2]

    def with_price(self, price: float) -> Cost:
        """Give its cost with another linear coefficient."""
        *higher, _, constant = (0.0, 0.0, *self.cost.polynomial)
        return Cost(tuple(dropwhile(lambda x: x == 0, (*higher, price, constant))))

    @property
    def implied_q_per_p(self) -> float | None:
        """In MATPOWER, a dispatchable load with just one reactive limit keeps its power factor."""
        if self.p_min_mw < 0 == self.p_max_mw and (self.q_min_mvar == 0) != (self.q_max_mvar == 0):
            return (self.q_min_mvar or self.q_max_mvar) / self.p_min_mw
        return None

    def changes(self, patch: Cells) -> dict[str, Any]:
        """A price replaces the linear coefficient of the cost."""
        changes = super().changes(patch)
        if (price := patch.get(("price_per_mwh", self.row))) is not None:
            changes["cost"] = self.with_price(price)
        return changes

    def in_period(self, patch: Cells) -> Self | None:
        """A power factor that follows from the limits goes on following them."""
        if patch.get(("generator", self.row)) == 0:
            return None
        generator = self.patched(patch)
        if self.q_per_p is not None and self.q_per_p == self.implied_q_per_p:
            return replace(generator, q_per_p=generator.implied_q_per_p)
        return generator

    def faults(self) -> Faults:
        for key, cost, (low, high) in self._costs():
            is_sound = low <= high and low <= LARGEST and high >= -LARGEST
            if is_sound and not any(faults_of(cost)) and not _is_convex(cost, low, high):
                form = "piecewise" if cost.piecewise else "polynomial"
                yield f"{key}, {form}", "not convex: its slope falls as output rises"
        if why := self._cannot_sell(self.sell_price_per_mwh, self.price_per_mwh):
            yield "sell_price_per_mwh", why

    def period_faults(self, series: Series, name: str) -> Iterator[tuple[int | None, str]]:
        if self.cost.piecewise and series("price_per_mwh"):
            price = self.column("price_per_mwh")
            yield None, f"{price} needs a polynomial cost, and that of {name} is piecewise"
        sells, buys = series("sell_price_per_mwh"), series("price_per_mwh")
        for index in range(len(sells or buys or ())):
            buy = buys[index] if buys and not math.isnan(buys[index]) else self.price_per_mwh
            if why := self._cannot_sell(sells[index] if sells else self.sell_price_per_mwh, buy):
                yield index, f"{self.column('sell_price_per_mwh')} of {name}: {why}"
        for key, cost, (low, high) in self._costs():
            lows, highs = map(series, _LIMITS[key])
            count = len(lows or highs or ())
            lows, highs = lows or [low] * count, highs or [high] * count
            if count and not _is_convex(cost, min(lows), max(highs)):
                for index, limits in enumerate(zip(lows, highs, strict=True)):
                    if not _is_convex(cost, *limits):
                        yield index, f"the cost of {name} is not convex between its limits"

    def curves(self) -> Iterator[Curve]:
        """Yield the costs to hide. Free real power has a price of 0, and free reactive has none."""
        for key, cost, limits in self._costs():
            if key == "cost" and (sell := self.sell_price_per_mwh) is not None:
                cost = Cost(piecewise=((-1.0, -sell), (0.0, 0.0), (1.0, self.price_per_mwh)))
            if key == "cost" or cost.piecewise or any(cost.polynomial[:-1]):
                yield Curve(key, cost, limits if any(cost.polynomial[:-2]) else (0.0, 0.0))

    def unhideable(self) -> Faults:
        """Yield each cost that cannot be hidden, and say why."""
        for key, cost, limits in self.curves():
            if any(cost.polynomial[:-3]):
                why = "a polynomial above the second degree cannot be hidden; make it piecewise"
                yield key, why
            elif not all(map(math.isfinite, limits)):
                yield key, "a quadratic cost cannot be hidden without finite limits"

    def _cannot_sell(self, sell: float | None, buy: float) -> str | None:
        if sell is not None and (self.cost.piecewise or any(self.cost.polynomial[:-2])):
            return "a selling price needs a linear cost, which is the buying price"
        if sell is not None and sell > buy:
            return f"the selling price {sell:g} is above the buying price, {buy:g}"
        return None

    def _costs(self) -> Iterator[Curve]:
        for key, (low, high) in _LIMITS.items():
            yield Curve(key, getattr(self, key), (getattr(self, low), getattr(self, high)))


_LIMITS = {"cost": ("p_min_mw", "p_max_mw"), "reactive_cost": ("q_min_mvar", "q_max_mvar")}


class Device(Row, frozen=True):
    """A table of another kind of device, which within one period is a generator to the solvers."""

    row: Count
    """Names the device in results, profiles and updates."""

    def expand(self, generators: tuple[Generator, ...]) -> tuple[Generator, ...]:
        """Return the generators of its bus, with any that stand for this device at the end."""
        return generators

    def faults_beside(self, generators: tuple[Generator, ...]) -> Faults:
        """Yield what is wrong with it in view of the generators that `expand` would be given."""
        return iter(())


def shortfall(cost: Cost, low: float, high: float) -> float:
    """Measure how far a cost is from convex between two outputs, as a share of its size."""
    if cost.piecewise:
        return _shortfall_of(cost.piecewise)
    coefficients = cost.polynomial
    if len(coefficients) < 3 or (len(coefficients) == 3 and coefficients[0] > 0):
        return 0.0
    low, high = max(low, min(high, 0) - _FAR_MW), min(high, max(low, 0) + _FAR_MW)
    # An even spacing would step over a dent near zero when a limit is very far away.
    first, step = math.asinh(low), (math.asinh(high) - math.asinh(low)) / _SAMPLES
    amounts = [math.sinh(first + index * step) for index in range(_SAMPLES + 1)]
    if not all(right - left > 1e-9 for left, right in pairwise(amounts)):
        return 0.0
    curve = CostCurve((*coefficients[:-1], 0.0))
    return _shortfall_of([(amount, curve(amount)) for amount in amounts])


def _is_convex(cost: Cost, low: float, high: float) -> bool:
    return shortfall(cost, low, high) <= CLEAR


def _shortfall_of(points: Sequence[tuple[float, float]]) -> float:
    """Measure how far the lines of some segments pass above later or earlier points, at most."""
    widths = [x2 - x1 for (x1, _), (x2, _) in pairwise(points)]
    slopes = [(y2 - y1) / (x2 - x1) for (x1, y1), (x2, y2) in pairwise(points)]
    highest, lowest = accumulate(slopes, max), reversed(list(accumulate(reversed(slopes), min)))
    onwards = sum((top - s) * w for top, s, w in zip(highest, slopes, widths, strict=True))
    backwards = sum((s - low) * w for low, s, w in zip(lowest, slopes, widths, strict=True))
    return max(onwards, backwards) / (max(abs(cost) for _, cost in points) or 1.0)
