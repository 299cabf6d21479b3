"""The verdict on one island."""

from collections.abc import Mapping

from bus_node.storage.report import BusResult, BusState
from launcher.cases.model.grid import Grid
from launcher.reference.verify import Audit, audit
from launcher.run.job import Job, RunOutput
from launcher.run.options import TOLERANCE_PU, Options
from launcher.run.result import IslandRow, Verdict
from launcher.verdict import diagnose, tampering


def judge_island(
    island: Grid,
    options: Options,
    job: Job,
    output: RunOutput,
    checked: Audit | None,
    states: Mapping[int, BusState],
    prove: bool,
) -> IslandRow:
    """`checked` is the island's audit, if that is at hand."""
    buses = tuple(island.buses)
    results = {bus: output.results[bus] for bus in buses if bus in output.results}
    if not all(bus in states for bus in buses):
        checked = None
    elif checked is None:
        dispatch = (generator for result in results.values() for generator in result.generators)
        checked = audit(island, (states[bus] for bus in buses), dispatch)

    status: Verdict
    reason: str | None
    if absence := diagnose.silence(output, island, options.peer_timeout):
        status, reason = "unreachable", absence
    else:
        disturbance = tampering.disturbance(job, output, results)
        status, reason = _verdict(island, options, results, checked, disturbance, prove)
    rounds = max((result.rounds for result in results.values()), default=0)
    return IslandRow(buses, status, reason, None if checked is None else checked.cost, rounds)


def _verdict(
    island: Grid,
    options: Options,
    results: Mapping[int, BusResult],
    checked: Audit | None,
    disturbance: str | None,
    prove: bool,
) -> tuple[Verdict, str | None]:
    if stale := diagnose.staleness(results):
        return "not_converged", stale
    tolerance = min(options.tol, TOLERANCE_PU)
    endings = {result.ending for result in results.values()}
    # After a fixed number of rounds, a point that balances may still be far from the optimum.
    settled = endings <= {"calm", "rule", "rounds"} and all(r.calm for r in results.values())
    if settled and checked is not None and checked.passes(tolerance):
        return "solved", None
    if proof := diagnose.shortage(island):
        return "infeasible", proof
    if checked is None:
        return "not_converged", "some buses ended without an answer"

    status: Verdict = "not_converged"
    if "gave_up" in endings and prove and _proved_infeasible(island):
        status, cause = "infeasible", "the limits cannot all be met, even in a convex relaxation"
        disturbance = None
    elif "gave_up" in endings:
        why = "their prices ran away" if disturbance else "the limits probably cannot all be met"
        cause = f"the buses gave up, since {why}"
    elif "max_rounds" in endings:
        cause = f"not converged within --max-rounds {options.max_rounds}"
    elif "rounds" in endings:
        cause = f"not converged after --rounds {options.rounds}"
    elif None in endings:
        cause = "the buses were still running when the run ended"
    else:
        limit = tolerance * island.size_pu
        cause = f"the buses stopped, but the AC check at {limit:.3g} p.u. rejects their answer"
    return status, f"{cause}: {diagnose.trouble(checked, results, tolerance, disturbance)}"


def _proved_infeasible(island: Grid) -> bool:
    from launcher.reference.relaxation import proves_infeasible  # cvxpy is slow to load.

    return proves_infeasible(island)
