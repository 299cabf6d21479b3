"""What a history's buses hide. Only they know their noise, so it is taken from them and watched."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import truediv

from msgspec.structs import replace

from bus_node.config.tables import Bus, Element, Privacy, fixed_injection
from bus_node.devices.generator.table import Generator
from tests.harness.histories.forecasts import Cells

FAR = 60
"""In units of Δ / ε. No honest draw for two knots goes so far."""
CLEAR = 15
"""Likewise. Noise can turn the sign of a lower marginal cost, and its repair bends the curve."""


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
    cells: Sequence[Mapping[int, Cells]] = ()
    """For each period and bus, what its service's forecast and readings say."""
    faults: list[str] = field(default_factory=list)
    _seen: dict[object, Sequence[float]] = field(default_factory=dict)

    def declared(self, bus: Bus, t: int) -> Bus:
        """The true bus, with what it hides in that period as it tells it."""
        if (privacy := self.privacy.get(bus.number)) is None or bus.number not in self.told:
            return bus
        told = self.told[bus.number][t]
        if delta := privacy.load_mw:
            self._watch_load(bus, told, self.cells[t].get(bus.number, {}), delta, privacy.epsilon)
            fixed = fixed_injection(told.elements)
            elements = (Element("sgen", 0, fixed.real, fixed.imag),)
            bus = replace(bus, load_mw=told.load_mw, load_mvar=told.load_mvar, elements=elements)
        if delta := privacy.cost_per_mwh:
            costs = {each.row: each.cost for each in told.generators}
            generators = tuple(replace(x, cost=costs.get(x.row, x.cost)) for x in bus.generators)
            for old, new in zip(bus.generators, generators, strict=True):
                what = (bus.number, old.row, delta, privacy.epsilon)
                self._is_near(what, _slopes(old), _slopes(new))
                true, noisy = ((0, 0, 0, *x.cost.polynomial)[-3:-1] for x in (old, new))
                if old.p_min_mw < old.p_max_mw:  # No limit may draw either of these again.
                    self._stays((*what, "cost"), true, noisy)
                    if min(_slopes(old)) > CLEAR * delta / privacy.epsilon:
                        self._stays((*what, "curvature"), true[:1], noisy[:1])
            if (price := bus.shed_price_per_mwh) is not None:
                what = (bus.number, "shedding", delta, privacy.epsilon)
                self._is_near(what, (price,), (told.shed_price_per_mwh,))
                self._stays(what, (price,), (told.shed_price_per_mwh,))
            pairs = list(zip(bus.storage, told.storage, strict=True))
            for old, new in (pair for pair in pairs if pair[0].wear_per_mwh):
                what = (bus.number, "wear", old.row, delta, privacy.epsilon)
                self._is_near(what, (old.wear_per_mwh,), (new.wear_per_mwh,))
                self._stays(what, (old.wear_per_mwh,), (new.wear_per_mwh,))
            stores = tuple(replace(old, wear_per_mwh=new.wear_per_mwh) for old, new in pairs)
            bus = replace(bus, storage=stores)
            bus = replace(bus, generators=generators, shed_price_per_mwh=told.shed_price_per_mwh)
        return bus

    def _watch_load(self, bus: Bus, told: Bus, cells: Cells, delta: float, epsilon: float) -> None:
        """A scale multiplies the noisy load, and neither it nor the solar draws the load again."""
        what, keys = (bus.number, "load", delta, epsilon), ("load_mw", "load_mvar")
        true, noisy = ([getattr(x, key) for key in keys] for x in (bus, told))
        self._is_near(what, true, noisy)
        scale = cells.get(("load_scale", 0), 1.0)
        if parts := sorted((x, cells[x]) for x in cells if x[0] == "load.p_mw"):
            self._stays((*what, scale, (keys[0], bus.number) in cells, *parts), true, noisy)
        else:
            scales = [1.0 if (key, bus.number) in cells else scale for key in keys]
            self._stays(what, *(list(map(truediv, each, scales)) for each in (true, noisy)))
        true, noisy = ((x.real, x.imag) for x in (fixed_injection(x.elements) for x in (bus, told)))
        if any(true):
            parts = sorted((x, cells[x]) for x in cells if x[0].startswith(("sgen", "storage")))
            self._is_near(what := (bus.number, "solar", delta, epsilon), true, noisy)
            self._stays((*what, *parts), true, noisy)

    def _is_near(self, what: tuple, true: Sequence[float], noisy: Sequence[float]) -> None:
        (*_, delta, epsilon), gaps = what, [abs(a - b) for a, b in zip(true, noisy, strict=True)]
        if not 1e-9 * delta < max(gaps) < FAR * delta / epsilon:
            self.faults.append(f"WRONG: {what} is {true}, and declared as {noisy}")

    def _stays(self, what: tuple, true: Sequence[float], noisy: Sequence[float]) -> None:
        first = self._seen.setdefault((what, *(round(x, 9) for x in true)), noisy)
        if not all(map(partial(math.isclose, abs_tol=1e-12), first, noisy)):
            self.faults.append(f"WRONG: {what} has got new noise on the same data")


def _slopes(generator: Generator) -> tuple[float, ...]:
    """Near its limits, or near 0 if it has none."""
    ends = (x if abs(x) < 1e6 else 0.0 for x in (generator.p_min_mw, generator.p_max_mw))
    inwards = zip(ends, (1e-3, -1e-3), strict=True)
    return tuple((generator.cost.at(x + h) - generator.cost.at(x)) / h for x, h in inwards)
