"""The report's chart of convergence, against rounds and against time."""

from collections.abc import Iterable, Sequence
from functools import partial
from operator import attrgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from launcher.common.text import shortened
from launcher.output import wording
from launcher.output.plotting import AMBER, BLUE, GREEN, RED, inline_svg
from launcher.output.report.charts import INCHES
from launcher.output.report.outages import outages, shade
from launcher.run.result import FaultEvent, Result

_CLEAN = "#8c959f"
_MOST_LINES = 4
"""Of one label on the timeline."""
_LABEL_SHARE = 0.4
"""How much of the timeline's width a label takes."""


def convergence(result: Result, clean: Result | None, limit_pu: float) -> str:
    figure = Figure(figsize=(INCHES, 4.8))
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
    """Whether the middle of an outage lies between each recorded round and the next."""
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
    """At the `field` of each, which `when` words. Those too close for a label each share one."""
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
