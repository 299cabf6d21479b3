"""From a service's true data to those that it declares, and with which alone it solves."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, pairwise

from msgspec.structs import replace

from bus_node.config.in_force import in_force
from bus_node.config.knots import marginal_costs
from bus_node.config.tables import (
    Bus,
    Cost,
    Element,
    Generator,
    Privacy,
    ServiceConfig,
    fixed_injection,
)
from bus_node.privacy.draws import Draws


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
        bus = _with_noisy_load(bus, privacy.load_mw, privacy.epsilon, draws)
    if (delta := privacy.cost_per_mwh) is None:
        return bus

    def noisy(of: str, costs: Sequence[Fraction]) -> Sequence[float]:
        """Each keeps its sign, so that a cost stays one and a bid stays one."""
        drawn = draws.noisy(bus.number, of, costs, delta, privacy.epsilon, len(costs))
        return [-abs(x) if true < 0 else abs(x) for x, true in zip(drawn, costs, strict=True)]

    generators = []
    for each in bus.generators:
        real = marginal_costs(each.cost, each.p_min_mw, each.p_max_mw)
        reactive = _reactive_marginal_costs(each)
        drawn = noisy(f"generator {each.row}", [*real.values(), *reactive.values()])
        cost = _curve(each.cost, list(real), sorted(drawn[: len(real)]))
        reactive_cost = _curve(each.reactive_cost, list(reactive), sorted(drawn[len(real) :]))
        generators.append(replace(each, cost=cost, reactive_cost=reactive_cost))
    if (price := bus.shed_price_per_mwh) is not None:
        (price,) = noisy("shedding", [Fraction(price)])
    return replace(bus, generators=tuple(generators), shed_price_per_mwh=price)


def _with_noisy_load(bus: Bus, delta: float, epsilon: float, draws: Draws) -> Bus:
    """Each part has noise of its own, since a power factor would tell one from the other."""
    parts = [bus.load_mw, bus.load_mvar]
    if any(each.is_fixed for each in bus.elements):
        fixed = fixed_injection(bus.elements)
        parts += [fixed.real, fixed.imag]
    drawn = draws.noisy(bus.number, "load", list(map(Fraction, parts)), delta, epsilon)
    return with_load(bus, complex(*drawn[:2]), complex(*drawn[2:]))


def _reactive_marginal_costs(generator: Generator) -> dict[float, Fraction]:
    """Reactive power that is free stays so."""
    cost = generator.reactive_cost
    free = not cost.piecewise and not any(cost.polynomial[:-1])
    return {} if free else marginal_costs(cost, generator.q_min_mvar, generator.q_max_mvar)


def _curve(like: Cost, knots: Sequence[float], slopes: Sequence[float]) -> Cost:
    """The cost of that form with these marginal costs. Its constant follows from them too."""
    if like.piecewise:
        amounts = [*knots, like.piecewise[-1][0]]
        rises = (slope * (b - a) for slope, (a, b) in zip(slopes, pairwise(amounts), strict=True))
        costs = list(accumulate(rises, initial=0.0))
        at_zero = max(y - slope * x for slope, x, y in zip(slopes, amounts, costs, strict=False))
        return Cost(piecewise=tuple((x, y - at_zero) for x, y in zip(amounts, costs, strict=True)))
    if len(slopes) < 2:
        return Cost((*slopes, 0.0)) if slopes else Cost()
    (low, high), (first, last) = knots, slopes
    square = (last - first) / (high - low) / 2
    # A narrow range makes a steep parabola. Its tangent, and not it, is to pass through 0.
    nearest = min(max(low, 0.0), high)
    return Cost((square, first - 2 * square * low, square * nearest**2))
