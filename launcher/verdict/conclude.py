"""From what the buses report to a verified result."""

from collections import Counter
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from bus_node.storage.report import BusResult, BusState
from launcher.cases.grid import Grid
from launcher.reference.verify import Audit, audit
from launcher.run.faults import COUNTED_AS, kind_of
from launcher.run.job import Job, RunOutput
from launcher.run.options import TOLERANCE_PU, Options
from launcher.run.result import BusRow, FaultCounts, Result, Verdict
from launcher.verdict import diagnose
from launcher.verdict.history import network_history

BINDING_PU = 1e-4
"""A limit counts as binding within this distance."""


def blank_result(grid: Grid, options: Options, status: Verdict, reason: str | None) -> Result:
    return Result(
        status=status,
        reason=reason,
        case=grid.name,
        runtime=options.runtime,
        method=options.method,
        mode=options.mode,
        objective=options.objective,
        warnings=grid.warnings,
    )


def conclude(grid: Grid, options: Options, job: Job, output: RunOutput) -> Result:
    results = output.results
    states = _turned_to_reference(grid, results)
    checked = audit(grid, states.values(), (g for r in results.values() for g in r.generators))
    complete = len(states) == len(grid.buses)
    status, reason = _verdict(grid, options, output, checked if complete else None)

    history = network_history(grid, job.configs, results) if complete else []
    counters: Counter[str] = Counter()
    for result in results.values():
        counters.update(result.counters)
    faults = _fault_counts(job, output)
    return replace(
        blank_result(grid, options, status, reason),
        verified=status == "solved",
        cost=checked.cost if complete else None,
        rounds=max((result.rounds for result in results.values()), default=0),
        messages=sum(result.messages for result in results.values()),
        virtual_seconds=output.virtual_seconds,
        max_mismatch_pu=checked.max_mismatch if complete else None,
        max_overrun_pu=checked.max_overrun if complete else None,
        buses=tuple(
            BusRow(n, s.vm_pu, s.va_deg, s.price_p, s.price_q, checked.mismatches[n], bus.name)
            for n, bus in grid.buses.items()
            if (s := states.get(n))
        ),
        generators=tuple(g for g in checked.generators if g.bus in states),
        branches=tuple(b for b in checked.branches if b.from_bus in states and b.to_bus in states),
        binding=tuple(
            limit
            for limit in checked.limits
            if complete and limit.overrun_pu > -BINDING_PU and limit.limit != "power_factor"
        ),
        measures=_measures(history),
        counters=dict(counters),
        faults=faults,
        warnings=grid.warnings + tuple(f"{fault} never fired" for fault in faults.never_fired),
        history=tuple(history),
    )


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


def _verdict(
    grid: Grid, options: Options, output: RunOutput, checked: Audit | None
) -> tuple[Verdict, str | None]:
    if output.silent or output.dead:
        return "unreachable", diagnose.silence(output, options.peer_timeout)
    if checked is None:
        return "not_converged", "some buses ended without an answer"

    results, tolerance = output.results, min(options.tol, TOLERANCE_PU)
    endings = {result.ending for result in results.values()}
    # After a fixed number of rounds, a point that balances may still be far from the optimum.
    settled = all(result.calm for result in results.values())
    if endings <= {"calm", "rule", "rounds"} and settled and checked.passes(tolerance):
        return "solved", None

    status: Verdict = "not_converged"
    if "gave_up" in endings and _proved_infeasible(grid):
        status, cause = "infeasible", "the limits cannot all be met, even in a convex relaxation"
    elif "gave_up" in endings:
        cause = "the buses gave up, since the limits probably cannot all be met"
    elif "max_rounds" in endings:
        cause = f"not converged within --max-rounds {options.max_rounds}"
    elif "rounds" in endings:
        cause = f"not converged after --rounds {options.rounds}"
    else:
        cause = f"the buses stopped, but the AC check at {tolerance:g} p.u. rejects their answer"
    return status, f"{cause}: {diagnose.trouble(checked, results, tolerance)}"


def _proved_infeasible(grid: Grid) -> bool:
    from launcher.reference.relaxation import proves_infeasible  # cvxpy is slow to load.

    return proves_infeasible(grid)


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
