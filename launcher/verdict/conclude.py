"""From what the buses report to a verified result: of each state of the grid, and of them all."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from bus_node.clock.times import stamp
from bus_node.devices.audit import BINDING, Finding
from bus_node.folder.report import StateResult
from bus_node.maths.registry import algorithm_of, is_algorithm
from bus_node.rows import BusRow, Limit
from bus_node.schema import Patch
from bus_node.testbed.faults import kind_of
from bus_node.text import printable
from launcher.cases.case import Labels
from launcher.cases.grid import Grid
from launcher.run.faults import COUNTED_AS
from launcher.run.job import Job, RunOutput
from launcher.run.options import Options
from launcher.run.result import FaultCounts, Result, area_totals
from launcher.verdict import hiding, settlement
from launcher.verdict.diagnose import Judge, rejected, severity, verdict_of_islands
from launcher.verdict.history import with_history
from launcher.verify import audit_states
from launcher.verify.audit import Audit
from launcher.verify.profile import departures


def conclude(
    grid: Grid,
    options: Options,
    job: Job,
    output: RunOutput,
    *,
    prove: bool = True,
    cells: Patch | None = None,
) -> Result:
    """Check the buses' answers in each state, without the lines that they report as open.

    `prove` allows the slow checks. `cells` are the profile's, for a period that is solved alone.
    """
    hidden, answers, served, checked = hiding.buses_hiding_loads(output), [], [], []
    for place, state in enumerate(grid.states):  # A stale result may lack a state.
        own = {n: x.states[place] for n, x in output.results.items() if place < len(x.states)}
        if state.outage is None:  # After an outage, the switches and the loads are as before it.
            told = own
            opened = [(number, row) for number, answer in own.items() for row in answer.lines_out]
        answers.append(own)
        served.append(state := hiding.as_declared(state, told, hidden))
        checked.append(state.without_lines(opened) if opened else state)
    judge, run = Judge(options, job, output), _of_the_run(grid, options, job, output)

    states = []
    for state, own, audit in zip(grid.states, answers, audit_states(checked, answers), strict=True):
        found = _of_state(run, audit, own, judge, prove and len(answers) == 1)
        states.append(hiding.with_true_loads(found, state, audit, hidden))
    result = states[0]
    if grid.periods or grid.outages:
        whole = dataclasses.replace(grid, periods=tuple(served)) if grid.periods else checked[0]
        result = judge.explained(_of_all(run, states, bool(grid.periods)), states, whole, prove)
    if result.solved and prove and (fault := next(_departures(grid, job, cells), None)):
        result = rejected(result, f"the buses solved other data than the profile's: {fault}")
    result = settlement.with_settlement(result, grid, output.results)
    if result.whole_cost is not None:
        result = with_history(result, grid, job.configs, output)
    return hiding.with_privacy(result, job, options, output)


def blank_result(grid: Grid, options: Options) -> Result:
    extra = algorithm_of(options.method).extra_numbers if is_algorithm(options.method) else 0
    told = f"more than voltages travelled: the method sends {extra} more for each line in a message"
    return Result(
        status="not_converged",
        case=grid.name,
        runtime=options.runtime,
        method=options.method,
        mode=options.mode,
        objective=options.objective,
        areas=grid.areas,
        extra_numbers=extra,
        warnings=(*grid.warnings, told) if extra else grid.warnings,
        ignored=grid.ignored,
        skipped_outages=grid.skipped_outages,
    )


def of_periods_in_turn(grid: Grid, options: Options, periods: Sequence[Result]) -> Result:
    """Sum up periods that were solved one after another. The last one has seen every fault."""
    worst, last = max(periods, key=severity), periods[-1]
    failed = sum(not period.solved for period in periods)
    reason = f"{failed} of {len(periods)} periods; in {worst.period}, {worst.reason}"
    privacies = [period.privacy for period in periods if period.privacy]
    return replace(
        _over(blank_result(grid, options), periods),
        reason=reason if failed else None,
        rounds=sum(period.rounds for period in periods),
        steps=sum(period.steps for period in periods),
        messages=sum(period.messages for period in periods),
        bytes=sum(period.bytes for period in periods),
        settlement=settlement.over_time(periods),
        faults=last.faults,
        mended_lines=last.mended_lines,
        warnings=last.warnings,
        privacy=max(privacies, key=lambda each: each.epsilon_spent or 0.0, default=None),
    )


def _over(whole: Result, states: Sequence[Result]) -> Result:
    """Give a result its states, and the worst of their verdicts. It alone keeps the warnings."""
    status = max(states, key=severity).status
    periods = tuple(replace(each, warnings=()) for each in states)
    return replace(whole, status=status, verified=status == "solved", periods=periods)


def _departures(grid: Grid, job: Job, cells: Patch | None) -> Iterator[str]:
    for place, state in enumerate(grid.periods or (grid,)):
        own = ((x, x.ahead.values[place] if x.ahead else cells) for x in job.configs.values())
        if services := [(config, given) for config, given in own if given is not None]:
            yield from departures(services, state)


def _of_the_run(grid: Grid, options: Options, job: Job, output: RunOutput) -> Result:
    """Fill in what all states share: the settings, the effort and the faults."""
    results, counters = output.results.values(), Counter[str]()
    for result in results:
        counters.update(result.counters)
    hits, idle = Counter[str](), []
    for index, fault in enumerate(job.faults):
        hits[COUNTED_AS[kind_of(fault)]] += output.hits.get(index, 0)
        if not output.hits.get(index):
            idle.append(f"fault {index + 1} ({kind_of(fault)})")
    blank = blank_result(grid, options)
    return replace(
        blank,
        rounds=max((result.rounds for result in results), default=0),
        steps=max((result.steps for result in results), default=0),
        messages=sum(result.messages for result in results),
        bytes=sum(result.bytes for result in results),
        virtual_seconds=output.virtual_seconds,
        mended_lines=tuple(sorted({row for result in results for row in result.mended})),
        counters=dict(counters),
        faults=replace(FaultCounts(never_fired=tuple(idle), events=tuple(output.events)), **hits),
        warnings=(*blank.warnings, *(f"{fault} never fired" for fault in idle)),
    )


def _of_state(
    run: Result, audit: Audit, answers: Mapping[int, StateResult], judge: Judge, prove: bool
) -> Result:
    grid = audit.grid
    islands = tuple(judge.island(audit.of_island(each), prove) for each in grid.by_island())
    status, reason = verdict_of_islands(islands, audit)
    result = replace(
        run,
        status=status,
        reason=reason,
        verified=status == "solved",
        islands=islands if len(islands) > 1 else (),
        period=grid.period,
        outage=grid.outage,
        start=stamp(grid.span.start) if grid.span else None,
        end=stamp(grid.span.end) if grid.span else None,
        hours=None if grid.period is None else grid.hours,
        open_lines=tuple(sorted({row for each in answers.values() for row in each.lines_out})),
        buses=_bus_rows(audit),
        **{name: _labelled(rows, name, grid.labels) for name, rows in audit.tables.items()},
    )
    if not audit.is_complete:
        return result
    binding = (each for each in audit.findings if each.is_listed and each.excess > -BINDING)
    result = replace(
        result,
        cost=audit.cost,
        max_mismatch_pu=audit.max_mismatch,
        max_overrun_pu=audit.max_overrun,
        binding=tuple(audit.named(_priced(each, answers, audit), each.buses) for each in binding),
    )
    costs = ((number, cost) for number in grid.buses for cost in audit.costs.get(number, ()))
    loads = ((number, bus.load_mw) for number, bus in grid.buses.items())
    return replace(result, area_totals=area_totals(result, costs, loads))


def _of_all(run: Result, states: Sequence[Result], is_horizon: bool) -> Result:
    """Join a horizon's periods, or give the intact grid's result those after its outages."""
    if is_horizon:
        whole = replace(_over(run, states), hours=math.fsum(each.hours or 0.0 for each in states))
        costs = [(each.hours or 0.0) * (each.cost or 0.0) for each in states]
    else:
        status = max(states, key=severity).status
        after = tuple(replace(each, warnings=(), skipped_outages=()) for each in states[1:])
        whole = replace(states[0], status=status, verified=status == "solved", outages=after)
        costs = [whole.cost or 0.0, *(x.cost for each in after for x in each.shed)]
    if any(each.cost is None for each in states):
        return whole
    return replace(
        whole,
        total_cost=math.fsum(costs),
        max_mismatch_pu=max(each.max_mismatch_pu or 0.0 for each in states),
        max_overrun_pu=max(each.max_overrun_pu or 0.0 for each in states),
    )


def _bus_rows(audit: Audit) -> tuple[BusRow, ...]:
    """No bus fixes an angle, so each island is turned until its reference has the case's."""
    grid, told = audit.grid, {n: each.bus for n, each in audit.answers.items() if each.bus}
    rows, areas = {}, {bus: name for name, buses in grid.areas.items() for bus in buses}
    for island in grid.islands:
        zero = told[island.reference].va_deg if island.reference in told else 0.0
        for number in told.keys() & island.buses:
            rows[number] = replace(
                told[number],
                va_deg=told[number].va_deg - zero + island.reference_angle_deg,
                mismatch_pu=audit.mismatches[number],
                name=grid.buses[number].name,
                area=areas.get(number, ""),
            )
    for number, name, other in grid.labels.joined:  # A closed switch makes the two one bus.
        if other in rows:
            rows.setdefault(number, replace(rows[other], bus=number, name=printable(name)))
    order = grid.buses if grid.labels == Labels() else sorted(rows)
    return tuple(rows[number] for number in order if number in rows)


