"""The live page's charts: the worst mismatch of the last minute, and a horizon's day."""

import math
import statistics
from collections.abc import Sequence

from launcher.output.report.network import Scale, answered, brief
from launcher.run.result import Result
from launcher.watch.overview import Overview

SPAN_SECONDS = 60.0
GAP_SECONDS = 2.5
"""Points that lie further apart are not joined."""
WIDTH, HEIGHT = 400, 136
LEAST_PU, MOST_PU = 1e-7, 10.0


class Timeline:
    def __init__(self) -> None:
        self._points: list[tuple[float, float]] = []
        self._slowest: object = None

    def add(self, now: float, overview: Overview) -> None:
        """A status comes once a second. An answer's history has the rounds in between."""
        look, since = overview.look, now - SPAN_SECONDS
        if look.at_rest and (times := overview.result.history_seconds):
            rounds = zip(times, overview.result.history, strict=True)
            self._points = [each for each in self._points if not times[0] <= each[0] <= times[-1]]
            self._points += ((at, row["max_mismatch_pu"]) for at, row in rounds)
        running = [each for each in look.results.values() if not each.ending]
        last = self._slowest
        self._slowest = min([(each.epoch, each.rounds) for each in running], default=None)
        # Those that wait for a silent bus still have the mismatch of their last answer.
        moving = self._slowest != last and all(x.rounds > x.epoch[1] for x in running)
        mismatches = [each.mismatch_pu for each in look.results.values()]
        measured = mismatches and None not in mismatches and overview.state != "stale"
        if measured and look.alive and (look.at_rest or (running and moving)):
            self._points.append((now, overview.progress[1] or 0.0))
        self._points = sorted(each for each in self._points if each[0] >= since)

    def path(self, now: float) -> str:
        """Give the curve as an SVG path, with the present at the right edge."""
        steps, last = [], -math.inf
        for at, mismatch in self._points:
            pen, last = "M" if at - last > GAP_SECONDS else "L", at
            x = WIDTH * (1 - (now - at) / SPAN_SECONDS)
            shown = min(max(LEAST_PU, mismatch), MOST_PU)
            y = HEIGHT * math.log(MOST_PU / shown, MOST_PU / LEAST_PU)
            steps.append(f"{pen}{x:.1f},{y:.1f}")
        return " ".join(steps)


def day_chart(result: Result, scale: Scale) -> dict[str, str]:
    """Give the prices and the stored energy as SVG paths, and the words at their axes."""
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
