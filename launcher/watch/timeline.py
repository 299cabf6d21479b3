"""The worst mismatch against time, over the last minutes. It has a gap where none was measured."""

import math

from launcher.watch.overview import Overview

SPAN_SECONDS = 60.0
WIDTH, HEIGHT = 1000, 120
DECADES = (-7, 1)


class Timeline:
    def __init__(self) -> None:
        self._points: list[tuple[float, float]] = []
        """A mismatch of NaN is a gap."""

    def add(self, now: float, overview: Overview) -> None:
        """A status comes once a second. An answer's history has the rounds in between."""
        look, since = overview.look, now - SPAN_SECONDS
        if look.at_rest and (times := overview.result.history_seconds):
            rounds = zip(times, overview.result.history, strict=True)
            self._points = [
                (at, mismatch)
                for at, mismatch in self._points
                if math.isnan(mismatch) or not times[0] <= at <= times[-1]
            ]
            self._points += ((at, row["max_mismatch_pu"]) for at, row in rounds)
        mismatches = [result.mismatch_pu for result in look.results.values()]
        measured = mismatches and None not in mismatches and overview.state != "stale"
        if measured and look.alive and not look.waiting_for:
            self._points.append((now, overview.document["max_mismatch_pu"]))
        else:
            self._points.append((now, math.nan))
        self._points = sorted(each for each in self._points if each[0] >= since)

    def path(self, now: float) -> str:
        """As SVG draws it, with the present at the right edge."""
        steps, pen = [], "M"
        for at, mismatch in self._points:
            if not math.isnan(mismatch):
                x = WIDTH * (1 - (now - at) / SPAN_SECONDS)
                steps.append(f"{pen}{x:.1f},{height_of(mismatch):.1f}")
            pen = "M" if math.isnan(mismatch) else "L"
        return " ".join(steps)


def height_of(mismatch: float) -> float:
    low, high = DECADES
    decade = min(max(math.log10(mismatch), low), high) if mismatch > 0 else low
    return HEIGHT * (high - decade) / (high - low)
