"""The multipliers of the constraints that hold a point where it is.

At an optimum, the gain from moving each variable is a sum of those constraints' normals times their
multipliers. That holds only within the tolerance, so the multipliers are fitted to it.
"""

from collections.abc import Hashable, Mapping, Sequence
from math import inf, nan
from typing import NamedTuple

from bus_node.maths.graph import connected

RIDGE = 1e-9
"""Where several sets of multipliers fit, this picks the smallest."""
MOST_TOGETHER = 1600
"""The fit takes cubic time, and seconds at this size. A battery has about four for each period."""


class Constraint(NamedTuple):
    normal: Mapping[Hashable, float]
    """By variable. It points out of what is allowed."""
    low: float = 0.0
    high: float = inf
    """The range of its multiplier."""


def multipliers(gains: Mapping[Hashable, float], constraints: Sequence[Constraint]) -> list[float]:
    """NaN is unknown."""
    sharing: dict[Hashable, list[int]] = {}
    for index, each in enumerate(constraints):
        for variable in each.normal:
            sharing.setdefault(variable, []).append(index)
    graph = {i: [j for x in each.normal for j in sharing[x]] for i, each in enumerate(constraints)}
    found: dict[int, float] = {}
    for part in connected(graph):
        own = [constraints[index] for index in part]
        fit = _in_turn if all(len(each.normal) == 1 for each in own) else _fitted
        found.update(zip(part, fit(gains, own), strict=True))
    return [found[index] for index in range(len(constraints))]


def _in_turn(gains: Mapping[Hashable, float], constraints: Sequence[Constraint]) -> list[float]:
    """They all bound the same variable, and the earlier take what they can."""
    (variable,) = constraints[0].normal
    left, found = gains.get(variable, 0.0), []
    for each in constraints:
        found.append(max(each.low, min(left / each.normal[variable], each.high)))
        left -= found[-1] * each.normal[variable]
    return found


def _fitted(gains: Mapping[Hashable, float], constraints: Sequence[Constraint]) -> list[float]:
    """By bounded least squares."""
    if len(constraints) > MOST_TOGETHER:
        return [nan] * len(constraints)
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
