"""From what the buses report to a verified result: of each period, and of what ties them."""

import dataclasses
import math
from collections.abc import Iterator, Mapping

from msgspec.structs import asdict, replace

from bus_node.config.columns import Period
from bus_node.config.in_force import periods_of
from bus_node.storage.report import BusResult
from launcher.cases.model.grid import Grid
from launcher.reference.verify_devices import audit_devices
from launcher.reference.verify_period import departures
from launcher.run.job import Job, RunOutput
from launcher.run.options import TOLERANCE_PU, Options
from launcher.run.result import Result
from launcher.verdict import diagnose, diagnose_horizon, hiding
from launcher.verdict.history import network_history
from launcher.verdict.island import proved_infeasible
from launcher.verdict.period import WORST_FIRST, conclude_period, of_all_periods


def conclude(
    grid: Grid,
    options: Options,
    job: Job,
    output: RunOutput,
    *,
    prove: bool = True,
    cells: Period | None = None,
) -> Result:
    """`prove` allows the slow checks. `cells` are the profile's, for a period that stands alone."""
    served = hiding.with_declared_loads(grid, output)
    if grid.periods:
        result = _of_horizon(served, options, job, output, prove)
    else:
        result = conclude_period(served, options, job, output, prove=prove)
    if result.solved and prove and (fault := next(_departures(job, output, cells), None)):
        verdict = {"status": "not_converged", "verified": False}
        verdict["reason"] = f"the buses solved other data than the profile's: {fault}"
        result = replace(
            result, periods=tuple(replace(x, **verdict) for x in result.periods), **verdict
        )
    return hiding.noted(hiding.with_true_loads(result, grid, output), job, options)


def _departures(job: Job, output: RunOutput, cells: Period | None) -> Iterator[str]:
    for key, config in job.configs.items():
        if config.ahead is not None:
            for own, found in zip(config.ahead.values, periods_of(config), strict=True):
                yield from departures(config, own, found)
        elif cells is not None:
            yield from departures(config, cells, output.configs[key])


def _of_horizon(grid: Grid, options: Options, job: Job, output: RunOutput, prove: bool) -> Result:
    answers = [_in_period(output.results, t) for t in range(len(grid.periods))]
    devices = audit_devices(grid.periods, answers)
    periods = [
        conclude_period(each, options, job, dataclasses.replace(output, results=own), limits, False)
        for each, own, limits in zip(grid.periods, answers, devices, strict=True)
    ]
    whole, complete = of_all_periods(grid, options, periods), None not in (x.cost for x in periods)
    if not whole.solved:
        whole = _explained(whole, grid, job, output, prove)
    totals = {bus: _over_all_periods(each) for bus, each in output.results.items()}
    summed = dataclasses.replace(output, results=totals)
    history, times = network_history(grid, job.configs, summed) if complete else ([], [])
    costs = (period.hours * (x.cost or 0) for period, x in zip(grid.periods, periods, strict=True))
    return replace(
        whole,
        total_cost=math.fsum(costs) if complete else None,
        hours=math.fsum(period.hours for period in grid.periods),
        rounds=periods[0].rounds,
        messages=periods[0].messages,
        bytes=periods[0].bytes,
        virtual_seconds=output.virtual_seconds,
        max_mismatch_pu=max(each.max_mismatch_pu or 0 for each in periods) if complete else None,
        max_overrun_pu=max(each.max_overrun_pu or 0 for each in periods) if complete else None,
        counters=periods[0].counters,
        history=tuple(history),
        history_seconds=tuple(times),
    )


def _in_period(results: Mapping[int, BusResult], t: int) -> dict[int, BusResult]:
    """As if each were of that period alone. A stale one may have no such period."""
    answers = {}
    for bus, result in results.items():
        own = asdict(result.periods[t]) if t < len(result.periods) else {"bus": None}
        figures = {key: value for key, value in own.items() if key not in ("period", "hours")}
        answers[bus] = replace(result, history={}, history_times=[], **figures)
    return answers


def _over_all_periods(result: BusResult) -> BusResult:
    worst = max((period.mismatch_pu or 0.0 for period in result.periods), default=None)
    return replace(result, cost=result.total_cost, mismatch_pu=worst)


def _explained(whole: Result, grid: Grid, job: Job, output: RunOutput, prove: bool) -> Result:
    """The periods stand or fall together, so the reason names the one that is most to blame."""
    periods = [
        replace(each, status="not_converged", verified=False, reason="another period fails")
        if each.solved
        else each
        for each in whole.periods
    ]
    worst, status = max(whole.periods, key=_blame), whole.status
    reason = f"in period {worst.period}, {worst.reason}"
    endings = {result.ending for result in output.results.values()}
    if status == "unreachable" or any(x.status == "stale" for x in output.results.values()):
        reason = worst.reason or reason
    elif status == "not_converged" and not diagnose.disturbance(job, output, output.results):
        if proof := diagnose_horizon.impossibility(grid):
            status, reason = "infeasible", proof
        elif endings & {"gave_up", "max_rounds"}:
            if found := diagnose_horizon.steepest(grid):
                worst = whole.periods[found[0]]
                reason = f"in period {worst.period}, {found[1]}; {worst.reason}"
            if "gave_up" in endings and prove and proved_infeasible(grid):
                status = "infeasible"
                reason += ". Not even a convex relaxation of the horizon meets all limits"
    return replace(whole, status=status, reason=reason, periods=tuple(periods))


def _blame(period: Result) -> tuple[int, bool, float]:
    fails = max(period.max_mismatch_pu or 0.0, period.max_overrun_pu or 0.0) > TOLERANCE_PU
    price = max((bus.price_p for bus in period.buses), default=0.0)
    return -WORST_FIRST.index(period.status), fails, price
