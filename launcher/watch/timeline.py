"""The worst mismatch against time, over the last minutes."""

import math
from bisect import bisect_left

import numpy as np

from launcher.watch.observer import Scene

SPAN_SECONDS = 60.0
WIDTH, HEIGHT = 1000, 120
DECADES = (-7, 1)


class Timeline:
    def __init__(self) -> None:
        self._points: list[tuple[float, float]] = []
        self._solving: list[tuple[float, int]] = []
        """When we saw which round, since the network was last at rest."""

    def add(self, now: float, scene: Scene) -> None:
        results = scene.output.results.values()
        reached = max((result.rounds for result in results), default=0)
        if self._solving and reached < self._solving[-1][1]:
            self._solving = []
        if scene.state in ("running", "stalled"):
            self._solving.append((now, reached))
        elif self._solving:
            self._fill_in([*self._solving, (now, reached)], scene)
        if mismatches := [r.mismatch_pu for r in results if r.mismatch_pu is not None]:
            self._points.append((now, max(mismatches)))
        del self._points[: bisect_left(self._points, (now - SPAN_SECONDS, 0.0))]
        del self._solving[1:-2000]

    def _fill_in(self, seen: list[tuple[float, int]], scene: Scene) -> None:
        """A status comes once a second. The buses' histories have the rounds in between."""
        self._solving = []
        if history := scene.result.history:
            # Through a stall the round stands still, so only its two ends say anything of time.
            times, rounds = np.transpose(seen)
            at = np.interp([row["round"] for row in history], rounds, times).tolist()
            del self._points[bisect_left(self._points, (seen[0][0], 0.0)) :]
            self._points += zip(at, (row["max_mismatch_pu"] for row in history), strict=True)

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
