"""The paper's figures: δ, ε and the cost gap against rounds, for several ρ."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launcher.experiments.reproduction.runs import Measurements
from launcher.output.plotting import AMBER, BLUE, GREEN, RED, house_style, png
from launcher.run.result import Result

_LABELS = {"delta": "δ (p.u.²)", "epsilon": "ε", "cost": "|cost − optimum| / optimum"}
_POINTS = 200


def convergence(findings: Sequence[Measurements]) -> bytes:
    """A column for each problem, and a row for each measure."""
    rhos = sorted({rho for found in findings for rho in found.by_rho})
    colours = dict(zip(rhos, (BLUE, GREEN, AMBER, RED), strict=False))
    with house_style():
        figure = Figure(figsize=(2.6 * len(findings), 6.6))
        panels = figure.subplots(len(_LABELS), len(findings), sharex=True, squeeze=False)
        for found, column in zip(findings, panels.T, strict=True):
            optimum = found.optimum or math.nan
            for measure, panel in zip(_LABELS, column, strict=True):
                for rho, result in found.by_rho.items():
                    label = f"ρ = $10^{{{math.log10(rho):.0f}}}$"
                    _draw(panel, result, measure, optimum, label, colours[rho])
            _draw(column[-1], found.lines, "cost", optimum, "lines", "black")
            column[0].set_title(found.problem.name)
            column[-1].set_xlabel("round")
        for label, panel in zip(_LABELS.values(), panels[:, 0], strict=True):
            panel.set_ylabel(label)
        handles, labels = panels[-1, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))
        return png(figure)


def _draw(
    panel: Axes, result: Result, measure: str, optimum: float, label: str, colour: str
) -> None:
    history = result.table("history")
    values = abs(history["cost"] / optimum - 1) if measure == "cost" else history[measure]
    # The worst value of each stretch of rounds: the measures oscillate, and dips would flatter.
    starts = np.arange(0, len(values), max(1, len(values) // _POINTS))
    worst = np.maximum.reduceat(values, starts)
    shown = np.where(worst > 0, worst, np.nan)
    panel.semilogy(history["round"][starts], shown, label=label, color=colour, linewidth=1)
