"""Simulate a run's problem again in an easier form, to learn what its own answer cannot tell."""

import dataclasses
import math
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from bus_node.config.tables import Bus, ServiceConfig
from bus_node.errors import InputError
from bus_node.maths.registry import method_traits
from bus_node.nlp.solver import require_ipopt
from launcher.cases.grid import Grid
from launcher.run.job import Job, RunOutput
from launcher.run.options import TOLERANCE_PU, Options
from launcher.run.result import Result
from launcher.verdict.conclude import conclude
from launcher.verdict.diagnose import WITHOUT_OUTAGES, of_the_method, rejected
from launcher.verdict.settlement import as_in, without_stores

Ease = Callable[[ServiceConfig], ServiceConfig]
LEAST_SIZE = 0.01
"""A cost near 0 is judged as if it were this share of what a typical load costs."""


def proof_by_lines(grid: Grid, options: Options, job: Job) -> str | None:
    """Look for a proof that there is no answer, which a method for areas would seek for minutes.

    A user who sets the rounds has bounded that time, and gets them.
    """
    is_bounded = options.given().keys() & {"rounds", "max_rounds"}
    if is_bounded or not method_traits(options.method).is_for_areas:
        return None
    found, _ = _simulated(options, job, RunOutput(job.in_force(0)), (), grid, prove=True)
    return found.reason if found.status == "infeasible" else None


def with_easier_runs(
    result: Result, grid: Grid, options: Options, job: Job, output: RunOutput
) -> Result:
    """Test the answer of a method like a user's, and tell what outages, stores and steps cost."""
    if not (result.solved or (result.status != "unreachable" and output.gave_up)):
        return result
    opened = set.intersection(*(set(each.open_lines) for each in result.periods or [result]))
    simulated = partial(_simulated, options, job, output, opened)
    is_plugged_in = method_traits(options.method).is_plugged_in
    if result.solved and is_plugged_in and (why := _doubt(output, *simulated(grid))):
        stopped = f"the method stopped at a point that meets all limits, {why}"
        return rejected(result, "; ".join([stopped, *of_the_method(options, job, output)]))
    if grid.outages:
        intact = dataclasses.replace(grid, outages=())
        plain, answers = simulated(intact, _without_outages, prove=not result.solved)
        if answers.gave_up and not result.solved:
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


def _simulated(
    options: Options,
    job: Job,
    output: RunOutput,
    opened: Collection[int],
    easier: Grid,
    ease: Ease = lambda config: config,
    prove: bool = False,
) -> tuple[Result, RunOutput]:
    """Give the result of an easier form of a run's last data, and its buses' own answers."""
    from launcher.runtimes.simulate import run

    with suppress(InputError):  # Exact areas may have run in containers, with no Ipopt here.
        if plain := job.eased(output, opened, lambda x: ease(_by_our_method(x))):
            (answers,) = run(plain)
            return conclude(easier, options, plain, answers, prove=prove), answers
    return Result(status="not_converged"), RunOutput({})


def _by_our_method(config: ServiceConfig) -> ServiceConfig:
    """Put `lines` in the place of a method like a user's, with the solver that it would choose."""
    if method_traits(config.run.method).is_plugged_in:
        usual = Options(tol=TOLERANCE_PU / 10)  # Its own error must not tip the comparison.
        own = {"method": usual.method, "max_rounds": usual.max_rounds, "tolerance_pu": usual.tol}
        service = replace(config.service, area_solver=usual.solver_of(len(config.buses)))
        config = replace(config, run=replace(config.run, method_options={}, **own), service=service)
    require_ipopt(config)
    return config


def _doubt(output: RunOutput, best: Result, answers: RunOutput) -> str | None:
    """A method like a user's may stop at any point, so its cost is held against that of `lines`."""
    is_calm = all(each.ending == "calm" for each in output.results.values())
    unproved = None if is_calm else "but nothing shows that it is the cheapest"
    if not best.solved:
        return unproved
    ours, least = math.fsum(_minimised(output)), math.fsum(parts := _minimised(answers))
    run = next(iter(output.configs.values())).run
    slack = LEAST_SIZE * run.price_scale_per_mwh * run.load_scale_mw * (best.hours or 1.0)
    if (excess := (ours - least) / max(math.fsum(map(abs, parts)), slack)) <= TOLERANCE_PU:
        return unproved if excess < -TOLERANCE_PU else None  # `lines` is at another local optimum.
    return f"but it costs {ours:.6g}, {excess:.2%} more than the {least:.6g} that `lines` finds"


def _minimised(output: RunOutput) -> list[float]:
    """List each bus's part of the objective, which has the noise of any hidden costs."""
    results = output.results.values()
    return [x.whole_cost or 0.0 if x.declared_cost is None else x.declared_cost for x in results]


def _cost(result: Result) -> float | None:
    return result.whole_cost if result.solved else None


def _without_outages(config: ServiceConfig) -> ServiceConfig:
    return replace(config, run=replace(config.run, outages=0), outages=())


def _stepless(bus: Bus) -> Bus:
    free = tuple(replace(each, tap_step=0.0, shift_step_deg=0.0) for each in bus.controls)
    return replace(bus, controls=free) if free else bus
