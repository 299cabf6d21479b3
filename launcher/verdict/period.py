"""From what the buses report of one period to a verified result."""

from collections import Counter
from collections.abc import Mapping, Sequence

from msgspec.structs import astuple, replace

from bus_node.clock.zones import stamp
from bus_node.storage.report import BusResult, BusState, outputs_of
from bus_node.testbed.faults import kind_of
from launcher.cases.model.grid import Grid
from launcher.common.text import buses_named, counted
from launcher.reference.verify import audit
from launcher.run.faults import COUNTED_AS
from launcher.run.job import Job, RunOutput
from launcher.run.options import Options
from launcher.run.result import (
    BusRow,
    FaultCounts,
    IslandRow,
    Limit,
    Result,
    ShedRow,
    StorageRow,
    Verdict,
)
from launcher.verdict.binding import binding
from launcher.verdict.history import network_history
from launcher.verdict.island import judge_island
from launcher.verdict.labelling import labelled

WORST_FIRST: tuple[Verdict, ...] = ("unreachable", "infeasible", "not_converged", "solved")


def blank_result(grid: Grid, options: Options, status: Verdict, reason: str | None) -> Result:
    return Result(
        status=status,
        reason=reason,
        case=grid.name,
        runtime=options.runtime,
        method=options.method,
        mode=options.mode,
        objective=options.objective,
        areas=grid.areas,
        warnings=grid.warnings,
        ignored=grid.ignored,
    )


def conclude_period(
    whole: Grid,
    options: Options,
    job: Job,
    output: RunOutput,
    over_time: Sequence[Limit] = (),
    prove: bool = True,
) -> Result:
    """The buses say which lines are open, and the answer is checked without those.

    `over_time` is for `audit`. `prove` allows the slow search for a proof that there is no answer.
    """
    results = output.results
    open_lines = {row for result in results.values() for row in result.lines_out}
    grid = whole.without_lines({(bus, row) for bus, r in results.items() for row in r.lines_out})
    states = _turned_to_reference(grid, results)
    dispatch = [generator for result in results.values() for generator in outputs_of(result)]
    checked = audit(grid, states.values(), dispatch, over_time)
    complete = len(states) == len(grid.buses)
    islands = []
    for island in grid.by_island():
        buses, own = tuple(island.buses), checked if complete and island is grid else None
        if own is None and states.keys() >= island.buses.keys():
            outputs = (generator for bus in buses for generator in outputs_of(results[bus]))
            own = audit(island, (states[bus] for bus in buses), outputs, over_time)
        rounds = max((results[bus].rounds for bus in buses if bus in results), default=0)
        verdict = judge_island(island, options, job, output, own, prove)
        islands.append(IslandRow(buses, *verdict, None if own is None else own.cost, rounds))
    status, reason = _of_all_islands(islands)

    history, times = network_history(grid, job.configs, output) if complete else ([], [])
    counters: Counter[str] = Counter()
    for result in results.values():
        counters.update(result.counters)
    faults = _fault_counts(job, output)
    generators = [g for g in checked.generators if g.bus in states and g.row >= 0]
    charges = (each for result in results.values() for each in result.storage)
    concluded = replace(
        blank_result(grid, options, status, reason),
        verified=status == "solved",
        cost=checked.cost if complete else None,
        rounds=max((result.rounds for result in results.values()), default=0),
        messages=sum(result.messages for result in results.values()),
        bytes=sum(result.bytes for result in results.values()),
        virtual_seconds=output.virtual_seconds,
        max_mismatch_pu=checked.max_mismatch if complete else None,
        max_overrun_pu=checked.max_overrun if complete else None,
        buses=tuple(
            BusRow(n, s.vm_pu, s.va_deg, s.price_p, s.price_q, checked.mismatches[n], bus.name)
            for n, bus in grid.buses.items()
            if (s := states.get(n))
        ),
        generators=tuple(g for g in generators if not grid.is_shedding(g.bus, g.row)),
        branches=tuple(b for b in checked.branches if b.from_bus in states and b.to_bus in states),
        binding=binding(grid, checked, results) if complete else (),
        shed=tuple(
            ShedRow(g.bus, g.p_mw, g.q_mvar, g.cost)
            for g in generators
            if grid.is_shedding(g.bus, g.row) and g.p_mw > 1e-6 * grid.buses[g.bus].load_mw
        ),
        storage=tuple(StorageRow(*row) for row in sorted(map(astuple, charges))),
        period=grid.period,
        start=stamp(grid.span.start) if grid.span else None,
        end=stamp(grid.span.end) if grid.span else None,
        hours=None if grid.period is None else grid.hours,
        open_lines=tuple(sorted(open_lines)),
        mended_lines=tuple(sorted({row for result in results.values() for row in result.mended})),
        islands=tuple(islands) if len(islands) > 1 else (),
        measures=_measures(history),
        counters=dict(counters),
        faults=faults,
        warnings=_warnings(grid, faults),
        history=tuple(history),
        history_seconds=tuple(times),
    )
    return labelled(concluded, grid.labels)


