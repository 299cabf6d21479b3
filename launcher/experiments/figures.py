"""Draw an experiment's figures for print. Each is made from records, which are also its CSV."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bus_node.formats.csv_text import csv_text
from bus_node.text import printable
from launcher.experiments.columns import Row
from launcher.experiments.estimates import ACCURACY, INTERVAL, convergence, estimates, grouped
from launcher.experiments.plan import Plan
from launcher.output import plotting
from launcher.output.plotting import look_of, panels, scale, short

TITLES = {"solved": "Runs solved", "steps": "Steps", "rounds": "Rounds", "round": "Rounds"}
TITLES |= {"messages": "Messages", "seconds": "Time (s)", "virtual_seconds": "Virtual time (s)"}
TITLES |= {"max_mismatch_pu": "Mismatch (p.u.)", "cost_gap": "Relative cost gap"}
CASES_ABREAST, SMALLEST_POINTS = 3, 3.5
"""More cases go on further figures. A heat map's values are left out if they would be smaller."""
_CROSS: Row = {"color": "black", "marker": "x", "ls": "", "markersize": 6, "mew": 0.7}


def draw(plan: Plan, rows: list[Row], curves: list[Row]) -> tuple[bytes, dict[str, bytes]]:
    """Give the overview as PNG, and the files of all figures by their names."""
    runs = [row | {"curve": curve} for row, curve in zip(rows, curves, strict=True)]
    cases, files, overview = list(grouped(runs, ["case"]).values()), dict[str, bytes](), b""
    with plotting.print_style():
        for page, start in enumerate(range(0, len(cases), CASES_ABREAST), 1):
            sheet = _Sheet(plan, list(itertools.chain(*cases[start : start + CASES_ABREAST])))
            overview = overview or plotting.png(sheet.overview(), dpi=300)
            for name, records, figure in sheet.figures():
                made = plotting.for_print(figure) | {
                    "csv": csv_text([*records[0]], records).encode()
                }
                files |= {f"{name}{f'-{page}' * (page > 1)}.{x}": made[x] for x in made}
    return overview, files


