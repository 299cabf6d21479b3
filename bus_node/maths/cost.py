"""What an output costs per hour, against its size in per unit."""

from dataclasses import dataclass
from itertools import zip_longest


@dataclass(frozen=True)
class CostCurve:
    """A convex cost: a polynomial, plus the maximum of some straight lines."""

    coefficients: tuple[float, ...] = ()
    """The highest order comes first."""
    segments: tuple[tuple[float, float], ...] = ()
    """Each is the slope and the intercept of a line."""

    def __call__(self, amount: float) -> float:
        return self.at(amount)

    def at(self, amount: float) -> float:
        total = 0.0
        for coefficient in self.coefficients:
            total = total * amount + coefficient
        if self.segments:
            total += max([slope * amount + intercept for slope, intercept in self.segments])
        return total

    def derivatives(self, amount: float) -> tuple[float, float]:
        """Give the slope and the curvature of the polynomial part."""
        value = slope = curvature = 0.0
        for coefficient in self.coefficients:
            curvature = curvature * amount + 2 * slope
            slope = slope * amount + value
            value = value * amount + coefficient
        return slope, curvature

    def segment_slope(self, amount: float) -> float:
        """Give the slope of the line that is highest there, or 0 if there are no lines."""
        heights = [(slope * amount + intercept, slope) for slope, intercept in self.segments]
        return max(heights)[1] if heights else 0.0

    def pieces(self, low: float, high: float) -> tuple[list[float], list[float]]:
        """Split a range at the kinks of the lines. Give the pieces' ends, and each one's slope."""
        hull: list[tuple[float, float, float]] = []
        for slope, intercept in sorted(self.segments or ((0.0, 0.0),)):
            start = low
            while hull:
                last_start, last_slope, last_intercept = hull[-1]
                if slope > last_slope:
                    start = (last_intercept - intercept) / (slope - last_slope)
                    if start > last_start:
                        break
                hull.pop()
                start = low
            if start < high or not hull:
                hull.append((start, slope, intercept))
        return [*[each[0] for each in hull], high], [each[1] for each in hull]

    def times(self, factor: float) -> "CostCurve":
        segments = [(factor * slope, factor * intercept) for slope, intercept in self.segments]
        return CostCurve(tuple([factor * each for each in self.coefficients]), tuple(segments))

    def plus(self, other: "CostCurve", factor: float) -> "CostCurve":
        """Add the cost of another output that is always this many times as large."""
        pairs = zip_longest(self.coefficients[::-1], other.coefficients[::-1], fillvalue=0.0)
        coefficients = [own + theirs * factor**power for power, (own, theirs) in enumerate(pairs)]
        segments = [
            (own[0] + theirs[0] * factor, own[1] + theirs[1])
            for own in self.segments or ((0.0, 0.0),)
            for theirs in other.segments or ((0.0, 0.0),)
        ]
        return CostCurve(tuple(coefficients[::-1]), tuple(segments))
