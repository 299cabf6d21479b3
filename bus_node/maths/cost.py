"""What an output costs per hour, against its size in per unit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CostCurve:
    """A convex cost: a polynomial, plus the maximum of some straight lines."""

    coefficients: tuple[float, ...] = ()
    """Highest order first."""
    segments: tuple[tuple[float, float], ...] = ()
    """The slope and intercept of each line."""

    def __call__(self, amount: float) -> float:
        total = 0.0
        for coefficient in self.coefficients:
            total = total * amount + coefficient
        if self.segments:
            total += max([slope * amount + intercept for slope, intercept in self.segments])
        return total

    def derivatives(self, amount: float) -> tuple[float, float]:
        """The slope and curvature of the polynomial part."""
        value = slope = curvature = 0.0
        for coefficient in self.coefficients:
            curvature = curvature * amount + 2 * slope
            slope = slope * amount + value
            value = value * amount + coefficient
        return slope, curvature

    def segment_slope(self, amount: float) -> float:
        """That of the line which is highest there, if there are lines."""
        heights = [(slope * amount + intercept, slope) for slope, intercept in self.segments]
        return max(heights)[1] if heights else 0.0
