"""The live page's chart of a horizon that has been solved: prices, and what the batteries hold."""

import statistics
from collections.abc import Sequence

from launcher.output.report.scale import Scale, answered, brief
from launcher.run.result import Result
from launcher.watch.timeline import HEIGHT, WIDTH


def day_chart(result: Result, scale: Scale) -> dict[str, str]:
    """Paths as SVG draws them, and the words at their axes."""
    prices = [_median_price(each) for each in result.periods]
    stored = [sum(row.energy_mwh for row in each.storage) for each in result.periods]
    low, high = min(0.0, *prices), max(*prices, scale.high - scale.low)
    most, units = max(stored) if result.periods[0].storage else 0.0, scale.units
    return {
        "price": _steps([(price - low) / (high - low) for price in prices]),
        "stored": f"{_steps([each / most for each in stored])}V{HEIGHT}H0z" if most > 0 else "",
        "price-low": brief(low),
        "price-high": brief(high),
        "stored-high": brief(most * units.per_mw) if most > 0 else "",
        "stored-name": f"stored, {units.real}h" if most > 0 else "",
    }


def _median_price(period: Result) -> float:
    """A part of a network has no checked answer, so all its buses count."""
    buses = answered(period)
    return statistics.median(x.price_p for x in period.buses if x.bus in buses or not buses)


def _steps(shares: Sequence[float]) -> str:
    heights = [f"{HEIGHT * (1 - share):.1f}" for share in shares]
    steps = (f"V{y}H{WIDTH * (t + 1) / len(shares):.1f}" for t, y in enumerate(heights))
    return f"M0 {heights[0]}{''.join(steps)}"
