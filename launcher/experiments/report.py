"""Show an experiment's runs as a table of medians, and as plots against the level."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from bus_node.text import printable
from launcher.common.text import text_table
from launcher.experiments.plan import Level, Plan
from launcher.output.plotting import house_style, png

REFERENCES = {"clean": "a run without faults", "ipopt": "Ipopt's optimum"}
LOG_RATIO = 100
"""Values that span more than this get a logarithmic axis."""

Rows = Sequence[dict[str, Any]]
Series = dict[Level, Rows]
"""A series has the runs of one case, method and mode, by rising level."""


def overview(plan: Plan, rows: Rows) -> str:
    time, time_name = _clock(plan)
    shapes = {"rounds": ",.0f", time: ",.3f", "messages": ",.0f", "cost_gap": ".1e"}
    lines = []
    for (case, method, mode), series in _by_series(rows).items():
        for level, runs in series.items():
            solved = f"{sum(run['solved'] for run in runs)} of {len(runs)}"
            samples = [(_sizes(runs, column), shape) for column, shape in shapes.items()]
            medians = [
                format(median(values), shape) if values else "-" for values, shape in samples
            ]
            lines.append((printable(case), method, mode, str(level), solved, *medians))
    title = f"Medians of the solved runs. The cost gap is relative to {REFERENCES[plan.reference]}."
    heads = ("<Case", "<Method", "<Mode", "Level", "Solved", "Rounds", time_name, "Messages", "Gap")
    return text_table(title, heads, lines)


def caveats(rows: Rows) -> list[str]:
    """A fault that a level of 0 switches off is not worth a warning."""
    blind = dict.fromkeys(row["case"] for row in rows if not row["reference_cost"])
    found = [f"{printable(case)} has no reference cost, and so no cost gap" for case in blind]
    if idle := sum(1 for row in rows if row["never_fired"] and row["level"]):
        found.append(f"in {idle} of {len(rows)} runs a fault never fired: see `never_fired`")
    return found


def plots_png(plan: Plan, rows: Rows) -> bytes:
    with house_style():
        return png(_figure(plan, rows))


def _figure(plan: Plan, rows: Rows) -> Figure:
    """Plot the success rate, the effort, and the accuracy of solved and of unsolved runs."""
    effort = dict([_clock(plan)], messages="Messages", rounds="Rounds")
    gap = f"Cost gap to {REFERENCES[plan.reference]}"
    accuracy = {"cost_gap": gap, "max_mismatch_pu": "Worst mismatch, p.u."}
    figure = Figure(figsize=(10.4, 5.4))
    success, *others = figure.subplots(2, 3, sharex=True).flat
    panels = dict(zip(effort | accuracy, others, strict=True))

    markers = itertools.cycle("osD^v")
    for index, (key, series) in enumerate(_by_series(rows).items()):
        # Hollow marks and dashes keep apart lines that coincide.
        look: dict[str, Any] = {"color": f"C{index}", "marker": next(markers), "fillstyle": "none"}
        look["linestyle"] = "--" if key[2] == "async" else "-"
        shares = [sum(run["solved"] for run in runs) / len(runs) for runs in series.values()]
        success.plot(list(series), shares, label=_literal(", ".join(key)), **look)
        for column, axes in panels.items():
            _median_and_range(axes, series, column, look, solved=True)
            if column in accuracy:
                crossed = look | {"marker": "x", "linestyle": ":"}
                _median_and_range(axes, series, column, crossed, solved=False)

    if any(not row["solved"] for row in rows):
        success.plot([], [], "x:", color="black", label="where unsolved runs ended")
    success.set(title="Runs solved", ylim=(-0.05, 1.05))
    success.yaxis.set_major_formatter(PercentFormatter(1))
    for column, title in effort.items():
        _scale(panels[column], title, _sizes(rows, column))
    for column, title in accuracy.items():
        _scale(panels[column], title, _sizes(rows, column) + _sizes(rows, column, solved=False))
        panels[column].yaxis.set_major_formatter("{x:.2g}")
    panels["messages"].yaxis.set_major_formatter(EngFormatter(sep=""))
    _scale_levels(success, [row["level"] for row in rows])
    for axes in others[-3:]:
        axes.set_xlabel(_literal(plan.label))
    seeds = len({row["seed"] for row in rows})
    figure.suptitle(f"{_literal(plan.name)}: median and range of the solved runs; seeds: {seeds}")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _by_series(rows: Rows) -> dict[tuple[str, str, str], Series]:
    series: dict[tuple[str, str, str], Any] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        series[row["case"], row["method"], row["mode"]][row["level"]].append(row)
    return {key: dict(sorted(levels.items())) for key, levels in series.items()}


def _sizes(rows: Rows, column: str, solved: bool = True) -> list[float]:
    """List a column's finite magnitudes in the solved runs, or else in the unsolved ones."""
    values = (row[column] for row in rows if row["solved"] == solved)
    return [abs(value) for value in values if value is not None and math.isfinite(value)]


def _clock(plan: Plan) -> tuple[str, str]:
    """Give the column that counts as the time of a run, and its title."""
    return ("virtual_seconds", "Virtual seconds") if plan.simulated else ("seconds", "Seconds")


def _median_and_range(
    axes: Axes, series: Series, column: str, look: dict[str, Any], solved: bool
) -> None:
    samples = [_sizes(runs, column, solved) or [math.nan] for runs in series.values()]
    low, middle, high = ([pick(sample) for sample in samples] for pick in (min, median, max))
    axes.plot(list(series), middle, **look)
    axes.fill_between(list(series), low, high, color=look["color"], alpha=0.15, linewidth=0)


def _scale_levels(axes: Axes, levels: Sequence[float]) -> None:
    """On a logarithmic axis, a level of 0 stands one step to the left of the least other."""
    spread = [abs(level) for level in levels if level]
    if not spread or max(spread) < LOG_RATIO * min(spread):
        return
    if min(levels) > 0:
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=min(spread))
        axes.set_xlim(2 * min(levels) or -0.3 * min(spread), 2 * max(levels) or 0.3 * min(spread))


def _scale(axes: Axes, title: str, values: Sequence[float]) -> None:
    least, most = min(filter(None, values), default=0), max(values, default=0)
    if least > 0 and most > LOG_RATIO * least:
        axes.set(title=title, yscale="log")
    else:
        top = 1.08 * most or 1e-6
        axes.set(title=title, ylim=(-0.04 * top, top))


def _literal(text: str) -> str:
    """Keep matplotlib from reading mathematics between dollar signs."""
    return printable(text).replace("$", r"\$")
