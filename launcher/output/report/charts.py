"""The report's charts, as inline SVG: of an answer, of a profile's answers, and of convergence."""

import math
import statistics
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bus_node.text import printable
from launcher.cases.grid import Grid
from launcher.common.text import shortened
from launcher.output import time_axis, wording
from launcher.output.plotting import AMBER, BLUE, GREEN, GREY, RED, inline_svg, page_figure
from launcher.output.tables import Units, outputs_over_time, row_name, units_of
from launcher.run.faults import ENDED_BY
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import FaultEvent, Result

_MOST_TICKS = 30
_PALE = ("#f6d365", "#f4b183", "#c9b6e4", "#d9c3a5", "#f5c6dc", "#dde08f", "#b5bcc7", "#a8dcd9")
"""The colours of the largest generators, beside which import and export stand out."""
_MOST_OUTAGES = 8
_BOUNDS = (("empty", "^", AMBER, "the least allowed"), ("full", "v", GREEN, "full"))

_CLEAN = "#8c959f"
_MOST_LINES = 4
"""A label on the timeline has at most so many lines."""
_LABEL_SHARE = 0.4
"""How much of the timeline's width a label takes."""

Ranged = tuple[int, float, float, float]
"""A label, a value, and its lower and upper limit."""
Outages = dict[str, list[int]]
"""The periods in which each thing was out, by its name."""


def dispatch(result: Result, grid: Grid) -> str:
    limits, units = grid.generators_by_row(), units_of(result)
    pairs = [(g, limits[g.row]) for g in result.generators]
    real = [(g.bus, g.p_mw, limit.p_min_mw, limit.p_max_mw) for g, limit in pairs]
    reactive = [(g.bus, g.q_mvar, limit.q_min_mvar, limit.q_max_mvar) for g, limit in pairs]
    panels = {f"Real, {units.real}": real, f"Reactive, {units.reactive}": reactive}
    near = TOLERANCE_PU * grid.size_pu * grid.base_mva
    return _ranges(panels, "Generators, by the number of their bus", near, units.per_mw)


def voltages(result: Result, grid: Grid) -> str:
    pairs = [(b, grid.buses[b.bus]) for b in result.buses if b.bus in grid.buses]
    rows = [(b.bus, b.vm_pu, band.v_min_pu, band.v_max_pu) for b, band in pairs]
    return _ranges({"Voltage, p.u.": rows}, "Bus", TOLERANCE_PU, 1.0)


