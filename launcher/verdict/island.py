"""The verdict on one island."""

from launcher.cases.model.grid import Grid
from launcher.common.text import buses_named
from launcher.reference.verify import Audit
from launcher.run.job import Job, RunOutput
from launcher.run.options import TOLERANCE_PU, Options
from launcher.run.result import Verdict
from launcher.verdict import diagnose


def judge_island(
    island: Grid, options: Options, job: Job, output: RunOutput, checked: Audit | None, prove: bool
) -> tuple[Verdict, str | None]:
    """`checked` is the island's audit, if all its buses have an answer."""
    results = {bus: output.results[bus] for bus in island.buses if bus in output.results}
    if absence := diagnose.silence(output, island, options.peer_timeout):
        return "unreachable", absence
    if stale := [bus for bus, result in results.items() if result.status == "stale"]:
        why = results[stale[0]].reason
        return "not_converged", f"the answer of {buses_named(stale)} is stale: {why}"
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
    disturbance = diagnose.disturbance(job, output, results)
    failed = diagnose.ipopt_failures(job, results)
    if "gave_up" in endings and prove and proved_infeasible(island):
        status, cause = "infeasible", "the limits cannot all be met, even in a convex relaxation"
        disturbance = None
    elif "gave_up" in endings and failed:
        cause = "the buses gave up"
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
    trouble = diagnose.trouble(checked, island.labels, results, tolerance, disturbance)
    findings = [*failed, trouble]
    lone = all(len(job.configs[job.owners[bus]].buses) == 1 for bus in island.buses)
    unsettled = status == "not_converged" and endings & {"gave_up", "max_rounds"}
    if lone and unsettled and not disturbance:
        findings += diagnose.advice_on_areas(len(island.buses), options)
    return status, f"{cause}: {'; '.join(filter(None, findings))}"


def proved_infeasible(island: Grid) -> bool:
    from launcher.reference.relaxation import proves_infeasible  # cvxpy is slow to load.

    return proves_infeasible(island)
