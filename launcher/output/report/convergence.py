"""The report's chart of convergence, against rounds and against time, and what was out when."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from launcher.common.text import shortened
from launcher.output import wording
from launcher.output.plotting import AMBER, BLUE, GREEN, RED, inline_svg, page_figure
from launcher.output.tables import row_name
from launcher.run.faults import ENDED_BY
from launcher.run.result import FaultEvent, Result

_CLEAN = "#8c959f"
_MOST_LINES = 4
"""A label on the timeline has at most so many lines."""
_LABEL_SHARE = 0.4
"""How much of the timeline's width a label takes."""


def convergence(result: Result, clean: Result | None, limit_pu: float) -> str:
    figure = page_figure(4.8, top=0.15 + 0.14 * min(len(result.faults.events), _MOST_LINES))
    timed = bool(result.history_seconds)
    panels = figure.subplots(
        2, 1 + timed, sharex="col", sharey="row", height_ratios=(3, 2), squeeze=False
    )
    by_round, by_time = panels[:, 0], panels[:, -1]
    runs = [(clean, _CLEAN, "without the faults"), (result, BLUE, "worst bus's own")]
    for run, colour, label in runs:
        if run is not None and run.history:
            rounds = run.table("history")["round"]
            missing = np.diff(rounds) > np.diff(rounds).min(initial=rounds[-1])
            _draw(run, by_round, rounds, missing, colour, label)
            if timed and len(run.history_seconds) == len(run.history):
                times = np.array(run.history_seconds)
                _draw(run, by_time, times, missing | _held_up(run, times), colour, "")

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
    for axes in by_round:
        for event in result.faults.events:
            axes.axvline(event.round, color=AMBER, linewidth=1)
    _label_events(mismatch, result.faults.events, "{0.round}", "round")
    if timed:
        by_time[1].set_xlabel("Seconds" if result.virtual_seconds is None else "Virtual seconds")
        for axes in by_time:
            shade(axes, outages(result))
        _shorten_waits(by_time[1], filter(None, (clean, result)), result)
        _label_events(by_time[0], result.faults.events, "{0.seconds:.3g} s", "seconds")
    return inline_svg(figure)


def _shorten_waits(axes: Axes, runs: Iterable[Result], result: Result) -> None:
    """A wait of seconds would squeeze rounds of milliseconds into one line."""
    spans = outages(result)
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


def _held_up(run: Result, times: np.ndarray) -> np.ndarray:
    """Tell whether the middle of an outage lies between each recorded round and the next."""
    middles = [(began + ended) / 2 for began, ended in outages(run)]
    return np.diff(np.searchsorted(sorted(middles), times)) > 0


def _draw(
    run: Result, panels: Iterable[Axes], at: np.ndarray, gaps: np.ndarray, colour: str, label: str
) -> None:
    """`gaps` says after which points the line breaks off."""
    history, marker = run.table("history"), "." if len(run.history) < 30 else ""
    breaks = np.flatnonzero(gaps) + 1
    for axes, column in zip(panels, ("max_mismatch_pu", "cost"), strict=True):
        x, y = (np.insert(each.astype(float), breaks, np.nan) for each in (at, history[column]))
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
    generators = {(x.row, x.bus): row_name(x.row, x.element, x.index) for x in rows}
    for t, period in enumerate(periods):
        for row in period.open_lines:
            found[f"line {row} open"].append(t)
        if period.cost is not None:
            for key in sorted(generators.keys() - {(x.row, x.bus) for x in period.generators}):
                found[f"generator {generators[key]} out"].append(t)
    return dict(found)


def shade(axes: Axes, spans: Iterable[tuple[float, float]]) -> None:
    merged: list[list[float]] = []
    for began, ended in sorted(spans):
        if merged and began <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], ended)
        else:
            merged.append([began, ended])
    for began, ended in merged:
        axes.axvspan(began, ended, color=AMBER, alpha=0.15, linewidth=0.5, zorder=0)


def _paired(events: Sequence[FaultEvent]) -> Iterator[tuple[int, int | None]]:
    """Give the place of each event that begins an outage, and of the one that ends it."""
    for first, event in enumerate(events):
        if event.kind in ENDED_BY:
            wanted, later = (ENDED_BY[event.kind], event.buses), range(first, len(events))
            ends = (i for i in later if (events[i].kind, events[i].buses) == wanted)
            yield first, next(ends, None)
