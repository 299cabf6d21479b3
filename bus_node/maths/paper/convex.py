"""A convex subproblem, and Algorithm 3, which solves it as QPs with polygons for its circles."""

from dataclasses import dataclass

import daqp
import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Solution = tuple[Reals, complex]
"""It holds the minimiser, and the multipliers of the two balance rows as p + jq."""

_OCTAGON = np.array([(np.cos(angle), np.sin(angle)) for angle in np.arange(4) * np.pi / 4])
"""These are the normals of an octagon. Each stands for two opposite sides."""
_VOLTAGE_OVERRUN, _FLOW_OVERRUN = 1e-11, 1e-9
"""A point this close to a circle counts as inside."""
_MAX_QPS, _SPARE_CUTS = 40, 64
_EQUALITY, _SOFT = 5, 8


@dataclass(frozen=True)
class ConvexProblem:
    """Minimise Σ curvature·x²/2 + gradient·x, subject to bounds, rows and circles.

        lower ≤ (x, rows·x) ≤ upper
        ‖(circles·x − centres)[2k : 2k + 2]‖ ≤ radii[k]

    The arrays are rewritten in place between solves; which bounds are finite never changes.
    x begins with the copies, as real and imaginary parts in turn, and their circles come first.
    The rows begin with the real and the reactive balance.
    """

    curvature: Reals
    gradient: Reals
    rows: Reals
    lower: Reals
    upper: Reals
    circles: Reals
    centres: Reals
    radii: Reals
    copies: int
    expanded_rows: int
    """How many of the first rows are Taylor expansions, which may be at odds with the rest."""
    circles_move: bool
    """Whether any circle is a Taylor expansion too."""


class Polygons:
    """Each circle begins as the octagon around it, and gains a tangent wherever it is overrun.

    A tangent stays valid when the expansion moves, so cuts are kept until the subproblem ends.
    """

    accuracy = 0.0
    """Two solutions closer than this cannot be told apart."""

    def __init__(self, problem: ConvexProblem, elastic: bool = False) -> None:
        """If `elastic`, whatever is not a limit of a voltage or a generator gives way at need."""
        self._problem, size, circles = problem, len(problem.gradient), len(problem.radii)
        self._octagons = np.kron(np.eye(circles), _OCTAGON), problem.radii.repeat(4)
        self._senses = np.zeros(len(problem.lower) + 4 * circles, np.intc)
        self._limits = (problem.radii[: problem.copies] + _VOLTAGE_OVERRUN).tolist()
        if elastic:
            self._senses[size : size + problem.expanded_rows] = _SOFT
            self._senses[len(problem.lower) + 4 * problem.copies :] = _SOFT
        else:
            self._senses[size : size + 2] = _EQUALITY
            self._limits += (problem.radii[problem.copies :] + _FLOW_OVERRUN).tolist()
        self.restart()

    def restart(self) -> None:
        """Drop the cuts, since a new subproblem begins."""
        (self._normals, self._reach), self._sense = self._octagons, self._senses

    def solve(self, near: Reals) -> Solution | None:
        """Give None if there is no solution. `near` is the point of the expansion."""
        problem, last_value = self._problem, None
        for _ in range(_MAX_QPS):
            middle = self._normals.dot(problem.centres)
            point, value, flag, details = daqp.solve(
                np.diag(problem.curvature),
                problem.gradient,
                np.concatenate([problem.rows, self._normals.dot(problem.circles)]),
                np.concatenate([problem.upper, middle + self._reach]),
                np.concatenate([problem.lower, middle - self._reach]),
                self._sense,
                primal_tol=1e-12,
                sing_tol=1e-14,  # Successive cuts are nearly parallel, and must not pass for equal.
                eq_reduction=daqp.EQ_REDUCTION_OFF,
            )
            if flag < 1:
                return None
            if value == last_value or not self._cut(point):
                break
            last_value = value
        return point, complex(*details["lam"][len(point) : len(point) + 2])

    def _cut(self, point: Reals) -> bool:
        """Add a tangent to each circle that the point lies outside. False if there is none."""
        problem = self._problem
        spots = (problem.circles.dot(point) - problem.centres).view(complex).tolist()
        if outside := [k for k, limit in enumerate(self._limits) if abs(spots[k]) > limit]:
            if len(self._reach) >= 12 * len(spots) + _SPARE_CUTS:
                self.restart()
            normals = np.zeros((len(outside), len(spots)), complex)
            for normal, circle in zip(normals, outside, strict=True):
                normal[circle] = spots[circle] / abs(spots[circle])
            self._normals = np.concatenate([self._normals, normals.view(float)])
            self._reach = np.concatenate([self._reach, problem.radii[outside]])
            self._sense = np.concatenate([self._sense, np.zeros(len(outside), np.intc)])
        return bool(outside)
