"""Run the experiments of Magnússon, Weeraddana and Fischione (arXiv:1401.4621) again.

Their results are shown beside ours, and no computation of ours uses them.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bus_node.formats.csv_text import csv_text
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.common.atomic import check_destination, write_files
from launcher.common.pool import completed, usable_cores
from launcher.common.text import fixed, text_table, to_stderr, to_stdout
from launcher.output.plotting import AMBER, BLUE, GREEN, RED, house_style, png
from launcher.output.terminal import status_line
from launcher.reference import central, relaxation
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.solve import solve_grid

TABLE, FIGURE = "table.csv", "convergence.png"
EARLY_ROUND, LAST_ROUND = 3_000, 10_000
OTHER_RHOS = (1e7, 1e8, 1e10)
"""The figures of the small problems also have runs with these, which end at the early round."""
_COSTS = ("sdp_bound", "optimum", "early_cost", "last_cost")
_MEASURES = {"delta": "δ (p.u.²)", "epsilon": "ε", "cost": "|cost − optimum| / optimum"}
_POINTS = 200


class Problem(NamedTuple):
    """The paper gives this penalty and these costs, in $/h."""

    name: str
    rho: float
    sdp_bound: float
    optimum: float
    early_cost: float
    last_cost: float

    @property
    def rhos(self) -> tuple[float, ...]:
        return (self.rho, *(OTHER_RHOS if self in SMALL else ()))


SMALL = (
    Problem("paper3", 1e6, 5789.9, 5812.6, 5812.6, 5812.6),
    Problem("paper9", 1e6, 6113.2, 6135.2, 6135.9, 6135.2),
    Problem("paper14", 1e6, 8079.6, 8092.4, 8092.9, 8092.4),
    Problem("paper30", 1e6, 3624.0, 3630.7, 3634.9, 3632.5),
)
LARGE = (
    Problem("paper118", 1e7, 129654.1, 129660.6, 130094.3, 129835.2),
    Problem("paper300", 1e7, 719711.7, 719725.1, 732629.1, 720449.4),
)

Outcomes = dict[str | float, Any]
"""A problem has outcomes for "SDP", "central", "lines" and each ρ of the paper's method."""


def reproduce(problems: Sequence[Problem], rounds: int, out: Path, *, overwrite: bool) -> None:
    """Print the paper's table beside ours, and write that and the paper's figures."""
    check_destination(out, (TABLE, FIGURE), overwrite=overwrite)
    found = _run_all(problems, rounds)
    rows = [_row(problem, outcomes) for problem, outcomes in found.items()]
    try:
        to_stdout(_as_text(rows))
    finally:
        files = {TABLE: csv_text(list(rows[0]), rows).encode(), FIGURE: _convergence(found)}
        write_files(out, files, overwrite=overwrite)
        to_stderr(f"Wrote {out / TABLE} and {out / FIGURE}.\n")


def _run_all(problems: Sequence[Problem], last_round: int) -> dict[Problem, Outcomes]:
    found: dict[Problem, Outcomes] = {problem: {} for problem in problems}
    tasks, places = {}, {}
    with status_line(f"running {len(problems)} problems for {last_round:,} rounds") as show:
        for problem in reversed(problems):  # The longest runs start first.
            for key, task in _tasks(problem, last_round).items():
                name = f"{problem.name}, {key if isinstance(key, str) else f'rho {key:.0e}'}"
                tasks[name], places[name] = task, (problem, key)
        with closing(completed(tasks.items(), usable_cores())) as outcomes:
            for count, (name, outcome) in enumerate(outcomes, 1):
                problem, key = places[name]
                found[problem][key] = outcome
                show(f"{count} of {len(tasks)} runs done, the last {name}")
    return found


def _tasks(problem: Problem, last_round: int) -> dict[str | float, Callable[[], Any]]:
    grid = interpret(load_case(problem.name))
    tasks: dict[str | float, Callable[[], Any]] = {}
    for rho in problem.rhos:
        rounds = last_round if rho == problem.rho else _early_round(last_round)
        options = Options(runtime="simulate", method="paper", rho=rho, rounds=rounds)
        tasks[rho] = partial(solve_grid, grid, options)
    tasks["lines"] = partial(solve_grid, grid, Options(runtime="simulate"))
    tasks["SDP"] = partial(relaxation.solve, grid, "SDP")
    tasks["central"] = partial(central.solve, grid)
    return tasks


