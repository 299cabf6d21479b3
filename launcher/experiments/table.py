"""An experiment's figures: one row for each run, and their medians over the seeds."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from bus_node.text import printable
from launcher.common.text import text_table
from launcher.experiments.file import Level
from launcher.experiments.plan import Plan
from launcher.experiments.tasks import REFERENCES, Figures
from launcher.reference.gap import cost_gap

Row = dict[str, Any]
Series = dict[Level, list[Row]]
"""The runs of one case, method and mode, by rising level."""


def rows_of(
    plan: Plan, measured: Sequence[Figures], references: Mapping[str, float | None]
) -> list[Row]:
    return [
        {
            "case": run.case,
            "runtime": run.options.runtime,
            "method": run.options.method,
            "mode": run.options.mode,
            "level": run.level,
            "seed": run.options.seed,
            "solved": figures["status"] == "solved",
            **figures,
            "reference": plan.reference,
            "reference_cost": references[run.case],
            "cost_gap": cost_gap(figures["cost"], references[run.case]),
        }
        for run, figures in zip(plan.runs, measured, strict=True)
    ]


def by_series(rows: Sequence[Row]) -> dict[tuple[str, str, str], Series]:
    series: dict[tuple[str, str, str], Series] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        series[row["case"], row["method"], row["mode"]][row["level"]].append(row)
    return {key: dict(sorted(levels.items())) for key, levels in series.items()}


def sizes(rows: Sequence[Row], column: str, solved: bool = True) -> list[float]:
    """Of the solved runs, or of the others, whose effort would only tell of the timeout."""
    values = (row[column] for row in rows if row["solved"] == solved)
    return [abs(value) for value in values if value is not None and math.isfinite(value)]


def clock(plan: Plan) -> tuple[str, str]:
    """The column that counts as the time of a run, and its name."""
    return ("virtual_seconds", "Virtual seconds") if plan.simulated else ("seconds", "Seconds")


def overview(plan: Plan, rows: Sequence[Row]) -> str:
    time, time_name = clock(plan)
    shapes = {"rounds": ",.0f", time: ",.3f", "messages": ",.0f", "cost_gap": ".1e"}
    lines = [
        (
            printable(case),
            method,
            mode,
            str(level),
            f"{sum(run['solved'] for run in runs)} of {len(runs)}",
            *(
                format(median(values), shape) if (values := sizes(runs, column)) else "-"
                for column, shape in shapes.items()
            ),
        )
        for (case, method, mode), series in by_series(rows).items()
        for level, runs in series.items()
    ]
    title = f"Medians of the solved runs. The cost gap is relative to {REFERENCES[plan.reference]}."
    heads = ("<Case", "<Method", "<Mode", "Level", "Solved", "Rounds", time_name, "Messages", "Gap")
    return text_table(title, heads, lines)


def caveats(rows: Sequence[Row]) -> list[str]:
    """A fault that a level of 0 switches off is not worth a warning."""
    blind = dict.fromkeys(row["case"] for row in rows if not row["reference_cost"])
    found = [f"{printable(case)} has no reference cost, and so no cost gap" for case in blind]
    if idle := sum(1 for row in rows if row["never_fired"] and row["level"]):
        found.append(f"in {idle} of {len(rows)} runs a fault never fired: see `never_fired`")
    return found