def _ranges(panels: dict[str, list[Ranged]], along: str, near: float, scale: float) -> str:
    """Chart values against their limits, in a panel for each quantity and under one legend."""
    figure, marks = page_figure(1.4 * (len(panels) + 1)), dict[str, Any]()
    figure.subplots(len(panels), sharex=True, height_ratios=(3, 2)[: len(panels)])
    for axes, (quantity, rows) in zip(figure.axes, panels.items(), strict=True):
        _against_limits(axes, rows, near * scale, scale)
        axes.set_ylabel(quantity)
        marks |= {name: x for x, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    axes.set_xlabel(along)
    legend = figure.axes[0].legend(
        marks.values(), marks, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0
    )
    for line in legend.get_lines():
        line.set(linewidth=8, markersize=5, solid_capstyle="butt")
    return inline_svg(figure)


def _against_limits(axes: Axes, rows: Sequence[Ranged], near: float, scale: float) -> None:
    labels = [str(row[0]) for row in rows]
    values, low, high = np.array([row[1:] for row in rows]).T * scale
    places = np.arange(len(rows))
    # A limit that is far away, such as 9999 for none, runs off the chart so as not to flatten it.
    seen = np.nan_to_num(values, posinf=0, neginf=0)
    reach = max(np.ptp(seen), np.abs(seen).max(), near)
    bottom = min(seen.min(), max(low.min(), seen.min() - reach))
    top = max(seen.max(), min(high.max(), seen.max() + reach))
    margin = max(0.06 * (top - bottom), near)
    bottom, top = bottom - margin, top + margin

    slot = 72 * axes.figure.bbox.width / axes.figure.dpi / len(rows)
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


def over_time(periods: Sequence[Result], units: Units, out: Outages) -> str:
    """Chart the dispatch, prices and rounds by period. One that is not solved leaves a gap."""
    # A horizon's periods share their rounds.
    heights: tuple[float, ...] = (4, 3) if periods[0].hours else (4, 3, 1.5)
    heights += (0.3 + 0.25 * min(len(out), _MOST_OUTAGES),) * bool(out)
    figure = page_figure(0.87 * sum(heights), top=0.1, right=2.0)
    panels = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    at = _time_axis(panels, periods, out)
    if out:
        _outage_bars(panels.pop(), at, out)
    dispatch, prices, *rest = panels
    _stack_outputs(dispatch, at, periods, units)

    spans = [[bus.price_p for bus in each.buses] if each.solved else [math.nan] for each in periods]
    low, middle, high = (np.array([*map(pick, spans)]) for pick in (min, statistics.median, max))
    _band(prices, at, low, high, color=BLUE, alpha=0.2, label="all buses")
    _steps(prices, at, middle, color=BLUE, label="median bus")
    prices.set_ylabel("Price per MWh")

    for axes in rest:
        for solved, colour, label in ((True, BLUE, "solved"), (False, RED, "not solved")):
            if any(each.solved == solved for each in periods):
                rounds = np.array([each.rounds * (each.solved == solved) for each in periods])
                _band(axes, at, 0 * rounds, rounds, color=colour, label=label)
        axes.set_ylabel("Rounds")
    for axes in panels:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return inline_svg(figure)


def _time_axis(panels: Sequence[Axes], periods: Sequence[Result], out: Outages) -> np.ndarray:
    """Label the shared axis and shade the outages. Give the places of the periods' edges."""
    at = np.array(time_axis.edges(periods))
    panels[-1].set_xticks(*zip(*time_axis.ticks(periods).values(), strict=True), parse_math=False)
    panels[-1].set_xlim(0, at[-1])
    _shade(panels, ((at[t], at[t + 1]) for own in out.values() for t in own))
    return at


def _outage_bars(axes: Axes, at: np.ndarray, out: Outages) -> None:
    rows = list(out.items())
    if len(rest := rows[_MOST_OUTAGES - 1 :]) > 1:
        rows[_MOST_OUTAGES - 1 :] = [(f"{len(rest)} more", [t for _, own in rest for t in own])]
    for place, (_, own) in enumerate(rows):
        spans = [(at[t], at[t + 1] - at[t]) for t in set(own)]
        axes.broken_barh(spans, (place - 0.3, 0.6), color=AMBER)
    axes.set_yticks(range(len(rows)), [printable(name, 30) for name, _ in rows])
    axes.yaxis.tick_right()
    axes.set(ylim=(len(rows) - 0.5, -0.5), ylabel="Out")


def _stack_outputs(axes: Axes, at: np.ndarray, periods: Sequence[Result], units: Units) -> None:
    """Stack what is given above 0 and what is taken below, with the wider grid's part first."""
    outputs, connections = outputs_over_time(periods)
    traded = np.reshape([outputs.pop(name) for name in connections], (-1, len(periods)))
    names = sorted(outputs, key=lambda name: -np.abs(outputs[name]).sum())
    solved = np.array([each.solved for each in periods])
    layers = [
        ("import", RED, traded.clip(min=0).sum(axis=0)),
        ("export", GREEN, traded.clip(max=0).sum(axis=0)),
        ("stores", BLUE, [sum(row.p_mw for row in each.storage) for each in periods]),
        *((name, colour, outputs.pop(name)) for name, colour in zip(names, _PALE, strict=False)),
        ("others", GREY, [sum(own[t] for own in outputs.values()) for t in range(len(periods))]),
        ("load shed", "black", [sum(row.p_mw for row in each.shed) for each in periods]),
    ]
    above, below = np.zeros((2, len(periods)))
    for label, colour, mw in layers:
        values = np.where(solved, mw, 0.0) * units.per_mw
        for base, part in ((above, values.clip(min=0)), (below, values.clip(max=0))):
            if np.abs(part).max() >= 10**-units.places:
                _band(axes, at, base, base + part, color=colour, label=label)
                base += part
                label = ""
    net = np.where(solved, above + below, math.nan)
    _steps(axes, at, net, color="black", linewidth=1, label="net load and losses")
    axes.set_ylabel(f"Dispatch, {units.real}")


def _band(axes: Axes, at: np.ndarray, low: np.ndarray, high: np.ndarray, **look: Any) -> None:
    axes.fill_between(at.repeat(2)[1:-1], low.repeat(2), high.repeat(2), linewidth=0, **look)


def _steps(axes: Axes, at: np.ndarray, values: np.ndarray | list[float], **look: Any) -> None:
    axes.plot(at.repeat(2)[1:-1], np.repeat(values, 2), **look)


def store_chart(periods: Sequence[Result], place: int, units: Units, out: Outages) -> str:
    """Chart the store at that place in each period's table, against the prices at its bus."""
    rows, first = [each.storage[place] for each in periods], periods[0].storage[place]
    figure = page_figure(2.9, right=2.0)
    power, energy = figure.subplots(2, sharex=True)
    at = _time_axis(figure.axes, periods, out)
    powers = np.multiply([row.p_mw for row in rows], units.per_mw)
    _band(power, at, 0 * powers, powers, color=BLUE, alpha=0.6)
    power.set_ylabel(f"Gives, {units.real}", color=BLUE)
    name = row_name(first.row, first.element, first.index, "Store")
    power.set_title(f"{name}, at bus {first.bus}", loc="left")
    price = power.twinx()
    prices = [bus.price_p for each in periods for bus in each.buses if bus.bus == first.bus]
    _steps(price, at, prices, color=RED)
    price.set_ylabel("Price per MWh", color=RED)
    price.grid(visible=False)
    stored = np.multiply([row.energy_mwh for row in rows], units.per_mw)
    energy.plot(at[1:], stored, color=BLUE, label="stored")
    found = ((t, x) for t, each in enumerate(periods) for x in each.binding if first.bus in x.at)
    own = [(t, x.limit) for t, x in found if (x.element, x.id) == ("storage", first.row)]
    for limit, marker, colour, label in _BOUNDS:
        if held := [t for t, name in own if name == limit]:
            energy.plot(at[1:][held], stored[held], marker, color=colour, ms=4, label=label)
    energy.legend(loc="upper left", bbox_to_anchor=(1, 1))
    energy.set(ylabel=f"Stored, {units.real}h", ylim=(0, 1.1 * stored.max() or 1))
    return inline_svg(figure)


def convergence(result: Result, clean: Result | None, limit_pu: float) -> str:
    figure = page_figure(4.8, top=0.15 + 0.14 * min(len(result.faults.events), _MOST_LINES))
    timed = bool(result.history_seconds)
    panels = figure.subplots(
        2, 1 + timed, sharex="col", sharey="row", height_ratios=(3, 2), squeeze=False
    )
    by_round, by_time = panels[:, 0], panels[:, -1]
    if clean and clean.history:
        _draw_history(clean, panels.T, _CLEAN, "without the faults")
    _draw_history(result, panels.T, BLUE, "worst bus's own")

    mismatch, cost = by_round
    for axes in panels[0]:
        axes.axhline(limit_pu, color=GREEN, linestyle="--", label="limit of the AC check")
    if result.max_mismatch_pu:
        colour = GREEN if result.verified else RED
        mismatch.plot(result.rounds, result.max_mismatch_pu, "o", color=colour, label="AC check")
    mismatch.set(yscale="log", ylabel="Mismatch, p.u.")
    mismatch.yaxis.set_major_formatter("{x:.0e}")  # Powers of ten are slow to typeset.
    mismatch.minorticks_off()
    mismatch.legend(frameon=True, edgecolor="none")
    what = "Declared cost" if result.privacy and result.privacy.cost_per_mwh else "Cost"
    cost.set(ylabel=f"{what} {'of the horizon' if result.hours else 'per hour'}", xlabel="Round")
    cost.xaxis.set_major_locator(MaxNLocator(integer=True, steps=(1, 2, 5, 10)))
    for axes, event in product(by_round, result.faults.events):
        axes.axvline(event.round, color=AMBER, linewidth=1)
    _label_events(mismatch, result.faults.events, "{0.round}", "round")
    if timed:
        by_time[1].set_xlabel("Seconds" if result.virtual_seconds is None else "Virtual seconds")
        _shade(by_time, outages(result))
        _shorten_waits(by_time[1], filter(None, (clean, result)), outages(result))
        _label_events(by_time[0], result.faults.events, "{0.seconds:.3g} s", "seconds")
    return inline_svg(figure)


def _shorten_waits(axes: Axes, runs: Iterable[Result], spans: list[tuple[float, float]]) -> None:
    """A wait of seconds would squeeze rounds of milliseconds into one line."""
    ticks = np.unique([0.0, *(x for run in runs for x in run.history_seconds), *np.ravel(spans)])
    steps = np.diff(ticks)
    waits = np.zeros(len(steps), bool)
    for began, ended in spans:
        waits |= (began <= ticks[:-1]) & (ticks[1:] <= ended) & (steps > (ended - began) / 4)
    longest = steps[~waits].sum() / 4
    if not (longest and (waits := waits & (steps > longest)).any()):
        return
    drawn = np.cumsum([0.0, *np.where(waits, longest, steps)])
    axes.set_xlim(0, ticks[-1])
    there, back = partial(np.interp, xp=ticks, fp=drawn), partial(np.interp, xp=drawn, fp=ticks)
    axes.set_xscale("function", functions=(there, back))
    named = np.unique([0.0, *ticks[:-1][waits], *ticks[1:][waits], ticks[-1]])
    named = named[np.diff(there(named), prepend=-np.inf) > drawn[-1] / 12]
    axes.set_xticks(named, [f"{each:.3g}" for each in named])
    axes.set_xlabel(f"{axes.get_xlabel()}, with the waits shortened")


def _draw_history(run: Result, columns: Iterable[Iterable[Axes]], colour: str, label: str) -> None:
    """Plot mismatch and cost by round, and then by time. Lines break at a gap or an outage."""
    history, marker = run.table("history"), "." if len(run.history) < 30 else ""
    rounds, times = history["round"].astype(float), np.array(run.history_seconds)
    missing = np.diff(rounds) > np.diff(rounds).min(initial=rounds[-1])
    clocks = [(rounds, missing)]
    if len(times) == len(rounds):
        middles = sorted((began + ended) / 2 for began, ended in outages(run))
        clocks.append((times, missing | (np.diff(np.searchsorted(middles, times)) > 0)))
    for panels, (at, gaps) in zip(columns, clocks, strict=False):
        for axes, key in zip(panels, ("max_mismatch_pu", "cost"), strict=True):
            x, y = (np.insert(v, np.flatnonzero(gaps) + 1, np.nan) for v in (at, history[key]))
            axes.plot(x, y, color=colour, marker=marker, label=label)


def _label_events(axes: Axes, events: Sequence[FaultEvent], when: str, field: str) -> None:
    """Label each event at its `field`, which `when` words. Close ones share a label."""
    at = attrgetter(field)

    def share(event: FaultEvent) -> float:
        return float((axes.transScale + axes.transLimits).transform((at(event), 1))[0])

    axes.autoscale_view()
    groups: list[list[FaultEvent]] = []
    for event in sorted(events, key=at):
        if groups and share(event) - share(groups[-1][0]) < _LABEL_SHARE:
            groups[-1].append(event)
        else:
            groups.append([event])
    for group in groups:
        lines = shortened((f"{when.format(e)}: {wording.event(e)}" for e in group), _MOST_LINES - 1)
        axes.annotate(
            "\n".join(lines),
            (at(group[0]), 1),
            xycoords=("data", "axes fraction"),
            xytext=(0, 3),
            textcoords="offset points",
            color=AMBER,
            fontsize=8,
            va="bottom",
            ha="right" if share(group[0]) > 1 - _LABEL_SHARE / 2 else "left",
        )


def outages(result: Result) -> list[tuple[float, float]]:
    """List when each crash, partition, cut and trip began, and when it or else the run ended."""
    events = result.faults.events
    last = result.seconds if result.virtual_seconds is None else result.virtual_seconds
    return [
        (events[first].seconds, last if end is None else events[end].seconds)
        for first, end in _paired(events)
    ]


def periods_out(periods: Sequence[Result]) -> dict[str, list[int]]:
    """List the periods in which each line was open, each generator was out, and each fault held."""
    found: dict[str, list[int]] = defaultdict(list)
    if not periods[0].hours:  # A horizon's faults strike its planning, and none of its periods.
        events = periods[-1].faults.events
        counts = [0, *(len(x.faults.events) for x in periods)]  # Each has all up to its end.
        for first, end in _paired(events):
            if events[first].kind != "trip":
                began = bisect_right(counts, first) - 1
                ended = len(periods) if end is None else bisect_right(counts, end)
                found[wording.event(events[first])] += range(began, ended)
    rows = (row for period in periods for row in period.generators)
    generators = {(x.row, x.bus): row_name(x.row, x.element, x.index, "generator") for x in rows}
    for t, period in enumerate(periods):
        for row in period.open_lines:
            found[f"line {row} open"].append(t)
        if period.cost is not None:
            for key in sorted(generators.keys() - {(x.row, x.bus) for x in period.generators}):
                found[f"{generators[key]} out"].append(t)
    return dict(found)


def _shade(panels: Iterable[Axes], spans: Iterable[tuple[float, float]]) -> None:
    merged: list[list[float]] = []
    for began, ended in sorted(spans):
        if merged and began <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], ended)
        else:
            merged.append([began, ended])
    for axes, (began, ended) in product(panels, merged):
        axes.axvspan(began, ended, color=AMBER, alpha=0.15, linewidth=0.5, zorder=0)


def _paired(events: Sequence[FaultEvent]) -> Iterator[tuple[int, int | None]]:
    """Give the place of each event that begins an outage, and of the one that ends it."""
    for first, event in enumerate(events):
        if event.kind in ENDED_BY:
            wanted, later = (ENDED_BY[event.kind], event.buses), range(first, len(events))
            ends = (i for i in later if (events[i].kind, events[i].buses) == wanted)
            yield first, next(ends, None)
