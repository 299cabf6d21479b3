"""The paper's table of costs, with ours beside it."""

from collections.abc import Sequence

from launcher.common.text import fixed, text_table
from launcher.experiments.reproduction import published
from launcher.experiments.reproduction.runs import Measurements, early_round
from launcher.output.spreadsheet import csv_text

_COSTS = ("sdp_bound", "optimum", "early_cost", "last_cost")

Row = dict[str, str | float | None]


def as_text(findings: Sequence[Measurements]) -> str:
    rows = [_row(found) for found in findings]
    early, last = rows[0]["early_round"], rows[0]["last_round"]
    title = "Cost in $/h: ours, then the paper's in brackets"
    if last != published.LAST_ROUND:
        title += f" (at rounds {published.EARLY_ROUND:,} and {published.LAST_ROUND:,})"
    heads = ("<problem", "SDP bound", "optimum", f"round {early:,}", f"round {last:,}")
    pairs = [
        [str(row["problem"])]
        + [f"{_money(row[name])} ({_money(row[f'published_{name}'])})" for name in _COSTS]
        for row in rows
    ]
    default = text_table(
        "The default method, lines",
        ("<problem", "cost", "rounds", "<status"),
        [
            (found.problem.name, _money(lines.cost), f"{lines.rounds:,}", lines.status)
            for found in findings
            for lines in [found.lines]
        ],
    )
    return f"{text_table(title, heads, pairs)}\n\n{default}\n"


def as_csv(findings: Sequence[Measurements]) -> bytes:
    rows = [_row(found) for found in findings]
    return csv_text(list(rows[0]), rows).encode()


def _row(found: Measurements) -> Row:
    problem, paper = found.problem, found.paper
    early = early_round(paper.rounds)
    return {
        "problem": problem.name,
        "rho": problem.rho,
        "early_round": early,
        "last_round": paper.rounds,
        "sdp_bound": found.sdp_bound,
        "optimum": found.optimum,
        "early_cost": next(row["cost"] for row in paper.history if row["round"] == early),
        "last_cost": paper.cost,
        **{f"published_{name}": getattr(problem, name) for name in _COSTS},
        "status": paper.status,
        "max_mismatch_pu": paper.max_mismatch_pu,
        "delta": paper.measures["delta"],
        "epsilon": paper.measures["epsilon"],
        "worst_degree_of_feasibility": max(row["degree_of_feasibility"] for row in paper.history),
        **paper.counters,
        "lines_status": found.lines.status,
        "lines_cost": found.lines.cost,
        "lines_rounds": found.lines.rounds,
    }


def _money(cost: str | float | None) -> str:
    return fixed(cost, 1) if isinstance(cost, float) else "none"
