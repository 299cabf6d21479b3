"""The charts of a profile over time: dispatch, prices and rounds, and what each battery does."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bus_node.text import printable
from launcher.output import wording
from launcher.output.batteries import Schedule
from launcher.output.plotting import AMBER, BLUE, GREY, RED, inline_svg
from launcher.output.report.outages import shade
from launcher.output.units import Units
from launcher.run.result import Result

_MOST_GENERATORS = 9
_MOST_TICKS = 12
_MOST_OUTAGES = 8


def over_time(periods: Sequence[Result], units: Units, out: dict[str, list[int]]) -> str:
    """A period that is not solved leaves a gap."""
    # A horizon's periods share their rounds.
    heights: tuple[float, ...] = (4, 3) if periods[0].hours else (4, 3, 1.5)
    heights += (0.3 + 0.25 * min(len(out), _MOST_OUTAGES),) * bool(out)
    figure = Figure(figsize=(10.4, 0.87 * sum(heights)))
    panels = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    _name_periods(panels[-1], periods)
    if out:
        _outages(panels.pop(), out)
    dispatch, prices, *rest = panels
    edges = np.arange(len(periods) + 1)
    _dispatch(dispatch, periods, units)

    spans = [[bus.price_p for bus in each.buses] if each.solved else [math.nan] for each in periods]
    low, middle, high = np.transpose([np.percentile(span, (0, 50, 100)) for span in spans])
    _band(prices, low, high, color=BLUE, alpha=0.2, label="all buses")
    prices.stairs(middle, edges, baseline=None, color=BLUE, linewidth=1.5, label="median bus")
    prices.set_ylabel("Price per MWh")

    for rounds in rest:
        _rounds(rounds, periods)
    for axes in panels:
        _shade_periods(axes, out)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=axes is dispatch)
    return inline_svg(figure)


def _name_periods(axes: Axes, periods: Sequence[Result]) -> None:
    """Period t spans t to t + 1."""
    step = math.ceil(len(periods) / _MOST_TICKS)
    names = [printable(each.period or "", 16) for each in periods[::step]]
    axes.set_xticks(np.arange(0, len(periods), step) + 0.5, names, parse_math=False)
    axes.set(xlabel="Period", xlim=(0, len(periods)))


def _shade_periods(axes: Axes, out: dict[str, list[int]]) -> None:
    shade(axes, ((t, t + 1) for own in out.values() for t in own))


def _outages(axes: Axes, out: dict[str, list[int]]) -> None:
    rows = list(out.items())
    if len(rest := rows[_MOST_OUTAGES - 1 :]) > 1:
        rows[_MOST_OUTAGES - 1 :] = [(f"{len(rest)} more", [t for _, own in rest for t in own])]
    for place, (_, own) in enumerate(rows):
        axes.broken_barh([(t, 1) for t in set(own)], (place - 0.3, 0.6), color=AMBER)
    axes.set_yticks(range(len(rows)), [printable(name, 40) for name, _ in rows])
    axes.yaxis.tick_right()
    axes.set(ylim=(len(rows) - 0.5, -0.5), ylabel="Out")


def _rounds(axes: Axes, periods: Sequence[Result]) -> None:
    for solved, colour, label in ((True, BLUE, "solved"), (False, RED, "not solved")):
        if shown := {i: each.rounds for i, each in enumerate(periods) if each.solved == solved}:
            axes.bar(np.add(list(shown), 0.5), list(shown.values()), color=colour, label=label)
    axes.set_ylabel("Rounds")


def _dispatch(axes: Axes, periods: Sequence[Result], units: Units) -> None:
    """Stacked, the largest first. Dispatchable loads are among the others, and lower their sum."""
    outputs = [{(g.row, g.bus): g.p_mw for g in p.generators} if p.solved else {} for p in periods]
    energy = Counter[tuple[int, int]]()
    for each in outputs:
        energy.update(each)
    largest = [key for key, total in energy.most_common(_MOST_GENERATORS) if total > 0]
    layers = [
        (f"generator {row}, bus {bus}", f"C{i}", [each.get((row, bus), 0.0) for each in outputs])
        for i, (row, bus) in enumerate(largest)
    ]
    others = [sum(mw for key, mw in each.items() if key not in largest) for each in outputs]
    shed = [sum(row.p_mw for row in each.shed) if each.solved else 0.0 for each in periods]
    stored = [sum(row.p_mw for row in each.storage) if each.solved else 0.0 for each in periods]
    layers += [("others", GREY, others), ("load shed", "black", shed)]
    base = np.zeros(len(periods))
    for label, colour, values in layers:
        if any(values):
            top = base + np.multiply(values, units.per_mw)
            _band(axes, base, top, color=colour, label=label)
            base = top
    if any(stored):
        served = base + np.multiply(stored, units.per_mw)
        edges = np.arange(len(periods) + 1)
        axes.stairs(served, edges, baseline=None, color="black", label="with storage")
    axes.plot([], [], " ", label=" ")  # A legend with nothing in it would be warned of.
    axes.set_ylabel(f"Dispatch, {units.real}")


def _band(axes: Axes, low: np.ndarray, high: np.ndarray, **look: object) -> None:
    steps = np.repeat(np.arange(len(low) + 1), 2)[1:-1]
    axes.fill_between(steps, np.repeat(low, 2), np.repeat(high, 2), linewidth=0, **look)  # type: ignore[arg-type]


def battery_chart(
    schedule: Schedule, result: Result, units: Units, out: dict[str, list[int]]
) -> str:
    figure = Figure(figsize=(10.4, 3.6))
    power, energy = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    edges, first = np.arange(len(schedule.rows) + 1), schedule.rows[0]
    powers = np.multiply([row.p_mw for row in schedule.rows], units.per_mw)
    power.stairs(powers, edges, fill=True, color=BLUE, alpha=0.6)
    power.set_ylabel(f"{units.real} into the grid", color=BLUE)
    power.set_title(f"Battery {wording.row(first)}, at bus {first.bus}", loc="left")
    price = power.twinx()
    price.stairs(schedule.prices, edges, baseline=None, color=RED, linewidth=1.5)
    price.set_ylabel("Price per MWh (line)", color=RED)
    price.grid(visible=False)
    stored = np.multiply([row.energy_mwh for row in schedule.rows], units.per_mw)
    energy.plot(edges[1:], stored, "o-", color=BLUE, markersize=3)
    energy.set(ylabel=f"Stored, {units.real}h", ylim=(0, 1.1 * stored.max() or 1))
    _name_periods(energy, result.periods)
    for axes in (power, energy):
        _shade_periods(axes, out)
    return inline_svg(figure)