def _early_round(last_round: int) -> int:
    return max(1, last_round * EARLY_ROUND // LAST_ROUND)


def _optimum(outcomes: Outcomes) -> float | None:
    return outcomes["central"].cost if outcomes["central"].solved else None


def _row(problem: Problem, outcomes: Outcomes) -> dict[str, Any]:
    paper: Result = outcomes[problem.rho]
    early = _early_round(paper.rounds)
    return {
        "problem": problem.name,
        "rho": problem.rho,
        "early_round": early,
        "last_round": paper.rounds,
        "sdp_bound": outcomes["SDP"].cost,
        "optimum": _optimum(outcomes),
        "early_cost": next(row["cost"] for row in paper.history if row["round"] == early),
        "last_cost": paper.cost,
        **{f"published_{name}": getattr(problem, name) for name in _COSTS},
        "status": paper.status,
        "max_mismatch_pu": paper.max_mismatch_pu,
        **{name: paper.measures[name] for name in ("delta", "epsilon")},
        "worst_degree_of_feasibility": max(row["degree_of_feasibility"] for row in paper.history),
        **paper.counters,
        **{f"lines_{x}": getattr(outcomes["lines"], x) for x in ("status", "cost", "rounds")},
    }


def _as_text(rows: Sequence[dict[str, Any]]) -> str:
    early, last = rows[0]["early_round"], rows[0]["last_round"]
    title = "Cost in $/h: ours, then the paper's in brackets"
    if last != LAST_ROUND:
        title += f" (at rounds {EARLY_ROUND:,} and {LAST_ROUND:,})"
    heads = ("<problem", "SDP bound", "optimum", f"round {early:,}", f"round {last:,}")
    paper, lines = [], []
    for row in rows:
        money = {x: fixed(row[x], 1) or "none" for x in (*_COSTS, "lines_cost")}
        pairs = (f"{money[x]} ({fixed(row[f'published_{x}'], 1)})" for x in _COSTS)
        paper.append((row["problem"], *pairs))
        rounds = f"{row['lines_rounds']:,}"
        lines.append((row["problem"], money["lines_cost"], rounds, row["lines_status"]))
    ours = text_table("The default method, lines", ("<problem", "cost", "rounds", "<status"), lines)
    return f"{text_table(title, heads, paper)}\n\n{ours}\n"


def _convergence(found: dict[Problem, Outcomes]) -> bytes:
    """Plot δ, ε and the cost gap against rounds, in a column for each problem."""
    rhos = sorted({rho for problem in found for rho in problem.rhos})
    colours = dict(zip(rhos, (BLUE, GREEN, AMBER, RED), strict=False))
    with house_style():
        figure = Figure(figsize=(2.6 * len(found), 6.6))
        panels = figure.subplots(len(_MEASURES), len(found), sharex=True, squeeze=False)
        for (problem, outcomes), column in zip(found.items(), panels.T, strict=True):
            optimum = _optimum(outcomes) or math.nan
            for measure, panel in zip(_MEASURES, column, strict=True):
                for rho in problem.rhos:
                    label = f"ρ = $10^{{{math.log10(rho):.0f}}}$"
                    _draw(panel, outcomes[rho], measure, optimum, label=label, color=colours[rho])
            _draw(column[-1], outcomes["lines"], "cost", optimum, label="lines", color="black")
            column[0].set_title(problem.name)
            column[-1].set_xlabel("round")
        for label, panel in zip(_MEASURES.values(), panels[:, 0], strict=True):
            panel.set_ylabel(label)
        handles, labels = panels[-1, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))
        return png(figure)


def _draw(panel: Axes, result: Result, measure: str, optimum: float, **look: Any) -> None:
    history = result.table("history")
    values = abs(history["cost"] / optimum - 1) if measure == "cost" else history[measure]
    # The worst value of each stretch of rounds: the measures oscillate, and dips would flatter.
    starts = np.arange(0, len(values), max(1, len(values) // _POINTS))
    worst = np.maximum.reduceat(values, starts)
    panel.semilogy(history["round"][starts], np.where(worst > 0, worst, np.nan), lw=1, **look)
