"""What areas save: rounds beside those of another tool, and time over real gRPC."""

import math
from collections.abc import Sequence

import psutil

import peeropf
from benchmarks import measure
from benchmarks.optima import OPTIMA, gap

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
THEIR_TOLERANCE = 0.01
"""Of the mismatch, and of the cost gap."""
OTHERS = ("case118:3", "case300:4", "case1354pegase:8")


def rounds(cases: Sequence[str] = (*PUBLISHED, *OTHERS)) -> None:
    """Each is CASE:AREAS. At their tolerance, the first round with the AC mismatch and gap within."""
    measure.header("case", "areas", "status", "gap", "rounds", "at their tolerance", "theirs")
    for each, row in zip(cases, measure.on_all_cores(_rounds, cases), strict=True):
        measure.row(*row, PUBLISHED.get(each, ""))


def _rounds(task: str) -> tuple[object, ...]:
    name, areas = task.split(":")
    result = peeropf.solve(name, runtime="simulate", areas=areas)
    # A short run keeps every round in its history, where a long one keeps only a sample.
    early = peeropf.solve(name, runtime="simulate", areas=areas, rounds=min(128, result.rounds))
    loose = min(
        (
            row["round"]
            for row in (*early.history, *result.history)
            if max(row["max_mismatch_pu"], gap(row["cost"], OPTIMA[name])) <= THEIR_TOLERANCE
        ),
        default=math.nan,
    )
    count = f"its {len(result.areas)}" if areas == "area" else areas
    return name, count, result.status, f"{gap(result.cost, OPTIMA[name]):.0e}", result.rounds, loose


def over_grpc(
    cases: Sequence[str] = (
        "case118:3",
        "pglib_opf_case2869_pegase:12",
        "pglib_opf_case9591_goc:16",
        "case1354pegase:8:docker",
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
