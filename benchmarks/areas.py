"""What areas save: rounds beside those of another tool, and time over real gRPC."""

from collections.abc import Sequence

import psutil

import peeropf
from benchmarks import measure
from benchmarks.baselines import TOLERANCE, to_their_stop
from benchmarks.optima import OPTIMA, gap
from launcher.run.options import Options

PUBLISHED = {
    "pglib_opf_case14_ieee:2": 14,
    "pglib_opf_case24_ieee_rts:area": 67,
    "pglib_opf_case30_ieee:3": 24,
    "pglib_opf_case39_epri:area": 89,
    "pglib_opf_case73_ieee_rts:area": 58,
    "pglib_opf_case179_goc:area": 66,
    "pglib_opf_case300_ieee:4": 66,
    "pglib_opf_case588_sdet:area": 871,
}
"""The fewest rounds of PowerModelsADA's three methods, in its docs/src/comparison.md at 710dd6b."""
SOLVERS = ("sweeps", "ipopt")
OTHERS = ("case118:3", "case300:4", "case1354pegase:8")


def rounds(cases: Sequence[str] = (*PUBLISHED, *OTHERS)) -> None:
    """Each is CASE:AREAS. Our own rounds include the stop; the others are at their tolerance."""
    columns = ("status", "gap", "rounds", "at their tolerance")
    measure.header("case", "areas", *(f"{x}: {y}" for x in SOLVERS for y in columns), "theirs")
    for each, row in zip(cases, measure.on_all_cores(_rounds, cases), strict=True):
        measure.row(*row, PUBLISHED.get(each, ""))


def _rounds(task: str) -> tuple[object, ...]:
    (name, areas), cells = task.split(":"), []
    for solver in SOLVERS:
        result = peeropf.solve(name, runtime="simulate", areas=areas, area_solver=solver)
        loosely, _ = to_their_stop(name, Options(areas=areas, area_solver=solver), TOLERANCE)
        cells += [result.status, f"{gap(result.cost, OPTIMA[name]):.0e}", result.rounds, loosely]
    return name, f"its {len(result.areas)}" if areas == "area" else areas, *cells


def over_grpc(
    cases: Sequence[str] = (
        "case118:3",
        "pglib_opf_case2869_pegase:12",
        "pglib_opf_case9591_goc:16",
        "case1354pegase:8:docker",
        "pglib_opf_case6468_rte:3:docker",
    ),
) -> None:
    """A process for each area, or a container. Memory is the fall in what is available."""
    measure.header("case", "areas", "runtime", "status", "rounds", "gap", "whole command, s", "MB")
    for each in cases:
        name, areas, runtime = [*each.split(":"), "processes"][:3]
        before = psutil.virtual_memory().available

        def taken(_: psutil.Process, before: int = before) -> int:
            return before - psutil.virtual_memory().available

        run = measure.solve(name, "--areas", areas, "--runtime", runtime, gauge=taken, every=0.3)
        result, off = run.result, f"{gap(run.result.cost, OPTIMA.get(name)):.0e}"
        figures = (result.rounds, off, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}")
        measure.row(name, areas, runtime, result.status, *figures)
