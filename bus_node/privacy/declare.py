"""From a service's true data to those that it declares, and with which alone it solves."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise

from msgspec.structs import replace

from bus_node.config.in_force import in_force
from bus_node.config.knots import curves_of, marginal_costs
from bus_node.config.tables import (
    Bus,
    Cost,
    Draw,
    Element,
    Generator,
    Privacy,
    ServiceConfig,
    fixed_injection,
)
from bus_node.privacy.draws import Draws, Secret


def declared(config: ServiceConfig, draws: Draws) -> ServiceConfig:
    """`config` has its period in force. Nothing that it asks to hide is left in the answer."""
    if (privacy := config.privacy) is None:
        return config
    if (ahead := config.ahead) is None:
        buses = tuple(_bus(bus, privacy, draws) for bus in config.buses)
        return replace(config, buses=buses, privacy=None, draws=())
    written = replace(config, ahead=None)
    periods = tuple(declared(in_force(written, period), draws) for period in ahead.values)
    ahead = replace(ahead, values=(), declared=periods)
    return replace(periods[0], lines=config.lines, ahead=ahead)


def with_load(bus: Bus, load: complex, fixed: complex) -> Bus:
    """With this demand and this fixed generation, and no trace of those that it had."""
    elements = (Element("sgen", 0, fixed.real, fixed.imag),) if fixed else ()
    return replace(bus, load_mw=load.real, load_mvar=load.imag, elements=elements)


def _bus(bus: Bus, privacy: Privacy, draws: Draws) -> Bus:
    if privacy.load_mw is not None:
        bus = _with_noisy_load(
            bus, partial(draws.of, delta=privacy.load_mw, epsilon=privacy.epsilon)
        )
    if privacy.cost_per_mwh is None:
        return bus
    draw = partial(draws.of, delta=privacy.cost_per_mwh, epsilon=privacy.epsilon)
    generators = tuple(_with_noisy_costs(each, bus.number, draw) for each in bus.generators)
    if (price := bus.shed_price_per_mwh) is not None:
        price = abs(*draw(Secret(bus.number, "shedding", [Fraction(price)])).values)
    return replace(bus, generators=generators, shed_price_per_mwh=price)


def _with_noisy_load(bus: Bus, draw: Callable[[Secret], Draw]) -> Bus:
    """Each part has noise of its own, since a power factor would tell one from the other."""
    parts = [bus.load_mw, bus.load_mvar]
    if any(each.is_fixed for each in bus.elements):
        fixed = fixed_injection(bus.elements)
        parts += [fixed.real, fixed.imag]
    noisy = draw(Secret(bus.number, "load", list(map(Fraction, parts)))).values
    return with_load(bus, complex(*noisy[:2]), complex(*noisy[2:]))


def _with_noisy_costs(unit: Generator, bus: int, draw: Callable[[Secret], Draw]) -> Generator:
    """Each marginal cost keeps its sign, and their order keeps the cost convex."""
    curves = list(curves_of(unit))
    values = [x for _, cost, limits in curves for x in marginal_costs(cost, *limits).values()]
    shapes = [
        (bool(x.cost.piecewise), *map(str, marginal_costs(x.cost, 0, 1).values())) for x in curves
    ]
    needed = tuple(curve.limits for curve in curves)
    drawn = draw(Secret(bus, f"generator {unit.row}", values, len(values), str(shapes), needed))
    costs, noisy = {"reactive_cost": Cost()}, iter(drawn.values)
    for curve, limits in zip(curves, drawn.limits, strict=True):
        true = marginal_costs(curve.cost, *limits)
        slopes = sorted(abs(next(noisy)) * (-1 if x < 0 else 1) for x in true.values())
        costs[curve.key] = _curve(curve.cost, list(true), slopes)
    return replace(unit, **costs)


def _curve(like: Cost, knots: Sequence[float], slopes: Sequence[float]) -> Cost:
    """The cost of that form with these marginal costs. Its constant follows from them too."""
    if like.piecewise:
        amounts = [*knots, like.piecewise[-1][0]]
        rises = (slope * (b - a) for slope, (a, b) in zip(slopes, pairwise(amounts), strict=True))
        costs = list(accumulate(rises, initial=0.0))
        at_zero = max(y - slope * x for slope, x, y in zip(slopes, amounts, costs, strict=False))
        return Cost(piecewise=tuple((x, y - at_zero) for x, y in zip(amounts, costs, strict=True)))
    if len(slopes) == 1:
        return Cost((*slopes, 0.0))
    (low, high), (first, last) = knots, slopes
    square = (last - first) / (high - low) / 2
    # A narrow range makes a steep parabola. Its tangent, and not it, is to pass through 0.
    nearest = min(max(low, 0.0), high)
    return Cost((square, first - 2 * square * low, square * nearest**2))
