"""What a worker does: one run, or the reference cost of one case."""

import pickle
from typing import Any

from bus_node.maths.own.loading import GIVEN
from launcher.cases.model.grid import Grid
from launcher.experiments.file import Reference
from launcher.experiments.plan import PlannedRun
from launcher.reference import central
from launcher.run.faults import COUNTED_AS
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.solve import solve_grid

Figures = dict[str, Any]

REFERENCES = {"clean": "a run without faults", "ipopt": "Ipopt's optimum"}
"""What the cost gap is measured against, in words."""

_OF_RESULT = "status rounds messages seconds virtual_seconds cost max_mismatch_pu max_overrun_pu"


def measure(grid: Grid, run: PlannedRun, methods: bytes) -> Figures:
    GIVEN.update(pickle.loads(methods))
    result = solve_grid(grid, run.options, run.faults)
    return {
        **{name: getattr(result, name) for name in _OF_RESULT.split()},
        **{name: getattr(result.faults, name) for name in COUNTED_AS.values()},
        "cost": result.total_cost if grid.periods else result.cost,
        "never_fired": len(result.faults.never_fired),
        "bytes": result.bytes,
        "mended_lines": len(result.mended_lines),
        **(_at_true_loads(result) if run.options.hide_loads else {}),
        "reason": result.reason,
    }


def _at_true_loads(result: Result) -> Figures:
    """Of a horizon, the worst of each. They are None unless every power flow has a solution."""
    periods = result.periods or [result]
    flows = [flow for each in periods if (flow := each.true_loads) and flow.converged]
    if len(flows) < len(periods):
        return {"imbalance_mw": None, "true_overrun_pu": None}
    return {
        "imbalance_mw": max((flow.imbalance_mw or 0 for flow in flows), key=abs),
        "true_overrun_pu": max(flow.max_overrun_pu or 0 for flow in flows),
    }


def reference_cost(grid: Grid, reference: Reference, like: Options) -> Figures:
    """The cost is None if the reference itself does not solve the case."""
    if reference == "ipopt":
        optimum = central.solve(grid)
        return {"cost": optimum.cost if optimum.solved else None}
    shared = {name: getattr(like, name) for name in ("objective", "flow_limit", "tol")}
    options = Options(runtime="simulate", **shared)
    result = solve_grid(grid, options)
    cost = result.total_cost if grid.periods else result.cost
    return {"cost": cost if result.solved else None}
