"""The convex subproblem with its exact circles, solved by ECOS or Clarabel through cvxpy."""

import warnings
from typing import Any

import cvxpy
import numpy as np

from bus_node.maths.paper.convex import Approximation, Reals, Solution

_UNIT = 1e-2
"""The variable is the step from the point of expansion, in this unit. ECOS judges a solution by
its objective, which fixes the variables to half as many digits, so they must not be small."""
_SETTINGS: dict[str, dict[str, Any]] = {
    "ecos": {"solver": "ECOS", **dict.fromkeys(("abstol", "reltol", "feastol"), 1e-10)},
    "clarabel": {
        "solver": "CLARABEL",
        "max_threads": 1,
        "warm_start": False,
        **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10),
    },
}


class Cones:
    """The problem is compiled once. Each solve only sets its parameters."""

    accuracy = 1e-8

    def __init__(self, problem: Approximation, solver: str) -> None:
        cp: Any = cvxpy
        self._problem, self._settings = problem, _SETTINGS[solver]
        size = len(problem.gradient)
        self._step = step = cp.Variable(size)
        arrays = (problem.rows, problem.lower, problem.upper, problem.circles, problem.centres)
        self._parameters = [cp.Parameter(shape) for shape in (size, size, *map(np.shape, arrays))]
        roots, gradient, rows, lower, upper, circles, spots = self._parameters
        values = cp.hstack([step, rows @ step])
        equal = problem.lower == problem.upper
        equal[size + 2 : size + problem.expanded_rows] = False
        above, below = np.isfinite(problem.lower) & ~equal, np.isfinite(problem.upper) & ~equal
        self._equalities = values[equal] == upper[equal]
        self._balance = int(equal[:size].sum())
        pairs = cp.reshape(circles @ step + spots, (2, len(problem.radii)), order="F")
        constraints = [self._equalities, cp.SOC(problem.radii / _UNIT, pairs)]
        if above.any():
            constraints.append(values[above] >= lower[above])
        if below.any():
            constraints.append(values[below] <= upper[below])
        objective = cp.sum_squares(cp.multiply(roots, step)) / 2 + gradient @ step
        self._compiled = cp.Problem(cp.Minimize(objective), constraints)

    def restart(self) -> None:
        """Nothing is kept between solves."""

    def solve(self, near: Reals) -> Solution | None:
        problem = self._problem
        values = np.concatenate([near, problem.rows.dot(near)])
        data = (
            np.sqrt(problem.curvature),
            (problem.gradient + problem.curvature * near) / _UNIT,
            problem.rows,
            np.nan_to_num((problem.lower - values) / _UNIT, neginf=0.0),
            np.nan_to_num((problem.upper - values) / _UNIT, posinf=0.0),
            problem.circles,
            (problem.circles.dot(near) - problem.centres) / _UNIT,
        )
        for parameter, value in zip(self._parameters, data, strict=True):
            parameter.project_and_assign(value)  # Assigning to `value` validates, slowly.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                self._compiled.solve(enforce_dpp=True, **self._settings)
            except cvxpy.SolverError:
                return None
        if self._compiled.status not in ("optimal", "optimal_inaccurate"):
            return None
        p, q = self._equalities.dual_value[self._balance : self._balance + 2] * _UNIT
        return near + self._step.value * _UNIT, complex(p, q)
