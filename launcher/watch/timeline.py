"""The worst mismatch against time, over the last minutes."""

import math

from launcher.watch.overview import Overview

SPAN_SECONDS = 60.0
WIDTH, HEIGHT = 1000, 120
DECADES = (-7, 1)


class Timeline:
    def __init__(self) -> None:
        self._points: list[tuple[float, float]] = []

    def add(self, now: float, overview: Overview) -> None:
        """A status comes once a second. An answer's history has the rounds in between."""
        look, since = overview.look, now - SPAN_SECONDS
        if look.at_rest and (times := overview.result.history_seconds):
            rounds = zip(times, overview.result.history, strict=True)
            self._points = [each for each in self._points if not times[0] <= each[0] <= times[-1]]
            self._points += ((at, row["max_mismatch_pu"]) for at, row in rounds)
        if (mismatch := overview.document["max_mismatch_pu"]) is not None:
            self._points.append((now, mismatch))
        self._points = sorted(each for each in self._points if each[0] >= since)

    def polyline(self, now: float) -> str:
        """The points of an SVG line, with the present at the right edge."""
        return " ".join(
            f"{WIDTH * (1 - (now - at) / SPAN_SECONDS):.1f},{height_of(mismatch):.1f}"
            for at, mismatch in self._points
        )


def height_of(mismatch: float) -> float:
    low, high = DECADES
    decade = min(max(math.log10(mismatch), low), high) if mismatch > 0 else low
    return HEIGHT * (high - decade) / (high - low)
