"""Simulate a run's problem again in an easier form, to learn what its own answer cannot tell."""

import dataclasses
from collections.abc import Callable
from functools import partial

from msgspec.structs import replace

from bus_node.config.tables import Bus, ServiceConfig
from bus_node.errors import InputError
from bus_node.maths.registry import is_algorithm
from bus_node.nlp.solver import require_ipopt
from launcher.cases.grid import Grid
from launcher.run.job import Job, RunOutput
from launcher.run.options import TOLERANCE_PU, Options
from launcher.run.result import Result
from launcher.verdict.conclude import conclude
from launcher.verdict.diagnose import WITHOUT_OUTAGES, rejected
from launcher.verdict.settlement import as_in, without_stores

Ease = Callable[[ServiceConfig], ServiceConfig]


def with_easier_runs(
    result: Result, grid: Grid, options: Options, job: Job, output: RunOutput
) -> Result:
    """Test an answer that nobody vouches for, and tell what outages, stores and steps cost."""
    if not (result.solved or (result.status != "unreachable" and output.gave_up)):
        return result
    opened = set.intersection(*(set(each.open_lines) for each in result.periods or [result]))

    def simulated(easier: Grid, ease: Ease, prove: bool = False) -> tuple[Result, bool]:
        """Give the result of the easier problem, and whether its buses gave up."""
        from launcher.runtimes.simulate import run

        try:
            if plain := job.eased(output, opened, lambda x: ease(_by_our_method(x, options))):
                (answers,) = run(plain)
                return conclude(easier, options, plain, answers, prove=prove), answers.gave_up
        except InputError:  # Exact areas may have run in containers, with no Ipopt here.
            pass
        return Result(status="not_converged"), False

    unproved = is_algorithm(options.method) and any(
        x.ending != "calm" for x in output.results.values()
    )
    if result.solved and unproved:
        result = _held_against(result, simulated(grid, lambda config: config)[0])
        if not result.solved:
            return result
    if grid.outages:
        intact = dataclasses.replace(grid, outages=())
        plain, gave_up = simulated(intact, _without_outages, prove=not result.solved)
        if gave_up and not result.solved:
            return replace(result, status=plain.status, reason=f"{WITHOUT_OUTAGES}, {plain.reason}")
        result = replace(result, plain_cost=_cost(plain) if result.solved else None)
    if result.solved and result.periods and result.periods[0].storage:
        storeless = without_stores(grid)
        found, _ = simulated(storeless, partial(as_in, storeless))
        result = replace(result, storeless_cost=_cost(found))
    if result.status == "infeasible" or all(_stepless(x) == x for x in grid.buses.values()):
        return result
    periods = tuple(each.with_each_bus(_stepless) for each in grid.periods)
    free = dataclasses.replace(grid.with_each_bus(_stepless), periods=periods)
    found, _ = simulated(free, lambda x: replace(x, buses=tuple(map(_stepless, x.buses))))
    if result.solved or not found.solved:
        return replace(result, stepless_cost=_cost(found))
    return replace(result, reason=f"{result.reason}. With no steps of taps or shifts, it is solved")


def _by_our_method(config: ServiceConfig, options: Options) -> ServiceConfig:
    """Put `lines` in the place of a method like a user's, with the solver that it would choose."""
    if is_algorithm(options.method):
        run = replace(
            config.run, method=Options.method, method_options={}, max_rounds=Options.max_rounds
        )
        service = replace(config.service, area_solver=Options().solver_of(len(config.buses)))
        config = replace(config, run=run, service=service)
    require_ipopt(config)
    return config


def _held_against(result: Result, best: Result) -> Result:
    """A method that has stalled, or whose states have drifted apart, may stop at any point."""
    ours, least = result.whole_cost or 0.0, _cost(best)
    if least is None:
        why = "but nothing shows that it is the cheapest"
    elif ours - least > TOLERANCE_PU * max(abs(least), 1e-2):
        why = f"but it costs {ours:.6g}, and `lines` without faults finds {least:.6g}"
    else:
        return result
    return rejected(result, f"the method stopped at a point that meets all limits, {why}")


def _cost(result: Result) -> float | None:
    return result.whole_cost if result.solved else None


def _without_outages(config: ServiceConfig) -> ServiceConfig:
    return replace(config, run=replace(config.run, outages=0), outages=())


def _stepless(bus: Bus) -> Bus:
    free = tuple(replace(each, tap_step=0.0, shift_step_deg=0.0) for each in bus.controls)
    return replace(bus, controls=free) if free else bus
