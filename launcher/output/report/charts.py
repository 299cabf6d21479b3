"""The report's charts, as inline SVG. Only numbers and our own words go into them."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launcher.cases.model.grid import Grid
from launcher.output.plotting import BLUE, GREY, RED, inline_svg
from launcher.output.units import units_of
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import Result

INCHES = 10.4
_MOST_TICKS = 30

Ranged = tuple[int, float, float, float]
"""A label, a value, and its lower and upper limit."""


def dispatch(result: Result, grid: Grid) -> str:
    limits = grid.generators_by_row()
    pairs = [(g, limits[g.row]) for g in result.generators]
    figure = Figure(figsize=(INCHES, 4.2))
    real, reactive = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    real_rows = [(g.bus, g.p_mw, limit.p_min_mw, limit.p_max_mw) for g, limit in pairs]
    reactive_rows = [(g.bus, g.q_mvar, limit.q_min_mvar, limit.q_max_mvar) for g, limit in pairs]
    units = units_of(result)
    for axes, rows in ((real, real_rows), (reactive, reactive_rows)):
        _against_limits(axes, rows, TOLERANCE_PU * grid.size_pu * grid.base_mva, units.per_mw)
    real.set_ylabel(f"Real, {units.real}")
    reactive.set(
        ylabel=f"Reactive, {units.reactive}", xlabel="Generators, by the number of their bus"
    )
    _legend_above(real, reactive)
    return inline_svg(figure)


def voltages(result: Result, grid: Grid) -> str:
    pairs = [(b, grid.buses[b.bus]) for b in result.buses if b.bus in grid.buses]
    figure = Figure(figsize=(INCHES, 2.8))
    axes = figure.subplots()
    rows = [(b.bus, b.vm_pu, band.v_min_pu, band.v_max_pu) for b, band in pairs]
    _against_limits(axes, rows, TOLERANCE_PU)
    axes.set(ylabel="Voltage, p.u.", xlabel="Bus")
    _legend_above(axes)
    return inline_svg(figure)


def _against_limits(axes: Axes, rows: Sequence[Ranged], near: float, scale: float = 1.0) -> None:
    labels = [str(row[0]) for row in rows]
    values, low, high = np.array([row[1:] for row in rows]).T * scale
    near *= scale
    places = np.arange(len(rows))
    # A limit that is far away, such as 9999 for none, runs off the chart so as not to flatten it.
    seen = np.nan_to_num(values, posinf=0, neginf=0)
    reach = max(np.ptp(seen), np.abs(seen).max(), near)
    bottom = min(seen.min(), max(low.min(), seen.min() - reach))
    top = max(seen.max(), min(high.max(), seen.max() + reach))
    margin = max(0.06 * (top - bottom), near)
    bottom, top = bottom - margin, top + margin

    slot = 72 * INCHES / len(rows)
    low_seen, high_seen = np.clip((low, high), bottom, top)
    axes.vlines(places, low_seen, high_seen, GREY, linewidth=min(0.65 * slot, 26), label="allowed")
    slack = np.minimum(values - low, high - values)
    for chosen, colour, marker, label in (
        (slack > near, BLUE, "o", "inside its limits"),
        (np.abs(slack) <= near, RED, "D", "at a limit"),
        (slack < -near, "black", "x", "beyond a limit"),
    ):
        if chosen.any():
            size = min(max(0.5 * slot, 2.5), 6)
            axes.plot(places[chosen], values[chosen], marker, color=colour, ms=size, label=label)
    step = math.ceil(len(rows) / _MOST_TICKS)
    axes.set_xticks(places[::step], labels[::step])
    axes.set(xlim=(-0.7, len(rows) - 0.3), ylim=(bottom, top))
    axes.grid(visible=False, axis="x")


def _legend_above(*panels: Axes) -> None:
    marks = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = panels[0].legend(
        marks.values(), marks, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0
    )
    for line in legend.get_lines():
        line.set(linewidth=8, markersize=5, solid_capstyle="butt")
