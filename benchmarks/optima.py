"""The known optima of the benchmark library."""

import math
import tomllib
from pathlib import Path

from launcher.run.result import cost_gap

_FILE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())

GROUPS: dict[str, list[str]] = {
    group: [case for costs in solvers.values() for case in costs]
    for group, solvers in _FILE.items()
}
OPTIMA: dict[str, float] = {
    case: cost
    for solvers in _FILE.values()
    for costs in solvers.values()
    for case, cost in costs.items()
}
UNMODELLED = {"case_RTS_GMLC": ("dcline",)}
"""These optima are MATPOWER's, which leaves out a DC line unless it is switched on."""


def gap(cost: float | None, optimum: float | None, size: float | None = None) -> float:
    """The size of the cost gap, or NaN if there is none."""
    found = cost_gap(cost, optimum, size)
    return math.nan if found is None else abs(found)
