"""What a history's buses hide. Only they know their noise, so it is taken from them and watched."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from bus_node.config.tables import Bus, Element, Generator, Privacy
from launcher.cases.model.costs import cost_at

FAR = 60
"""In units of Δ / ε. No honest draw for two knots goes so far."""


def chosen(buses: Sequence[Bus], mean_load: float, draw: random.Random) -> Privacy | None:
    """For one service. Any of its costs may become quadratic, which needs finite limits."""
    finite = all(math.isfinite(g.p_max_mw - g.p_min_mw) for bus in buses for g in bus.generators)
    costs = 1.0 if finite and draw.random() < 0.7 else None
    loads = 0.01 * mean_load if draw.random() < 0.4 else None
    return Privacy(draw.choice([0.5, 1.0]), costs, loads) if costs or loads else None


@dataclass
class Noise:
    privacy: dict[int, Privacy | None] = field(default_factory=dict)
    """By bus."""
    told: Mapping[int, Sequence[Bus]] = field(default_factory=dict)
    """For each bus that is up, the data with which it solves in each period, in the case's rows."""
    faults: list[str] = field(default_factory=list)
    _seen: dict[object, object] = field(default_factory=dict)

    def declared(self, bus: Bus, t: int) -> Bus:
        """The true bus, with what it hides in that period as it tells it."""
        if (privacy := self.privacy.get(bus.number)) is None or bus.number not in self.told:
            return bus
        told = self.told[bus.number][t]
        if delta := privacy.load_mw:
            true = (bus.load_mw, bus.load_mvar, bus.net_load.real, bus.net_load.imag)
            noisy = (told.load_mw, told.load_mvar, told.net_load.real, told.net_load.imag)
            self._watch((bus.number, "load"), true, noisy, delta, privacy.epsilon)
            fixed = Element("sgen", 0, noisy[0] - noisy[2], noisy[1] - noisy[3])
            bus = replace(bus, load_mw=told.load_mw, load_mvar=told.load_mvar, elements=(fixed,))
        if delta := privacy.cost_per_mwh:
            costs = {each.row: each.cost for each in told.generators}
            generators = tuple(replace(x, cost=costs.get(x.row, x.cost)) for x in bus.generators)
            for old, new in zip(bus.generators, generators, strict=True):
                key = (bus.number, old.row, old.p_min_mw, old.p_max_mw)
                self._watch(key, _slopes(old), _slopes(new), delta, privacy.epsilon)
            if (price := bus.shed_price_per_mwh) is not None:
                prices = (price,), (told.shed_price_per_mwh,)
                self._watch((bus.number, "shedding"), *prices, delta, privacy.epsilon)
            bus = replace(bus, generators=generators, shed_price_per_mwh=told.shed_price_per_mwh)
        return bus

    def _watch(self, what: tuple, true: tuple, noisy: tuple, delta: float, epsilon: float) -> None:
        gaps = [abs(a - b) for a, b in zip(true, noisy, strict=True)]
        if not 1e-9 * delta < max(gaps) < FAR * delta / epsilon:
            self.faults.append(f"WRONG: {what} is {true}, and declared as {noisy}")
        key = (what, delta, epsilon, *(round(x, 9) for x in true))
        if self._seen.setdefault(key, noisy) != noisy:
            self.faults.append(f"WRONG: {what} has got new noise on the same data")


def _slopes(generator: Generator) -> tuple[float, ...]:
    """Near its limits, or near 0 if it has none."""
    ends = (x if abs(x) < 1e6 else 0.0 for x in (generator.p_min_mw, generator.p_max_mw))
    inwards = zip(ends, (1e-3, -1e-3), strict=True)
    return tuple(
        (cost_at(generator.cost, x + h) - cost_at(generator.cost, x)) / h for x, h in inwards
    )
