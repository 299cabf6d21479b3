"""What is kept of a run, and the columns that it has in an experiment's tables."""

from typing import Any

from launcher.run.faults import COUNTED_AS
from launcher.run.result import Result

Row = dict[str, Any]

CURVE_POINTS = 200
CURVE = ["round", "steps", "messages", "cost", "max_mismatch_pu"]
CURVE += ["primal_residual", "dual_residual", "disagreement_pu"]
_OF_RESULT = "status rounds messages seconds virtual_seconds cost max_mismatch_pu max_overrun_pu"
_OTHERS = """case runtime method mode seed solved never_fired bytes mended_lines imbalance_mw
    true_overrun_pu reason reference reference_cost cost_gap extra_numbers
    measure runs runs_solved estimate ci_low ci_high"""
TAKEN = {*CURVE, *COUNTED_AS.values(), *_OF_RESULT.split(), *_OTHERS.split()}
"""An axis is a column beside these, so it cannot have one of their names."""


def figures_of(result: Result, hides_loads: bool) -> Row:
    """Give a run's cells of `runs.csv`, and its `curve` by columns, evenly thinned."""
    last = len(result.history) - 1
    kept = sorted({last * i // (CURVE_POINTS - 1) for i in range(CURVE_POINTS) if last >= 0})
    curve = {name: [result.history[i].get(name) for i in kept] for name in CURVE}
    times = result.history_seconds
    return {
        **{name: getattr(result, name) for name in _OF_RESULT.split()},
        **{name: getattr(result.faults, name) for name in COUNTED_AS.values()},
        "cost": result.whole_cost,
        "never_fired": len(result.faults.never_fired),
        "bytes": result.bytes,
        "mended_lines": len(result.mended_lines),
        **(_at_true_loads(result) if hides_loads else {}),
        "reason": result.reason,
        "steps": result.steps,
        "extra_numbers": result.extra_numbers,
        "curve": curve | {"time": [times[i] if i < len(times) else None for i in kept]},
    }


def _at_true_loads(result: Result) -> Row:
    """Give the worst period's figures, or None unless every power flow has a solution."""
    flows = [flow for each in result.states if (flow := each.true_loads) and flow.converged]
    if len(flows) < len(result.states):
        return {"imbalance_mw": None, "true_overrun_pu": None}
    return {
        "imbalance_mw": max((flow.imbalance_mw or 0 for flow in flows), key=abs),
        "true_overrun_pu": max(flow.max_overrun_pu or 0 for flow in flows),
    }
