"""The verdict where buses hide their data. Costs are the true ones, and loads the declared."""

import dataclasses
from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from bus_node.config.tables import ServiceConfig
from bus_node.storage.report import BusResult, PeriodResult, outputs_of
from bus_node.storage.true_cost import as_served
from launcher.cases.model.grid import Grid, size_of
from launcher.reference.verify import audit
from launcher.run.job import Job, RunOutput
from launcher.run.options import TOLERANCE_PU, Options
from launcher.run.result import DeclaredRow, Hiding, Result, TrueLoads

SEEDED = "the noise came from a seed, so this run hid nothing; use a seed for studies only"
DECLARED = "loads are hidden, so this answer serves the declared loads and not the true ones"


def noted(result: Result, job: Job, options: Options) -> Result:
    """With what was hidden and spent, and the warnings that go with that."""
    told = (each.privacy.epsilon_spent for each in (result, *result.periods) if each.privacy)
    if (hiding := _hiding(job.configs, [job.epsilon_spent, *told])) is None:
        return result
    hiding = replace(hiding, seeded=options.noise_seed is not None)
    caveats = [SEEDED] * hiding.seeded + [DECLARED] * (hiding.load_mw is not None)
    return replace(result, privacy=hiding, warnings=(*result.warnings, *caveats))


def _hiding(configs: Mapping[int, ServiceConfig], spent: Iterable[float | None]) -> Hiding | None:
    asked = [(x.privacy, len(x.buses)) for x in configs.values() if x.privacy is not None]
    if not asked:
        return None
    return Hiding(
        epsilon=max(privacy.epsilon for privacy, _ in asked),
        cost_per_mwh=min((x.cost_per_mwh for x, _ in asked if x.cost_per_mwh), default=None),
        load_mw=min((x.load_mw for x, _ in asked if x.load_mw), default=None),
        buses=sum(count for _, count in asked),
        seeded=False,
        epsilon_spent=max(filter(None, spent), default=None),
    )


def with_declared_loads(grid: Grid, output: RunOutput) -> Grid:
    """As the buses that hide theirs report them, in each period."""
    if not (results := _of_hidden_loads(output)):
        return grid
    periods = (_declaring(each, _answers_in(results, t)) for t, each in enumerate(grid.periods))
    return dataclasses.replace(_declaring(grid, results), periods=tuple(periods))


def with_true_loads(result: Result, true: Grid, output: RunOutput) -> Result:
    """With the declared loads beside the true ones, and with what those make of a solved answer.

    It also has what the buses themselves say that they have spent.
    """
    spent = (each.epsilon_spent for each in output.results.values())
    result = replace(result, privacy=_hiding(output.configs, spent))
    if not (hidden := _of_hidden_loads(output)):
        return result
    if not true.periods:
        return _of_period(result, true, output.results, hidden)
    periods = (
        _of_period(own, grid, _answers_in(output.results, t), hidden)
        for t, (own, grid) in enumerate(zip(result.periods, true.periods, strict=True))
    )
    return replace(result, periods=tuple(periods))


Answers = Mapping[int, BusResult | PeriodResult]


def _answers_in(results: Mapping[int, BusResult], t: int) -> Answers:
    """A stale result may have no such period."""
    return {n: each.periods[t] for n, each in results.items() if t < len(each.periods)}


def _of_hidden_loads(output: RunOutput) -> dict[int, BusResult]:
    configs = (x for x in output.configs.values() if x.privacy and x.privacy.load_mw)
    return {
        n: output.results[n] for config in configs for n in config.numbers if n in output.results
    }


def _declaring(grid: Grid, answers: Answers) -> Grid:
    buses = {
        n: as_served(bus, answers[n]) if n in answers else bus for n, bus in grid.buses.items()
    }
    size = max(grid.size_pu, size_of(buses.values(), grid.base_mva))
    return dataclasses.replace(grid, buses=buses, size_pu=size)


def _of_period(result: Result, true: Grid, answers: Answers, hidden: Answers) -> Result:
    rows = []
    for number, bus in true.buses.items():
        if number in hidden and number in answers:
            told, real = as_served(bus, answers[number]).net_load, bus.net_load
            rows.append(DeclaredRow(number, told.real, told.imag, real.real, real.imag))
    flow = _at_true_loads(result, true, answers) if result.solved else None
    return replace(result, declared=tuple(rows), true_loads=flow)


def _at_true_loads(result: Result, true: Grid, answers: Answers) -> TrueLoads:
    """Batteries keep their powers, and a bus that sheds a share of its load sheds that share."""
    from launcher.reference.power_flow import power_flow  # SciPy is slow to load.

    grid = true.without_lines((n, row) for n, each in answers.items() for row in each.lines_out)
    buses, outputs = {}, dict[tuple[int, int], complex]()
    for number, bus in grid.buses.items():
        own, kept = {x.row: complex(x.p_mw, x.q_mvar) for x in outputs_of(answers[number])}, 1.0
        if bus.shed_price_per_mwh is not None and bus.shed_row in own:
            kept -= own.pop(bus.shed_row).real / (answers[number].load_mw or bus.load_mw)
        buses[number] = replace(
            bus, load_mw=kept * bus.load_mw, load_mvar=kept * bus.load_mvar, shed_price_per_mwh=None
        )
        outputs |= {(number, row): power for row, power in own.items()}
    grid = dataclasses.replace(grid, buses=buses)
    if (found := power_flow(grid, {each.bus: each for each in result.buses}, outputs)) is None:
        return TrueLoads(converged=False)
    states, dispatch, made_up = found
    checked = audit(grid, states, dispatch)
    overruns = (each for each in checked.limits if checked.overrun(each) > TOLERANCE_PU)
    return TrueLoads(
        converged=True,
        imbalance_mw=made_up.real,
        imbalance_mvar=made_up.imag,
        max_overrun_pu=checked.max_overrun,
        overruns=tuple(sorted(overruns, key=lambda each: -checked.overrun(each))),
    )
