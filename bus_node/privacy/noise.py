"""From a service's true data to the noisy ones that it declares, and with which alone it solves."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise

from msgspec.structs import replace

from bus_node.config.in_force import in_force, scaled_parts
from bus_node.config.tables import (
    Bus,
    Draw,
    Element,
    Line,
    Privacy,
    Scaled,
    ServiceConfig,
    fixed_injection,
)
from bus_node.devices.generator.table import Cost, Curve, Generator
from bus_node.migrations.states import of_parts
from bus_node.privacy.draws import Draws, Secret, marginal_costs

REACH = 4
"""Between any limits, a noisy marginal cost rises at most so many times as much as between its
knots. Otherwise the noise of knots that lie close would grow without end beyond them."""


def with_noise(config: ServiceConfig, draws: Draws) -> ServiceConfig:
    """Return the data in force, with nothing left in any state of what the config asks to hide."""
    if (privacy := config.privacy) is None:
        return config
    plain = replace(config, privacy=None, draws=())
    if (ahead := config.ahead) is None:
        return replace(plain, buses=tuple(_bus(bus, privacy, draws) for bus in config.buses))
    # Any column of a bus might give its true data away, so each patch gets whole noisy buses.
    public = Line.column_keys()
    values = tuple(
        {column: value for column, value in patch.items() if column.key in public}
        | {x.column("bus"): _bus(x, privacy, draws) for x in in_force(config, patch).buses}
        for patch in ahead.values
    )
    first = tuple(values[0][bus.column("bus")] for bus in config.buses)
    return replace(plain, buses=first, ahead=replace(ahead, values=values))


def with_load(bus: Bus, load: complex, fixed: complex) -> Bus:
    """Give a bus this demand and this fixed generation, with no trace of those that it had."""
    elements = (Element("sgen", 0, fixed.real, fixed.imag),) if fixed else ()
    return replace(bus, load_mw=load.real, load_mvar=load.imag, elements=elements, scaled=())


def _bus(bus: Bus, privacy: Privacy, draws: Draws) -> Bus:
    if privacy.load_mw is not None:
        secret = partial(Secret, bus.number, delta=privacy.load_mw, epsilon=privacy.epsilon)
        bus = _with_noisy_load(bus, secret, draws)
    if privacy.cost_per_mwh is None:
        return bus
    secret = partial(Secret, bus.number, delta=privacy.cost_per_mwh, epsilon=privacy.epsilon)
    generators = tuple(_with_noisy_costs(each, secret, draws) for each in bus.generators)

    def noisy(name: str, price: float) -> float:
        (drawn,) = _drawn([secret(name, amounts=[price])], draws)
        return abs(*drawn.values)

    stores = tuple(
        replace(x, wear_per_mwh=noisy(f"storage {x.row}", x.wear_per_mwh)) if x.wear_per_mwh else x
        for x in bus.storage
    )
    price = bus.shed_price_per_mwh and noisy("shedding", bus.shed_price_per_mwh)
    return replace(bus, generators=generators, storage=stores, shed_price_per_mwh=price)


def _drawn(parts: Sequence[Secret], draws: Draws) -> list[Draw]:
    return of_parts(draws, parts) or list(map(draws.of, parts))


def _with_noisy_load(bus: Bus, secret: Callable[..., Secret], draws: Draws) -> Bus:
    """MW and MVAr have noise of their own, since a power factor would tell one from the other."""
    parts = {"load": secret("load", amounts=(bus.load_mw, bus.load_mvar))}
    if any(each.is_fixed for each in bus.elements):
        fixed = fixed_injection(bus.elements)
        parts["fixed"] = secret("load, fixed", amounts=(fixed.real, fixed.imag))
    if stored := of_parts(draws, list(parts.values())):
        noisy = [complex(*each.values) for each in stored]
    else:
        scaled = {each.part: each for each in bus.scaled or scaled_parts(bus, {})}
        noisy = [_noisy_power(x, scaled.get(key, Scaled(key)), draws) for key, x in parts.items()]
    return with_load(bus, noisy[0], sum(noisy[1:], 0j))


def _noisy_power(whole: Secret, scaled: Scaled, draws: Draws) -> complex:
    """A public scale multiplies the noisy value. Any rest that it leaves is another secret."""
    pairs = list(zip(whole.amounts, (scaled.p_mw, scaled.q_mvar), strict=True))
    noisy = draws.of(whole._replace(amounts=[x if base is None else base for x, base in pairs]))
    rest = [0.0 if base is None else x - scaled.factor * base for x, base in pairs]
    added: Sequence[float] = (0.0, 0.0)
    if scaled.has_rest or math.hypot(*rest) > 1e-9 * math.hypot(*whole.amounts):
        added = draws.of(whole._replace(of=f"{whole.of}, unscaled", amounts=rest)).values
    each = zip(noisy.values, added, pairs, strict=True)
    return complex(*(x if base is None else scaled.factor * x + y for x, y, (_, base) in each))


def _with_noisy_costs(unit: Generator, secret: Callable[..., Secret], draws: Draws) -> Generator:
    curves, names = list(unit.curves()), {"cost": "", "reactive_cost": ", reactive"}
    parts = [secret(f"generator {unit.row}{names[x.key]}", curves=[x]) for x in curves]
    costs = {x.key: _curve(x, draw) for x, draw in zip(curves, _drawn(parts, draws), strict=True)}
    return replace(unit, **{"reactive_cost": Cost()} | costs, sell_price_per_mwh=None)


def _curve(curve: Curve, draw: Draw) -> Cost:
    """Build the cost of that form with the noisy marginal costs. Its constant follows from them.

    Each marginal cost keeps its sign, and their order keeps the cost convex.
    """
    like, true = curve.cost, marginal_costs(curve.cost, *draw.limits[0])
    pairs = zip(draw.values, true.values(), strict=True)
    knots, slopes = list(true), sorted(abs(noisy) * (-1 if x < 0 else 1) for noisy, x in pairs)
    if like.piecewise:
        amounts = [*knots, like.piecewise[-1][0]]
        rises = (slope * (b - a) for slope, (a, b) in zip(slopes, pairwise(amounts), strict=True))
        costs = list(accumulate(rises, initial=0.0))
        at_zero = max(y - slope * x for slope, x, y in zip(slopes, amounts, costs, strict=False))
        return Cost(piecewise=tuple((x, y - at_zero) for x, y in zip(amounts, costs, strict=True)))
    if len(slopes) == 1:
        return Cost((*slopes, 0.0))
    (low, high), (first, last) = knots, slopes
    least, most = curve.limits
    square = (last - first) / max(high - low, (max(most, high) - min(least, low)) / REACH) / 2
    # A narrow range makes a steep parabola. Its tangent, and not it, is to pass through 0.
    nearest = min(max(low, 0.0), high)
    return Cost((square, first - 2 * square * low, square * nearest**2))