def of_all_periods(grid: Grid, options: Options, periods: Sequence[Result]) -> Result:
    worst = min(periods, key=lambda period: WORST_FIRST.index(period.status))
    failed = sum(not period.solved for period in periods)
    reason = f"{failed} of {len(periods)} periods; in {worst.period}, {worst.reason}"
    faults = periods[-1].faults
    return replace(
        blank_result(grid, options, worst.status, reason if failed else None),
        verified=not failed,
        rounds=sum(period.rounds for period in periods),
        messages=sum(period.messages for period in periods),
        faults=faults,
        bytes=sum(period.bytes for period in periods),
        mended_lines=periods[-1].mended_lines,
        warnings=_warnings(grid, faults),
        periods=tuple(replace(period, warnings=()) for period in periods),
    )


def _warnings(grid: Grid, faults: FaultCounts) -> tuple[str, ...]:
    idle = (f"{fault} never fired" for fault in faults.never_fired)
    return (*grid.warnings, *idle)


def _of_all_islands(islands: Sequence[IslandRow]) -> tuple[Verdict, str | None]:
    worst = min(islands, key=lambda island: WORST_FIRST.index(island.status))
    if len(islands) == 1 or worst.status == "solved":
        return worst.status, worst.reason
    solved = counted(sum(island.status == "solved" for island in islands), "island")
    where = f"in the island of {buses_named(worst.buses)}"
    return worst.status, f"{where}, {worst.reason}; {solved} of {len(islands)} solved"


def _turned_to_reference(grid: Grid, results: Mapping[int, BusResult]) -> dict[int, BusState]:
    """No bus fixes an angle, so turn each island until its reference has the file's."""
    known = {number: result.bus for number, result in results.items() if result.bus is not None}
    states = {}
    for island in grid.islands:
        reference = known.get(island.reference)
        zero = reference.va_deg if reference else 0.0
        for number in known.keys() & set(island.buses):
            angle = known[number].va_deg - zero + island.reference_angle_deg
            states[number] = replace(known[number], va_deg=angle)
    return states


def _measures(history: Sequence[Mapping[str, float]]) -> dict[str, float]:
    last = history[-1] if history else {}
    return {k: v for k, v in last.items() if k not in ("round", "cost", "max_mismatch_pu")}


def _fault_counts(job: Job, output: RunOutput) -> FaultCounts:
    counts: Counter[str] = Counter()
    never_fired = []
    for index, fault in enumerate(job.faults):
        hits = output.hits.get(index, 0)
        counts[COUNTED_AS[kind_of(fault)]] += hits
        if not hits:
            never_fired.append(f"fault {index + 1} ({kind_of(fault)})")
    events = tuple(output.events)
    return replace(FaultCounts(never_fired=tuple(never_fired), events=events), **counts)
