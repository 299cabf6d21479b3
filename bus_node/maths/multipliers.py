"""The multipliers of the constraints that hold a point where it is.

At an optimum, the gain from moving each variable is a sum of those constraints' normals times their
multipliers. That holds only within the tolerance, so the multipliers are fitted to it.
"""

from collections.abc import Hashable, Mapping, Sequence
from math import inf, nan
from typing import NamedTuple

RIDGE = 1e-9
"""Where several sets of multipliers fit, this picks the smallest."""


class Constraint(NamedTuple):
    normal: Mapping[Hashable, float]
    """By variable. It points out of what is allowed."""
    low: float = 0.0
    high: float = inf
    """The range of its multiplier."""


def multipliers(gains: Mapping[Hashable, float], constraints: Sequence[Constraint]) -> list[float]:
    """Of those that bound one variable alone, the earlier take all that they can."""
    coupled = {variable for each in constraints if len(each.normal) > 1 for variable in each.normal}
    together = [each for each in constraints if not coupled.isdisjoint(each.normal)]
    fitted, left, found = iter(_fitted(gains, together) if together else ()), dict(gains), []
    for each in constraints:
        if coupled.isdisjoint(each.normal):
            ((variable, slope),) = each.normal.items()
            found.append(max(each.low, min(left.get(variable, 0.0) / slope, each.high)))
            left[variable] = left.get(variable, 0.0) - found[-1] * slope
        else:
            found.append(next(fitted))
    return found


def _fitted(gains: Mapping[Hashable, float], constraints: Sequence[Constraint]) -> list[float]:
    """By bounded least squares. They are NaN if that fails."""
    import daqp  # Most buses never get here, and are spared loading these.
    import numpy as np

    variables = dict.fromkeys(variable for each in constraints for variable in each.normal)
    columns = {variable: index for index, variable in enumerate(variables)}
    normals = np.zeros((len(constraints), len(columns)))
    for row, each in zip(normals, constraints, strict=True):
        row[[columns[variable] for variable in each.normal]] = list(each.normal.values())
    gain = np.array([gains.get(variable, 0.0) for variable in variables])
    lengths, size = np.linalg.norm(normals, axis=1), float(abs(gain).max()) or 1.0
    normals /= lengths[:, None]
    units = size / lengths
    low, high = np.clip(np.array([each[1:] for each in constraints]).T / units, -1e30, 1e30).copy()
    hessian = normals @ normals.T + RIDGE * np.eye(len(units))
    no_rows, sense = np.zeros((0, len(units))), np.zeros(len(units), np.intc)
    x, _, flag, _ = daqp.solve(hessian, -normals @ gain / size, no_rows, high, low, sense)
    return (np.clip(x, low, high) * units).tolist() if flag > 0 else [nan] * len(units)