class _Sheet:
    """It draws the figures of as many cases as fit side by side."""

    def __init__(self, plan: Plan, runs: list[Row]) -> None:
        self.plan, self.runs, self.cases = plan, runs, [x for (x,) in grouped(runs, ["case"])]
        self.varied = [name for name, values in plan.axes.items() if len(values) > 1]
        self.series = list(grouped(runs, ["method", "mode"]))
        self.with_modes = any(mode != "lockstep" for _, mode in self.series)

    def overview(self) -> Figure:
        x = next(iter(self.varied), "method")
        measures = ("solved", "steps", "rounds", self.plan.clock, *ACCURACY)
        runs, note = self._held([x])
        records = [each for y in measures for each in estimates(runs, self.plan.axes, y)]
        return self._lines(records, x, note, 3 if len(self.cases) == 1 else len(self.cases))

    def figures(self) -> Iterator[tuple[str, list[Row], Figure]]:
        axes, clock, columns = self.plan.axes, self.plan.clock, len(self.cases)
        for x in self.varied or ["method"]:
            runs, note = self._held([x])
            for measure in ("solved", "steps", "rounds", "messages", clock, *ACCURACY):
                records = list(estimates(runs, axes, measure))
                yield f"{measure}-by-{x}", records, self._lines(records, x, note, columns)
        for x, y in itertools.combinations(self.varied[:3], 2):
            runs, note = self._held([x, y])
            for measure in ("solved", "steps", clock):
                records = list(estimates(runs, axes, measure))
                yield f"{measure}-by-{x}-and-{y}", records, self._heat(records, x, y, note)
        for end, suffix in [(0, ""), (-1, "-at-last")][: 1 + bool(self.varied)]:
            runs, note = self._held([], end)
            for x in ("round", "steps", "messages", clock):
                if records := list(convergence(runs, axes, x)):
                    name = f"convergence-by-{'rounds' if x == 'round' else x}{suffix}"
                    yield name, records, self._lines(records, x, note, columns)

    def _held(self, free: Sequence[str], end: int = 0) -> tuple[list[Row], str]:
        """Keep the runs that have all other axes at their first or last value, and say so."""
        held = {x: self.plan.axes[x][end] for x in self.varied if x not in free}
        runs = [run for run in self.runs if all(run[x] == held[x] for x in held)]
        return runs, ", ".join(f"{x} = {value:g}" for x, value in held.items())

    def _name(self, series: tuple[str, ...]) -> str:
        return printable(series[0], 30) + f", {series[1]}" * self.with_modes

    def _label(self, x: str) -> str:
        return printable(self.plan.labels.get(x) or TITLES.get(x, x), 50)

    def _lines(self, records: list[Row], x: str, note: str, columns: int) -> Figure:
        """Draw a panel for each measure and case, with a line for each series."""
        places = list(itertools.product(dict.fromkeys(y["measure"] for y in records), self.cases))
        figure, grid = panels(len(places) // columns, columns)
        if columns > len(self.cases):  # Then every panel has a label to its left.
            figure.subplots_adjust(wspace=0.48)
        found = grouped(records, ["measure", "case"])
        for axes, (measure, case) in zip(grid.flat, places, strict=True):
            self._panel(axes, found[measure, case], x, measure)
            title = TITLES[measure] + "\nper solved run" * (measure not in ("solved", *ACCURACY))
            axes.set_ylabel(title * (case == self.cases[0]))
            axes.set_title(printable(case, 34) * (axes in grid[0]))
            axes.set_xlabel(self._label(x) * (axes in grid[-1]))
        keys = [(look_of(index), self._name(each)) for index, each in enumerate(self.series)]
        if any(line.get_marker() == "x" for axes in grid.flat for line in axes.lines):
            keys.append((_CROSS, "not all solved"))
        plotting.legend_above(figure, keys, note)
        return figure

    def _panel(self, axes: Axes, records: list[Row], x: str, measure: str) -> None:
        is_curve, spread = x not in ("method", *self.varied), []
        for series, line in grouped(records, ["method", "mode"]).items():
            look = look_of(index := self.series.index(series))
            line.sort(key=lambda each: each[x])
            xs = np.array([index if x == "method" else each[x] for each in line])
            ys, low, high = (np.array([each[key] for each in line], float) for key in INTERVAL)
            spread += list(xs[-1:] if is_curve else xs)
            if is_curve:
                axes.plot(xs, ys, markevery=(0.04 * index, 0.2), **look)
                axes.fill_between(xs, low, high, color=look["color"], alpha=0.2, linewidth=0)
                continue
            axes.plot(xs, ys, **look)
            plotting.bars(axes, xs, low, high, look["color"], index - (len(self.series) - 1) / 2)
            failed = np.isfinite(ys) & [each["runs_solved"] < each["runs"] for each in line]
            if measure != "solved" and failed.any():
                axes.plot(xs[failed], ys[failed], **_CROSS)
        scale(axes, "x", spread, 10 if is_curve else 100)
        if x == "method":
            axes.set(xticks=[], xlim=(-0.5, len(self.series) - 0.5))
        if measure == "solved":
            axes.set_ylim(-0.04, 1.04)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        elif means := [each["estimate"] for each in records if each["estimate"] is not None]:
            tops = (min(y["ci_high"], 100 * y["estimate"]) for y in records if y["ci_high"])
            scale(axes, "y", [*means, *tops], 1 if measure in ACCURACY else 20, from_zero=True)
        else:
            why = "no value" if measure in ACCURACY else "no run solved"
            axes.text(0.5, 0.5, why, ha="center", transform=axes.transAxes)
            axes.set(yticks=[], xticks=[])

    def _heat(self, records: list[Row], x: str, y: str, note: str) -> Figure:
        """Draw a map for each series and case. The maps of one case share their scale."""
        measure, (xs, ys) = records[0]["measure"], (sorted(self.plan.axes[z]) for z in (x, y))
        figure, grid = panels(len(self.series), len(self.cases), 1.0, 0.45)
        size = min(7, figure.get_figwidth() * 10.5 / len(self.cases) / len(xs), 56 / len(ys))
        cells = grouped(records, ["case", "method", "mode", x, y])
        for (case,), own in grouped(records, ["case"]).items():
            column = grid[:, self.cases.index(case)]
            values = [each["estimate"] for each in own if each["estimate"]] or [1]
            low, high = min(values), max(values)
            norm = LogNorm(low, high) if high > 20 * low else Normalize(0, high)
            norm = Normalize(0, 1) if measure == "solved" else norm
            for axes, series in zip(column, self.series, strict=True):
                table = [[cells[case, *series, a, b][0] for a in xs] for b in ys]
                means = np.array([[each["estimate"] for each in row] for row in table], float)
                mesh = axes.pcolormesh(means, cmap="viridis", norm=norm, edgecolors="face", lw=0.2)
                for (j, i), mean in np.ndenumerate(means if size >= SMALLEST_POINTS else []):
                    star = "*" * (table[j][i]["runs_solved"] < table[j][i]["runs"])
                    text = "–" if np.isnan(mean) else short(mean, 3) + star
                    text = f"{mean:.0%}" if measure == "solved" else text
                    ink = "white" if mean == 0 or (mean > 0 and norm(mean) < 0.5) else "black"
                    axes.text(i + 0.5, j + 0.5, text, c=ink, size=size, ha="center", va="center")
                for axis, ticks in ((axes.xaxis, xs), (axes.yaxis, ys)):
                    places = range(0, len(ticks), len(ticks) // 7 + 1)
                    axis.set_ticks([i + 0.5 for i in places], [f"{ticks[i]:g}" for i in places])
                axes.set_title(f"{printable(case, 24)}: {self._name(series)}")
                axes.grid(False)
            column[-1].set_xlabel(self._label(x))
            bar = figure.colorbar(mesh, ax=list(column), aspect=12 * len(column), fraction=0.17)
            bar.ax.minorticks_off()
            assert bar.solids is not None
            bar.solids.set(rasterized=False, edgecolor="face")
            bar.formatter = (
                PercentFormatter(1) if measure == "solved" else plotting.ticks_in_short()
            )
        for axes in grid[:, 0]:
            axes.set_ylabel(self._label(y))
        legend = " per solved run (* not all solved, – none)" * (measure != "solved")
        title = "\n".join(filter(None, [TITLES[measure] + legend, note]))
        figure.suptitle(title, size=8, y=1 - 0.08 / figure.get_figheight())
        return figure
