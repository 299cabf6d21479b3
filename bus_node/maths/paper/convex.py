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
_MAX_QPS = 40
_SPARE_CUTS = 64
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
        self._problem = problem
        self._size = size = len(problem.gradient)
        self._fixed = len(problem.rows)
        circles = len(problem.radii)
        self._octagon_sides = self._sides = 4 * circles
        capacity = self._sides + _SPARE_CUTS + 8 * circles

        self._normals = np.zeros((capacity, 2 * circles))
        self._normals[: self._sides] = np.kron(np.eye(circles), _OCTAGON)
        self._reach = np.zeros(capacity)
        self._reach[: self._sides] = problem.radii.repeat(4)
        self._rows = np.zeros((self._fixed + capacity, size))
        self._lower, self._upper = np.zeros((2, size + len(self._rows)))
        self._sense = np.zeros(size + len(self._rows), np.intc)
        if elastic:
            self._sense[size : size + problem.expanded_rows] = _SOFT
            first_side = size + self._fixed
            self._sense[first_side + 4 * problem.copies : first_side + self._sides] = _SOFT
        else:
            self._sense[size : size + 2] = _EQUALITY
        self._place_sides(0)
        self._limits = (problem.radii[: problem.copies] + _VOLTAGE_OVERRUN).tolist()
        if not elastic:
            self._limits += (problem.radii[problem.copies :] + _FLOW_OVERRUN).tolist()

    def restart(self) -> None:
        """Drop the cuts, since a new subproblem begins."""
        self._sides = self._octagon_sides

    def solve(self, near: Reals) -> Solution | None:
        """Give None if there is no solution. `near` is the point of the expansion."""
        problem, size = self._problem, self._size
        self._rows[: self._fixed] = problem.rows
        self._lower[: size + self._fixed] = problem.lower
        self._upper[: size + self._fixed] = problem.upper
        if problem.circles_move:
            self._place_sides(0)
        hessian, last_value = np.diag(problem.curvature), None
        for _ in range(_MAX_QPS):
            count = self._fixed + self._sides
            point, value, flag, details = daqp.solve(
                hessian,
                problem.gradient,
                self._rows[:count],
                self._upper[: size + count],
                self._lower[: size + count],
                self._sense[: size + count],
                primal_tol=1e-12,
                sing_tol=1e-14,  # Successive cuts are nearly parallel, and must not pass for equal.
                eq_reduction=daqp.EQ_REDUCTION_OFF,
            )
            if flag < 1:
                return None
            if value == last_value or not self._cut(point):
                break
            last_value = value
        multipliers = details["lam"]
        return point, complex(multipliers[size], multipliers[size + 1])

    def _cut(self, point: Reals) -> bool:
        """Add a tangent to each circle that the point lies outside. False if there is none."""
        problem, cut = self._problem, False
        spots = (problem.circles.dot(point) - problem.centres).view(complex).tolist()
        for circle, limit in enumerate(self._limits):
            if abs(spots[circle]) > limit:
                if self._sides == len(self._reach):
                    self.restart()
                side, normal, cut = self._sides, spots[circle] / abs(spots[circle]), True
                self._normals[side] = 0.0
                self._normals[side, 2 * circle : 2 * circle + 2] = normal.real, normal.imag
                self._reach[side] = problem.radii[circle]
                self._sides += 1
                self._place_sides(side)
        return cut

    def _place_sides(self, first: int) -> None:
        """Write the sides from `first` on as rows of the QP."""
        normals, reach = self._normals[first : self._sides], self._reach[first : self._sides]
        start, end = self._fixed + first, self._fixed + self._sides
        self._rows[start:end] = normals.dot(self._problem.circles)
        middle = normals.dot(self._problem.centres)
        self._lower[self._size + start : self._size + end] = middle - reach
        self._upper[self._size + start : self._size + end] = middle + reach
