"""Success rate, effort and accuracy against the fault level, in one picture."""

import itertools
import math
from collections.abc import Sequence
from statistics import median
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from bus_node.text import printable
from launcher.experiments.plan import Plan
from launcher.experiments.table import Row, Series, by_series, clock, sizes
from launcher.experiments.tasks import REFERENCES
from launcher.output.plotting import house_style, png

LOG_RATIO = 100
"""Values that span more than this get a logarithmic axis."""


def plots_png(plan: Plan, rows: Sequence[Row]) -> bytes:
    with house_style():
        return png(_figure(plan, rows))


def _figure(plan: Plan, rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(10.4, 5.4))
    success, time, messages, rounds, gap, mismatch = figure.subplots(2, 3, sharex=True).flat
    time_column, time_name = clock(plan)
    effort = {time_column: time, "messages": messages, "rounds": rounds}
    accuracy = {"cost_gap": gap, "max_mismatch_pu": mismatch}

    markers = itertools.cycle("osD^v")
    for index, (key, series) in enumerate(by_series(rows).items()):
        # Hollow marks and dashes keep apart lines that coincide.
        look: dict[str, Any] = {"color": f"C{index}", "marker": next(markers), "fillstyle": "none"}
        look["linestyle"] = "--" if key[2] == "async" else "-"
        shares = [sum(run["solved"] for run in runs) / len(runs) for runs in series.values()]
        success.plot(list(series), shares, label=_literal(", ".join(key)), **look)
        for column, axes in (effort | accuracy).items():
            _median_and_range(axes, series, column, look)
        crossed = look | {"marker": "x", "linestyle": ":"}
        for column, axes in accuracy.items():
            _median_and_range(axes, series, column, crossed, solved=False)

    if any(not row["solved"] for row in rows):
        success.plot([], [], "x:", color="black", label="where unsolved runs ended")
    success.set(title="Runs solved", ylim=(-0.05, 1.05))
    success.yaxis.set_major_formatter(PercentFormatter(1))
    time.set_title(time_name)
    messages.set_title("Messages")
    rounds.set_title("Rounds")
    gap.set_title(f"Cost gap to {REFERENCES[plan.reference]}")
    mismatch.set_title("Worst mismatch, p.u.")
    for column, axes in effort.items():
        _scale(axes, sizes(rows, column))
    for column, axes in accuracy.items():
        _scale(axes, sizes(rows, column) + sizes(rows, column, solved=False))
        axes.yaxis.set_major_formatter("{x:.2g}")
    messages.yaxis.set_major_formatter(EngFormatter(sep=""))
    _scale_levels(success, [row["level"] for row in rows])
    for axes in (rounds, gap, mismatch):
        axes.set_xlabel(_literal(plan.label))
    seeds = len({row["seed"] for row in rows})
    figure.suptitle(f"{_literal(plan.name)}: median and range of the solved runs; seeds: {seeds}")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _median_and_range(
    axes: Axes, series: Series, column: str, look: dict[str, Any], solved: bool = True
) -> None:
    samples = [sizes(runs, column, solved) or [math.nan] for runs in series.values()]
    low, middle, high = ([pick(sample) for sample in samples] for pick in (min, median, max))
    axes.plot(list(series), middle, **look)
    axes.fill_between(list(series), low, high, color=look["color"], alpha=0.15, linewidth=0)


def _scale_levels(axes: Axes, levels: Sequence[float]) -> None:
    """A level of 0 stands one step to the left of the least other."""
    spread = [abs(level) for level in levels if level]
    if not spread or max(spread) < LOG_RATIO * min(spread):
        return
    if min(levels) > 0:
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=min(spread))
        axes.set_xlim(2 * min(levels) or -0.3 * min(spread), 2 * max(levels) or 0.3 * min(spread))


def _scale(axes: Axes, values: Sequence[float]) -> None:
    least, most = min(filter(None, values), default=0), max(values, default=0)
    if least > 0 and most > LOG_RATIO * least:
        axes.set_yscale("log")
    else:
        top = 1.08 * most or 1e-6
        axes.set_ylim(-0.04 * top, top)


def _literal(text: str) -> str:
    """Between dollar signs, matplotlib would read mathematics."""
    return printable(text).replace("$", r"\$")