def _labelled(rows: Sequence[Any], table: str, labels: Labels) -> tuple[Any, ...]:
    """Give each row the table and the index that it has in the tool that its case came from."""
    converters = [labels.gen[(each.generator or 0) - 1] for each in labels.storage]
    known = {"generators": labels.gen, "branches": labels.branch, "storage": converters}
    if not (own := known.get(table)):
        return tuple(rows)
    taps = labels.taps if table == "branches" else {}
    rows = [replace(x, tap_pos=taps[x.row].position_in(x)) if x.row in taps else x for x in rows]
    pairs = ((row, own[row.row - 1] if row.row <= len(own) else ("", None)) for row in rows)
    return tuple(replace(row, element=element, index=index) for row, (element, index) in pairs)


def _priced(finding: Finding, answers: Mapping[int, StateResult], audit: Audit) -> Limit:
    """Add up the prices that its buses put on a limit. One that does not list it pays nothing."""
    limit, shares = finding.limit, []
    name, first = (limit.element, limit.id, limit.limit), finding.buses[0]
    is_real = limit.element == "generator" and not limit.limit.startswith("q")
    if is_real and (first, limit.id) in audit.grid.converters and answers[first].binding:
        return replace(limit, price=_worth_of_flow(audit, first, limit))
    for number in finding.buses:
        listed = answers[number].binding
        share = next((x.price for x in listed or () if (x.element, x.id, x.limit) == name), 0.0)
        if listed is None or share is None:
            return limit
        shares.append(share)
    at_from = shares[0] if limit.limit == "flow" else None
    return replace(limit, price=sum(shares), price_at_from=at_from)


def _worth_of_flow(audit: Audit, number: int, limit: Limit) -> float | None:
    """Price a converter's real limit by the prices at both ends, which no one bus knows.

    It is unknown if outages tie the flow, or if the limit is one of the to end.
    """
    line, grid = audit.grid.converters[number, limit.id], audit.grid
    here, there = (audit.answers[n].bus for n in (line.from_bus, line.to_bus))
    if grid.outages or grid.outage or number == line.to_bus or not (here and there):
        return None
    cost = next(x.cost for x in grid.buses[number].generators if x.row == limit.id)
    given, step = audit.outputs[number, limit.id].real, 1e-6 * grid.base_mva
    sign = 1 if limit.limit == "p_max" else -1
    earned = sign * (here.price_p - (1 - line.loss_share) * there.price_p)
    return max(0.0, earned - (cost.at(given + sign * step) - cost.at(given)) / step)
