"""What a map's colours and widths stand for. Several maps may share that, to be compared."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from launcher.output.units import MEGA, Units, units_of
from launcher.run.result import Result

_FEW_BUSES = 20
"""Among so few, no price counts as an outlier."""
_FAR_OFF = 30
"""A price so many times the scale's is on its way to infinity."""
_COLOURS = matplotlib.colormaps["viridis"]


class Scale(NamedTuple):
    low: float
    high: float
    """Prices."""
    heaviest_mw: float
    units: Units = MEGA

    def share(self, price: float) -> float:
        return min(max((price - self.low) / (self.high - self.low), 0.0), 1.0)

    def runs_away(self, price: float) -> bool:
        return not abs(price) <= _FAR_OFF * max(abs(self.low), abs(self.high), 1.0)


def colour(share: float) -> str:
    return to_hex(_COLOURS(share))


def lit(result: Result, more: Iterable[int] = ()) -> list[tuple[set[int], bool]]:
    """The islands with a generator, a battery or one of `more` buses, and if each is solved."""
    sources = {*more, *(x.bus for x in result.generators), *(x.bus for x in result.storage)}
    if not result.islands:
        return [({bus.bus for bus in result.buses}, result.solved)]
    return [(set(x.buses), x.status == "solved") for x in result.islands if sources & {*x.buses}]


def answered(result: Result) -> set[int]:
    """The buses whose prices and flows are those of a solved island that has power."""
    return {bus for buses, solved in lit(result) if solved for bus in buses}


def scale_of(result: Result) -> Scale | None:
    """Over all its periods. Rounding errors must not pass for differences."""
    ranges, heaviest = [], 0.0
    for period in result.periods or [result]:
        if buses := answered(period):
            ranges.append(_range([bus.price_p for bus in period.buses if bus.bus in buses]))
            flows = (abs(x.p_from_mw) for x in period.branches if x.from_bus in buses)
            heaviest = max(heaviest, max(flows, default=0.0))
    if not ranges:
        return None
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    slack = max(0.0, 0.01 * max(abs(low), abs(high), 1.0) - (high - low)) / 2
    return Scale(low - slack, high + slack, heaviest or 1.0, units_of(result))


def _range(prices: Sequence[float]) -> tuple[float, float]:
    """A few outliers must not wash out the rest."""
    low, high = min(prices), max(prices)
    if len(prices) <= _FEW_BUSES:
        return low, high
    first, last = np.percentile(prices, [10, 90]).tolist()
    return max(low, first - (last - first) / 2), min(high, last + (last - first) / 2)


def brief(value: float) -> str:
    """In about three characters."""
    if not math.isfinite(value) or abs(value) >= 1e6:
        return "↑" if value > 0 else "↓"
    if abs(value) >= 999.5:
        return f"{value / 1000:.{int(abs(value) < 9950)}f}k"
    return f"{value:z.{int(0.05 <= abs(value) < 9.95)}f}"
